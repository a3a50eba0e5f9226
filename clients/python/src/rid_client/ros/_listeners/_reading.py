"""Inputs that are a message's numbers as they are, or the fact that it came."""

import math
from typing import Any

import numpy as np

from .._fields import in_32_bits, is_flag
from .._keys import Mistake
from .._ring import Frames, NoTransform
from .._sources import SCAN, Pulse, Reading
from ._base import Listener, Now, Warn

#: A laser within these radians and metres of the robot's frame is as good as centred.
_STRAIGHT, _CENTRED = 0.02, 0.02


class PulseListener(Listener):
    source: Pulse

    @property
    def may_fall_silent(self) -> bool:
        return self.time is not None

    def values(self, now: Now, is_silent: bool) -> list[float]:
        return [float((self.is_new or self.source.lasts) and self.is_fresh(now))]


class ReadingListener(Listener):
    source: Reading

    def __init__(self, source: Reading, warn: Warn, frames: Frames) -> None:
        super().__init__(source, warn)
        self._frames = frames
        #: The value until the first message.
        self.initial = source.initial
        #: By place: what the next tick gets, whatever has come since. NaN if there may have been a press.
        self.held: dict[int, float] = {}
        #: Whether the last tick had another value than the wiring's `initial`.
        self.has_left_initial = False
        #: The node says. In a bag it is taken for granted.
        self.has_publisher = True
        #: Set while the last message has the wrong number of values.
        self.misfit = ""

    @property
    def is_scan(self) -> bool:
        return self.source.type.endswith("/LaserScan") and self.source.field.paths == ["ranges"]

    @property
    def assumes_initial(self) -> bool:
        return not math.isnan(self.initial)

    @property
    def is_switch(self) -> bool:
        """Whether its topic may speak only when it changes."""
        source = self.source
        return source.needs_publisher or not (self.is_scan or (source.timeout and math.isnan(source.initial)))

    def check(self, message: Any) -> None:
        super().check(message)
        source = self.source
        if source.name and isinstance(getattr(message, "name", ""), str):
            raise Mistake(f"{source.key}.name: the type has no array called `name`; drop the key")
        if source.own_angles and (missing := [name for name in SCAN.needs if not hasattr(message, name)]):
            raise Mistake(
                f"{source.key}.bins: the type has no {missing[0]}, so it is no laser scan: give `length` instead"
            )
        source.field.check(message, may_be_array=bool(source.own_angles) or source.length > len(source.field.paths))

    def _is_own(self, message: Any) -> bool:
        if not super()._is_own(message):
            return False
        names = getattr(message, "name", None)
        if self.source.name:
            return self.source.name in message.name and np.size(self._read(message)) > 0
        if isinstance(names, list):
            self._watch("name", names)
        return True

    def _read(self, message: Any) -> Any:
        name = self.source.name
        try:
            return self.source.field.read(message, message.name.index(name) if name else 0)
        except IndexError:
            return []

    def is_press(self, value: float) -> bool:
        pressed = self.source.pressed
        if pressed is None or pressed is True:
            return value != 0 and not math.isnan(value)
        return value in (pressed, in_32_bits(pressed))

    def _buttons(self, message: Any) -> list[float]:
        """Its values, if they are such that a short one must not be lost."""
        source = self.source
        if source.own_angles or self.is_scan:
            return []
        values = np.asarray(self._read(message)).ravel()
        is_gamepad = all(path.startswith("buttons") for path in source.field.paths)
        are_buttons = source.pressed is not None or is_gamepad or (len(values) > 0 and is_flag(values[0]))
        return values.astype(float).tolist() if are_buttons and len(values) == source.length else []

    def _note(self, message: Any, is_from_before: bool) -> None:
        if is_from_before:
            return self._note_late(message)
        for place, value in enumerate(self._buttons(message)):
            if self.is_press(value):
                self.held[place] = value
            elif math.isnan(value):
                self.held.setdefault(place, value)

    def _note_late(self, message: Any) -> None:
        """A press that may be long over reads as NaN, which sets a latch and clears none."""
        for place, value in enumerate(self._buttons(message)):
            if self.is_press(value):
                self.held.setdefault(place, math.nan)

    def values(self, now: Now, is_silent: bool) -> list[float]:
        values = self._latest(now, is_silent)
        for place, value in self.held.items():
            if not (math.isnan(value) and self.time is not None and self.is_press(values[place])):
                values[place] = value
        initial = self.source.initial
        if not math.isnan(initial):
            self.has_left_initial = any(value != initial for value in values)
        return values

    def _latest(self, now: Now, is_silent: bool) -> list[float]:
        source = self.source
        if source.needs_publisher and not self.has_publisher:
            return [math.nan] * source.length
        if self.time is None and not self.problem:
            return [self.initial] * source.length
        if is_silent or not self.is_fresh(now):
            return [math.nan] * source.length
        read = self._read(self.message)
        if self.is_scan:
            self._check_scan(self.message, now)
        values: list[float] = (
            source.own_angles.cut(self.message, read) if source.own_angles else np.asarray(read, float).ravel()
        ).tolist()
        self.misfit = "" if len(values) == source.length else f"it has {len(values)} values, expected {source.length}"
        return [math.nan] * source.length if self.misfit else values

    def _check_scan(self, scan: Any, now: Now) -> None:
        angles = self.source.own_angles
        if angles and not angles.has_limits(scan):
            self.warn("range_max", f"has a range_max of {scan.range_max:g}, so no reading counts without this key")
        base = self._frames.base_of(scan.header.frame_id)
        try:
            rotation, (x, y, _) = self._frames.pose(scan.header.frame_id, base, self._stamp or now.clock)
        except NoTransform:
            return
        turn = math.acos(min(max((rotation.trace() - 1) / 2, -1), 1))
        if turn > _STRAIGHT or math.hypot(x, y) > _CENTRED:
            self.warn(
                "frame",
                f"is turned by {math.degrees(turn):.0f}° and {math.hypot(x, y):.2f} m off the centre of {base!r}, and "
                f"the set gets its own angles. Give the wiring `frame: {base}`, and this input `bins`",
            )

    def state(self, now: Now) -> str:
        return super().state(now) or self.misfit
