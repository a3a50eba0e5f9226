"""Drives a simulated rover towards a wall, with the firmware under QEMU between its driver and its motor.

The board runs in real time. The rover moves one tick for each report, so a busy computer may answer too late and stop
the rover, but cannot change its physics.
"""

import argparse
import contextlib
import enum
import os
import re
import select
import struct
import subprocess
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

#: In seconds.
TICK = int(re.findall(r"tick (\d+)ms", Path(__file__).with_name("rover.vdta").read_text())[0]) / 1000
# Metres from the wall.
START = 3.0
DOCK = 1.0
#: Seconds to wait for a report, or for a drive to end.
PATIENCE = 60

# The frames of link.h.
REPORT_START, REPORT = 0xA5, struct.Struct("<BIdB?16s")
ANSWER_START, ANSWER = 0x5A, struct.Struct("<BIddBB")
CHECKSUM = struct.Struct("<I")


class Link(enum.Enum):
    HEARD = 0
    SILENT = 1
    GARBLED = 2
    LATE = 3


@dataclass(frozen=True)
class Report:
    tick: int
    v: float
    link: Link
    ready: bool
    group: str


def with_checksum(body: bytes) -> bytes:
    return body + CHECKSUM.pack(zlib.crc32(body))


class Board:
    """The far end of the board's serial port."""

    def __init__(self, reports: int, answers: int) -> None:
        self._reports, self._answers, self._unread = reports, answers, b""

    def send(self, data: bytes) -> None:
        os.write(self._answers, data)

    def receive(self) -> Report:
        size = REPORT.size + CHECKSUM.size
        while True:
            while len(self._unread) < size:
                self._unread += self._read()
            body = self._unread[: REPORT.size]
            if body[0] == REPORT_START and self._unread[:size] == with_checksum(body):
                self._unread = self._unread[size:]
                _, tick, v, link, ready, group = REPORT.unpack(body)
                return Report(tick, v, Link(link), ready, group.rstrip(b"\0").decode())
            # A reset can cut a report short.
            self._unread = self._unread[1:]

    def _read(self) -> bytes:
        if not select.select([self._reports], [], [], PATIENCE)[0]:
            raise TimeoutError("the board sends no report")
        if not (data := os.read(self._reports, 4096)):
            raise ConnectionError("QEMU has ended")
        return data


@contextlib.contextmanager
def power_on(firmware: Path) -> Iterator[Board]:
    command = ["qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-monitor", "none", "-serial", "stdio"]
    with subprocess.Popen([*command, "-kernel", firmware], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qemu:
        assert qemu.stdin and qemu.stdout
        try:
            yield Board(qemu.stdout.fileno(), qemu.stdin.fileno())
        finally:
            qemu.kill()


class Rover:
    def __init__(self, board: Board, distance: float = START) -> None:
        self.board, self.distance = board, distance
        self.report = board.receive()

    def answer(self, v: float, *, gap: float | None = None, estop: int = False, ack: int = False) -> bytes:
        """The answer to the last report. The sensor reads the true distance unless `gap` is given."""
        gap = self.distance if gap is None else gap
        return with_checksum(ANSWER.pack(ANSWER_START, self.report.tick, gap, v, estop, ack))

    def step(self, sent: bytes) -> Report:
        """Moves for a tick under the last command, and gives what the board made of `sent`."""
        self.board.send(sent)
        self.distance -= self.report.v * TICK
        self.report = self.board.receive()
        return self.report


def careless(gap: float) -> float:
    """Goes at full speed, whatever is ahead."""
    return 2.0


def good(gap: float) -> float:
    """Parks at the dock."""
    return min(1.0, 2 * (gap - DOCK))


def drive(rover: Rover, driver: Callable[[float], float]) -> Iterator[tuple[float, Report]]:
    """Gives each tick's wish and report, until the rover is free to drive and yet at rest."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        if not rover.report.ready:
            raise RuntimeError("the manager is not ready")
        # This plays the person who acknowledges a stop, too. A real rover's computer must never do that by itself.
        ack = rover.report.group == "fallback" and rover.report.tick % 2 == 1
        wish = driver(rover.distance)
        report = rover.step(rover.answer(wish, ack=ack))
        yield wish, report
        if report.group != "fallback" and abs(report.v) < 0.05:
            return
    raise TimeoutError("the rover has not come to rest")


def show(firmware: Path, driver: Callable[[float], float]) -> None:
    print(f"A {driver.__name__} driver, {START:.2f} m from the wall:")
    with power_on(firmware) as board:
        rover, shown, slowed = Rover(board), None, 0
        for wish, report in drive(rover, driver):
            slowed += report.group == "slowed"
            if (report.group, report.link) != shown or report.tick % 10 == 0:
                trouble = "" if report.link is Link.HEARD else f" (the link is {report.link.name.lower()})"
                speeds = f"asks for {wish:.2f} m/s, gets {report.v:.2f}"
                print(f"  {report.tick * TICK:4.1f} s  {rover.distance:.2f} m  {speeds}  {report.group}{trouble}")
            shown = report.group, report.link
    print(f"  at rest {rover.distance:.1f} m from the wall, slowed in {slowed} ticks")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("firmware", type=Path, help="the ELF file that `make` builds")
    firmware = parser.parse_args().firmware
    try:
        show(firmware, careless)
        show(firmware, good)
    except (OSError, RuntimeError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
