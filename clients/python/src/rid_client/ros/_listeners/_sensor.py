"""One source of a ring: its latest view, or else the sectors that its silence hides."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._keys import Mistake
from .._ring import Frames, LateTransform, NoTransform, Unreadable, View, view_cloud
from .._sources import Sensor
from ._base import Listener, Now, Warn

#: A joint's transform often comes just after the message that needs it. For this long, the view before stands in.
_PATIENCE = 0.25
_MAX_WAITING, _MAX_WAITING_CLOUDS = 256, 16


class _Heard(NamedTuple):
    message: Any
    arrival: float
    stamp: float


class SensorListener(Listener):
    source: Sensor

    def __init__(self, source: Sensor, warn: Warn, frames: Frames) -> None:
        super().__init__(source, warn)
        self._frames = frames
        #: The messages since the one that the view is of. Only a tick looks at them, as a cloud takes a while.
        most = _MAX_WAITING_CLOUDS if source.kind.view is view_cloud else _MAX_WAITING
        self._waiting: deque[_Heard] = deque(maxlen=1 if source.mount else most)
        self._view: tuple[View, _Heard] | None = None
        #: Every sector that it has ever covered, as it may be on a joint that has moved since.
        self._covers = np.zeros(source.grid.bins, bool)
        self._has_been_placed = False
        self._blindness = ""

    @property
    def covers(self) -> NDArray[np.bool_]:
        """One that has never shown where it looks may look anywhere."""
        return self._covers if self._has_been_placed else ~self._covers

    def check(self, message: Any) -> None:
        super().check(message)
        source = self.source
        needs = source.kind.needs + (() if source.mount else ("header",))
        if missing := [name for name in needs if not hasattr(message, name)]:
            raise Mistake(f"{source.key}.type: it has no {missing[0]}, so it is no LaserScan, PointCloud2 or Range")
        source.field.check(message, may_be_array=source.kind.field != "range")

    def _note(self, message: Any, is_from_before: bool) -> None:
        self._waiting.append(_Heard(message, self.time or 0, self._stamp))

    def forget(self) -> None:
        super().forget()
        self._waiting.clear()
        self._view = None

    def view(self, now: Now, is_silent: bool) -> View | None:
        self._look(now)
        if self._blindness:
            self.warn("topic", f"{self._blindness}, and counts as silent")
        if is_silent or not self._view:
            return None
        view, heard = self._view
        return view if self._counts(heard.arrival, heard.stamp, now) else None

    def _look(self, now: Now) -> None:
        """Takes the view of the latest message that has its transform."""
        source, late = self.source, ""
        for place, heard in reversed(list(enumerate(self._waiting))):
            try:
                pose = source.mount or self._frames.pose(
                    heard.message.header.frame_id, source.frame, heard.stamp or now.clock
                )
                view = source.kind.view(
                    heard.message, source.field.read(heard.message), source.optics, pose, source.grid
                )
            except LateTransform as error:
                late = str(error)
                continue
            except (NoTransform, Unreadable, IndexError) as error:
                self._view, self._blindness = None, str(error)
                return
            self._view, self._blindness = (view, heard._replace(message=None)), ""
            self._covers, self._has_been_placed = self._covers | view.covers, True
            for _ in range(place + 1):
                self._waiting.popleft()
            break
        if self._waiting:
            is_overdue = now.time - self._waiting[0].arrival > _PATIENCE or len(self._waiting) == self._waiting.maxlen
            if is_overdue or not self._view:
                self._view, self._blindness = None, late

    def state(self, now: Now) -> str:
        return super().state(now) or self._blindness
