"""What the wiring says of one sensor: which of its readings count, and as what."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._fields import in_32_bits
from ._grid import Floats, Truths

#: What some drivers send for "nothing in sight".
NO_ECHO = ("zero", "nan", "above_max")


@dataclass(frozen=True)
class Mask:
    """The robot's own body as seen from above: a circle about the frame's origin, a polygon, or both."""

    radius: float
    corners: list[tuple[float, float]]

    def holds(self, x: Floats, y: Floats) -> Truths:
        squares = x * x + y * y
        is_held: Truths = squares < self.radius**2
        if self.corners:
            near = np.flatnonzero(squares <= max(math.hypot(*corner) for corner in self.corners) ** 2)
            is_held[near] |= self._is_inside(x[near], y[near])
        return is_held

    def _is_inside(self, x: Floats, y: Floats) -> Truths:
        is_inside = np.zeros(len(x), bool)
        for (ax, ay), (bx, by) in zip(self.corners, self.corners[1:] + self.corners[:1], strict=True):
            if ay != by:
                is_inside ^= ((ay > y) != (by > y)) & (x < ax + (y - ay) * ((bx - ax) / (by - ay)))
        return is_inside


@dataclass(frozen=True)
class Optics:
    no_echo: list[str]
    below_min_is_near: bool
    #: In place of the message's own.
    range_min: float | None
    range_max: float | None
    min_height: float = -math.inf
    max_height: float = math.inf
    mask: Mask | None = None
    #: Of a cloud, in radians: the arc in which no point means no obstacle, and the angle between neighbouring points.
    looks: tuple[float, float] | None = None
    resolution: float = 0
    #: The share of a cloud's points that must have a position, or of a scan's rays that must have a distance.
    min_valid: float = 0

    def limits(self, low: float, high: float) -> tuple[float, float]:
        if self.range_min is not None:
            low = min(self.range_min, in_32_bits(self.range_min))
        if self.range_max is not None:
            high = max(self.range_max, in_32_bits(self.range_max))
        return low, high

    def readings(self, ranges: Any, low: float, high: float) -> Floats:
        """Each is a distance within the limits, `inf` for nothing in sight, `-inf` for too near, or else NaN."""
        with np.errstate(invalid="ignore"):
            readings = np.array(ranges, np.float64)
        if "zero" in self.no_echo:
            readings[readings == 0] = math.inf
        if "nan" in self.no_echo:
            readings[np.isnan(readings)] = math.inf
        # A driver that leaves the limit at 0 has every obstacle above it.
        if "above_max" in self.no_echo and high > max(low, 0):
            readings[readings > high] = math.inf
        if self.below_min_is_near:
            readings[(readings > 0) & (readings < low)] = -math.inf
        readings[~(np.isinf(readings) | ((readings >= low) & (readings <= high)))] = math.nan
        return readings

    def crosses_heights(self, sensor: float, ends: Floats, spread: Floats | float = 0) -> Truths | bool:
        """Whether the rays from the sensor to these heights pass through those that count. Others show nothing."""
        if sensor < self.min_height:
            return ends + spread >= self.min_height
        return sensor <= self.max_height or ends - spread <= self.max_height

    def is_within_heights(self, heights: Floats, spread: Floats | float = 0) -> Truths:
        return (heights >= self.min_height - spread) & (heights <= self.max_height + spread)
