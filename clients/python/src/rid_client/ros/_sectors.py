"""Cuts a laser scan of any length into equal sectors, so that no obstacle falls between two."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._keys import Mistake

#: What some drivers send for "nothing in sight".
NO_ECHO = ("zero", "nan", "above_max")
_NEEDED = ("angle_min", "angle_increment", "range_min", "range_max")
#: In degrees. A scan's angles have been through 32 bits.
_ROUNDING = 1e-3


class Sectors:
    def __init__(
        self, key: str, bins: int, from_deg: float, to_deg: float, no_echo: list[str], below_min_is_near: bool
    ) -> None:
        self.key, self.bins, self._start, self._span, self._no_echo = key, bins, from_deg, to_deg - from_deg, no_echo
        self._below_min_is_near = below_min_is_near
        self._geometry: tuple[int, float, float] | None = None

    def check(self, message: Any) -> None:
        if missing := [name for name in _NEEDED if not hasattr(message, name)]:
            raise Mistake(f"{self.key}: the type has no {missing[0]}, so it is no laser scan: give `length` instead")

    def cut(self, scan: Any, ranges: Any) -> NDArray[np.float64]:
        """The least reading of each sector that is infinite or in the scan's range, or else NaN."""
        with np.errstate(invalid="ignore"):
            readings = np.array(ranges, np.float64)
            sectors = np.full(self.bins, math.nan)
            if not math.isfinite(scan.angle_min + scan.angle_increment):
                return sectors
            self._plan((len(readings), float(scan.angle_min), float(scan.angle_increment)))
            for kind in self._no_echo:
                readings[
                    {"zero": readings == 0, "nan": np.isnan(readings), "above_max": readings > scan.range_max}[kind]
                ] = math.inf
            if self._below_min_is_near:
                readings[(readings > 0) & (readings < scan.range_min)] = -math.inf
            readings[~(np.isinf(readings) | ((readings >= scan.range_min) & (readings <= scan.range_max)))] = math.nan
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
