"""A scan or a `Range` cone, as the ring sees it.

A ray stands for a wedge that reaches half-way to its neighbours. The wedge ends at the ray's reading, or at the
sensor's limit if it met nothing. Both corners of that end are moved into the frame, and every sector between their
bearings gets the distance of the ray's point.

From a sensor that is off-centre, the ends of a near ray and of the far one beside it have a gap between their bearings.
That is the shadow of the near thing. Nobody sees into it, and NaN at each door post would park the robot. So such a
sector gets the distance at which the shadow begins, which is on the line between the two ends.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ._frames import Pose
from ._grid import Floats, Grid, Truths, Unreadable, View
from ._optics import Optics

_MAX_RAYS = 65_536
#: Where a ray ends that has met nothing, if its sensor states no limit.
_FAR = 1000.0
_CONE_STEP = math.radians(1)


class _Fan(NamedTuple):
    """Rays in the sensor's xy plane."""

    first: float
    step: float
    readings: Floats
    low: float
    high: float
    #: How far the echo may be above or below the plane, for each metre.
    thickness: float = 0


def view_scan(scan: Any, ranges: Any, optics: Optics, pose: Pose, grid: Grid) -> View:
    first, step = float(scan.angle_min), float(scan.angle_increment)
    if not (math.isfinite(first) and 0 < abs(step) <= math.pi):
        raise Unreadable(f"has an angle_min of {first:g} and an angle_increment of {step:g}")
    if len(ranges) > _MAX_RAYS:
        raise Unreadable(f"has more than the limit of {_MAX_RAYS} rays")
    low, high = optics.limits(float(scan.range_min), float(scan.range_max))
    fan = _Fan(first, step, optics.readings(ranges, low, high), low, high)
    # A wide wedge would end in a chord, which may pass the frame's origin on the wrong side.
    if (parts := math.ceil(abs(step) / math.radians(10))) > 1:
        fan = _Fan(first - step / 2 + step / parts / 2, step / parts, np.repeat(fan.readings, parts), low, high)
    return _view(fan, optics, pose, grid)


def view_range(cone: Any, reading: Any, optics: Optics, pose: Pose, grid: Grid) -> View:
    """The echo may come from anywhere in the cone, so every ray across it has that reading."""
    if not 0 <= (width := float(cone.field_of_view)) <= math.tau:
        raise Unreadable(f"has a field_of_view of {width:g}; it is in radians")
    count = max(math.ceil(width / _CONE_STEP), 1)
    low, high = optics.limits(float(cone.min_range), float(cone.max_range))
    readings = optics.readings([reading] * count, low, high)
    fan = _Fan((width / count - width) / 2, width / count, readings, low, high, math.sin(min(width, math.pi) / 2))
    # A cone is round, so the fan across it is level however the sensor is rolled.
    axis = pose.rotation[:, 0]
    heading = math.atan2(axis[1], axis[0])
    left = np.array([-math.sin(heading), math.cos(heading), 0])
    return _view(fan, optics, Pose(np.column_stack([axis, left, np.zeros(3)]), pose.origin), grid)


@lru_cache(maxsize=64)
def _directions(first: float, step: float, count: int) -> Floats:
    """Of the first wedge's edge, its middle, the edge that it shares with the next, and so on."""
    angles = first + step * (np.arange(2 * count + 1) - 1) / 2
    return np.array([np.cos(angles), np.sin(angles)])


def _arcs(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The start and the width of the short way between the bearings of two points."""
    start, end = np.arctan2(one[1], one[0]), np.arctan2(other[1], other[0])
    turn = (end - start + math.pi) % math.tau - math.pi
    return start + np.minimum(turn, 0), np.abs(turn)


def _view(fan: _Fan, optics: Optics, pose: Pose, grid: Grid) -> View:
    readings, far = fan.readings, fan.high if 0 < fan.high < _FAR else _FAR
    lengths = np.where(np.isfinite(readings), readings, np.where(readings < 0, fan.low if fan.low > 0 else 0, far))
    lengths = np.maximum(np.minimum(lengths, _FAR**2), 1e-6)
    directions = pose.rotation[:, :2] @ _directions(fan.first, fan.step, len(readings))
    origin = pose.origin[:, np.newaxis]
    x, y, z = origin + directions[:, 1::2] * lengths
    starts, ends = (origin[:2] + edges * lengths for edges in (directions[:2, :-1:2], directions[:2, 2::2]))

    spread = fan.thickness * lengths
    is_seen = ~np.isnan(readings) & optics.crosses_heights(pose.origin[2], z, spread)
    if optics.mask:
        is_seen &= (readings == math.inf) | ~optics.mask.holds(x, y)
    if not is_seen.any():
        raise Unreadable(_why_blind(fan))
    is_obstacle = (readings < math.inf) & optics.is_within_heights(z, spread)
    distances = np.where(is_obstacle, np.where(readings == -math.inf, -math.inf, np.hypot(x, y)), math.inf)

    rays, sectors = grid.overlaps(*_arcs(starts, ends))
    counted = is_seen[rays]
    view = View(grid.least(sectors[counted], distances[rays[counted]]), grid.marks(sectors))
    if not np.isnan(view.nearest).any():
        return view
    is_linked = is_seen & np.roll(is_seen, -1)
    is_linked[-1] &= abs(fan.step) * (len(readings) + 1.01) >= math.tau
    is_clear = ~(is_obstacle | np.roll(is_obstacle, -1))
    edges = ends[:, is_linked], np.roll(starts, -1, axis=1)[:, is_linked]
    shadows = _shadows(*edges, is_clear[is_linked], view.nearest, grid)
    return View(view.nearest, view.covers | ~np.isnan(shadows), shadows)


def _shadows(one: Floats, other: Floats, is_clear: Truths, nearest: Floats, grid: Grid) -> Floats:
    """Where the middle of each unseen sector crosses the lines from `one` to `other`."""
    lines, sectors = grid.overlaps(*_arcs(one, other), among=np.flatnonzero(np.isnan(nearest)))
    (ax, ay), (bx, by), bearings = one[:, lines], other[:, lines], grid.middles(sectors)
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = (ax * by - ay * bx) / (np.cos(bearings) * (by - ay) - np.sin(bearings) * (bx - ax))
    # The middle of a sector may miss a line that its edge meets. The line's nearer end is then the safe answer.
    ends = np.hypot(ax, ay), np.hypot(bx, by)
    crossing = np.where((crossing > 0) & (crossing <= np.maximum(*ends)), crossing, np.minimum(*ends))
    return grid.least(sectors, np.where(is_clear[lines], math.inf, crossing))


def _why_blind(fan: _Fan) -> str:
    if not np.isnan(fan.readings).all():
        return "sees nothing but the `mask`, or what is beyond `min_height` and `max_height`"
    return f"has no reading between its limits of {fan.low:g} and {fan.high:g}; see `no_echo` and `range_max`"
