"""From messages to ticks, for the node and for bags alike. It knows no ROS and no clock."""

import math
from typing import Any, NamedTuple

from ._listeners import GroupListener, Listener, Now, PulseListener, ReadingListener, SensorListener, Warn
from ._ring import Frames, Grid, merge
from ._sources import Group, Input, Reading, Sensor, Source, is_same_topic
from ._wiring import Wiring

_DEFAULT_RATE = 10.0


class Sample(NamedTuple):
    inputs: dict[str, list[float]]
    #: Only of the groups that have a command.
    outputs: dict[str, dict[str, list[float]]]
    #: The groups that have spoken since the tick before.
    arrivals: set[str]


class Sampler:
    def __init__(self, wiring: Wiring, warn: Warn) -> None:
        self._wiring, self.frames = wiring, Frames(wiring.transform_timeout)
        self.listeners = {source.key: self._listener(source, warn) for source in wiring.sources}
        self.readings = [it for it in self.listeners.values() if isinstance(it, ReadingListener)]
        named = ((name, self.listeners[group.key]) for name, group in wiring.groups.items())
        self.groups = {name: it for name, it in named if isinstance(it, GroupListener)}
        self._drivers = {
            it.key for it in wiring.sources if any(is_same_topic(it.topic, topic) for topic in wiring.tick.topics)
        }
        #: Between ticks that no message brings.
        self.period = 1 / (wiring.tick.rate or _DEFAULT_RATE)
        #: When the next tick comes, unless a message brings it sooner.
        self.due = math.inf
        self.is_brought = False

    def _listener(self, source: Source, warn: Warn) -> Listener:
        if isinstance(source, Reading):
            return ReadingListener(source, warn, self.frames)
        if isinstance(source, Sensor):
            return SensorListener(source, warn, self.frames)
        if isinstance(source, Group):
            return GroupListener(source, warn, self._wiring.command)
        return PulseListener(source, warn)

    @property
    def needs_transforms(self) -> bool:
        return any(isinstance(source, Sensor) and not source.mount for source in self._wiring.sources)

    @property
    def checks_transforms(self) -> bool:
        """Whether they could show that a scan's own angles are not the robot's."""
        return any(reading.is_scan for reading in self.readings)

    def start(self, time: float, has_gone_back: bool = False) -> None:
        """When the clock has gone back, as in a simulator's reset, all that was heard is forgotten."""
        self.due = time + self._wiring.tick.timeout
        if has_gone_back:
            self.frames.forget_motion()
            for listener in self.listeners.values():
                listener.forget()

    def hear(self, listener: Listener, message: Any, now: Now, arrival: float, is_from_before: bool = False) -> None:
        if listener.hear(message, now, arrival, is_from_before):
            self.is_brought |= listener.source.key in self._drivers

    def sample(self, now: Now, keeps_presses: bool = False) -> Sample:
        """Takes a tick. With `keeps_presses`, as no policy will see it, a press counts for the next one too."""
        tick = self._wiring.tick
        # A topic that is to bring every tick, and has not brought this one, is silent whatever its own time-out.
        silent = self._drivers if len(tick.topics) == 1 and not self.is_brought else set()
        if self.is_brought:
            self.due = now.time + tick.timeout
        else:
            self.due = (self.due if self.due + self.period > now.time else now.time) + self.period
        self.is_brought = False
        outputs = {name: group.output() for name, group in self.groups.items() if group.is_fresh(now)}
        sample = Sample(
            {name: self._values(wired, now, silent) for name, wired in self._wiring.inputs.items()},
            {name: output for name, output in outputs.items() if output},
            {name for name, group in self.groups.items() if group.is_new},
        )
        for listener in self.listeners.values():
            listener.is_new = False
        for reading in [] if keeps_presses else self.readings:
            reading.held.clear()
        return sample

    def _values(self, wired: Input, now: Now, silent: set[str]) -> list[float]:
        listeners = [self.listeners[source.key] for source in wired.sources]
        if wired.grid:
            sensors = [it for it in listeners if isinstance(it, SensorListener)]
            return _ring(wired.grid, sensors, now, silent, wired.fails_whole)
        values: list[float] = []
        for listener in listeners:
            if isinstance(listener, ReadingListener | PulseListener):
                values += listener.values(now, listener.source.key in silent)
        return values


def _ring(grid: Grid, sensors: list[SensorListener], now: Now, silent: set[str], fails_whole: bool) -> list[float]:
    views, lost = [], []
    for sensor in sensors:
        if view := sensor.view(now, sensor.source.key in silent):
            views.append(view)
        elif not sensor.source.is_optional:
            lost.append(sensor.covers | fails_whole)
    ring: list[float] = merge(grid, views, lost).tolist()
    return ring
