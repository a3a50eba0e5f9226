"""Which messages are a source's own, and for how long they count."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .._fields import seconds, stamp_of
from .._keys import Mistake
from .._sources import Source

#: Takes the key that is concerned, and the text. It is called for as long as the cause lasts.
Warn = Callable[[str, str], None]

#: How far a stamp may be ahead, as a simulator's `/clock` comes only now and then.
_CLOCK_STEP = 0.25
_RESTART = 2.0


class Now(NamedTuple):
    #: What time-outs go by.
    time: float
    #: What stamps are compared with. The two differ in a bag.
    clock: float


class Listener:
    def __init__(self, source: Source, warn: Warn) -> None:
        self.source, self._warn = source, warn
        #: When the last message came that counted.
        self.time: float | None = None
        self.message: Any = None
        #: Whether that was since the last tick.
        self.is_new = False
        #: Why the last message is of no use, if it is not.
        self.problem = ""
        self._stamp = math.nan
        self._identities: dict[str, tuple[Any, int]] = {}

    def check(self, message: Any) -> None:
        """Whether the wiring fits the type. `message` may be a fresh one."""
        source = self.source
        for key in ("needs_new_stamp", "max_age"):
            if getattr(source, key) and stamp_of(message) is None:
                raise Mistake(f"{source.key}.{key}: the type has no header; drop the key")
        if source.frame_id and not hasattr(message, "header"):
            raise Mistake(f"{source.key}.frame_id: the type has no header; drop the key")

    def warn(self, key: str, text: str) -> None:
        self._warn(f"{self.source.key}.{key}", f"{self.source.topic} {text}")

    def hear(self, message: Any, now: Now, arrival: float, is_from_before: bool) -> bool:
        """Gives whether it counts. One that `is_from_before` was kept for late joiners by its publisher."""
        if not self._is_own(message):
            return False
        stamp = math.nan if (time := stamp_of(message)) is None else seconds(time)
        if not self._is_in_time(stamp, now.clock, is_from_before) or self._is_overtaken(stamp):
            self._note_late(message)
            return False
        self.message, self.time, self._stamp, self.is_new, self.problem = message, arrival, stamp, True, ""
        self._note(message, is_from_before)
        return True

    def _note(self, message: Any, is_from_before: bool) -> None:
        """A message has counted."""

    def _note_late(self, message: Any) -> None:
        """A message was too old to count."""

    def _is_own(self, message: Any) -> bool:
        frame = message.header.frame_id.lstrip("/") if hasattr(message, "header") else ""
        if not self.source.frame_id:
            self._watch("frame_id", frame)
        return self.source.frame_id in ("", frame)

    def _watch(self, key: str, identity: Any) -> None:
        """One change may be a driver's start. More are several devices on one topic."""
        last, changes = self._identities.get(key, (identity, 0))
        self._identities[key] = identity, changes + (identity != last)
        if identity != last and changes:
            self.warn(key, f"keeps changing, as from {last!r:.60} to {identity!r:.60}, and the last hides the others")

    def _is_overtaken(self, stamp: float) -> bool:
        """Where stamps matter, an older message does not replace a newer one. A long step back is a restart."""
        source, behind = self.source, self._stamp - stamp
        return behind >= 0 if source.needs_new_stamp and behind < _RESTART else 0 < behind <= source.max_age

    def _is_in_time(self, stamp: float, clock: float, is_from_before: bool) -> bool:
        source, age = self.source, clock - stamp
        if source.max_age and not -max(source.max_age, _CLOCK_STEP) <= age <= source.max_age:
            self.problem = (
                "has no stamp"
                if stamp == 0
                else f"is {age:.2f} s old when it comes"
                if age > 0
                else f"is stamped {-age:.2f} s ahead"
            )
            cure = "; do the clocks agree, and is `use_sim_time` right?" if stamp and not 0 < age < 60 else ""
            self.warn("max_age", f"{self.problem}, and counts as silent{cure}")
            return False
        if not source.max_age and stamp and 0 < source.timeout < age and not is_from_before:
            self.warn("max_age", f"is {age:.2f} s old when it comes, and counts as fresh without this key")
        return True

    def is_fresh(self, now: Now) -> bool:
        return self.time is not None and self._counts(self.time, self._stamp, now)

    def _counts(self, arrival: float, stamp: float, now: Now) -> bool:
        timeout, max_age = self.source.timeout, self.source.max_age
        return (not timeout or 0 <= now.time - arrival <= timeout) and not (max_age and now.clock - stamp > max_age)

    def forget(self) -> None:
        """The clock has gone back, so nothing's age is known."""
        if self.time is not None and self.source.timeout:
            self.time = -math.inf
        if self.source.max_age or self.source.needs_new_stamp:
            self._stamp = -math.inf

    @property
    def may_fall_silent(self) -> bool:
        return False

    def state(self, now: Now) -> str:
        """What is wrong with the source, if anything."""
        return self.problem or ("has never spoken" if self.time is None else "" if self.is_fresh(now) else "is silent")
