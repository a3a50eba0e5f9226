"""The ring's sectors, what one message shows of them, and how several such views make one ring."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Of 32 or 64 bits. The numpy of Ubuntu 22.04 has no way to say so.
Floats = NDArray[Any]
Places = NDArray[np.intp]
Truths = NDArray[np.bool_]

#: In radians. A scan's angles have been through 32 bits, and a ray that ends on a sector's edge does not cross it.
_ROUNDING = 2e-5
_MAX_OVERLAPS = 1 << 23


class Unreadable(Exception):
    """The message shows nothing, so its source counts as silent."""


class View(NamedTuple):
    #: For each sector: the least distance of its points, `inf` if it is seen to be clear, and NaN if it is not seen.
    nearest: Floats
    #: Where the source looks, broken readings included.
    covers: Truths
    #: For a sector that is not seen as something hides it from the sensor: the distance at which that shadow begins.
    shadows: Floats | None = None
    #: How far the source sees.
    reach: float = math.inf


@dataclass(frozen=True)
class Grid:
    bins: int
    #: In radians, anticlockwise from the frame's x axis.
    start: float
    span: float

    @property
    def is_round(self) -> bool:
        return self.span > math.tau - _ROUNDING

    def sectors_of(self, bearings: Floats) -> Places:
        """A bearing that is in no sector gives `bins`."""
        turns = (bearings - self.start) * (1 / math.tau)
        places: Places = ((turns - np.floor(turns)) * (self.bins * math.tau / self.span)).astype(np.intp)
        np.minimum(places, self.bins - self.is_round, out=places)
        return places

    def middles(self, sectors: Places) -> Floats:
        return self.start + (sectors + 0.5) * (self.span / self.bins)

    def overlaps(self, first: Floats, width: Floats) -> tuple[Places, Places]:
        """Each pair of an arc and a sector that overlap. An arc goes anticlockwise from `first`."""
        scale, margin = self.bins / self.span, np.minimum(width / 2, _ROUNDING)
        low = first + margin - self.start
        low -= math.tau * np.floor(low * (1 / math.tau))
        high, arcs = low + (width - 2 * margin), np.arange(len(first))
        if self.is_round:
            begin, end = (low * scale).astype(np.intp), (high * scale + 1).astype(np.intp)
        else:
            # An arc that crosses the first sector's start counts again, a turn earlier.
            arcs, low, high = np.tile(arcs, 2), np.append(low, low - math.tau), np.append(high, high - math.tau)
            begin, end = (np.clip(np.floor(it), 0, self.bins).astype(np.intp) for it in (low * scale, high * scale + 1))
        counts = end - begin
        totals = counts.cumsum()
        if (total := totals[-1] if len(totals) else 0) > _MAX_OVERLAPS:
            raise Unreadable(f"overlaps sectors more than the limit of {_MAX_OVERLAPS} times; give fewer `bins`")
        return arcs.repeat(counts), (np.arange(total) + (end - totals).repeat(counts)) % self.bins

    def marks(self, sectors: Places) -> Truths:
        marks = np.zeros(self.bins + 1, bool)
        marks[sectors] = True
        return marks[:-1]

    def least(self, sectors: Places, values: Floats) -> Floats:
        """Of each sector's values, with NaN if it has none."""
        least = np.full(self.bins + 1, math.inf, values.dtype)
        np.minimum.at(least, sectors, values)
        return np.where(self.marks(sectors), least[:-1], math.nan).astype(np.float64, copy=False)


def merge(grid: Grid, views: list[View], lost: list[Truths]) -> Floats:
    """`lost` has what each silent source would cover. That is NaN, as the others may miss what is low."""
    nearest = shadows = np.full(grid.bins, math.nan)
    for view in views:
        nearest = np.fmin(nearest, view.nearest)
        shadows = shadows if view.shadows is None else np.fmin(shadows, view.shadows)
    ring: Floats = np.where(np.isnan(nearest), shadows, nearest)
    if len(views) > 1:
        # Where a laser's rays are broken, the word of a sensor that sees a few centimetres holds only for those.
        sight = np.max([np.where(np.isnan(view.nearest), 0, view.reach) for view in views], axis=0)
        expected = np.max([np.where(view.covers, view.reach, 0) for view in views], axis=0)
        ring = np.where((nearest == math.inf) & (sight < expected), sight, ring)
    for covered in lost:
        ring[covered] = math.nan
    return ring
