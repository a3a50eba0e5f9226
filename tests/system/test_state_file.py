"""A vehicle's program starts again from its `state_file`."""

import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest

from harness import RID, ROOT, eventually
from rid_client import UsageError, Vehicle

LATCH = """policyset rover { input estop: bool  input ack: bool  output v: float  fallback v = 0
  let stopped = latched(estop, ack)  group planner { suspend when stopped } }"""
#: A broken tick leaves it where it is, so only what was stored can keep this one stopped.
LOCATION = """policyset rover { input estop: bool  input ack: bool  output v: float  fallback v = 0
  group planner { accepting on { when estop -> off  else -> on }  rejecting off { when ack -> on  else -> off } } }"""


def start(daemon, path, **options):
    return Vehicle("car", daemon.address, groups={"planner": lambda _: {"v": 1}}, state_file=path, **options)


def speed(car, estop=0, ack=0, budget=10):
    return car.step({"estop": estop, "ack": ack}, budget).command["v"]


def speeds_after_restart(daemon, path, **options):
    """Before an acknowledgement, and with one."""
    with start(daemon, path, **options) as car:
        return speed(car), speed(car, ack=1)


def test_the_time_in_between_is_not_known_and_deleting_the_file_starts_afresh(serve, tmp_path):
    daemon, path = serve(policy=LATCH), tmp_path / "new/directory/state"
    assert speeds_after_restart(daemon, path) == (1, 1)
    assert speeds_after_restart(daemon, path) == (0, 1)
    path.unlink()
    assert speeds_after_restart(daemon, path) == (1, 1)


def test_a_kill_right_after_the_step_keeps_its_stop(serve, tmp_path):
    daemon, path = serve(policy=LOCATION), tmp_path / "state"
    program = f"""import os, rid_client
groups = {{"planner": lambda _: {{"v": 1}}}}
car = rid_client.Vehicle("car", {daemon.address!r}, groups=groups, state_file={str(path)!r})
car.step({{"estop": 1, "ack": 0}}, 10)
os.kill(os.getpid(), 9)"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGKILL
    assert speeds_after_restart(daemon, path) == (0, 1)


def test_a_press_in_an_outage_is_kept_though_the_layout_changes(serve, tmp_path):
    daemon, path = serve(policy=LOCATION), tmp_path / "state"
    with start(daemon, path) as car:
        assert speed(car) == 1
        daemon.kill()
        assert [speed(car, estop, budget=0.05) for estop in (1, 0)] == [0, 0]
    assert speeds_after_restart(serve(policy=LOCATION), path, inputs={"ack": 1, "estop": 1}) == (0, 1)


def test_a_file_that_a_power_cut_has_torn_keeps_the_stop_that_was_whole(serve, tmp_path):
    daemon, path = serve(policy=LOCATION), tmp_path / "state"
    with start(daemon, path) as car:
        speed(car, estop=1)
        whole = path.stat().st_size
        speed(car)
    data = path.read_bytes()
    for length in range(whole, len(data), 23):
        path.write_bytes(data[:length].ljust(len(data), b"\0") if length > whole else data[:length])
        assert speeds_after_restart(daemon, path) == (0, 1)


def test_a_vehicle_that_waits_on_its_version_resumes_there(serve, tmp_path):
    daemon, path = serve(policy=LATCH), tmp_path / "state"
    with start(daemon, path) as car:
        speed(car, estop=1)
    (tmp_path / "policies-0/set.vdta").write_text(LATCH.replace("stopped", "halted"))
    subprocess.run([RID, "admin", "reload", "--server", daemon.address], check=True)
    assert speeds_after_restart(daemon, path) == (0, 1)


def test_a_heartbeat_from_before_the_restart_does_not_count_after_it(serve, tmp_path):
    beating = LATCH.replace("latched(estop, ack)", "not once(ack, 5ms)").replace("{", "{ tick 1ms", 1)
    daemon, path = serve(policy=beating), tmp_path / "state"
    with start(daemon, path) as car:
        assert speed(car, ack=1) == 1
    time.sleep(0.01)
    assert speeds_after_restart(daemon, path) == (0, 1)


def test_the_file_does_not_grow_for_ever(serve, tmp_path):
    daemon, path = serve(policy=LOCATION.replace("planner {", f"planner {{ var {'x' * 128} = 0")), tmp_path / "state"
    with start(daemon, path) as car:
        while path.stat().st_size <= 1_100_000 and car.step({"estop": 1, "ack": 0}, 10).tick < 3500:
            pass
        eventually("it is written anew", lambda: speed(car) == 0 and path.stat().st_size < 500_000)
    assert speeds_after_restart(daemon, path) == (0, 1)


def test_a_vehicle_whose_state_cannot_be_stored_stands_until_it_can(serve, tmp_path):
    with start(serve(policy=LOCATION), tmp_path / "state") as car:
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
        try:
            speed(car)
            decision = car.step({"estop": 0, "ack": 0}, 10)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert decision.command["v"] == 0 and "cannot be written" in decision.why
        eventually("it drives again", lambda: speed(car) == 1)


@pytest.mark.parametrize(
    ("content", "words"), [(b"my notes", "no state file"), (None, "of 'rover-7', and not of 'car'")]
)
def test_another_file_is_refused_and_left_as_it_is(serve, tmp_path, content, words):
    content = content or (ROOT / "tests/fixtures/v3/vehicle.state").read_bytes()
    (tmp_path / "state").write_bytes(content)
    with pytest.raises(UsageError, match=words):
        start(serve(policy=LATCH), tmp_path / "state")
    assert (tmp_path / "state").read_bytes() == content


def test_a_state_file_of_version_1_resumes(serve, tmp_path):
    """It holds a checkpoint, and then a press in an outage."""
    path = shutil.copy(ROOT / "tests/fixtures/v3/vehicle.state", tmp_path)
    groups = {"planner": lambda _: {"v": 1}}
    with Vehicle("rover-7", serve(policy=LOCATION).address, groups=groups, state_file=path) as car:
        assert (speed(car), speed(car, ack=1)) == (0, 1)
