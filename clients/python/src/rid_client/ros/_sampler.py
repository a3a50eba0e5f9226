"""From messages to ticks, for the node and for bags alike. It knows no ROS and no clock."""

import math
from typing import Any, NamedTuple

import numpy as np

from ._fields import is_flag
from ._keys import Mistake
from ._wiring import Group, Input, Wiring, is_same_topic


class Sample(NamedTuple):
    inputs: dict[str, list[float]]
    #: Only of the groups that have a command.
    outputs: dict[str, dict[str, list[float]]]
    #: The groups that have spoken since the tick before.
    arrivals: set[str]


class Latest:
    """What one source last said."""

    def __init__(self, source: Input | Group) -> None:
        self.source = source
        self.time: float | None = None
        self.message: Any = None
        self.is_new = self.was_pressed = False
        #: What was wrong with the last message that was read.
        self.problem = ""

    def check(self, message: Any) -> None:
        source = self.source
        if isinstance(source, Group):
            for field in source.fields.values():
                field.check(message, may_be_array=False)
            return
        if source.needs_new_stamp and not hasattr(message, "header"):
            raise Mistake(f"{source.key}.needs_new_stamp: the type has no header; drop the key")
        if source.sectors:
            source.sectors.check(message)
        source.field.check(message, may_be_array=bool(source.sectors) or source.length > len(source.field.paths))

    def is_repeat(self, message: Any) -> bool:
        is_watched = isinstance(self.source, Input) and self.source.needs_new_stamp and self.message is not None
        return is_watched and bool(message.header.stamp == self.message.header.stamp)

    def hear(self, message: Any, time: float) -> None:
        self.message, self.time, self.is_new = message, time, True
        if isinstance(self.source, Input) and self.source.length == 1 and not self.source.sectors:
            value = self._read(self.source)
            self.was_pressed |= is_flag(value) and float(value) == self.source.pressed

    def is_fresh(self, now: float) -> bool:
        return self.time is not None and (not self.source.timeout or 0 <= now - self.time <= self.source.timeout)

    def _read(self, source: Input) -> Any:
        try:
            return source.field.read(self.message)
        except IndexError:
            return []

    def input(self, source: Input, is_fresh: bool) -> list[float]:
        if self.was_pressed:
            return [source.pressed]
        if self.time is None:
            return [source.initial] * source.length
        if not is_fresh:
            return [math.nan] * source.length
        read = self._read(source)
        values: list[float] = (
            source.sectors.cut(self.message, read) if source.sectors else np.asarray(read, float).ravel()
        ).tolist()
        self.problem = "" if len(values) == source.length else f"it has {len(values)} values, expected {source.length}"
        return [math.nan] * source.length if self.problem else values

    def output(self, source: Group) -> dict[str, list[float]]:
        try:
            return {
                name: np.asarray(field.read(self.message), float).ravel().tolist()
                for name, field in source.fields.items()
            }
        except IndexError:
            return {}


class Sampler:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self.latest = {source.key: Latest(source) for source in wiring.sources}
        self._drivers = {
            it.key for it in wiring.sources if any(is_same_topic(it.topic, topic) for topic in wiring.tick.topics)
        }
        #: When the next tick comes, unless a message brings it sooner.
        self.due = math.inf
        self.is_brought = False

    def start(self, now: float) -> None:
        """Also when the clock has gone back, as in a simulator's reset: all that was heard is then forgotten."""
        self.due = now + (self._wiring.tick.timeout if self._drivers else 0)
        for latest in self.latest.values():
            latest.time = -math.inf if latest.time is not None and latest.source.timeout else latest.time

    def hear(self, key: str, message: Any, time: float) -> None:
        if not self.latest[key].is_repeat(message):
            self.latest[key].hear(message, time)
            self.is_brought |= key in self._drivers

    def sample(self, now: float, keeps_presses: bool = False) -> Sample:
        """Takes a tick. With `keeps_presses`, as no policy will see it, a press counts for the next one too."""
        tick = self._wiring.tick
        # A topic that is to bring every tick, and has not brought this one, is silent whatever its own time-out.
        silent = self._drivers if len(tick.topics) == 1 and not self.is_brought else set()
        on_schedule = self.due + tick.period
        self.due = now + tick.timeout if self.is_brought else on_schedule if on_schedule > now else now + tick.period
        self.is_brought = False
        sample = Sample({}, {}, set())
        for name, wired in self._wiring.inputs.items():
            latest = self.latest[wired.key]
            sample.inputs[name] = latest.input(wired, latest.is_fresh(now) and wired.key not in silent)
            latest.was_pressed &= keeps_presses
        for name, group in self._wiring.groups.items():
            latest = self.latest[group.key]
            if latest.is_fresh(now) and (output := latest.output(group)):
                sample.outputs[name] = output
            if latest.is_new:
                sample.arrivals.add(name)
            latest.is_new = False
        return sample
