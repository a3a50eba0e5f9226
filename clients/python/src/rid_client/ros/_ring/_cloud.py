"""A `PointCloud2`, as the ring sees it.

A cloud does not say where its sensor looks. Each point shows that it looks that way, one on the floor too, but none
above the robot. A sector without any is not seen, unless it is in a gap no wider than the sensor's resolution, or the
wiring vouches for it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._frames import Pose
from ._grid import Floats, Grid, Unreadable, View
from ._optics import Optics

_MAX_POINTS = 1 << 23
#: The arrays for this many points stay in the processor's cache.
_CHUNK = 1 << 14
#: By the numbers of `PointField`.
_DATATYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"], start=1))
#: Drivers send the sensor's own position for a ray that got no echo.
_NEAREST = 1e-3


def _columns(cloud: Any) -> list[Any]:
    """Its x, y and z, each by row and column, without a copy."""
    rows, columns, step, data = cloud.height, cloud.width, cloud.point_step, np.frombuffer(cloud.data, np.uint8)
    if rows * columns > _MAX_POINTS:
        raise Unreadable(f"has more than the limit of {_MAX_POINTS} points")
    if not rows * columns:
        return [np.zeros((0, 1))] * 3
    # Many drivers leave `row_step` wrong where there is no padding for it to describe.
    row_step = columns * step if rows == 1 or len(data) == rows * columns * step else cloud.row_step
    if row_step < columns * step or len(data) < (rows - 1) * row_step + columns * step:
        raise Unreadable(f"has {len(data)} bytes, too few for {rows} by {columns} points of {step}")
    fields, found = {it.name.lower(): it for it in cloud.fields}, []
    for name in "xyz":
        if name not in fields or fields[name].datatype not in _DATATYPES:
            raise Unreadable(f"has no field `{name}` that is a number; it has {', '.join(fields) or 'none'}")
        kind = np.dtype("<>"[bool(cloud.is_bigendian)] + _DATATYPES[fields[name].datatype])
        if fields[name].offset + kind.itemsize > step:
            raise Unreadable(f"has its field `{name}` beyond its point_step")
        found.append(np.ndarray((rows, columns), kind, data, fields[name].offset, (row_step, step)))
    return found


def _chunks(columns: list[Any]) -> Iterator[Floats]:
    flat = [column.reshape(-1) for column in columns]
    for start in range(0, len(flat[0]), _CHUNK):
        yield np.array([column[start : start + _CHUNK] for column in flat], np.float32)


def view_cloud(cloud: Any, _: Any, optics: Optics, pose: Pose, grid: Grid) -> View:
    columns, nearest, valid = _columns(cloud), np.full(grid.bins, math.nan), 0
    with np.errstate(invalid="ignore", over="ignore"):
        for points in _chunks(columns):
            least, count = _nearest(points, optics, pose, grid)
            nearest, valid = np.fmin(nearest, least), valid + count
        nearest = np.where(nearest < 0, -math.inf, np.sqrt(nearest))
    # A point without a position may be open space, or a hand on the lens.
    total, is_open_space = columns[0].size, "nan" in optics.no_echo
    if valid < optics.min_valid * total and not is_open_space:
        raise Unreadable(f"has a position for only {valid} of its {total} points; see `min_valid` and `no_echo`")
    looks = optics.looks if valid == total or is_open_space else None
    if np.isnan(nearest).all() and not looks:
        raise Unreadable("has no point that shows the ring; see `looks_deg`")
    nearest = _without_gaps(nearest, optics.resolution, grid)
    if optics.range_max is not None:
        nearest[nearest > optics.range_max] = math.inf
    if looks:
        start, end = looks
        _, sectors = grid.overlaps(np.array([start]), np.array([end - start]))
        nearest[sectors] = np.fmin(nearest[sectors], math.inf)
    return View(nearest, ~np.isnan(nearest), None, optics.range_max or math.inf)


def _nearest(points: Floats, optics: Optics, pose: Pose, grid: Grid) -> tuple[Floats, int]:
    """The square of each sector's distance, or `-inf`; and how many of the points have a position."""
    a, b, c = points
    squares = a * a + b * b + c * c
    is_seen = (squares >= _NEAREST**2) & (squares < math.inf)
    valid, is_near = int(np.count_nonzero(is_seen)), squares < (optics.range_min or 0) ** 2
    if not optics.below_min_is_near:
        is_seen &= ~is_near
    # Written out, as a product of matrices would wake the threads of numpy's linear algebra.
    rows = zip(pose.rotation.tolist(), pose.origin.tolist(), strict=True)
    x, y, z = (u * a + v * b + w * c + shift for (u, v, w), shift in rows)
    # A ray to the ceiling leaves the heights that count within a short way, and says nothing of what stands beyond.
    is_seen &= optics.crosses_heights(pose.origin[2], z) & (z <= optics.max_height)
    if optics.mask:
        is_seen &= ~optics.mask.holds(x, y)
    # Picking points out costs more than giving those that do not count a sector of their own.
    sectors = np.where(is_seen, grid.sectors_of(np.arctan2(y, x)), grid.bins)
    distances = x * x + y * y
    distances[is_near] = -math.inf
    return grid.least(sectors, np.where(is_seen & optics.is_within_heights(z), distances, np.float32(math.inf))), valid


def _without_gaps(nearest: Floats, resolution: float, grid: Grid) -> Floats:
    """A point stands for the angle up to its neighbour, so a narrow gap gets the nearer of its two sides."""
    seen, unseen = np.flatnonzero(~np.isnan(nearest)), np.flatnonzero(np.isnan(nearest))
    if not len(seen):
        return nearest
    following = np.searchsorted(seen, unseen)
    before, after = seen[following - 1], seen[following % len(seen)]
    width = grid.span / grid.bins
    is_narrow = ((after - before - 1) * width + 1e-9) % math.tau <= resolution + 2e-9
    nearest[unseen[is_narrow]] = np.minimum(nearest[before], nearest[after])[is_narrow]
    return nearest
