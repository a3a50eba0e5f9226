"""`rid-ros from-nav2`: a set and a wiring that do what a configuration of Nav2's collision monitor does."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._keys import Keys, Mistake
from .._parameters import nest, parameters_of, read_sections
from .._ring import Mask
from .._sources import polygon
from .draft import Corners, Draft, Names, listed, twist_command
from .outline import around
from .survey import CLOUD, RANGE, SCAN

_NAME = "collision_monitor"
CARRIED, DIFFERENT, IGNORED = "carried over", "not as in Nav2", "ignored, as they change no command"
_AXES = {"v": "linear.x", "side": "linear.y", "w": "angular.z"}
_TYPES = {"scan": SCAN, "pointcloud": CLOUD, "range": RANGE}
_MAX_ZONES = 64
#: Settings of later versions and of forks that do change a command, with the value at which they do not.
_UNSUPPORTED: dict[str, Any] = {
    "use_global_height": False,
    "transport_type": "raw",
    "exclusion_zones": [],
    "trigger_consecutive_points": 1,
    "release_consecutive_points": 1,
}


class _Ring(NamedTuple):
    sources: tuple[str, ...]
    #: A sector has only its nearest point, so one that is before a zone would hide those in it. They are left out.
    nearest: float = 0


class _Converter:
    def __init__(self, keys: Keys, costmap: Keys | None, bins: int) -> None:
        self.draft, self._keys, self._costmap, self._bins = Draft(_NAME), keys, costmap, bins
        self._names = Names(*_AXES, "share", "blind", "way", "outline", "i", "STEP")
        self._sources = dict(self._read_sources())
        self.rings: dict[_Ring, str] = {}
        #: How near to the robot's centre each zone begins, by its form.
        self._nearest: dict[float | tuple[str, str], float] = {}
        self._arrays: dict[tuple[str, str], str] = {}
        self.lines: list[str] = []
        self.shapes: list[str] = []
        #: For each zone, the share of the command that it leaves.
        self.shares: list[str] = []

    def _entries(self, key: str, keys: Keys) -> Iterator[tuple[str, Keys]]:
        """Those that are listed and enabled. Nav2 reads no others."""
        if len(names := list(dict.fromkeys(keys.texts(key)))) > _MAX_ZONES:
            raise keys.mistake(key, f"there are more than the limit of {_MAX_ZONES}")
        for name in names:
            entry = keys.section(name, {})
            if not entry.flag("enabled", True):
                self.draft.note(IGNORED, f"{name}, which is not enabled")
                continue
            for setting, harmless in _UNSUPPORTED.items():
                if entry.get(setting, harmless) != harmless:
                    raise entry.mistake(setting, "rid has nothing like it; remove it, and check what that changes")
            yield name, entry
            if unread := entry.unread():
                self.draft.note(IGNORED, f"{name}: {', '.join(unread)}")

    def _read_sources(self) -> Iterator[tuple[str, dict[str, Any]]]:
        usual_timeout = self._keys.number("source_timeout", 2.0)
        for name, keys in self._entries("observation_sources", self._keys):
            if (kind := keys.text("type", "scan")) not in _TYPES:
                raise keys.mistake(
                    "type", f"a source of type {kind!r} cannot be carried over, only {', '.join(_TYPES)}"
                )
            timeout = keys.number("source_timeout", usual_timeout)
            source: dict[str, Any] = {"topic": keys.text("topic", "scan"), "type": _TYPES[kind], "timeout": timeout}
            source |= {"max_age": timeout} if timeout else {"optional": True}
            if not timeout:
                self.draft.note(
                    CARRIED, f"source_timeout 0: IF {name} FALLS SILENT, THE ROBOT DRIVES ON ITS LAST READING"
                )
            if kind == "pointcloud":
                source["min_height"] = keys.number("min_height", 0.05, -1000, 1000)
                source["max_height"] = keys.number("max_height", 0.5, -1000, 1000)
                source |= {"range_min": keys.number("min_range", 0), "looks_deg": [-180, 180], "min_valid": 0.001}
            self.draft.note(CARRIED, f"source {name} on {source['topic']}")
            yield name, source

    def _name_of(self, ring: _Ring) -> str:
        return self.rings.get(ring) or self.rings.setdefault(ring, self._names.new("ranges", ""))

    def wired_ring(self, ring: _Ring) -> dict[str, Any]:
        names = Names()
        more = {"mask_radius": ring.nearest} if ring.nearest else {}
        wired = {names.new(name, "source"): self._sources[name] | more for name in ring.sources}
        return {"bins": self._bins, "fails_whole": True, "sources": wired}

    def _array(self, ring: str, axis: str) -> str:
        """Each sector's distance or one of its coordinates. What is not seen is far away."""
        if (ring, axis) not in self._arrays:
            element = {
                "r": lambda: f"clamp({ring}[i] ?? 1000, 0, 1000)",
                "x": lambda: f"{self._array(ring, 'r')}[i] * cos((i + 0.5) * STEP - pi)",
                "y": lambda: f"{self._array(ring, 'r')}[i] * sin((i + 0.5) * STEP - pi)",
            }[axis]()
            name = self._arrays[ring, axis] = self._names.new(f"{ring}_{axis}", "")
            self.lines.append(f"let {name} = [{element} for i in 0:{self._bins}]")
        return self._arrays[ring, axis]

    def add_zones(self) -> None:
        if not self._sources:
            raise Mistake("observation_sources: none is enabled, so there is nothing to guard with")
        self._name_of(_Ring(tuple(self._sources)))
        for given, keys in self._entries("polygons", self._keys):
            action, kind = keys.text("action_type"), keys.text("type")
            if action not in ("stop", "slowdown", "limit", "approach", "none"):
                raise keys.mistake("action_type", f"expected stop, slowdown, limit, approach or none, got {action!r}")
            self.draft.note(CARRIED, f"{kind} {given}: {action}")
            name, wanted = self._names.new(given, "zone"), keys.texts("sources_names", list(self._sources))
            if unknown := set(wanted) - set(self._keys.texts("observation_sources")):
                raise keys.mistake("sources_names", f"there is no source {unknown.pop()!r}")
            sources = tuple(source for source in self._sources if source in wanted)
            forms = list(self._forms(name, kind, action, keys))
            if action != "none" and sources:
                self._add_zone(name, [(when, self._share(form, action, keys, sources)) for when, form in forms])
        if not self.shares:
            raise Mistake("polygons: none is enabled that stops, slows or limits, so there is nothing to guard with")

    def _add_zone(self, name: str, choices: list[tuple[str, str]]) -> None:
        # For a command that no range covers, Nav2 keeps whichever polygon it had last. Here all of them count.
        shares = [share for _, share in choices]
        if len(choices) > 1:
            shares = [self._names.new(f"{name}_{place}", "") for place in range(len(choices))]
            self.lines += [f"let {share} = {text}" for share, (_, text) in zip(shares, choices, strict=True)]
        cases = [f"if {when} then {share}\n    else " for (when, _), share in zip(choices, shares, strict=True)]
        chosen = f"{''.join(cases)}min({', '.join(shares)})" if len(choices) > 1 else shares[0]
        self.lines += [f"let {name} = {chosen}", ""]
        self.shares.append(name)

    def _forms(self, name: str, kind: str, action: str, keys: Keys) -> Iterator[tuple[str, float | tuple[str, str]]]:
        """Each with the commands that it is for: a radius, or the names of its corners' coordinates."""
        if kind == "velocity_polygon":
            if is_holonomic := keys.flag("holonomic", False):
                self.draft.note(DIFFERENT, f"{keys.path} goes by linear.x, where later versions take the whole speed")
            for part, range_keys in self._entries("velocity_polygons", keys):
                yield (
                    _covered(range_keys, is_holonomic),
                    self._corners(f"{name}_{part}", polygon(range_keys, "points"), action),
                )
        elif kind == "circle" and keys.has("radius"):
            radius = keys.number("radius", low=1e-3, high=100)
            if action == "approach":
                yield "", self._corners(name, around([], radius), action)
            else:
                self.shapes.append(f"shape {self._names.new(f'{name}_zone', '')} = circle({radius:g})")
                yield "", radius
        elif kind == "polygon" and keys.has("points"):
            yield "", self._corners(name, polygon(keys, "points"), action)
        elif kind not in ("polygon", "circle"):
            raise keys.mistake("type", f"expected polygon, circle or velocity_polygon, got {kind!r}")
        elif kind == "polygon" and action == "approach" and not keys.has("polygon_sub_topic"):
            yield "", self._corners(name, self._footprint(keys), action)
        else:
            raise keys.mistake(
                "polygon_sub_topic", "a shape that comes on a topic cannot be carried over; give it here"
            )

    def _corners(self, name: str, corners: Corners, action: str) -> tuple[str, str]:
        names = self._names.new(f"{name.upper()}_X", ""), self._names.new(f"{name.upper()}_Y", "")
        if action != "none":
            self.lines += [
                f"const {it} = {listed(list(axis))}" for it, axis in zip(names, zip(*corners, strict=True), strict=True)
            ]
        self._nearest[names] = math.floor(1000 * _distance(corners)) / 1000
        is_outline = action == "approach" and not any(shape.startswith("shape outline") for shape in self.shapes)
        drawn = names if action != "none" else [listed(list(axis)) for axis in zip(*corners, strict=True)]
        self.shapes.append(
            f"shape {'outline' if is_outline else self._names.new(f'{name}_zone', '')} = polygon({', '.join(drawn)})"
        )
        return names

    def _footprint(self, keys: Keys) -> Corners:
        topic, costmap = keys.text("footprint_topic", "local_costmap/published_footprint"), self._costmap
        if not (costmap and "local_costmap" in topic):
            cure = "give the file with the local_costmap section too, or give this polygon `points`"
            raise keys.mistake("footprint_topic", f"a footprint that comes on a topic cannot be carried over; {cure}")
        self.draft.note(DIFFERENT, f"{keys.path} has the footprint of local_costmap, and does not follow {topic}")
        padding = costmap.number("footprint_padding", 0.01)
        if costmap.get("footprint", "[]") in ("", "[]", []):
            return around([], costmap.number("robot_radius", 0.1) + padding)
        return [(_padded(x, padding), _padded(y, padding)) for x, y in polygon(costmap, "footprint")]

    def _share(self, form: float | tuple[str, str], action: str, keys: Keys, sources: tuple[str, ...]) -> str:
        types = [self._sources[name]["type"] for name in sources]
        may_hide = action != "approach" and (len(types) > 1 or CLOUD in types)
        nearest = self._nearest.get(form, 0) if may_hide else 0
        if nearest:
            self.draft.note(DIFFERENT, f"{keys.path}: a point before it and beyond {nearest:g} m hides those behind")
        ring = self._name_of(_Ring(sources, nearest))
        least = keys.number("min_points", 4, high=1e6)
        least = keys.number("max_points", high=1e6) + 1 if keys.has("max_points") else least
        if action == "approach" and isinstance(form, tuple):
            self.draft.note(DIFFERENT, f"{keys.path} slows for a single point, and always lets the robot back away")
            time = keys.number("time_before_collision", 2.0)
            motion = ", ".join(f"{time:g} * planner.{axis}" for axis in ("v", "w", "side"))
            return f"sweep({self._array(ring, 'r')}, STEP / 2 - pi, STEP, {', '.join(form)}, 0.01,\n    {motion})"
        if isinstance(form, tuple):
            test = f"inside({self._array(ring, 'x')}[i], {self._array(ring, 'y')}[i], {', '.join(form)})"
        else:
            test = f"{self._array(ring, 'r')}[i] < {form:g}"
        share = "0"
        if action == "slowdown":
            share = f"{min(keys.number('slowdown_ratio', 0.5), 1):g}"
        elif action == "limit":
            linear, angular = keys.number("linear_limit", 0.5), keys.number("angular_limit", 0.5)
            share = f"min({linear:g} / hypot(planner.v, planner.side) ?? 1, {angular:g} / abs(planner.w) ?? 1, 1)"
        if CLOUD in types and least > 1:
            # A thin rod has all its points in one sector.
            self.draft.note(DIFFERENT, f"{keys.path} has a cloud, so one point is enough, whatever min_points says")
            least = 1
        if least > self._bins:
            raise keys.mistake("min_points", f"it is more than the {self._bins} sectors, so the zone would never act")
        return f"if count({test} for i in 0:{self._bins}) >= {least:g}\n    then {share} else 1"


def _distance(corners: Corners) -> float:
    """From the origin to a polygon."""
    if Mask(0, corners).holds(np.zeros(1), np.zeros(1))[0]:
        return 0
    points = [complex(*corner) for corner in corners]
    edges = [(start, end - start) for start, end in zip(points, points[1:] + points[:1], strict=True) if end != start]
    return min((abs(start + edge * min(max((-start / edge).real, 0), 1)) for start, edge in edges), default=0)


def _padded(coordinate: float, padding: float) -> float:
    return coordinate + math.copysign(padding, coordinate) if coordinate else 0


def _covered(keys: Keys, is_holonomic: bool) -> str:
    bounds = [keys.number(key, low=-1e6, high=1e6) for key in ("linear_min", "linear_max", "theta_min", "theta_max")]
    tests = [
        f"planner.{axis} {sign} {bound:g}" for axis, sign, bound in zip("vvww", [">=", "<="] * 2, bounds, strict=True)
    ]
    if is_holonomic:
        start, end = (
            keys.number("direction_start_angle", -math.pi, -7, 7),
            keys.number("direction_end_angle", math.pi, -7, 7),
        )
        direction = "atan2(planner.side, planner.v)"
        tests.append(f"({direction} >= {start!r} {'and' if start <= end else 'or'} {direction} <= {end!r})")
    return " and ".join(tests)


def draft_from(paths: list[Path], is_stamped: bool, bins: int) -> Draft:
    sections = [section for path in paths for section in read_sections(path)]
    costmaps = [it.parameters for it in sections if it.pattern.endswith("/local_costmap")]
    own = [path for path in paths if any("polygons" in it.parameters for it in read_sections(path))]
    if not own:
        raise Mistake("there is no collision_monitor section with `polygons`; is this a parameter file of Nav2?")
    keys = Keys(parameters_of(_NAME, own, marked_by="polygons"))
    if not keys.flag("enabled", True):
        raise Mistake("enabled: this collision monitor is switched off; remove the key to have its zones guard")
    converter = _Converter(keys, Keys(nest(*costmaps), "local_costmap") if costmaps else None, bins)
    converter.add_zones()
    draft, command_topic = converter.draft, keys.text("cmd_vel_in_topic", "cmd_vel_smoothed")
    draft.text = _set(converter, bins)
    is_stamped = _is_stamped(keys, is_stamped, draft)
    rings = {name: converter.wired_ring(ring) for ring, name in converter.rings.items()}
    draft.wiring = {
        **({"use_sim_time": True} if keys.flag("use_sim_time", False) else {}),
        "frame": keys.text("base_frame_id", "base_footprint"),
        "tick": {"topic": command_topic, "timeout": 0.2},
        "inputs": rings,
        "groups": {"planner": {"topic": command_topic}},
        "command": twist_command(keys.text("cmd_vel_out_topic", "cmd_vel"), is_stamped, _AXES)
        | {"quiet_after": max(keys.number("stop_pub_timeout", 1.0), 0.1)},
    }
    draft.note(DIFFERENT, f"min_points counts sectors of {360 / bins:.2g}°; give --rays to have one for each ray")
    draft.note(DIFFERENT, "a source that times out stops the robot, as from Iron on, and so does one with no reading")
    if keys.flag("base_shift_correction", True):
        draft.note(DIFFERENT, "base_shift_correction: points are not moved by the way driven since their stamp")
    if keys.has("state_topic"):
        draft.note(DIFFERENT, "state_topic: the mode and its cause are on rid/mode, and the polygons on rid/markers")
    if unread := keys.unread():
        draft.note(IGNORED, ", ".join(unread))
    return draft


def _is_stamped(keys: Keys, is_asked_for: bool, draft: Draft) -> bool:
    if not (is_asked_for or keys.has("enable_stamped_cmd_vel")):
        draft.note(CARRIED, "commands as Twist, as up to Jazzy. For Kilted's TwistStamped, run this with --stamped")
    return is_asked_for or keys.flag("enable_stamped_cmd_vel", False)


def _set(converter: _Converter, bins: int) -> str:
    rings, excuse = list(converter.rings.values()), '"as in Nav2, what a working sensor does not see counts as clear"'
    lines = [f"const STEP = 2 * pi / {bins}"]
    lines += [
        f"input {ring}: float[{bins}] in [0, 1000]  # metres, anticlockwise from straight behind" for ring in rings
    ]
    lines += [f"output {axis}: float" for axis in _AXES]
    lines += ["fallback v = 0, side = 0, w = 0", "allow fallback", "", *converter.lines]
    lines += [
        f"let blind = {' or '.join(f'is_nan(min({ring}))' for ring in rings)}",
        f"let share = min({', '.join(converter.shares)}, 1)",
        "group planner { suspend when blind  require share == 1 }",
        "group slowed { emit v = share * planner.v, side = share * planner.side, w = share * planner.w }",
        *(f"allow skipped_elements in {group} {excuse}" for group in ("planner", "slowed")),
        "ensure stands_when_blind: blind implies v == 0 and side == 0 and w == 0",
        "",
        *converter.shapes[:62],
        f"shape {rings[0]} = ring({rings[0]}, STEP / 2 - pi, STEP)",
        "shape way = arc(v, w)",
    ]
    body = "".join(f"  {line}\n" if line else "\n" for line in lines)
    return f"# Each zone leaves a share of the command, and the least one counts.\npolicyset {_NAME} {{\n{body}}}\n"
