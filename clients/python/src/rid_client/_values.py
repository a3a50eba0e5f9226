"""Between channels by name and values end to end."""

import contextlib
import copy
import math
from array import array
from collections import deque
from collections.abc import Iterable, Mapping, MutableSequence, Sequence
from itertools import islice
from typing import Any, TypeVar

from ._errors import UsageError

_Values = TypeVar("_Values")


def _unmasked(plain: Any) -> Any:
    """As a list, a masked array has None for what lies under its mask. That is no reading."""
    return [_unmasked(item) for item in plain] if type(plain) is list else math.nan if plain is None else plain


def _numbers(value: Any) -> list[float]:
    """A number, or all the numbers of an array or of nested sequences, as one flat list."""
    # Arrays and their scalars, without importing numpy.
    plain = value.tolist() if hasattr(value, "tolist") else value
    if hasattr(value, "filled"):
        return _numbers(_unmasked(plain))
    # A flat array of floats is done. Converting each again would take over three times as long, which a scan feels.
    if type(plain) is list and plain and type(plain[0]) is float and getattr(value, "dtype", None) in ("f8", "f4"):
        return plain
    if isinstance(plain, str | bytes):
        raise TypeError
    if isinstance(plain, float | int) or not isinstance(plain, Iterable):
        return [float(plain)]
    if isinstance(plain, list | tuple):
        with contextlib.suppress(TypeError):
            return array("d", plain).tolist()
    return [number for item in plain for number in _numbers(item)]


#: Some channels' values as they were at one moment, each or else what is wrong with it.
Taken = dict[str, list[float] | str]


def take(channels: Mapping[str, int], source: Mapping[str, Any]) -> Taken:
    taken: Taken = {}
    for name, length in channels.items():
        try:
            if name in source:
                value = source[name]
                values = [value] if type(value) is float else _numbers(value)
                taken[name] = values if len(values) == length else f"has {len(values)} values, expected {length}"
        # Whatever one channel raises, as a tensor on another device may, the others are kept.
        except Exception:
            taken[name] = "is not a number or an array of numbers"
    return taken


def only(name: str, sources: Sequence[Mapping[str, _Values | str]], kind: str) -> _Values:
    """A channel's values, from the one source that has it."""
    given = [source[name] for source in sources if name in source]
    values = given[0] if len(given) == 1 else f"is {'given twice' if given else 'missing'}"
    if isinstance(values, str):
        raise UsageError(f"{kind} {name!r} {values}")
    return values


def pack(channels: Mapping[str, int], sources: Sequence[Taken], kind: str) -> list[float]:
    """The channels' values end to end."""
    packed: list[float] = []
    for name in channels:
        packed += only(name, sources, kind)
    return packed


def salvage(channels: Mapping[str, int], taken: Taken) -> list[float]:
    """The channels' values end to end, with NaN for each one that could not be read."""
    read = ((taken.get(name), length) for name, length in channels.items())
    return [value for values, length in read for value in (values if isinstance(values, list) else [math.nan] * length)]


def private_copy(value: Any) -> Any:
    """One whose containers and arrays can be edited without touching the original's. Other objects are shared."""
    if type(value) is dict:
        return {key: item if type(item) is float else private_copy(item) for key, item in value.items()}
    if type(value) is list and value and type(value[0]) is float:
        return value.copy()
    if isinstance(value, float | int | str | bytes):
        return value
    if isinstance(value, list | deque) and (not value or isinstance(value[0], float | int)):
        return copy.copy(value)
    if type(value) in (list, tuple):
        return type(value)(map(private_copy, value))
    if isinstance(value, Mapping):
        edited = copy.copy(value) if isinstance(value, dict) else {}
        edited.update({key: private_copy(item) for key, item in value.items()})
        return edited
    if hasattr(value, "tolist") or isinstance(value, MutableSequence):
        return value.clone() if hasattr(value, "clone") else copy.copy(value)
    return value


def unpack(channels: Mapping[str, int], values: Iterable[float]) -> dict[str, Any]:
    """A float for a channel of one value, and a list for a longer one."""
    rest = iter(values)
    return {name: next(rest) if length == 1 else list(islice(rest, length)) for name, length in channels.items()}
