"""Notices ticks that come at another rate than the set's `tick`, as `rid replay` does."""

from collections import deque

from ._listeners import Warn

#: Messages come in bursts, so the rate is measured over this many ticks.
_STRETCH = 20
_TOLERANCE = 1.25


class Pace:
    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        self._times: deque[float] = deque(maxlen=2 * _STRETCH + 1)

    def note(self, time: float, period: float) -> None:
        times = self._times
        if times and time < times[-1]:
            times.clear()
        times.append(time)
        if len(times) <= _STRETCH:
            return
        interval = (time - times[-1 - _STRETCH]) / _STRETCH
        # One pause is no wrong rate, so the stretch before must be slow too.
        before = (times[_STRETCH] - times[0]) / _STRETCH if len(times) == times.maxlen else 0
        if interval < period / _TOLERANCE or min(interval, before) > period * _TOLERANCE:
            effect = "its limits on change are too loose" if interval < period else "it reacts later than it assumes"
            written = f"the set is written for `tick {1000 * period:g}ms`"
            self._warn("tick", f"{written}, and ticks come every {1000 * interval:.1f}ms: {effect}")
