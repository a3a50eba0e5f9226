"""ROS's arguments and parameter files, resolved for the node and for `trace` by this one piece of code.

ROS's own parser is not asked. It refuses lists such as `[zero, nan]` and `[0.3, 0, 0]`, and `trace` runs without it.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ._keys import Mistake
from ._yaml import parse_yaml, read_text

_MAX_PARAMETERS, _MAX_DEPTH = 100_000, 16
_RULE = re.compile(r"(?:([\w/]+):)?([^:]+):=(.*)", re.DOTALL)


class _Rule(NamedTuple):
    """`NAME:=VALUE`, or `NODE:NAME:=VALUE` for one node alone."""

    node: str | None
    name: str
    value: str


class Section(NamedTuple):
    #: The nodes that it is for, such as `/robot1/rid` or `/**`.
    pattern: str
    #: By their dotted names.
    parameters: dict[str, Any]

    @property
    def has_namespace(self) -> bool:
        return any(part not in ("*", "**") for part in self.pattern.split("/")[1:-1])

    def is_for(self, node: str) -> bool:
        wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
        parts = re.sub(r"(/\*\*)+", "/**", self.pattern).split("/")[1:]
        return bool(re.fullmatch("".join(wildcards.get(it, re.escape(f"/{it}")) for it in parts), node))


@dataclass
class Arguments:
    files: list[Path] = field(default_factory=list)
    #: The words that are left for ROS itself.
    rest: list[str] = field(default_factory=list)
    _settings: list[_Rule] = field(default_factory=list)
    _remaps: list[_Rule] = field(default_factory=list)

    @classmethod
    def parse(cls, words: list[str]) -> "Arguments":
        arguments, is_for_ros, pending = cls(), False, iter(words)
        for word in pending:
            is_for_ros = word == "--ros-args" or (is_for_ros and word != "--")
            if not (is_for_ros and word in ("--params-file", "-p", "--param", "-r", "--remap")):
                arguments.rest.append(word)
            elif (value := next(pending, None)) is None:
                raise Mistake(f"{word} needs a value")
            elif word == "--params-file":
                arguments.files.append(Path(value))
            elif not (rule := _RULE.fullmatch(re.sub(r"\bros(topic|service)://", "", value))):
                raise Mistake(f"{word}: expected NAME:=VALUE, got {value!r}")
            elif word in ("-p", "--param"):
                arguments._settings.append(_Rule(*rule.groups()))
            else:
                arguments._remaps.append(_Rule(*rule.groups()))
                arguments.rest += [word, value]
        return arguments

    def _remapped(self, names: tuple[str, ...], node: str, default: str) -> str:
        return next((it.value for it in self._remaps if it.name in names and it.node in (None, node)), default)

    @property
    def name(self) -> str:
        return self._remapped(("__node", "__name"), "rid", "rid")

    @property
    def namespace(self) -> str:
        """Empty for the root."""
        return self._remapped(("__ns",), self.name, "").rstrip("/")

    def topic(self, name: str) -> str:
        """Its full name, after remapping."""

        def expand(name: str) -> str:
            name = re.sub("^~", self.name, name)
            return name if name.startswith("/") else f"{self.namespace}/{name}"

        rules = (it for it in self._remaps if it.node in (None, self.name) and expand(it.name) == expand(name))
        return expand(next((rule.value for rule in rules), name))

    def parameters(self) -> dict[str, Any]:
        """Those of every file in turn, and then those of `-p`, as a tree."""
        sections = [section for path in self.files for section in read_sections(path)]
        settings = {
            rule.name: parse_yaml(rule.value, f"-p {rule.name}") if rule.value else ""
            for rule in self._settings
            if rule.node in (None, self.name, f"{self.namespace}/{self.name}")
        }
        return nest(*self._layers(sections), settings)

    def _layers(self, sections: list[Section]) -> list[dict[str, Any]]:
        node = f"{self.namespace}/{self.name}"
        own = {name for it in sections if it.has_namespace and it.is_for(node) for name in it.parameters}
        layers = []
        for section in sections:
            if section.is_for(node):
                layers.append(section.parameters)
            # ROS gives a node in a namespace nothing from a section that is headed `rid:`, which nobody expects.
            # It is another robot's only if each of the two is a whole wiring.
            elif section.pattern == f"/{self.name}" and not (_is_whole(own) and _is_whole(section.parameters)):
                layers.append({name: value for name, value in section.parameters.items() if name not in own})
        if any("command.topic" in layer for layer in layers):
            return layers
        # A wiring under another name will do if it is the only one, and not that of a robot in another namespace.
        wirings = [it for it in sections if "command.topic" in it.parameters]
        if len({it.pattern for it in wirings}) == 1 and not (self.namespace and wirings[0].has_namespace):
            return [it.parameters for it in sections if it.pattern == wirings[0].pattern] + layers
        if wirings:
            others = ", ".join(dict.fromkeys(it.pattern for it in wirings))
            raise Mistake(
                f"there is a wiring for {others}, and none for {node}: "
                "add one, or choose a namespace with `--ros-args -r __ns:=/NAME`"
            )
        return layers


def _is_whole(names: Iterable[str]) -> bool:
    return {"tick", "groups", "command"} <= {name.partition(".")[0] for name in names}


def read_sections(path: Path) -> list[Section]:
    """A file without `ros__parameters`, as in ROS 1, is one section for all nodes."""
    tree = parse_yaml(read_text(path), path)
    if not isinstance(tree, dict):
        raise Mistake(f"{path}: expected a ROS parameter file")
    sections: dict[str, dict[str, Any]] = {}
    for name, value in flatten(tree):
        node, mark, parameter = name.partition(".ros__parameters.")
        if mark:
            pattern = "/" + "/".join(filter(None, re.split("[./]", node)))
            sections.setdefault(pattern, {})[parameter] = value
    return [Section(*item) for item in sections.items()] or [Section("/**", dict(flatten(tree)))]


def flatten(*layers: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """ROS takes `a.b: 1` and `a: {b: 1}` for the same."""
    pending, room = [item for layer in layers for item in layer.items()][::-1], _MAX_PARAMETERS
    while pending:
        (name, value), room = pending.pop(), room - 1
        if not room or str(name).count(".") > _MAX_DEPTH:
            raise Mistake(
                f"there are more than the limit of {_MAX_PARAMETERS:,} parameters, "
                f"or they nest more than {_MAX_DEPTH} deep"
            )
        if isinstance(value, dict):
            pending += [(f"{name}.{key}", item) for key, item in value.items()][::-1]
        else:
            yield str(name), value


def nest(*layers: Mapping[Any, Any]) -> dict[str, Any]:
    """Later layers win."""
    tree: dict[str, Any] = {}
    for name, value in flatten(*layers):
        *path, last = name.split(".")
        branch = tree
        for part in path:
            if not isinstance(branch := branch.setdefault(part, {}), dict):
                raise Mistake(f"{name}: `{part}` is given both a value and keys")
        branch[last] = value
    return tree


def parameters_of(node: str, paths: list[Path], marked_by: str = "") -> dict[str, Any]:
    """Those of another program's node, in whatever namespace, or else of the one node that has the key `marked_by`."""
    layers = []
    for path in paths:
        sections = read_sections(path)
        marked = [it for it in sections if not marked_by or marked_by in it.parameters]
        named = [it.pattern for it in marked if not it.pattern.endswith("*")]
        named = [pattern for pattern in named if pattern.endswith(f"/{node}")] or named
        if len(named) > 1:
            raise Mistake(f"{path} has parameters for {', '.join(named)}: keep one node's")
        layers += [it.parameters for it in sections if it.pattern.endswith("*") or it.pattern in named]
    return nest(*layers)
