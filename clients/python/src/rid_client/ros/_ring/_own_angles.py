"""Cuts a laser scan of any length into equal sectors by its own angles, so that no obstacle falls between two."""

import math
from typing import Any

import numpy as np

from ._grid import Floats, Grid
from ._optics import Optics

#: In degrees. A scan's angles have been through 32 bits.
_ROUNDING = 1e-3


class OwnAngles:
    def __init__(self, grid: Grid, optics: Optics) -> None:
        self.bins, self._optics = grid.bins, optics
        self._start, self._span = math.degrees(grid.start), math.degrees(grid.span)
        self._geometry: tuple[int, float, float] | None = None

    def has_limits(self, scan: Any) -> bool:
        low, high = self._optics.limits(scan.range_min, scan.range_max)
        return high > low

    def cut(self, scan: Any, ranges: Any) -> Floats:
        """The least reading of each sector that is infinite or in the scan's range, or else NaN."""
        sectors = np.full(self.bins, math.nan)
        if not math.isfinite(scan.angle_min + scan.angle_increment):
            return sectors
        readings = self._optics.readings(ranges, *self._optics.limits(scan.range_min, scan.range_max))
        self._plan((len(readings), float(scan.angle_min), float(scan.angle_increment)))
        if len(self._rays):
            sectors[self._filled] = np.fmin.reduceat(readings[self._rays], self._starts)
        return sectors

    def _plan(self, geometry: tuple[int, float, float]) -> None:
        """Finds the rays in the order of their sectors, and where each sector's rays start."""
        if geometry == self._geometry:
            return
        (count, first, step), self._geometry = geometry, geometry
        angles = (np.degrees(first + step * np.arange(count)) - self._start + _ROUNDING) % 360
        rays = np.flatnonzero(angles <= self._span + 2 * _ROUNDING)
        sectors = np.minimum((angles[rays] * self.bins / self._span).astype(int), self.bins - 1)
        order = np.argsort(sectors, kind="stable")
        self._rays = rays[order]
        self._filled, self._starts = np.unique(sectors[order], return_index=True)
