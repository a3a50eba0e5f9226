"""The daemon's guarantees hold through the Python client, with careless controllers and broken links."""

import os
import queue
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from harness import GATE, PATIENCE, RID, eventually, get, run
from relay import Relay
from rid_client import Refused, Stateful, UsageError, Vehicle
from rid_client.gym import Guarded

RACE = """policyset s { input ranges: float[2]  output v: float in [0, 3]  fallback v = 0
  group racer { require min(ranges) > 1 }  group careful {} }"""
RAMP = """policyset s { input estop: bool  input scan: float[200]  output v: float in [0, 9]  fallback v = 0 by 1
  let stopped = latched(estop, false)  group drive { suspend when stopped  require v <= last(v) + 2 } }"""
CLEAR, GO = {"ranges": [5, 5]}, {"estop": 0, "scan": [0] * 200}


def gives(v):
    return lambda _: {"v": v}


RACERS = {"racer": gives(3), "careful": gives(1)}


def first_release(car, inputs):
    return eventually("a release comes", lambda: (it := car.step(inputs, 0.5)) and not it.local and it)


@pytest.mark.parametrize("array", [list, np.array])
def test_controllers_share_neither_their_results_nor_their_inputs(serve, array):
    buffer, seen = array([0.0]), []

    def careless(v):
        def control(inputs):
            seen.append(inputs["ranges"][0])
            inputs["ranges"][0] = buffer[0] = v
            return {"v": buffer}

        return control

    inputs = {"ranges": array([0.2, 5])}
    with Vehicle("car", serve(policy=RACE).address, groups={"careful": careless(1), "racer": careless(3)}) as car:
        assert car.step(inputs, PATIENCE).command == {"v": 1}
    assert seen == [0.2, 0.2] and inputs["ranges"][0] == 0.2


def test_a_controller_is_told_what_became_of_it(serve):
    heard = []

    class Pid(Stateful):
        def control(self, _):
            return {"u": 1}

        def on_suspend(self):
            heard.append("suspend")

        def on_resume(self):
            heard.append("resume")

        def on_release(self, decision):
            heard.append(decision.command.pop("u"))

    with Vehicle("car", serve(policy=GATE).address, groups={"go": Pid().control, "halt": lambda _: {"u": 0}}) as car:
        assert [car.step({"x": x}, PATIENCE).command["u"] for x in (0, np.nan, np.nan, 0)] == [1, 0, 0, 1]
    assert heard == [1, "suspend", 0, 0, "resume", 1]


def test_a_step_that_raises_is_a_tick_and_the_fallback_eases(serve):
    wanted = iter([2, 4, 6, 4, 0])
    with Vehicle("car", serve(policy=RAMP).address, groups={"drive": lambda _: {"v": next(wanted)}}) as car:
        assert [car.step(GO, PATIENCE).command["v"] for _ in range(2)] == [2, 4]
        with pytest.raises(UsageError):
            car.step({"estop": 0, "scan": [0]})
        assert car.fallback == {"v": 3}
        assert [car.step(GO, PATIENCE).command["v"] for _ in range(2)] == [2, 4]
        with pytest.raises(UsageError):
            car.step({"estop": 1})
        assert car.step(GO, PATIENCE).groups["drive"].verdict == "SUSPENDED"


@pytest.mark.parametrize(
    ("ticks", "press", "verdict"), [(3000, 0, "ELIGIBLE"), (3000, 1, "SUSPENDED"), (22000, 0, "BAD_INPUT")]
)
def test_no_tick_of_an_outage_is_lost(serve, tmp_path, ticks, press, verdict):
    daemon = serve("--record", tmp_path / "recording", policy=RAMP)
    link = Relay(daemon.address)
    with Vehicle("car", link.address, groups={"drive": gives(2)}) as car:
        car.step(GO, PATIENCE)
        link.cut()
        commands = [car.step({**GO, "estop": press * (tick == 5)}, 1e-6).command["v"] for tick in range(ticks)]
        link.is_up = True
        decision = first_release(car, GO)
    assert commands[:3] == [1, 0, 0] and decision.groups["drive"].verdict == verdict
    counted = [line.split()[1] for line in get(daemon.metrics).splitlines() if line.startswith("rid_ticks_total")]
    assert sum(map(int, counted)) == decision.tick + 1
    daemon.stop()
    assert "were reproduced" in run(RID, "replay", tmp_path / "recording")


def test_a_press_during_an_outage_counts_under_the_version_that_the_vehicle_had(serve, tmp_path):
    daemon = serve(policy=RAMP)
    link = Relay(daemon.address)
    with Vehicle("car", link.address, groups={"drive": gives(2)}) as car:
        car.step(GO, PATIENCE)
        link.cut()
        car.step({**GO, "estop": 1}, 0.05)
        (tmp_path / "policies-0/set.vdta").write_text(RAMP.replace("latched(estop, false)", "estop"))
        run(RID, "admin", "reload", "--server", daemon.address)
        link.is_up = True
        assert first_release(car, GO).groups["drive"].verdict == "SUSPENDED"


def test_a_resumed_vehicle_eases_from_its_checkpoint(serve):
    address = serve(policy=RAMP).address
    with Vehicle("car", address, groups={"drive": gives(2)}) as car:
        car.step(GO, PATIENCE)
    with Vehicle("car", address, groups={"drive": gives(2)}, resume_from=car.checkpoint) as car:
        assert car.step(GO, 1e-9).command == {"v": 1}


def test_ctrl_c_at_any_line_leaves_the_vehicle_usable(serve):
    def interrupt_after(lines):
        countdown = iter(range(lines))

        def trace(frame, event, _):
            is_ours = "rid_client" in frame.f_code.co_filename
            if is_ours and event == "line" and frame.f_code.co_name != "step" and next(countdown, None) is None:
                raise KeyboardInterrupt
            return trace

        return trace

    interrupted = 0
    with Vehicle("car", serve(policy=RACE).address, groups=RACERS) as car:
        for lines in range(400):
            sys.settrace(interrupt_after(lines))
            try:
                car.step(CLEAR, PATIENCE)
            except KeyboardInterrupt:
                interrupted += 1
            sys.settrace(None)
            assert car.step(CLEAR, PATIENCE).mode == "racer", lines
    assert interrupted > 100


def test_a_loop_that_hangs_is_stopped_and_starts_from_rest(serve):
    stops, wanted = queue.SimpleQueue(), iter([2, 4, 6])
    groups = {"drive": lambda _: {"v": next(wanted)}}
    with Vehicle("car", serve(policy=RAMP).address, groups=groups, input_timeout=1, on_stall=stops.put) as car:
        assert [car.step(GO, PATIENCE).command["v"] for _ in range(2)] == [2, 4]
        assert stops.get(timeout=PATIENCE) == {"v": 0}
        assert car.step(GO, PATIENCE).groups["drive"].verdict == "REJECTED"


def test_a_program_that_was_replaced_does_not_come_back(serve):
    daemon = serve(policy=RACE)
    link = Relay(daemon.address)
    with Vehicle("car", link.address, groups=RACERS) as old:
        old.step(CLEAR, PATIENCE)
        link.cut()
        with Vehicle("car", daemon.address, groups=RACERS, resume_from=old.checkpoint, takeover=True) as heir:
            link.is_up = True
            with pytest.raises(Refused, match="ABORTED"):
                first_release(old, CLEAR)
            assert heir.step(CLEAR, PATIENCE).mode == "racer"


def test_a_waiting_session_resumes_on_its_version_or_says_what_to_do(serve, tmp_path):
    needier = RACE.replace("output v", "input wind: float  output v")
    daemon = serve(policy=RACE)
    link = Relay(daemon.address)
    with Vehicle("car", link.address, groups=RACERS) as car:
        for number in range(12):
            (tmp_path / "policies-0/set.vdta").write_text(f"{needier} # {number}")
            run(RID, "admin", "reload", "--server", daemon.address)
        version = car.step(CLEAR, PATIENCE) and car.policy_version
        link.cut()
        link.is_up = True
        assert first_release(car, CLEAR).mode == "racer" and car.policy_version == version
        link.far = tuple(serve(policy=needier).address.split(":"))
        daemon.kill()
        with pytest.raises(Refused, match=f"`wind` is missing.*{version}.*start a new session"):
            first_release(car, CLEAR)


def test_one_slow_call_on_a_slow_link_costs_few_ticks(serve):
    pauses = iter([0, 0, 0, 1])
    groups = {**RACERS, "racer": lambda _: time.sleep(next(pauses, 0)) or {"v": 3}}
    with Vehicle("car", Relay(serve(policy=RACE).address, 0.15).address, groups=groups) as car:
        assert 1 <= sum(car.step(CLEAR, 1).local for _ in range(12)) <= 3


def test_a_primary_that_is_always_late_is_skipped_with_a_backoff(serve):
    groups = {**RACERS, "racer": lambda _: time.sleep(0.6) or {"v": 3}}
    with Vehicle("car", serve(policy=RACE).address, groups=groups) as car:
        decisions = [car.step(CLEAR, 0.5) for _ in range(35)]
    assert [it.tick for it in decisions if it.mode != "careful"] == [0, 1, 12, 33]
    assert "skipped" in str(decisions[2].failures[0].error)


@pytest.mark.parametrize("pipelined", [False, True])
def test_threads_step_in_turn(serve, pipelined):
    with (
        Vehicle("car", serve(policy=RACE).address, groups=RACERS, pipelined=pipelined) as car,
        ThreadPoolExecutor(4) as pool,
    ):
        decisions = list(pool.map(lambda near: car.step({"ranges": [near % 2 * 5, 5]}, PATIENCE), range(400)))
    assert [it.mode for it in decisions] == ["careful", "racer"] * 200
    assert sorted(it.tick for it in decisions) == list(range(400))


def test_a_proxy_in_the_environment_is_not_used_and_a_fork_is_refused(serve):
    program = f"""
import os
from rid_client import UsageError, Vehicle
car = Vehicle("car", "{serve(policy=RACE).address}", groups={{"racer": dict, "careful": dict}})
if not os.fork():
    try:
        car.step({CLEAR})
    except UsageError as error:
        print(error, flush=True)
    car.close()
    os._exit(0)
assert os.wait()[1] == 0 and not car.step({CLEAR}, 60).local
"""
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    trap = Relay("127.0.0.1:1")
    trap.is_up = False
    assert "forked" in run(sys.executable, "-c", program, env=environment | {"http_proxy": f"http://{trap.address}"})


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL, signal.SIGSTOP])
def test_a_replica_that_stops_in_mid_tick_costs_no_fallback(serve, how):
    daemons, calls = [serve(policy=RAMP) for _ in range(3)], []

    def climb(_):
        calls.append(None)
        if len(calls) == 2:
            daemons[0].send(how)
        return {"v": 2 * len(calls)}

    with Vehicle("car", [daemon.address for daemon in daemons], groups={"drive": climb}) as car:
        commands = [car.step(GO, 4).command["v"] for _ in range(2)]
        eventually("it has moved", lambda: 'rid_sessions{set="s"} 1' in get(daemons[1].metrics))
        daemons[1].send(how)
        commands += [car.step(GO, 4).command["v"] for _ in range(2)]
    assert commands == [2, 4, 6, 8]


def test_a_closed_vehicle_leaves_no_thread(serve):
    before, address = set(threading.enumerate()), serve(policy=RACE).address
    with Vehicle("car", [address, address], groups=RACERS, input_timeout=9, on_stall=print) as car:
        car.step(CLEAR, PATIENCE)
    eventually("its threads have ended", lambda: set(threading.enumerate()) <= before)


@pytest.mark.filterwarnings("ignore")
def test_the_gymnasium_wrapper_passes_its_checker_and_is_rebuilt_from_its_spec(serve):
    env = Guarded(
        gymnasium.make("Pendulum-v1"),
        serve(policy=GATE).address,
        sense=lambda observation: {"x": observation[2]},
        propose=lambda action: {"u": action},
        act=lambda command, _: np.float32([command["u"]]),
        backups={"halt": lambda _: {"u": 0}},
        agent_group="go",
    )
    check_env(env, skip_render_check=True)
    with env, gymnasium.make(env.spec) as twin:
        assert twin.reset(seed=1) and twin.step(np.float32([1]))[-1]["rid"].command == {"u": 1}
