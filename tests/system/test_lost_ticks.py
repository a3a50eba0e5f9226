"""What the Python client could not read, or could not report, never counts as a tick in which nothing happened."""

import contextlib
import itertools
import linecache
import sys

import numpy as np
import pytest

from harness import PATIENCE, eventually
from relay import Relay
from rid_client import Batch, UsageError, Vehicle

LATCH = """policyset rover { input estop: bool  input ack: bool  input scan: float[2]  output v: float  fallback v = 0
  let stopped = latched(estop, ack)
  group planner { suspend when stopped  require all(scan[i] > 1 for i in 0:2) } }"""
GROUPS = {"planner": lambda _: {"v": 1}}
CALM = {"estop": 0, "ack": 0, "scan": [5, 5]}


def rows(*presses):
    return {"estop": np.array(presses), "ack": np.zeros(len(presses)), "scan": np.full((len(presses), 2), 5.0)}


def speeds(fleet, inputs, budget=PATIENCE, **options):
    return fleet.step(inputs, budget, **options).command["v"].tolist()


def released(client, inputs):
    """The first decision that comes from the daemon."""
    return eventually("it resumes", lambda: [it for it in [client.step(inputs, 1)] if not np.any(it.local)])[0]


@pytest.mark.filterwarnings("ignore:.*masked element")
def test_a_masked_value_is_broken_in_every_shape_and_spoils_no_other_input(serve):
    masked = np.ma.array([5.0, 5.0], mask=[False, True])
    shapes = [masked, masked.reshape(1, 2), masked.astype(int), [5.0, np.ma.masked], list(masked), [masked]]
    address = serve(policy=LATCH).address
    with Vehicle("car", address, groups=GROUPS) as car, Batch(["a", "b"], address, groups=GROUPS) as fleet:
        for scan in shapes:
            assert [car.step(it, PATIENCE).command["v"] for it in (CALM | {"scan": scan}, CALM)] == [0, 1], scan
        for scans in (np.ma.stack([masked, masked.data]), [masked, [5, 5]], [list(masked), masked.data]):
            assert [speeds(fleet, it) for it in (rows(0, 0) | {"scan": scans}, rows(0, 0))] == [[0, 1], [1, 1]], scans


def test_a_careless_argument_latches_only_the_rows_that_were_pressed(serve):
    with Batch(["a", "b"], serve(policy=LATCH).address, groups=GROUPS) as fleet:
        with pytest.raises(UsageError):
            fleet.step(rows(1, 0), PATIENCE, skip=[7])
        assert released(fleet, rows(0, 0)).command["v"].tolist() == [0, 1]


def test_checkpoints_have_the_ticks_of_an_outage(serve):
    daemon = serve(policy=LATCH)
    link = Relay(daemon.address)
    with Vehicle("car", link.address, groups=GROUPS) as car, Batch(["a", "b"], link.address, groups=GROUPS) as fleet:
        car.step(CALM, PATIENCE), speeds(fleet, rows(0, 0))
        link.cut()
        for press in (1, 0):
            car.step(CALM | {"estop": press}, 0.05), speeds(fleet, rows(press, 0), 0.05)
        checkpoints = {"car": car.checkpoint, **fleet.checkpoints}
    with Batch(checkpoints, daemon.address, groups=GROUPS, resume_from=checkpoints, takeover=True) as heir:
        assert speeds(heir, rows(0, 0, 0)) == [0, 0, 1]


@contextlib.contextmanager
def interrupt_at(line):
    """Raises what Ctrl-C does, before that many lines of the client have run. Gives a list that is empty until then."""
    lines, raised = itertools.count(), []

    def trace(frame, event, _):
        if "rid_client" not in frame.f_code.co_filename:
            return None
        # Python itself lets no signal in between `with` and its body, or on the way out.
        source = linecache.getline(frame.f_code.co_filename, frame.f_lineno).strip()
        if event == "line" and not source.startswith(("with ", "try:")) and next(lines) == line:
            raised.append(source)
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield raised
    finally:
        sys.settrace(None)


@pytest.mark.parametrize("kind", [Vehicle, Batch])
def test_a_step_that_is_interrupted_at_any_line_keeps_its_press(serve, kind):
    ids, calm, press = ("car", CALM, 1) if kind is Vehicle else (["a"], rows(0), [1])
    with kind(ids, serve(policy=LATCH).address, groups=GROUPS) as client:
        # The first line only makes the note of how far the step has come.
        for line in itertools.count(1):
            with interrupt_at(line) as raised:
                client.step(calm | {"estop": press}, PATIENCE)
            assert released(client, calm).command["v"] == 0, raised
            assert released(client, calm | {"ack": press}).command["v"] == 1, raised
            if not raised:
                break
    assert line > 100
