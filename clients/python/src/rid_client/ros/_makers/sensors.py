"""Chooses a ring's sources from those of a bag, and says why."""

import math
from typing import Any

import numpy as np

from .._ring import NO_ECHO, NoTransform, Pose
from .draft import Draft, Names
from .survey import CLOUD, RANGE, SCAN, Stream, Survey

CHOSEN, GUESSED, LEFT_OUT = "chosen", "guessed, so check these", "left out"
#: A sensor that points further up or down than this watches for something else than obstacles, such as cliffs.
_STEEP = math.radians(35)


def frame_of(survey: Survey) -> str:
    """The robot's own, on the floor if there is one there. Empty if no transform reaches a sensor."""
    streams = survey.of(SCAN, CLOUD, RANGE)
    bases = [(survey.frames.base_of(it.frame), it.frame) for it in streams]
    named = [base for base, _ in bases if base.rsplit("/")[-1].startswith("base_") and "scan" not in base]
    if not (found := named or [base for base, own in bases if base != own]):
        return ""
    floor = found[0].replace("base_link", "base_footprint")
    pose = _pose(survey, found[0], floor, 0)
    return floor if pose and math.hypot(*pose.origin[:2]) < 1e-3 else found[0]


def _pose(survey: Survey, frame: str, target: str, stamp: float) -> Pose | None:
    try:
        return survey.frames.pose(frame, target, stamp)
    except NoTransform:
        return None


def timeout_of(stream: Stream, least: float = 0.25) -> float:
    return round(max(2.5 * stream.period, least), 2)


def time_limits(stream: Stream, timeout: float) -> dict[str, Any]:
    """The keys by which a source fails when it is silent, late or frozen, as far as its stamps show that."""
    if abs(stream.lag) < 1:
        return {"timeout": timeout, "max_age": round(timeout + abs(stream.lag), 2)}
    return {"timeout": timeout} | ({"needs_new_stamp": True} if stream.count and not stream.stale_stamps else {})


def choose(
    survey: Survey, frame: str, height: float, least_timeout: float, draft: Draft
) -> dict[str, tuple[Stream, dict[str, Any]]]:
    """Each source by its name, with its keys."""
    streams, names = survey.of(SCAN, CLOUD, RANGE), Names()
    chosen: dict[str, tuple[Stream, dict[str, Any]]] = {}
    # Of several topics from one sensor, the one that has had the robot's own body removed.
    for stream in sorted(streams, key=lambda it: (it.type != SCAN, "filter" not in it.topic)):
        pose = _pose(survey, stream.frame, frame, stream.last_stamp) if frame else None
        if reason := _objection(survey, stream, frame, pose, [it for it, _ in chosen.values()]):
            draft.note(LEFT_OUT, f"{stream.topic}: {reason}")
            continue
        keys: dict[str, Any] = {"topic": stream.topic, "type": stream.type}
        keys |= time_limits(stream, timeout_of(stream, least_timeout))
        draft.note(CHOSEN, f"{stream.topic} ({stream.frame or 'no frame'}), every {stream.period:.2g} s")
        if sum(it.topic == stream.topic for it in streams) > 1:
            keys["frame_id"] = stream.frame
        if not pose:
            keys["mount"] = [0, 0, 0, 0, 0, 0]
            draft.note(
                GUESSED, f"{stream.topic} has no transform, and is taken to look ahead from the centre (`mount`)"
            )
        if "max_age" not in keys:
            advice = "If they really lag, add that to DELAY"
            draft.note(GUESSED, f"the stamps of {stream.topic} are of another clock, so it has no `max_age`. {advice}")
        if stream.type == CLOUD:
            keys |= {"min_height": 0.05, "max_height": round(height, 2)}
            draft.note(GUESSED, f"in {stream.topic}, what is 0.05 to {height:.2f} m above {frame} is an obstacle")
        else:
            keys |= _habits(stream, draft)
        chosen[names.new(stream.topic.strip("/"), "sensor")] = stream, keys
    return chosen


def _objection(survey: Survey, stream: Stream, frame: str, pose: Pose | None, chosen: list[Stream]) -> str:
    if twin := next((it for it in chosen if it.frame == stream.frame != frame), None):
        return f"it has the frame of {twin.topic}"
    if not pose:
        return "" if stream.type == SCAN and not chosen else "the bag has no transform from it to the robot"
    if stream.type == CLOUD and survey.frames.is_above(stream.frame, frame):
        return f"it is in {stream.frame}, so it is a map and no sensor"
    if stream.type == RANGE and abs(rise := pose.rotation[2, 0]) > math.sin(_STEEP):
        return "it points at the ceiling" if rise > 0 else "it points at the floor"
    return "it is far from level" if stream.type == SCAN and abs(pose.rotation[2, 2]) < math.cos(_STEEP) else ""


def _habits(stream: Stream, draft: Draft) -> dict[str, Any]:
    keys, readings = dict[str, Any](), stream.readings
    if not stream.range_max > 0:
        keys["range_max"] = 25
        draft.note(GUESSED, f"{stream.topic} states no range_max, and is taken to see 25 m")
    if not readings["below_min"]:
        keys["below_min_is_near"] = True
    never = float(np.mean(stream.farthest == 0)) if stream.type == SCAN and len(stream.farthest) else 0
    usual = [kind for kind in NO_ECHO if readings[kind] > 0.02 * readings["all"]]
    # Where the same rays are always lost, something covers them, and that is no open road.
    if usual and not readings["inf"] and never < 0.02:
        keys |= {"no_echo": usual} | ({"min_valid": 0.1} if stream.type == SCAN else {})
        draft.note(
            GUESSED,
            f"{stream.topic} sends {' or '.join(usual)} for nothing in sight (`no_echo`). "
            "If a covered part of it does so too, THAT PART READS AS OPEN ROAD",
        )
    elif usual:
        draft.note(GUESSED, f"where {stream.topic} sends {' or '.join(usual)} it is blind; if not, give `no_echo`")
    return keys
