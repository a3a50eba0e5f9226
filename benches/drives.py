"""A drive for each shipped set, which takes it through its modes."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator

TICKS = 128

# The input, and for each of the vehicle's groups its output.
Tick = tuple[list[float], list[list[float]]]


def corridor(angles: list[float], obstacle: Callable[[int], float]) -> Iterator[list[float]]:
    """Scans of walls that come and go, and of an obstacle ahead. Every fourth has lost rays."""
    draw = random.Random(3)
    for tick in range(TICKS):
        wall, scan = 0.9 + 0.62 * math.sin(tick / 9), []
        for angle in angles:
            across, along = abs(math.sin(angle)), math.cos(angle)
            metres = min(wall / across if across else math.inf, obstacle(tick) / along if along > 0 else math.inf)
            is_lost = tick % 4 == 0 and draw.randrange(100) == 0
            scan.append(math.nan if is_lost else math.inf if metres > 30 else metres)
        yield scan


def approach(tick: int) -> float:
    """The metres to an obstacle that the drive ends at."""
    return 0.3 + (TICKS - 1 - tick) / 8


def f110() -> Iterator[Tick]:
    """It closes on a car ahead, and drops back, twice."""
    angles = [math.radians(230) * (ray / 60 - 0.5) for ray in range(61)]
    for scan in corridor(angles, lambda tick: 1.7 + 1.25 * math.cos(tick / 10)):
        yield [*scan, 1], [[2, 1], [2, -1], [0, -8]]


def ttc() -> Iterator[Tick]:
    for scan in corridor([(ray / 1079 - 0.5) * 1.5 * math.pi for ray in range(1080)], approach):
        yield [*scan, 1], [[0.9, 0.1]]


def zones() -> Iterator[Tick]:
    for scan in corridor([2 * math.pi * ray / 1080 - math.pi for ray in range(1080)], approach):
        yield scan, [[0.9, 0.1]]


def gate() -> Iterator[Tick]:
    """It gathers speed through bends, for which the planner soon steers and pushes too hard."""
    for tick in range(TICKS):
        speed, steer = tick / 5, 0.2 * math.sin(tick / 8)
        yield [speed, steer], [[min(speed + 1, 25), 1.2, steer]]


def geofence() -> Iterator[Tick]:
    """It flies at the fence and through it, and at last its battery runs low."""
    for tick in range(TICKS):
        yield [120 + 0.8 * tick, 40, 30, 0.5 if tick < 112 else 0.06, 0], [[8, 0, 0]]


def mux() -> Iterator[Tick]:
    """The planner drives, a person takes over, and later there is an emergency stop."""
    for tick in range(TICKS):
        joystick_spoke, planner_spoke, paused = 30 <= tick < 50, tick % 2 == 0, 70 <= tick < 75
        yield [joystick_spoke, planner_spoke, paused, tick == 90, tick == 105], [[0.4, 0.5], [0.8, 0.1]]


DRIVES = {drive.__name__: drive for drive in (f110, gate, geofence, mux, ttc, zones)}
