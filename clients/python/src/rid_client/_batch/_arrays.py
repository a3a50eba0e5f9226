"""Between channels by name and tables with a row for each vehicle."""

from array import array
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import numpy.ma  # numpy would load it on first use, within a step's budget.
from numpy.typing import NDArray

from .._errors import UsageError
from .._values import only

Numbers = NDArray[np.float64]
Mask = NDArray[np.bool_]
#: Some channels' values as they were at one moment, each or else what is wrong with it.
Taken = dict[str, Numbers | str]


class BatchInputs(dict[str, Any]):
    """What a batch's controller gets: a copy of the inputs, and two masks with an entry for each row."""

    #: Where all of its groups are suspended, or the row skips the tick. What it gives there is not read.
    suspended: Mask
    #: Where the vehicle has been reset, or has joined, since this controller last ran for it.
    reset: Mask


def _unmasked(value: Any) -> Any:
    """What lies under a mask is no reading. numpy would drop the masks of arrays that stand in a list."""
    if np.ma.isMaskedArray(value):
        return np.ma.filled(np.ma.asarray(value, float), np.nan)
    is_listed = isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim
    )
    if is_listed and not set(map(type, value)) <= {float, int, bool}:
        return [_unmasked(item) for item in value]
    return value


def _column(value: Any, rows: int, length: int, is_output: bool) -> Numbers | str:
    try:
        given = np.asanyarray(_unmasked(value))
        if given.dtype.kind not in "biufO":
            raise TypeError
        # An input is packed at once, but a controller may change an output before the others have run.
        numbers = np.array(given, float) if is_output else np.asarray(given, float)
    # Whatever one channel raises, as a tensor on another device may, the others are kept.
    except Exception:
        return "is not an array of numbers"
    if is_output and numbers.ndim == 0 and length == 1:
        return np.full((rows, 1), numbers)
    if numbers.shape[:1] != (rows,) or numbers.size != rows * length:
        return f"has the shape {numbers.shape}, expected {(rows,) if length == 1 else (rows, length)}"
    return numbers.reshape(rows, length)


def _by_row(value: Any, rows: int, length: int, is_output: bool) -> Numbers | str:
    """Where a list of rows makes no array, only the rows that spoil it are NaN."""
    whole = _column(value, rows, length, is_output)
    is_listed = isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim
    )
    if not (isinstance(whole, str) and is_listed and len(value) == rows):
        return whole
    each = [_column([row], 1, length, is_output=False) for row in value]
    if all(isinstance(row, str) for row in each):
        return whole
    return np.concatenate([np.full((1, length), np.nan) if isinstance(row, str) else row for row in each])


def take(channels: Mapping[str, int], source: Mapping[str, Any], rows: int, is_output: bool) -> Taken:
    taken: Taken = {}
    for name, length in channels.items():
        try:
            if name in source:
                taken[name] = _by_row(source[name], rows, length, is_output)
        except Exception as error:
            taken[name] = f"cannot be read: {error!r}"
    return taken


def _side_by_side(columns: list[Numbers]) -> "array[float]":
    table = array("d", [0.0]) * sum(column.size for column in columns)
    if table:
        np.concatenate(columns, axis=1, out=np.frombuffer(table).reshape(len(columns[0]), -1))
    return table


def pack(channels: Mapping[str, int], sources: Sequence[Taken], kind: str) -> "array[float]":
    """Row after row, with each channel from the one source that has it."""
    return _side_by_side([only(name, sources, kind) for name in channels])


def salvage(channels: Mapping[str, int], taken: Taken, rows: int) -> "array[float]":
    """Like `pack`, with NaN for each channel that could not be read."""
    read = ((taken.get(name, ""), length) for name, length in channels.items())
    return _side_by_side([np.full((rows, length), np.nan) if isinstance(it, str) else it for it, length in read])


def table(values: Sequence[float], channels: Mapping[str, int]) -> Numbers:
    return np.array(values, float).reshape(-1, sum(channels.values()))


def flat(values: Numbers) -> "array[float]":
    return array("d", values.tobytes())


def unpack(channels: Mapping[str, int], values: Numbers) -> dict[str, Numbers]:
    parts = np.split(values, np.cumsum(list(channels.values()))[:-1], axis=1)
    return {name: part[:, 0] if part.shape[1] == 1 else part for name, part in zip(channels, parts, strict=True)}


def mask(chosen: Any, rows: int, what: str) -> Mask:
    """From a mask, or from the numbers of rows."""
    given, result = np.asarray(() if chosen is None else chosen), np.zeros(rows, bool)
    if given.dtype == bool and given.shape == (rows,):
        return given.copy()
    if given.size and (given.dtype.kind not in "iu" or given.ndim > 1 or given.min() < 0 or given.max() >= rows):
        raise UsageError(f"{what} takes a mask of {rows} booleans, or numbers of rows below {rows}")
    result[given.astype(int)] = True
    if result.sum() < given.size:
        raise UsageError(f"{what} names a row twice; a mask must be of type bool")
    return result


def mask_or_none(chosen: Any, rows: int) -> Mask:
    """Like `mask`, but what cannot be read chooses no row."""
    try:
        return mask(chosen, rows, "")
    except Exception:
        return np.zeros(rows, bool)
