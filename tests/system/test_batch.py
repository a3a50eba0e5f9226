"""The Python batch."""

import signal

import numpy as np
import pytest

from harness import GATE, PATIENCE, eventually
from relay import Relay
from rid_client import Batch, Refused, Unreachable, UsageError, Vehicle

GROUPS = {"go": lambda _: {"u": 1.0}, "halt": lambda _: {"u": 0.0}}
LATCH = """policyset latch {
  input stop: bool  input scan: float[3]
  output u: float  output pair: float[2]
  fallback u = 0 by 0.25, pair = 0
  let stopped = latched(stop, false)
  group go { suspend when stopped  require min(scan) > 1 }
}"""


def go(inputs):
    return {"u": np.where(inputs.suspended, np.nan, 1.0), "pair": inputs["scan"][:, :2]}


def scene(*stops):
    return {"stop": np.array(stops, bool), "scan": np.full((len(stops), 3), 2, np.float32)}


def test_rows_decide_as_vehicles_do(serve):
    address, random = serve(policy=GATE).address, np.random.default_rng(1)
    cars = [Vehicle(f"car-{row}", address, groups=GROUPS) for row in range(3)]
    with Batch(["a", "b", "c"], address, groups=GROUPS) as fleet:
        for xs in random.choice([0, 1, 2, 9, np.nan], (60, 3)):
            decisions = fleet.step({"x": xs}, PATIENCE)
            expected = [car.step({"x": x}, PATIENCE) for car, x in zip(cars, xs, strict=True)]
            assert list(decisions) == expected
            assert decisions.mode.tolist() == [it.mode for it in expected]
    for car in cars:
        car.close()


def test_what_rows_did_in_an_outage_counts(serve):
    link = Relay(serve(policy=LATCH).address)
    with Batch(list("abcd"), link.address, groups={"go": go}) as fleet:
        assert fleet.step(scene(0, 1, 0, 0), PATIENCE).command["pair"].tolist() == [[2, 2], [0, 0], [2, 2], [2, 2]]
        link.cut()
        fleet.reset([1])
        missed = fleet.step(scene(1, 0, 1, 0), 0.05, skip=[2])
        assert missed.command["u"].tolist() == [0.75, 0, 0, 0.75]
        assert missed.local.tolist() == [True, True, False, True]
        with pytest.raises(Unreachable):
            fleet.leave(["d"])
        assert fleet.step(scene(0, 0, 0, 0), 0.05).command["u"].tolist() == [0.5, 0, 0.75, 0.5]
        link.is_up = True
        eventually("it resumes", lambda: not fleet.step(scene(0, 0, 0, 0), 1).local.any())
        assert fleet.step(scene(0, 0, 0, 0), PATIENCE).mode.tolist() == ["fallback", "go", "go", "go"]


def test_a_frozen_replica_is_left_for_another(serve):
    first, second = serve(policy=LATCH), serve(policy=LATCH)
    with Batch(["a", "b"], [first.address, second.address], groups={"go": go}) as fleet:
        fleet.step(scene(1, 0), PATIENCE)
        first.send(signal.SIGSTOP)
        assert fleet.step(scene(0, 0), PATIENCE).mode.tolist() == ["fallback", "go"]


def test_a_vehicle_moves_out_of_a_batch_and_back(serve):
    address = serve(policy=LATCH).address
    alone = {"go": lambda _: {"u": 1, "pair": [0, 0]}}
    with Batch(["a", "b"], address, groups={"go": go}) as fleet:
        fleet.step(scene(1, 0), PATIENCE)
        with Vehicle("a", address, groups=alone, resume_from=fleet.checkpoints["a"], takeover=True) as car:
            assert car.step({"stop": 0, "scan": [2, 2, 2]}, PATIENCE).mode == "fallback"
            decisions = fleet.step(scene(0, 0), PATIENCE)
            assert (decisions.errors[0].code, decisions.mode[1]) == ("ABORTED", "go")
            fleet.leave(["a"], budget=PATIENCE)
            with pytest.raises(Refused, match="'a'"):
                fleet.join(["a", "c"], budget=PATIENCE)
            fleet.join(["a"], resume_from={"a": car.checkpoint}, takeover=True, budget=PATIENCE)
        assert fleet.vehicle_ids == ("b", "c", "a")
        assert fleet.step(scene(0, 0, 0), PATIENCE).mode.tolist() == ["go", "go", "fallback"]


def test_bad_arrays_fail_safe(serve):
    output = {"u": np.ma.array([1.0, 1.0], mask=[True, False]), "pair": np.zeros((2, 2))}
    with Batch(["a", "b"], serve(policy=LATCH).address, groups={"go": lambda _: output}) as fleet:
        decisions = fleet.step(scene(0, 0), PATIENCE)
        assert decisions.verdicts["go"].tolist() == ["BAD_OUTPUT", "ELIGIBLE"]
        with pytest.raises(UsageError, match=r"shape \(3, 2\)"):
            fleet.step(scene(0, 1) | {"scan": np.full((3, 2), 2.0)}, PATIENCE)
        assert fleet.fallback["u"].tolist() == [0, 0.75]
        output["u"] = np.ones(2)
        assert fleet.step(scene(0, 0), PATIENCE).mode.tolist() == ["go", "fallback"]
        output["pair"] = np.zeros(2)
        assert "shape" in str(fleet.step(scene(0, 0), PATIENCE).failures[0].error)


def test_a_ragged_row_spoils_no_other_and_a_reset_waits_for_the_controller(serve):
    resets = []
    groups = {"go": lambda inputs: resets.append(inputs.reset.tolist()) or {"u": 1, "pair": np.zeros((2, 2))}}
    with Batch(["a", "b"], serve(policy=LATCH).address, groups=groups) as fleet:
        assert fleet.step({"stop": ["?", 0], "scan": [None, [2, 2, 2]]}, PATIENCE).mode.tolist() == ["fallback", "go"]
        with pytest.raises(UsageError, match="bool"):
            fleet.reset([1, 1])
        fleet.reset([0])
        fleet.step(scene(0, 0), PATIENCE, skip=[0, 1])
        assert fleet.step(scene(0, 0), PATIENCE).mode.tolist() == ["go", "go"]
        fleet.step(scene(0, 0), PATIENCE)
    assert resets == [[True, True], [True, False], [False, False]]


def test_a_row_that_cannot_resume_eases_to_its_own_fallback_and_comes_back_with_its_press(serve, monkeypatch):
    first = serve(policy=LATCH)
    monkeypatch.setenv("RID_MAX_SESSIONS", "1")
    other = serve(policy=LATCH.replace("u = 0 by", "u = -9 by"))
    with Batch(["a", "b"], [first.address, other.address], groups={"go": go}) as fleet:
        fleet.step(scene(0, 0), PATIENCE)
        first.kill()
        steps = [fleet.step(scene(0, tick == 2), PATIENCE) for tick in range(6)]
        assert [it.command["u"].tolist() for it in steps] == [[1, u] for u in (0.75, 0.5, 0.25, 0, 0, 0)]
        assert steps[0].errors[1].code == "RESOURCE_EXHAUSTED"
        fleet.leave(["a"], budget=PATIENCE)
        eventually("it has a session", lambda: not fleet.step(scene(0), PATIENCE).errors)
        assert fleet.step(scene(0), PATIENCE).verdicts["go"].tolist() == ["SUSPENDED"]


def test_the_default_limits_admit_4096_scans(serve):
    drive = dict.fromkeys(["normal", "cautious", "stopping"], lambda _: {"steer": 0, "accel": -8})
    with Batch(map(str, range(4096)), serve().address, policy_set="f110", groups=drive, pipelined=True) as fleet:
        ranges = np.full((4096, 61), 5.0)
        ranges[7, 30], ranges[8] = 0.3, np.nan
        modes = fleet.step({"ranges": ranges, "speed": np.ones(4096)}, PATIENCE).mode
        assert (modes[7], modes[8], (modes == "normal").sum()) == ("stopping", "fallback", 4094)
