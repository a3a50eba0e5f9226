"""The part of a wiring that says what is listened to: the sources of the set's inputs, and its groups."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ._fields import Field
from ._keys import Keys, as_number
from ._ring import NO_ECHO, Grid, Mask, Optics, OwnAngles, Pose, View, view_cloud, view_range, view_scan
from ._yaml import parse_yaml

DEFAULT_TIMEOUT = 0.5
_MAX_VALUES, _MAX_SOURCES, _MAX_CORNERS = 65_536, 256, 256
_QOS = ("best_effort", "reliable", "latched")
#: The keys that only a ring about a frame has.
_OF_RINGS = ("mount", "min_height", "max_height", "mask", "mask_radius", "optional")


@dataclass(frozen=True)
class Source:
    """Some of the messages of one topic."""

    key: str
    topic: str
    type: str
    timeout: float
    qos: str
    #: By the message's stamp. 0 for any.
    max_age: float
    #: Only the messages of this frame, unless it is empty.
    frame_id: str
    #: A message with the stamp of the one before is from a frozen sensor, and is ignored.
    needs_new_stamp: bool


@dataclass(frozen=True)
class Reading(Source):
    """Numbers that go to the set as they are."""

    field: Field
    #: Only the element that the message's `name` array calls so, unless it is empty.
    name: str
    own_angles: OwnAngles | None
    #: The value that must not be lost between two ticks, with True for any but 0. None leaves it to the field's type.
    pressed: float | bool | None
    initial: float
    #: It is NaN while its topic has no publisher.
    needs_publisher: bool

    @property
    def length(self) -> int:
        return self.own_angles.bins if self.own_angles else self.field.length


@dataclass(frozen=True)
class Pulse(Source):
    """Whether a message has come since the last tick, or if it `lasts`, whether the latest one still counts."""

    lasts: bool


@dataclass(frozen=True)
class SensorKind:
    #: What its type must have.
    needs: tuple[str, ...]
    field: str
    view: Callable[[Any, Any, Optics, Pose, Grid], View]


SCAN = SensorKind(("angle_min", "angle_increment", "range_min", "range_max"), "ranges", view_scan)
_KINDS = {
    "PointCloud2": SensorKind(("point_step", "fields"), "data", view_cloud),
    "Range": SensorKind(("field_of_view", "min_range", "max_range"), "range", view_range),
}


@dataclass(frozen=True)
class Sensor(Source):
    """One source of a ring."""

    kind: SensorKind
    field: Field
    grid: Grid
    optics: Optics
    frame: str
    mount: Pose | None
    is_optional: bool


@dataclass(frozen=True)
class Group(Source):
    fields: dict[str, Field]


@dataclass(frozen=True)
class Input:
    """A ring if it has a grid, and otherwise its sources' values end to end."""

    sources: list[Source]
    length: int
    is_array: bool = False
    grid: Grid | None = None
    #: A source that fails makes the whole ring NaN, and not only what it covers.
    fails_whole: bool = False


def is_same_topic(one: str, other: str) -> bool:
    return one.lstrip("/") == other.lstrip("/")


def message_type(keys: Keys, default: str | None = None) -> str:
    parts = (keys.text("type", default) if default else keys.text("type")).split("/")
    if len(parts) not in (2, 3):
        raise keys.mistake("type", "expected a type such as sensor_msgs/msg/LaserScan")
    return f"{parts[0]}/msg/{parts[-1]}"


def parse_source(keys: Keys, default_type: str | None = None) -> dict[str, Any]:
    """The fields that all sources have."""
    if (qos := keys.text("qos", _QOS[0])) not in _QOS:
        raise keys.mistake("qos", f"expected one of {', '.join(_QOS)}")
    source = Source(
        keys.path,
        keys.text("topic"),
        message_type(keys, default_type),
        keys.number("timeout", DEFAULT_TIMEOUT),
        qos,
        keys.number("max_age", 0),
        keys.text("frame_id", "").lstrip("/"),
        keys.flag("needs_new_stamp", False),
    )
    return vars(source)


def parse_input(keys: Keys, frame: str, groups: list[Group]) -> Input:
    if (lasts := keys.flag("fresh", False)) or keys.flag("spoke", False):
        known = next((group.type for group in groups if is_same_topic(group.topic, keys.text("topic"))), None)
        wired = Input([Pulse(**parse_source(keys, known), lasts=lasts)], 1)
    elif keys.has("sources"):
        wired = _ring(keys, frame)
    elif not keys.has("bins"):
        wired = _readings(keys, None)
    elif frame or _kind(keys) is not SCAN or any(key in _OF_RINGS for key in keys):
        wired = _ring(keys, frame)
    else:
        wired = _readings(keys, OwnAngles(_grid(keys), _optics(keys)))
    keys.refuse_others()
    return wired


def _readings(keys: Keys, own_angles: OwnAngles | None) -> Input:
    paths = keys.texts("field", "ranges" if own_angles else "data")
    length = int(keys.number("length", len(paths), low=1, high=_MAX_VALUES))
    names = [] if own_angles else keys.texts("name", [])
    field = Field(f"{keys.path}.field", paths, len(paths) if names else length, is_by_name=bool(names))
    pressed = keys.get("pressed", None)
    if not isinstance(pressed, bool | None) and not math.isfinite(pressed := as_number(pressed)):
        raise keys.mistake("pressed", "expected true, false or a number")
    initial = keys.number("initial", math.nan, low=-math.inf, high=math.inf)
    reading = Reading(
        **parse_source(keys),
        field=field,
        name="",
        own_angles=own_angles,
        pressed=pressed,
        initial=initial,
        needs_publisher=keys.flag("needs_publisher", False),
    )
    keyed = {name: keys.path if len(names) == 1 else f"{keys.path}[{name}]" for name in names}
    parts = [replace(reading, name=name, key=keyed[name]) for name in names] or [reading]
    return Input([*parts], sum(part.length for part in parts), is_array=bool(own_angles))


def _kind(keys: Keys) -> SensorKind:
    return _KINDS.get(message_type(keys).rsplit("/")[-1], SCAN)


def _grid(keys: Keys) -> Grid:
    bins = int(keys.number("bins", low=1, high=_MAX_VALUES))
    start = keys.number("from_deg", -180, low=-360, high=360)
    end = keys.number("to_deg", start + 360, low=start + 1e-3, high=start + 360)
    if end - start < math.tau + 0.1 and bins > 20 * (end - start):
        raise keys.mistake("to_deg", f"{bins} sectors in {end - start:g}° are narrower than rays; give degrees")
    return Grid(bins, math.radians(start), math.radians(end - start))


def _ring(keys: Keys, frame: str) -> Input:
    grid, mask, fails_whole = _grid(keys), _mask(keys), keys.flag("fails_whole", False)
    listed = list(keys.sections("sources").values()) or [keys]
    if len(listed) > _MAX_SOURCES:
        raise keys.mistake("sources", f"there are more than the limit of {_MAX_SOURCES}")
    shared = Optics([], False, None, None, *_heights(keys, -math.inf, math.inf), mask)
    return Input(
        [_sensor(it, frame, grid, shared) for it in listed],
        grid.bins,
        is_array=True,
        grid=grid,
        fails_whole=fails_whole,
    )


def _sensor(keys: Keys, frame: str, grid: Grid, shared: Optics) -> Sensor:
    kind, mount = _kind(keys), None
    if keys.has("mount"):
        numbers = keys.numbers("mount", 6, "[x, y, z, roll, pitch, yaw], in metres and radians")
        if max(map(abs, numbers[3:])) > math.tau + 0.01:
            raise keys.mistake("mount", "an angle is more than a turn; give radians")
        mount = Pose.of_mount(numbers)
    elif not frame:
        raise keys.mistake("mount", "give it, or give the wiring a `frame` such as base_link to use the transforms")
    low, high = _heights(keys, shared.min_height, shared.max_height)
    optics = replace(_optics(keys), min_height=low, max_height=high, mask=_mask(keys) or shared.mask)
    if kind.view is view_cloud:
        resolution = math.radians(keys.number("resolution_deg", 2, high=90))
        optics = replace(optics, looks=_looks(keys) if keys.has("looks_deg") else None, resolution=resolution)
    if kind.view is not view_range:
        optics = replace(optics, min_valid=keys.number("min_valid", 0.05 if kind.view is view_cloud else 0, high=1))
    sensor = Sensor(
        **parse_source(keys),
        kind=kind,
        field=Field(f"{keys.path}.field", [keys.text("field", kind.field)], 1),
        grid=grid,
        optics=optics,
        frame=frame,
        mount=mount,
        is_optional=keys.flag("optional", False),
    )
    keys.refuse_others()
    return sensor


def _optics(keys: Keys) -> Optics:
    if unknown := set(no_echo := keys.texts("no_echo", [])) - set(NO_ECHO):
        raise keys.mistake("no_echo", f"expected some of {', '.join(NO_ECHO)}, got {unknown.pop()!r}")
    low = keys.number_or_none("range_min")
    return Optics(
        no_echo, keys.flag("below_min_is_near", False), low, keys.number_or_none("range_max", (low or 0) + 1e-3)
    )


def _heights(keys: Keys, low: float, high: float) -> tuple[float, float]:
    low, high = (
        keys.number("min_height", low, -math.inf, math.inf),
        keys.number("max_height", high, -math.inf, math.inf),
    )
    if low >= high:
        raise keys.mistake("max_height", f"expected more than the min_height of {low:g}")
    return low, high


def _looks(keys: Keys) -> tuple[float, float]:
    start, end = keys.numbers("looks_deg", 2, "[from, to], in degrees")
    if not 0 < end - start <= 360:
        raise keys.mistake("looks_deg", "expected an arc of up to a turn, anticlockwise")
    return math.radians(start), math.radians(end)


def _mask(keys: Keys) -> Mask | None:
    radius, corners = keys.number("mask_radius", 0, high=100), polygon(keys, "mask") if keys.has("mask") else []
    return Mask(radius, corners) if radius or corners else None


def polygon(keys: Keys, key: str) -> list[tuple[float, float]]:
    """As pairs, as one flat list, or as the text of either, which is how Nav2 has it."""
    given = keys.get(key)
    listed = parse_yaml(given, f"{keys.path}.{key}") if isinstance(given, str) else given
    listed = listed if isinstance(listed, list) else []
    if listed and all(isinstance(pair, list) and len(pair) == 2 for pair in listed):
        listed = [number for pair in listed for number in pair]
    numbers = list(map(as_number, listed))
    if len(numbers) % 2 or not 3 <= len(numbers) // 2 <= _MAX_CORNERS or not all(abs(it) < 1000 for it in numbers):
        raise keys.mistake(key, f"expected 3 to {_MAX_CORNERS} corners as [[x, y], ...], in metres")
    return list(zip(numbers[::2], numbers[1::2], strict=True))
