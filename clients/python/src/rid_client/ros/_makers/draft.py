"""What the makers have in common: names that a set can have, and the two files that they write."""

import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

Corners = list[tuple[float, float]]

TWIST, STAMPED_TWIST = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
_RESERVED = (
    "policyset input output in const let fn fallback select group clock var accepting rejecting when else reset set if "
    "then or and not inf true false pi tick released require suspend emit ensure allow implies by for shape"
)


class Names:
    """Makes names of the policy language out of users' text, each one new."""

    def __init__(self, *taken: str) -> None:
        self._taken = {*_RESERVED.split(), *taken}

    def new(self, given: str, prefix: str) -> str:
        name = re.sub(r"\W", "_", given, flags=re.ASCII)[:100]
        name = name if name[:1].isalpha() else f"{prefix}_{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def listed(values: list[float]) -> str:
    return f"[{', '.join(f'{round(value, 4) + 0.0:g}' for value in values)}]"


def twist_command(topic: str, is_stamped: bool, fields: dict[str, str]) -> dict[str, Any]:
    paths = {name: "twist." * is_stamped + path for name, path in fields.items()}
    return {"topic": topic, "type": STAMPED_TWIST if is_stamped else TWIST, "fields": paths}


@dataclass
class Draft:
    #: The set's, and so its file's.
    name: str = ""
    text: str = ""
    #: All but the session's own keys.
    wiring: dict[str, Any] = field(default_factory=dict)
    #: What the node needs on its command line besides.
    ros_words: list[str] = field(default_factory=list)
    #: What the user is told, by heading.
    notes: dict[str, list[str]] = field(default_factory=dict)

    def note(self, heading: str, text: str) -> None:
        if text not in self.notes.setdefault(heading, []):
            self.notes[heading].append(text)

    def write(self, directory: Path) -> None:
        session = {"daemon": "127.0.0.1:50051", "vehicle_id": "robot", "policy_set": self.name}
        tree = {"/**": {"ros__parameters": session | self.wiring}}
        set_path, wiring_path = directory / f"{self.name}.vdta", directory / "wiring.yaml"
        texts = {
            set_path: self.text,
            wiring_path: yaml.dump(tree, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=120),
        }
        if existing := next(filter(Path.exists, texts), None):
            raise FileExistsError(f"{existing} exists; move it, or choose another directory with --out")
        for heading, lines in sorted(self.notes.items()):
            print(f"{heading}:", *(f"  {line}" for line in lines), sep="\n")
        directory.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
            print(f"wrote {path}")
        print("next, each in a terminal of its own:")
        print(f"  rid serve --policies {shlex.quote(str(set_path))}")
        print(f"  rid-ros run --ros-args --params-file {shlex.join([str(wiring_path), *self.ros_words])}")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True
