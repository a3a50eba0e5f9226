"""Builds firmware/rover with its `make`, and drives it over the serial port of QEMU's board.

The board runs in real time, so on a busy machine any answer may come too late. No test counts on one being heard: each
reads from the reports what was, and tries again.
"""

import contextlib
import itertools
import math
import os
import re
import runpy
import shutil
import subprocess
import time
from types import SimpleNamespace

import pytest

from harness import PATIENCE, RID, ROOT, run

EXAMPLE = ROOT / "firmware/rover"
PAGE = (ROOT / "docs/firmware.md").read_text()
simulator = SimpleNamespace(**runpy.run_path(str(EXAMPLE / "simulator.py")))
Link = simulator.Link
MAKE = ["make", "--silent", f"RID={os.path.abspath(RID)}"]


def listings(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def assert_shows(command, printed):
    [shown] = [text.split("\n", 1)[1] for text in listings("console") if text.startswith(f"$ {command}\n")]
    pattern = ".*".join(re.escape(part) for part in re.split(r" *\.\.\.\n?", shown))
    assert re.fullmatch(pattern, printed, re.DOTALL), printed


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    copy = tmp_path_factory.mktemp("example") / "firmware"
    shutil.copytree(ROOT / "firmware", copy, ignore=shutil.ignore_patterns("build"))
    run(*MAKE, cwd=copy / "rover")
    return copy / "rover"


@pytest.fixture
def edited(built, tmp_path):
    """Gives a copy of the built example, with one change in one file."""

    def edit(name, old, new):
        path = shutil.copytree(built.parent, tmp_path / "firmware") / "rover" / name
        assert path.read_text().count(old) == 1
        path.write_text(path.read_text().replace(old, new))
        return path.parent

    return edit


@contextlib.contextmanager
def started(example, distance=20.0):
    run(*MAKE, cwd=example)
    with simulator.power_on(example / "build/rover.elf") as board:
        yield simulator.Rover(board, distance)


@pytest.fixture
def rover(built):
    with started(built) as rover:
        yield rover


def until(condition):
    """As `eventually`, but with no pause, in which the board would hear nothing."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline


def get_going(rover):
    until(lambda: rover.step(rover.answer(1.0, ack=rover.report.tick % 2)).group == "driver")
    assert rover.report.v == 1.0


def interrupt(rover, sent, link):
    """Sends `sent()` while the rover drives, until the board reports `link`. It must get the fallback each time."""

    def attempt():
        get_going(rover)
        report = rover.step(sent())
        assert (report.group, report.v) == ("fallback", 0)
        return report.link is link

    until(attempt)


def assert_stands(rover, **inputs):
    heard = []

    def stands_for_three_heard_ticks():
        report = rover.step(rover.answer(1.0, **inputs))
        assert (report.group, report.v) == ("fallback", 0)
        heard.append(report.link is Link.HEARD)
        return sum(heard) == 3

    until(stands_for_three_heard_ticks)


def test_make_run_stops_a_careless_driver_short_of_the_wall_and_lets_a_good_one_park(built):
    printed = run(*MAKE, "run", cwd=built)
    assert_shows("make run", printed)
    careless, good = re.findall(r"at rest (\S+) m from the wall, slowed in (\d+) ticks", printed)
    assert 0.4 <= float(careless[0]) <= 0.6 and int(careless[1]) > 0
    assert 0.9 <= float(good[0]) <= 1.1 and int(good[1]) == 0


def test_a_good_command_is_released_bit_for_bit_in_every_tick_that_is_heard(built):
    with started(built, distance=1.2) as rover:
        ticks = list(simulator.drive(rover, simulator.good))
    driven = [(wish, report) for wish, report in ticks if report.group != "fallback"]
    assert driven and all((report.group, report.v) == ("driver", wish) for wish, report in driven)
    for (_, before), (_, report) in itertools.pairwise(ticks):
        assert report.group == "driver" or before.group == "fallback" or report.link is not Link.HEARD


@pytest.mark.parametrize("gap", [math.nan, 51.0])
def test_a_dead_sensor_stops_the_rover_only_while_it_is_dead(rover, gap):
    def recovers_with_no_acknowledgement():
        interrupt(rover, lambda: rover.answer(1.0, gap=gap), Link.HEARD)
        report = rover.step(rover.answer(1.0))
        assert report.group == "driver" or report.link is not Link.HEARD
        return report.group == "driver"

    until(recovers_with_no_acknowledgement)


@pytest.mark.parametrize("estop", [1, 2], ids=["pressed", "neither true nor false"])
def test_a_stop_holds_until_a_new_press_acknowledges_it(rover, estop):
    interrupt(rover, lambda: rover.answer(1.0, estop=estop, ack=True), Link.HEARD)
    assert_stands(rover, ack=True)
    assert_stands(rover, ack=False)
    get_going(rover)


def with_a_bit_flipped(rover):
    frame = bytearray(rover.answer(1.0))
    frame[13] ^= 1  # The last bit of `v`, which only the checksum can tell from a good one.
    return bytes(frame)


def to_the_report_before(rover):
    return simulator.with_checksum(simulator.ANSWER.pack(simulator.ANSWER_START, rover.report.tick - 1, 9, 1, 0, 0))


FAULTS = {
    "silence": (lambda rover: b"", Link.SILENT),
    "a flipped bit": (with_a_bit_flipped, Link.GARBLED),
    "a lost byte": (lambda rover: rover.answer(1.0)[:-1], Link.GARBLED),
    "a stop before a good answer": (lambda rover: rover.answer(1.0, estop=True) + rover.answer(1.0), Link.GARBLED),
    "a late answer": (to_the_report_before, Link.LATE),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_the_link_stops_the_rover_until_it_is_acknowledged(rover, fault):
    sent, link = FAULTS[fault]
    interrupt(rover, lambda: sent(rover), link)
    assert_stands(rover)
    get_going(rover)


def test_firmware_that_hangs_is_reset_and_waits_for_an_acknowledgement(edited):
    feed = "board_feed_watchdog();"
    with started(edited("main.c", feed, f"while (command.v < 0) {{}} {feed}")) as rover:

        def hang():
            get_going(rover)
            return rover.step(rover.answer(-1.0)).v < 0

        until(hang)
        report = rover.step(b"")
        assert (report.tick, report.group, report.v) == (0, "fallback", 0)
        assert_stands(rover, ack=True)
        get_going(rover)


def test_a_manager_that_is_not_ready_says_so_and_never_drives(edited):
    with started(edited("main.c", "rover_init(&manager);", "")) as rover:
        assert not rover.report.ready
        assert_stands(rover, ack=False)
        assert_stands(rover, ack=True)


def test_make_test_runs_the_sets_tests_on_the_board(built):
    assert_shows("make test", run(*MAKE, "test", cwd=built))


def test_make_refuses_a_set_that_hits_the_wall(edited):
    done = subprocess.run(MAKE, cwd=edited("rover.vdta", "gap - 0.5", "gap"), capture_output=True, text=True)
    assert done.returncode != 0 and "keeps_away: violated" in done.stdout + done.stderr


def test_the_sets_claims_are_proved_and_its_tests_reach_every_rule():
    assert_shows("rid check --strict rover.vdta", run(RID, "check", "--strict", "rover.vdta", cwd=EXAMPLE))
    run(RID, "test", "--strict", EXAMPLE / "rover.vdta")


def test_the_board_ticks_no_faster_than_its_set_says(edited):
    example = edited("rover.vdta", "tick 100ms", "tick 120ms")
    run(*MAKE, cwd=example)
    start = time.monotonic()
    with started(example) as rover:
        while rover.report.tick < 15:
            rover.step(b"")
    assert time.monotonic() - start >= 15 * 0.12


def test_the_pages_listings_are_those_of_the_files(built):
    assert listings("vdta") == [(EXAMPLE / "rover.vdta").read_text()]
    sources = [(built / name).read_text() for name in ("main.c", "build/rover.h", "build/rover.c")]
    assert listings("c")
    for listing in listings("c"):
        assert any(listing in source for source in sources), listing
