"""Reads a tree of settings, with errors that name the key and the cure."""

import codecs
import difflib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

_MAX_FILE_BYTES = 1 << 20
_REQUIRED: Any = object()


class Mistake(Exception):
    """In what the user wrote or gave."""


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, of which YAML would keep the last."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.YAMLError(f"`{key.value}` is given twice, the second time on line {key.start_mark.line + 1}")
            seen.add(str(key.value))
        return node


def read_parameters(path: Path) -> dict[str, Any]:
    """The `ros__parameters` of the one node in a YAML file, over those for all nodes; or else the whole file."""
    with path.open("rb") as file:
        data = file.read(_MAX_FILE_BYTES + 1)
    if len(data) > _MAX_FILE_BYTES:
        raise Mistake(f"{path} is larger than the limit of {_MAX_FILE_BYTES} bytes")
    try:
        tree = yaml.load(_decode(data), _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        raise Mistake(f"{path}: {error}") from None
    if not isinstance(tree, dict):
        raise Mistake(f"{path}: expected a ROS parameter file")
    nodes = dict(_nodes(tree, "", depth=8))
    shared = [nodes.pop(name) for name in list(nodes) if name.endswith("*")]
    if len(nodes) > 1:
        nodes = {name: it for name, it in nodes.items() if name.endswith(("/rid", "/twist_mux"))} or nodes
    if len(nodes) > 1:
        raise Mistake(f"{path} has parameters for {', '.join(nodes)}: keep one node's")
    return nest(*([*shared, *nodes.values()] or [tree]))


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _nodes(tree: dict[Any, Any], name: str, depth: int) -> Iterator[tuple[str, dict[Any, Any]]]:
    if isinstance(tree.get("ros__parameters"), dict):
        yield name, tree["ros__parameters"]
    elif depth and len(tree) < 64:
        for key, branch in tree.items():
            if isinstance(branch, dict) and branch is not tree:
                yield from _nodes(branch, f"{name}/{key}", depth - 1)


def nest(*layers: Mapping[Any, Any]) -> dict[str, Any]:
    """ROS takes `a.b: 1` and `a: {b: 1}` for the same. Later layers win."""
    tree: dict[str, Any] = {}
    pending, room = [item for layer in layers for item in layer.items()][::-1], 100_000
    while pending:
        (name, value), room = pending.pop(), room - 1
        if not room or str(name).count(".") > 16:
            raise Mistake("there are more than the limit of 100,000 parameters, or they nest more than 16 deep")
        if isinstance(value, dict):
            pending += [(f"{name}.{key}", item) for key, item in value.items()][::-1]
            continue
        *path, last = str(name).split(".")
        branch = tree
        for part in path:
            if not isinstance(branch := branch.setdefault(part, {}), dict):
                raise Mistake(f"{name}: `{part}` is given both a value and keys")
        branch[last] = value
    return tree


class Keys:
    def __init__(self, tree: Any, path: str = "") -> None:
        if not isinstance(tree, dict):
            raise Mistake(f"{path}: expected keys with values, such as {{topic: NAME}}")
        self._tree, self.path = tree, path
        self._known: list[str] = []

    def __iter__(self) -> Iterator[str]:
        return iter(self._tree)

    def mistake(self, key: str, problem: str) -> Mistake:
        return Mistake(f"{self.path}.{key}: {problem}".removeprefix("."))

    def get(self, key: str, default: Any = _REQUIRED) -> Any:
        self._known.append(key)
        if self._tree.get(key) is not None:
            return self._tree[key]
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
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if value is not default and not low <= number <= high:
            raise self.mistake(key, f"expected a number from {low:g} to {high:g}, with a decimal point; got {value!r}")
        return number

    def flag(self, key: str, default: bool) -> bool:
        if not isinstance(value := self.get(key, default), bool):
            raise self.mistake(key, f"expected true or false, got {value!r}")
        return value

    def refuse_others(self, *ignored: str) -> None:
        for key in self._tree:
            if key not in self._known and key not in ignored:
                raise self.mistake(key, f"no such key; here there are {', '.join(dict.fromkeys(self._known))}")
