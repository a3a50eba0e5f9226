"""Reads a tree of settings, with errors that name the key and the cure."""

import difflib
import math
from collections.abc import Iterator
from typing import Any

_REQUIRED: Any = object()


class Mistake(Exception):
    """In what the user wrote or gave."""


def as_number(value: Any) -> float:
    """NaN for what is none. YAML takes `1e-3` and `inf` for text."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


class Keys:
    def __init__(self, tree: Any, path: str = "") -> None:
        if not isinstance(tree, dict):
            raise Mistake(f"{path}: expected keys with values, such as {{topic: NAME}}")
        self._tree, self.path = tree, path
        self._known: list[str] = []

    def __iter__(self) -> Iterator[str]:
        return iter(self._tree)

    def has(self, key: str) -> bool:
        return self.get(key, None) is not None

    def mistake(self, key: str, problem: str) -> Mistake:
        return Mistake(f"{self.path}.{key}: {problem}".removeprefix("."))

    def get(self, key: str, default: Any = _REQUIRED) -> Any:
        self._known.append(key)
        if self._tree.get(key) is not None:
            return self._tree[key]
        if default is _REQUIRED and key in self._tree:
            raise self.mistake(key, "it is empty; give it a value")
        if default is _REQUIRED:
            like = difflib.get_close_matches(key, list(self._tree), 1, 0.7)
            raise self.mistake(key, f"it is missing; is `{like[0]}` meant for it?" if like else "it is missing; add it")
        return default

    def section(self, key: str, default: Any = _REQUIRED) -> "Keys":
        return Keys(self.get(key, default), f"{self.path}.{key}".removeprefix("."))

    def sections(self, key: str) -> dict[str, "Keys"]:
        named = self.section(key, {})
        return {name: named.section(name) for name in named}

    def text(self, key: str, default: Any = _REQUIRED) -> str:
        value = self.get(key, default)
        if not isinstance(value, str | int) or isinstance(value, bool):
            raise self.mistake(key, f"expected text, got {value!r}; put it in quotes")
        return str(value)

    def texts(self, key: str, default: Any = _REQUIRED) -> list[str]:
        value = self.get(key, default)
        values = [value] if isinstance(value, str) else value
        if not (isinstance(values, list) and all(isinstance(it, str) for it in values)):
            raise self.mistake(key, f"expected text or a list of texts, got {value!r}")
        return values

    def number(self, key: str, default: Any = _REQUIRED, low: float = 0, high: float = 86_400) -> float:
        value = self.get(key, default)
        number = as_number(value)
        if value is not default and not low <= number <= high:
            raise self.mistake(key, f"expected a number from {low:g} to {high:g}, with a decimal point; got {value!r}")
        return number

    def number_or_none(self, key: str, low: float = 0, high: float = 86_400) -> float | None:
        return self.number(key, low=low, high=high) if self.has(key) else None

    def numbers(self, key: str, count: int, form: str) -> list[float]:
        values = self.get(key)
        numbers = list(map(as_number, values)) if isinstance(values, list) else []
        if len(numbers) != count or not all(map(math.isfinite, numbers)):
            raise self.mistake(key, f"expected {form}, got {values!r}")
        return numbers

    def flag(self, key: str, default: bool) -> bool:
        if not isinstance(value := self.get(key, default), bool):
            raise self.mistake(key, f"expected true or false, got {value!r}")
        return value

    def unread(self) -> list[str]:
        return [key for key in self._tree if key not in self._known]

    def refuse_others(self, *ignored: str) -> None:
        for key in self.unread():
            if key not in ignored:
                raise self.mistake(key, f"no such key; here there are {', '.join(dict.fromkeys(self._known))}")
