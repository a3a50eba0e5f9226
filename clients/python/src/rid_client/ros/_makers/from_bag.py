"""`rid-ros init`: a recipe, fitted to the robot that a bag shows."""

import math
import re
from importlib.resources import files
from typing import Any

from .._bag import Bag
from .._keys import Mistake
from . import sensors, sight
from .draft import STAMPED_TWIST, TWIST, Corners, Draft, listed, twist_command
from .outline import Body, around, body_of
from .sensors import CHOSEN, GUESSED, LEFT_OUT
from .survey import ACKERMANN, COMMANDS, ODOMETRY, Stream, Survey

_NAME = "robot"
_USUAL_RADIUS = 0.25
#: How much faster than in the bag the robot may go.
_HEADROOM = 1.25
_AXES = {"v": "linear.x", "side": "linear.y", "w": "angular.z"}
#: What turns `zones` into a set for a robot that also moves sideways.
_SIDEWAYS = {
    "  output w:": "  output side: float in [-MAX_V, MAX_V]\n  output w:",
    "fallback v = 0,": "fallback v = 0, side = 0,",
    "max(1, abs(planner.v) / MAX_V,": "max(1, hypot(planner.v, planner.side) / MAX_V,",
    "  let wish_w =": (
        "  let wish_side = if may_travel then clamp(planner.side / excess, -MAX_V, MAX_V) else 0\n  let wish_w ="
    ),
    "sees(ahead, turn)": "sees(ahead, turn, left)",
    "turn / 4)": "turn / 4, left / 4)",
    "  let may_travel = sees(planner.v / (abs(planner.v) + 1e-9), 0)": (
        "  let travel = hypot(planner.v, planner.side) + 1e-9\n"
        "  let may_travel = sees(planner.v / travel, 0, planner.side / travel)"
    ),
    "abs(wish_v)": "hypot(wish_v, wish_side)",
    "wish_w * seconds)": "wish_w * seconds, wish_side * seconds)",
    "wish_w / pace)": "wish_w / pace, wish_side / pace)",
    "emit v = free * wish_v,": "emit v = free * wish_v, side = free * wish_side,",
    "implies v == 0": "implies v == 0 and side == 0",
}


def draft_from(bag: Bag) -> Draft:
    survey, draft = Survey(bag), Draft(_NAME)
    frame = sensors.frame_of(survey)
    body = body_of(survey.urdf, frame)
    command, height = _command(survey, draft), body.height + 0.1 if body and not body.has_meshes else 1.0
    # A car goes too far on an old scan to wait as long for the next.
    sources = sensors.choose(survey, frame, height, 0.1 if command.type == ACKERMANN else 0.25, draft)
    if not sources and not survey.of(*COMMANDS):
        raise Mistake(f"the bag has no scan, cloud, range or command. It has:{bag.listing()}")
    wiring = draft.wiring
    if survey.is_simulated:
        wiring["use_sim_time"] = True
        draft.note(GUESSED, "the bag has a /clock, so `use_sim_time` is set. Remove it for a real robot")
    if frame:
        wiring["frame"] = frame
        draft.note(CHOSEN if "base_" in frame else GUESSED, f"{frame} is the robot's centre, and its x axis is ahead")
    _remap_transforms(bag, draft)
    streams, ring = [it for it, _ in sources.values()], {name: keys for name, (_, keys) in sources.items()}
    wiring["tick"] = {"topic": [*(it.topic for it in streams[:1]), command.topic]}
    if command.type == ACKERMANN:
        _fit_ttc(survey, streams, ring, command, body, draft)
    else:
        _fit_zones(survey, streams, ring, command, body, draft)
    draft.note(CHOSEN, f"commands from {command.topic}. Have the base listen to {wiring['command']['topic']} instead")
    for name, topic in bag.topics.items():
        if topic.type == "std_msgs/msg/Bool" and re.search("stop|emergency", name, re.IGNORECASE):
            draft.note(LEFT_OUT, f"{name}: it may be a stop button, and the bag does not say which value stops")
    return draft


def _remap_transforms(bag: Bag, draft: Draft) -> None:
    for name in ("/tf", "/tf_static"):
        found = sorted(topic for topic in bag.topics if topic.endswith(name))
        if found and name not in found:
            draft.ros_words += ["-r", f"{name}:={found[0]}"]
            draft.note(CHOSEN, f"transforms from {found[0]}, so `run` and `trace` need `-r {name}:={found[0]}`")


def _command(survey: Survey, draft: Draft) -> Stream:
    """The last in a chain of them is usually the one with the plainest name."""

    def rank(it: Stream) -> tuple[bool, bool, int]:
        return it.topic.rsplit("/")[-1] not in ("cmd_vel", "drive"), "cmd" not in it.topic, -it.count

    found = [it for it in survey.of(*COMMANDS) if it.type != STAMPED_TWIST or re.search("cmd|command", it.topic)]
    if not found:
        draft.note(GUESSED, "the bag has no commands; they are taken to be Twist on /cmd_vel")
        return Stream("/cmd_vel", TWIST, "")
    best, *others = sorted(found, key=rank)
    if others:
        draft.note(GUESSED, f"the base listens to {best.topic}, and not to {', '.join(it.topic for it in others)}")
    return best


def _outline(body: Body | None, sensors_at: Corners, draft: Draft) -> Corners:
    """Where the robot's description does not tell, it reaches at least as far as its sensors."""
    is_whole, points = body and not body.has_meshes, body.points if body else []
    corners = around(points) if is_whole else around(points + sensors_at, _USUAL_RADIUS)
    size = " by ".join(f"{max(axis) - min(axis):.2f}" for axis in zip(*corners, strict=True))
    if is_whole:
        draft.note(CHOSEN, f"an outline of {size} m, from the robot's description")
    else:
        draft.note(GUESSED, f"THE ROBOT'S SIZE, as {size} m. Put its real corners at the top of the set")
    return corners


def _top_speed(survey: Survey, command: Stream, axes: tuple[str, ...], usual: float) -> float:
    """What was commanded, or else what was driven. A robot that hardly moved shows nothing."""
    for streams in ([command], survey.of(ODOMETRY)):
        if (top := max((it.speeds.get(axis, 0) for it in streams for axis in axes), default=0)) > 0.04:
            return min(math.ceil(20 * _HEADROOM * top) / 20, 50)
    return usual


def _recipe(name: str, constants: dict[str, str]) -> str:
    text = files(__package__).joinpath(f"{name}.vdta").read_text(encoding="utf-8")
    for constant, value in constants.items():
        text = re.sub(rf"(const {constant} = )(\[.*?\]|[\d.]+)", rf"\g<1>{value}", text)
    # A sensor may see farther than the recipe's.
    return re.sub(
        r"(float\[1080\] in )\[.*?\]", r"\1[0, 1000]", text.replace(f"policyset {name}", f"policyset {_NAME}")
    )


def _delay(ring: dict[str, Any]) -> str:
    """A sensor that dies is believed until it times out, and the brakes take a moment more."""
    return f"{max(keys.get('max_age', keys['timeout']) for keys in ring.values()) + 0.05:.2f}"


def _fit_zones(
    survey: Survey, streams: list[Stream], ring: dict[str, Any], command: Stream, body: Body | None, draft: Draft
) -> None:
    axes = {name: path for name, path in _AXES.items() if name != "side" or command.speeds.get("side", 0) > 0}
    top_v, top_w = _top_speed(survey, command, ("v", "side"), 0.5), _top_speed(survey, command, ("w",), 1)
    draft.note(
        GUESSED, f"top speeds of {top_v:g} m/s and {top_w:g} rad/s, a little above any in the bag (MAX_V, MAX_W)"
    )
    if streams:
        wired = {"bins": 1080, "sources": ring}
        outline = _outline(body, sight.places(survey, streams, wired, draft), draft)
        xs, ys = (listed(list(axis)) for axis in zip(*outline, strict=True))
        delay = _delay(ring)
        constants = {"FOOTPRINT_X": xs, "FOOTPRINT_Y": ys, "MAX_V": f"{top_v:g}", "MAX_W": f"{top_w:g}", "DELAY": delay}
        constants |= sight.fit(survey, streams, wired, outline, draft)
        draft.text, draft.wiring["inputs"] = _recipe("zones", constants), {"ranges": wired}
        for old, new in _SIDEWAYS.items() if "side" in axes else ():
            draft.text = draft.text.replace(old, new)
        draft.note(GUESSED, f"the robot brakes with 1.5 m/s², at most {delay} s after a scan (BRAKE_V, DELAY)")
    else:
        draft.text = _speed_limit({name: top_w if name == "w" else top_v for name in axes})
        draft.note(LEFT_OUT, "OBSTACLES: the bag has no scan, cloud or range, so this set only limits the speed")
    draft.wiring["groups"] = {"planner": _group(command)}
    draft.wiring["command"] = twist_command(f"{command.topic}_safe", command.type == STAMPED_TWIST, axes)


def _group(command: Stream) -> dict[str, Any]:
    return {"topic": command.topic} | sensors.time_limits(command, min(sensors.timeout_of(command, 0.5), 1.0))


def _speed_limit(tops: dict[str, float]) -> str:
    excess = ", ".join(f"abs(planner.{name}) / {top:g}" for name, top in tops.items())
    trimmed = ", ".join(f"{name} = planner.{name} / excess" for name in tops)
    lines = [f"output {name}: float in [-{top:g}, {top:g}]" for name, top in tops.items()]
    lines += [f"fallback {', '.join(f'{name} = 0' for name in tops)}", "allow fallback"]
    lines += [f"let excess = max(1, {excess}) + 1e-9", "group planner {}", f"group slowed {{ emit {trimmed} }}"]
    body = "".join(f"  {line}\n" for line in lines)
    return f"# Limits the speed, and stops when commands do. It sees no obstacle.\npolicyset {_NAME} {{\n{body}}}\n"


def _fit_ttc(
    survey: Survey, streams: list[Stream], ring: dict[str, Any], command: Stream, body: Body | None, draft: Draft
) -> None:
    odometry = next(iter(survey.of(ODOMETRY)), None)
    if not (streams and odometry):
        raise Mistake(f"a car needs a scan and odometry, and the bag lacks one. It has:{survey.bag.listing()}")
    wired = {"bins": 1080, "from_deg": -135, "to_deg": 135, "sources": ring}
    outline = _outline(body, sight.places(survey, streams, wired, draft), draft)
    xs, ys = (listed(list(axis)) for axis in zip(*outline, strict=True))
    constants = {"BODY_X": xs, "BODY_Y": ys, "DELAY": _delay(ring)}
    text = _recipe("ttc", constants)
    if frame := draft.wiring.get("frame"):
        # The ring is about the frame, and not about the laser as in the recipe.
        centre = re.sub(r"[^\w/]", "_", frame)
        text = _recipe("ttc", constants | {"REAR": "0"}).replace("of the laser", f"of {centre}")
        text = text.replace("from the laser", f"from {centre}")
        draft.note(GUESSED, f"{frame} is on the rear axle (REAR)")
    sight.tell_of_car(survey, streams, wired, draft)
    draft.text = text.replace("tick 25ms", f"tick {max(round(1000 * streams[0].period), 1)}ms")
    draft.note(GUESSED, "the wheelbase, brakes, grip and top speed are those of an F1TENTH car, at the top of the set")
    speed = {"topic": odometry.topic, "type": ODOMETRY, "field": "twist.twist.linear.x"}
    draft.wiring |= {
        "tick": {"topic": streams[0].topic},
        "inputs": {
            "ranges": wired,
            "speed": speed | sensors.time_limits(odometry, sensors.timeout_of(odometry)),
        },
        "groups": {"driver": _group(command)},
        "command": {
            "topic": f"{command.topic}_safe",
            "type": ACKERMANN,
            "fields": {"v": "drive.speed", "steer": "drive.steering_angle"},
        },
    }
