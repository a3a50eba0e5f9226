import contextlib
import json
import signal
import sys
import threading
import time

import numpy as np
import pytest

from harness import GATE, PATIENCE, RID, ROOT, eventually, get, run
from rid_client import Endpoint, Refused, Session, Stall, Unreachable, UsageError, Vehicle

SHORT = 0.04
GROUPS = {"go": lambda _: {"u": 1}, "halt": lambda _: {"u": 0}}


def step(car, x, budget=PATIENCE):
    return car.step({"x": x}, budget)


def assert_local(decision):
    assert (decision.local, decision.mode, decision.command) == (True, "fallback", {"u": -1})


class Counting:
    def __init__(self, **outputs):
        self.outputs, self.calls = outputs, 0

    def control(self, _):
        self.calls += 1
        return self.outputs


def test_a_shared_controller_runs_once_and_a_suspended_one_not_at_all(serve):
    network, pid = Counting(steer=np.float32(3)), Counting(accel=np.array([-2.0]))
    groups = {
        "stopping": lambda _: {"steer": 0, "accel": -8},
        "normal": [network.control, lambda _: {"accel": 1}],
        "cautious": [network.control, pid.control],
    }
    with Vehicle("véhicule 1", serve().address, policy_set="f110", groups=groups) as car:
        seen = []
        for front in (5, 1, np.nan):
            decision = car.step(
                {"ranges": np.full((1, 61), front, np.float32), "speed": 1, "camera": object()}, PATIENCE
            )
            seen.append(
                (decision.mode, decision.command, decision.mode_changed, decision.local, network.calls, pid.calls)
            )
    assert seen == [
        ("normal", {"steer": 3, "accel": 1}, False, False, 1, 0),
        ("cautious", {"steer": 3, "accel": -2}, True, False, 2, 1),
        ("fallback", {"steer": 0, "accel": -8}, True, False, 2, 1),
    ]
    assert decision.groups["normal"].verdict == "BAD_INPUT" and "normal: BAD_INPUT" in decision.why


def test_a_failing_controller_gives_no_output_and_is_reported(serve, caplog):
    def moody(inputs):
        return [{"u": 1 / inputs["x"]}, None, {"u": "fast"}, {"v": 1}][inputs["x"]]

    with Vehicle("car", serve(policy=GATE).address, groups={**GROUPS, "go": moody}) as car:
        for x, name, words in [
            (0, "moody", "zero"),
            (1, "moody", "mapping"),
            (2, "go", "not a number"),
            (3, "go", "missing"),
        ]:
            decision = step(car, x)
            [failure] = decision.failures
            assert (decision.mode, decision.groups["go"].verdict, failure.name) == ("halt", "NO_OUTPUT", name)
            assert words in str(failure.error)
    assert [record.getMessage() for record in caplog.records] == ["moody gave no output", "go gave no output"]


def test_a_dead_daemon_gets_the_local_fallback_and_its_successor_the_state(serve, tmp_path):
    listen = f"unix:{tmp_path}/rid.sock"
    first = serve("--listen", listen, policy=GATE)
    with Vehicle("car", listen, groups=GROUPS) as car:
        assert step(car, 9).mode == "halt"
        first.kill()
        for _ in range(5):
            assert_local(step(car, 0, SHORT))
        serve("--listen", listen, policy=GATE)
        # The calm ticks that `go` needs have passed meanwhile.
        assert step(car, 0).mode == "go"


def test_a_frozen_daemon_never_yields_an_old_command(serve):
    daemon = serve(policy=GATE)
    with Vehicle("car", daemon.address, groups={**GROUPS, "go": lambda inputs: {"u": inputs["x"]}}) as car:
        for missed in (2, 130):
            daemon.send(signal.SIGSTOP)
            for _ in range(missed):
                assert_local(step(car, 1, SHORT))
            daemon.process.send_signal(signal.SIGCONT)
            assert step(car, 2).command == {"u": 2}


def test_a_controller_that_overruns_gets_the_fallback_and_the_stream_goes_on(serve):
    daemon = serve(policy=GATE)
    with Vehicle(
        "car", daemon.address, groups={**GROUPS, "go": lambda inputs: time.sleep(inputs["x"]) or {"u": 1}}
    ) as car:
        assert_local(step(car, 0.6, 0.5))
        assert step(car, 0).mode == "go"
    assert 'rid_fallbacks_total{reason="outputs_skipped",set="gate"} 1' in get(daemon.metrics)


def test_the_local_fallback_follows_a_reload(serve, tmp_path):
    daemon = serve(policy=GATE)
    with Vehicle("car", daemon.address, groups=GROUPS) as car:
        (tmp_path / "policies-0/set.vdta").write_text(GATE.replace("u = -1", "u = -7"))
        run(RID, "admin", "reload", "--server", daemon.address)
        step(car, 0)
        daemon.kill()
        assert step(car, 0, SHORT).command == {"u": -7}


def test_a_mistake_that_retrying_cannot_cure_raises(serve, tmp_path):
    listen = f"unix:{tmp_path}/rid.sock"
    with pytest.raises(Unreachable, match="cannot reach"):
        Vehicle("car", listen, groups=GROUPS, connect_timeout=0.3)
    daemon = serve("--listen", listen, policy=GATE)
    with pytest.raises(Refused, match=r"NOT_FOUND.*gate"):
        Vehicle("car", listen, groups=GROUPS, policy_set="gait")
    with pytest.raises(Refused, match="`halt` is missing"):
        Vehicle("car", listen, groups={"go": GROUPS["go"]})

    with Vehicle("car", listen, groups=GROUPS) as car:
        for inputs, words in [
            ({}, "'x' is missing"),
            ({"x": [1, 2]}, "2 values, expected 1"),
            ({"x": "1"}, "not a number"),
        ]:
            with pytest.raises(UsageError, match=words):
                car.step(inputs)
        step(car, 9)
        with Vehicle("car", listen, groups=GROUPS, takeover=True, resume_from=car.checkpoint) as heir:
            assert step(heir, 0).mode == "halt"
            with pytest.raises(Refused, match="ABORTED"):
                step(car, 0)
            daemon.kill()
            serve("--listen", listen, policy=GATE.replace("off", "away"))
            with pytest.raises(Refused, match=r"FAILED_PRECONDITION.*`off`"):
                step(heir, 0)

            def resumed():
                with contextlib.suppress(Refused):
                    return step(heir, 9)

            (tmp_path / "policies-1/set.vdta").write_text(GATE)
            assert eventually("the cause is gone", resumed).mode == "halt"


def test_controllers_are_not_started_when_the_flags_leave_them_no_time(serve):
    daemon, calls = serve(policy=GATE), []
    groups = {**GROUPS, "go": lambda _: calls.append(time.sleep(1.2)) or {"u": 1}}
    with Vehicle("car", daemon.address, groups=groups) as car:
        step(car, 0)
        daemon.send(signal.SIGSTOP)
        threading.Timer(1.5, daemon.process.send_signal, [signal.SIGCONT]).start()
        assert_local(step(car, 0, 2))
    assert len(calls) == 1


def test_mutual_tls_and_a_token(serve, tmp_path):
    def issue(name, *flags):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        run("openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.pem", *flags, cwd=tmp_path)
        return tmp_path / f"{name}.pem", tmp_path / f"{name}.key"

    ca, _ = issue("ca")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    cert, key = issue("rid", *signed, "-addext", "subjectAltName=DNS:rid.example")
    token = "0123456789abcdef"
    (tmp_path / "tokens").write_text(f"{token} *")
    flags = ["--tls-cert", cert, "--tls-key", key, "--tls-client-ca", ca, "--tokens-file", tmp_path / "tokens"]
    secured = (serve(*flags, policy=GATE).address, ca, *issue("car", *signed), "rid.example")

    with Vehicle("car", Endpoint(*secured, token=token), groups=GROUPS) as car:
        assert step(car, 0).mode == "go"
    for vehicle_id, endpoint, code in [
        ("bus", Endpoint(*secured, token), "PERMISSION_DENIED"),
        ("car", Endpoint(*secured), "UNAUTHENTICATED"),
    ]:
        with pytest.raises(Refused, match=code):
            Vehicle(vehicle_id, endpoint, groups=GROUPS)
    assert token not in repr(Endpoint(*secured, token))


def test_the_raw_calls(serve):
    daemon = serve(policy=GATE)
    with Session("car", daemon.address, explain=True, input_timeout=0.05) as session:
        assert (session.opened.inputs, session.receive()) == ({"x": 1}, Stall([-1]))
        assert session.input(0, np.array([9], np.float32)).suspended == [False, False]
        release = session.outputs(0, [[1], []])
        assert (release.group, release.fallback_reason, release.groups[0].location) == (
            None,
            "NO_ELIGIBLE_GROUP",
            "off",
        )
        with pytest.raises(Refused, match="tick number above 0"):
            session.input(0, [0])
    eventually("the session is gone", lambda: 'rid_sessions{set="gate"} 0' in get(daemon.metrics))


def test_the_guard_keeps_an_aggressive_driver_from_crashing(serve):
    output = run(sys.executable, ROOT / "clients/python/examples/highway.py", serve().address, "--episodes=6")
    alone, guarded = (json.loads(line) for line in output.splitlines() if line.startswith("{"))
    assert alone["crash_rate"] >= 0.5 and guarded["crash_rate"] == 0
    assert guarded["mean_speed"] > 0.75 * alone["mean_speed"] and guarded["mode_share"]["agent"] > 0.1
