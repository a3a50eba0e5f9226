"""Where the chosen sensors leave a robot blind, and what that means for a recipe."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._keys import Keys
from .._ring import Mask, NoTransform, Pose, Unreadable
from .._sources import Sensor, parse_input
from .draft import Corners, Draft
from .sensors import GUESSED
from .survey import SCAN, Stream, Survey

#: As in the recipe.
_BINS, _GAP, _UNSEEN = 1080, 4, 0.05
#: In degrees. A wider shadow of the robot's own body is not passed over.
_WIDEST_SHADOW = 8


def fit(survey: Survey, streams: list[Stream], ring: dict[str, Any], outline: Corners, draft: Draft) -> dict[str, str]:
    """Masks the robot's body in the ring if a laser sees it, and gives the constants that the recipe then needs."""
    body = Mask(0, outline)
    if sees_itself := [it.topic for it, _, pose in _placed(survey, streams, ring, draft) if _sees(it, pose, body)]:
        ring["mask"] = [list(corner) for corner in outline]
        draft.note(GUESSED, f"{', '.join(sees_itself)} sees the robot itself; all within its outline is left out")
    arcs = list(_arcs(_blind(survey, streams, ring, draft)))
    shadows = [end - start for start, end in arcs if sees_itself and end - start <= _WIDEST_SHADOW]
    gap = max([_GAP, *(math.ceil(width) + 1 for width in shadows)])
    if gap > _GAP:
        draft.note(GUESSED, f"nothing hides in the shadows of the robot's own parts, of up to {gap}° (GAP)")
    _tell([(start, end) for start, end in arcs if end - start > gap], outline, draft)
    return {"GAP": str(gap)}


def tell_of_car(survey: Survey, streams: list[Stream], ring: dict[str, Any], draft: Draft) -> None:
    """`ttc` stands while more than half of any 30 rays are lost."""
    if np.convolve(_blind(survey, streams, ring, draft), np.ones(30)).max() > 15:
        cure = "narrow the ring in the wiring, and its angles in the set"
        draft.note(GUESSED, f"THE CAR WILL NOT MOVE, as its sensors do not see all of the 270° ahead; {cure}")


def places(survey: Survey, streams: list[Stream], ring: dict[str, Any], draft: Draft) -> Corners:
    """Of the sensors, from above."""
    return [(float(pose.origin[0]), float(pose.origin[1])) for *_, pose in _placed(survey, streams, ring, draft)]


def _blind(survey: Survey, streams: list[Stream], ring: dict[str, Any], draft: Draft) -> Any:
    is_seen = np.zeros(_BINS, bool)
    for stream, sensor, pose in _placed(survey, streams, ring, draft):
        is_seen |= _seen_by(stream, sensor, pose)
    return ~is_seen


def _placed(
    survey: Survey, streams: list[Stream], ring: dict[str, Any], draft: Draft
) -> Iterator[tuple[Stream, Sensor, Pose]]:
    sensors = parse_input(Keys(ring), draft.wiring.get("frame", ""), []).sources
    for stream, sensor in zip(streams, sensors, strict=True):
        if isinstance(sensor, Sensor):
            yield stream, sensor, sensor.mount or survey.frames.pose(stream.frame, sensor.frame, stream.last_stamp)


def _sees(stream: Stream, pose: Pose, body: Mask) -> bool:
    """Whether some ray has never got beyond the outline."""
    if stream.type != SCAN:
        return False
    lengths = np.minimum(stream.farthest, 1000)
    angles = stream.sample.angle_min + stream.sample.angle_increment * np.arange(len(lengths))
    x, y, _ = pose.rotation[:, :2] @ (lengths * [np.cos(angles), np.sin(angles)]) + pose.origin[:, None]
    return bool((body.holds(x, y) & (lengths > 0)).any())


def _seen_by(stream: Stream, sensor: Sensor, pose: Pose) -> Any:
    try:
        readings = sensor.field.read(stream.sample)
        if stream.type == SCAN:
            # A ray that has ever measured something is not blind, though it may be lost in this message.
            readings = np.where(stream.farthest > 0, stream.farthest, readings)
        view = sensor.kind.view(stream.sample, readings, sensor.optics, pose, sensor.grid)
    except (NoTransform, Unreadable):
        return False
    return ~np.isnan(view.nearest if view.shadows is None else np.fmin(view.nearest, view.shadows))


def _arcs(is_blind: Any) -> Iterator[tuple[float, float]]:
    """In degrees, anticlockwise. One that passes straight behind ends beyond 180."""
    if is_blind.all():
        yield -180, 180
    for start in np.flatnonzero(is_blind & ~np.roll(is_blind, 1)):
        length = np.argmin(np.roll(is_blind, -start))
        yield start * 360 / _BINS - 180, (start + length) * 360 / _BINS - 180


def _tell(arcs: list[tuple[float, float]], outline: Corners, draft: Draft) -> None:
    if not arcs:
        return
    where = ", ".join(f"{start:.0f}° to {end:.0f}°" for start, end in arcs[:6]) + ", and more" * (len(arcs) > 6)
    draft.note(GUESSED, f"the robot is blind from {where} (0° is ahead), and will not move that way")
    corners = np.array([complex(*corner) for corner in outline])
    bearings = np.radians(np.concatenate([np.arange(start, end) for start, end in arcs]))
    reaches = (corners[:, None] * np.exp(-1j * bearings)).real.max(axis=0)
    unseen = (reaches + _UNSEEN) * np.exp(1j * bearings)
    if ((unseen.real > 0) & (unseen.imag > corners.imag.min()) & (unseen.imag < corners.imag.max())).any():
        draft.note(GUESSED, "IT CANNOT DRIVE FORWARDS, as it does not see all of its own way; add a wider sensor")
    if (swing := np.abs(corners).max() - reaches.min()) > _UNSEEN:
        cure = f"add a sensor, or accept the risk with UNSEEN = {swing + 0.01:.2f}"
        draft.note(GUESSED, f"IT CANNOT TURN ON THE SPOT, as its corners would swing out where it is blind; {cure}")
