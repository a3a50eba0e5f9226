"""A scan or a `Range` cone, as the ring sees it.

A ray stands for a wedge that reaches half-way to its neighbours. The wedge ends at the ray's reading, or at the
sensor's limit if it met nothing. Both corners of that end are moved into the frame, and every sector between their
bearings gets the distance of the ray's point.

From a sensor that is off-centre, the ends of a near ray and of the far one beside it have a gap between their bearings.
That is the shadow of the near thing. Nobody sees into it, and NaN at each door post would park the robot. So such a
sector gets the distance at which the shadow begins, which is on the line between the two ends.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ._frames import Pose
from ._grid import Floats, Grid, Unreadable, View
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
    if optics.min_valid and (valid := np.isfinite(fan.readings).sum()) < optics.min_valid * len(ranges):
        raise Unreadable(f"has a distance for only {valid} of its {len(ranges)} rays; see `min_valid`")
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
    # A sonar does not see the robot's own body as too near, so that is a contact.
    optics = replace(optics, mask=None) if readings[0] == -math.inf else optics
    # A cone is round, so the fan across it is level however the sensor is rolled.
    axis = pose.rotation[:, 0]
    heading = math.atan2(axis[1], axis[0])
    left = np.array([-math.sin(heading), math.cos(heading), 0])
    return _view(fan, optics, Pose(np.column_stack([axis, left, np.zeros(3)]), pose.origin), grid)


@lru_cache(maxsize=64)
def _directions(first: float, step: float, count: int, rotation: bytes) -> tuple[Floats, Floats]:
    """Of each wedge's start, end and middle in the frame's plane, as complex numbers; and each ray's slope."""
    angles = first + step * (np.arange(count) + np.array([[-0.5], [0.5], [0]]))
    cosines, sines = np.cos(angles), np.sin(angles)
    x, y, z = (row[0] * cosines + row[1] * sines for row in np.frombuffer(rotation).reshape(3, 3))
    return x + 1j * y, z[2]


def _short_way(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Between two bearings: where it begins if it is gone anticlockwise, and its width."""
    turn = end - start
    turn -= math.tau * np.rint(turn * (1 / math.tau))
    return start + np.minimum(turn, 0), np.abs(turn)


def _view(fan: _Fan, optics: Optics, pose: Pose, grid: Grid) -> View:
    readings, (x, y, height) = fan.readings, pose.origin.tolist()
    directions, slopes = _directions(fan.first, fan.step, len(readings), pose.rotation.tobytes())
    reach = fan.high if 0 < fan.high < _FAR else _FAR
    # A ray that is broken ends at the sensor's upper limit too, and one that is too near at its lower one.
    lengths = np.maximum(np.fmin(readings, reach), max(fan.low, 1e-6))
    points = directions * lengths + complex(x, y)
    starts, ends = np.arctan2(points.imag[:2], points.real[:2])

    heights, spread = slopes * lengths + height, fan.thickness * lengths if fan.thickness else 0
    has_echo = readings < math.inf
    is_seen = optics.crosses_heights(height, heights, spread) & ~np.isnan(readings)
    if optics.mask:
        is_seen &= ~(has_echo & optics.mask.holds(points[2].real, points[2].imag))
    if not is_seen.any():
        raise Unreadable(_why_blind(fan))
    distances = np.abs(points[2])
    distances[readings == -math.inf] = -math.inf
    distances[~(has_echo & optics.is_within_heights(heights, spread))] = math.inf

    rays, sectors = grid.overlaps(*_short_way(starts, ends))
    counted = is_seen[rays]
    nearest, covers = grid.least(sectors[counted], distances[rays[counted]]), grid.marks(sectors)
    if covers.all() and is_seen.all():
        return View(nearest, covers, None, reach)

    # The last ray has a neighbour only if the scan goes all round.
    is_round = abs(fan.step) * (len(readings) + 1.01) >= math.tau
    first, width = _short_way(ends, np.concatenate([starts[1:], starts[:1] if is_round else ends[-1:]]))
    one = (width > grid.span / grid.bins / 2).nonzero()[0]
    gaps, sectors = grid.overlaps(first[one], width[one])
    one, other = one[gaps], (one[gaps] + 1) % len(readings)
    shadows = _crossings(points[1, one], points[0, other], grid.middles(sectors))
    shadows[np.minimum(distances[one], distances[other]) == math.inf] = math.inf
    counted = is_seen[one] & is_seen[other]
    covers[sectors] = True
    return View(nearest, covers, grid.least(sectors[counted], shadows[counted]), reach)


def _crossings(one: Floats, other: Floats, bearings: Floats) -> Floats:
    """How far from the origin each bearing meets the line between two points."""
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = (one.conj() * other).imag / (np.exp(-1j * bearings) * (other - one)).imag
    # The middle of a sector may miss a line that its edge meets. The line's nearer end is then the safe answer.
    ends = np.abs(one), np.abs(other)
    return np.where((crossings > 0) & (crossings <= np.maximum(*ends)), crossings, np.minimum(*ends))


def _why_blind(fan: _Fan) -> str:
    if not np.isnan(fan.readings).all():
        return "sees nothing but the `mask`, or what is beyond `min_height` and `max_height`"
    return f"has no reading between its limits of {fan.low:g} and {fan.high:g}; see `no_echo` and `range_max`"
