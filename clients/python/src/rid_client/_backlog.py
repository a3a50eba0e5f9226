"""The ticks that the vehicle answered by itself, until a checkpoint includes them."""

from array import array
from bisect import bisect_right
from collections import deque
from itertools import takewhile

from ._messages import MissedTicks

#: Past either bound the oldest inputs are lost, and only their number is kept.
_MAX_TICKS = 65_536
_MAX_VALUES = 1 << 22
MAX_BATCH_VALUES = 1 << 24
#: The daemon's limit for one message.
_MAX_TICKS_AT_ONCE = 65_536


def _end(entry: MissedTicks) -> int:
    """An entry that holds only a command belongs to the tick that it comes before."""
    return entry.tick + max(entry.ticks, 1)


class Backlog:
    def __init__(self) -> None:
        #: In order, with no tick left out.
        self._entries: deque[MissedTicks] = deque()
        self.capacity = _MAX_TICKS
        #: The tick after the last one that was pushed.
        self.next_tick = 0
        self._max_values, self._ticks_at_once = _MAX_VALUES, _MAX_TICKS_AT_ONCE

    def widen(self, rows: int) -> None:
        """For a batch: it keeps more, and each message is no more work for the daemon than one vehicle's."""
        self.capacity, self._max_values = _MAX_TICKS, MAX_BATCH_VALUES
        self._ticks_at_once = max(_MAX_TICKS_AT_ONCE // max(rows, 1), 1)

    def push(self, entry: MissedTicks) -> None:
        self.capacity = max(min(self.capacity, self._max_values // max(len(entry.values) + len(entry.applied), 1)), 1)
        # Ctrl-C may have come between the next two lines, and the tick is then pushed again.
        if self._entries and self._entries[-1].ticks and self._entries[-1].tick == entry.tick:
            self._entries.pop()
        self._entries.append(entry._replace(values=array("d", entry.values)))
        self.next_tick = entry.tick + entry.ticks
        if len(self._entries) > self.capacity + 1:
            lost, following = self._entries.popleft(), self._entries[0]
            self._entries[0] = MissedTicks(lost.tick, lost.ticks + following.ticks, (), following.applied)

    def forget_before(self, tick: int) -> None:
        while self._entries and _end(self._entries[0]) <= tick:
            self._entries.popleft()

    def ticks_from(self, tick: int) -> list[MissedTicks]:
        """The entries that hold this tick or later ones."""
        latest_first = takewhile(lambda entry: _end(entry) > tick, reversed(self._entries))
        return [entry for entry in latest_first if entry.ticks][::-1]

    def ends_with_command(self) -> bool:
        return bool(self._entries) and not self._entries[-1].ticks

    def part(self, start: int, size: int) -> list[MissedTicks]:
        """What to say next to a stream that has been told all before the tick `start`, in about `size` bytes."""
        part: list[MissedTicks] = []
        room = self._ticks_at_once
        for place in range(bisect_right(self._entries, start, key=_end), len(self._entries)):
            entry = self._entries[place]
            size -= 32 + 8 * (len(entry.values) + len(entry.applied))
            if (room == 0 or size < 0) and part and part[-1].ticks:
                break
            tick = max(entry.tick, start)
            part.append(entry._replace(tick=tick, ticks=min(entry.ticks - (tick - entry.tick), room)))
            room -= part[-1].ticks
        return part
