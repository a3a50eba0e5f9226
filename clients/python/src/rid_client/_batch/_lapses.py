"""Puts the ticks that a batch has answered by itself into its rows' checkpoints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._messages import Lapse
from .._untold import Runs, Untold, most_runs


def _latest_runs(values: Any, counts: Any, most: int) -> Runs:
    """`values` has a line for each count."""
    bits = values.view("<u8")
    starts = np.flatnonzero(np.r_[True, (bits[1:] != bits[:-1]).any(axis=1)])[-most:]
    ticks = np.add.reduceat(counts, starts).tolist()
    return [(count, values[start].tobytes()) for count, start in zip(ticks, starts, strict=True)]


def checkpoints(rows: Sequence[Any], set_name: str, inputs: Mapping[str, int], lapses: Sequence[Lapse]) -> list[bytes]:
    """For each of these `Row` messages."""
    if not lapses:
        return [row.checkpoint for row in rows]
    most, ends = most_runs(inputs, len(rows)), np.cumsum(list(inputs.values()), dtype=int)
    columns = {name: slice(end - inputs[name], end) for name, end in zip(inputs, ends, strict=True) if most[name]}
    values = {name: np.full((len(rows), len(lapses), inputs[name]), np.nan, "<f8") for name in columns}
    counts, is_reset = np.zeros((len(rows), len(lapses)), np.int64), np.zeros(len(rows), bool)
    for place, lapse in enumerate(lapses):
        counts[list(lapse.reset)], is_reset[list(lapse.reset)] = 0, True
        counts[:, place] = lapse.ticks
        counts[list(lapse.skip), place] = 0
        for name, column in columns.items() if len(lapse.values) else ():
            values[name][:, place] = np.asarray(lapse.values).reshape(len(rows), -1)[:, column]

    def checkpoint(place: int) -> bytes:
        untold, ticked = Untold.after(b"" if is_reset[place] else rows[place].checkpoint, inputs), counts[place] > 0
        if ticked.any():
            latest = {
                name: _latest_runs(it[place, ticked], counts[place, ticked], most[name]) for name, it in values.items()
            }
            untold.extend(int(counts[place].sum()), latest, most)
        return untold.encode(rows[place].vehicle_id, set_name)

    return [checkpoint(place) for place in range(len(rows))]
