"""Numbers in a message, by paths such as `twist.linear.x` or `position[2]`. It suits rclpy's messages and a bag's."""

import math
import re
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ._keys import Mistake

_PART = re.compile(r"([A-Za-z]\w*)(?:\[(\d+)\])?")
_DESCRIPTIONS = ("header", "stamp", "timestamp", "layout")
_MAX_LISTED = 64
_FLOAT32_MAX = float(np.finfo(np.float32).max)


def _names(message: Any) -> list[str]:
    listed = getattr(message, "get_fields_and_field_types", None)
    names = listed() if listed else getattr(message, "__dataclass_fields__", ())
    return [name for name in names if name.islower() and not name.startswith("_")]


def is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _is_array(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def in_32_bits(value: float) -> float:
    """What a sensor sends for a number of the wiring."""
    return float(np.float32(value)) if abs(value) <= _FLOAT32_MAX else value


def seconds(time: Any) -> float:
    return float(time.sec + time.nanosec / 1e9)


def stamp_of(message: Any) -> Any:
    """None if the type has none. Some have it without a header."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return stamp if hasattr(stamp, "nanosec") else None


def numbers_in(value: Any, path: str = "") -> Iterator[tuple[str, float]]:
    """With their paths, and without those that only describe the message."""
    if isinstance(value, Real | np.bool_):
        yield path, float(value)
    elif _is_array(value):
        for index, element in enumerate(value[:_MAX_LISTED]):
            yield from numbers_in(element, f"{path}[{index}]")
    else:
        for name in _names(value):
            if name not in _DESCRIPTIONS:
                yield from numbers_in(getattr(value, name), f"{path}.{name}".removeprefix("."))


class Field:
    """One channel: a number, an array, or several numbers.

    If it `is_by_name`, the first array on each path is one with an element for each of the message's `name`s.
    """

    def __init__(self, key: str, paths: list[str], length: int, is_by_name: bool = False) -> None:
        self.key, self.paths, self.length, self._is_by_name = key, paths, length, is_by_name
        self._steps: list[list[str | int]] = []
        for path in paths:
            parts = [_PART.fullmatch(part) for part in path.split(".")]
            if not all(parts):
                raise Mistake(f"{key}: expected a path such as linear.x or data[0], got {path!r}")
            self._steps.append([step for it in parts if it for step in ([it[1], int(it[2])] if it[2] else [it[1]])])
        if not paths:
            raise Mistake(f"{key}: expected a path such as linear.x")

    def check(self, message: Any, may_be_array: bool) -> None:
        """`message` may be a fresh one, whose lists are empty."""
        for path, steps in zip(self.paths, self._steps, strict=True):
            value = message
            for step in self._with_element(message, steps, 0) if self._is_by_name else steps:
                if isinstance(step, str) and step not in _names(value):
                    raise Mistake(f"{self.key}: {self._hint(message, path, value, step)}")
                if isinstance(step, int) and not hasattr(value, "__len__"):
                    raise Mistake(f"{self.key}: `{path}` takes an element of what is no array")
                if isinstance(step, int) and step >= len(value):
                    break
                value = getattr(value, step) if isinstance(step, str) else value[step]
            else:
                self._check_value(path, value, may_be_array)

    def _check_value(self, path: str, value: Any, may_be_array: bool) -> None:
        is_array = _is_array(value)
        if is_array and not may_be_array:
            raise Mistake(f"{self.key}: `{path}` is an array: take an element, or give an input `bins` or `length`")
        if not (is_array or is_flag(value) or isinstance(value, Real)):
            inner = f": go on to one of {', '.join(_names(value))}" if _names(value) else ""
            raise Mistake(f"{self.key}: `{path}` is no number{inner}")
        if not is_array and len(self.paths) != self.length:
            raise Mistake(f"{self.key}: `{path}` is one number: drop `length`")

    @staticmethod
    def _hint(message: Any, path: str, value: Any, step: str) -> str:
        kind = type(value).__name__.rsplit("__")[-1]
        for name in _names(message):
            if value is message and step in _names(getattr(message, name)):
                return f"{kind} has no `{step}`: write {name}.{path}"
        return f"{kind} has no `{step}`; it has {', '.join(_names(value)) or 'no fields'}"

    def _with_element(self, message: Any, steps: list[str | int], element: int) -> list[str | int]:
        value = message
        for taken, step in enumerate(steps, start=1):
            if isinstance(step, int):
                break
            if not hasattr(value, step):
                return steps
            if _is_array(value := getattr(value, step)) and not any(isinstance(it, int) for it in steps[taken:][:1]):
                return [*steps[:taken], element, *steps[taken:]]
        raise Mistake(f"{self.key}: with `name`, give the path of an array without an index, such as position")

    def read(self, message: Any, element: int = 0) -> Any:
        """Raises IndexError if the message lacks an element."""
        paths = [self._with_element(message, it, element) for it in self._steps] if self._is_by_name else self._steps
        values = [_follow(message, steps) for steps in paths]
        return values[0] if len(values) == 1 else values

    def write(self, message: Any, values: float | Sequence[float]) -> None:
        listed = values if isinstance(values, Sequence) else [values]
        for (*steps, last), value in zip(self._steps, listed, strict=True):
            holder = _follow(message, steps)
            if isinstance(last, int):
                while last >= len(holder):
                    holder.append(0)
                holder[last] = value if getattr(holder, "typecode", "d") in "fd" else round(value)
            elif is_flag(old := getattr(holder, last)):
                setattr(holder, last, bool(value))
            elif isinstance(old, int | np.integer):
                setattr(holder, last, round(value))
            else:
                fitting = min(max(value, -_FLOAT32_MAX), _FLOAT32_MAX) if math.isfinite(value) else value
                setattr(holder, last, float(fitting))

    def write_text(self, message: Any, text: str) -> None:
        *steps, last = self._steps[0]
        if not isinstance(getattr(holder := _follow(message, steps), str(last)), str):
            raise TypeError("it holds no text")
        setattr(holder, str(last), text)


def _follow(value: Any, steps: list[str | int]) -> Any:
    for step in steps:
        value = getattr(value, step) if isinstance(step, str) else value[step]
    return value
