"""`rid-ros trace`: a bag as the CSV that `rid replay` reads."""

import csv
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from tqdm import tqdm

from ._bag import Bag
from ._fields import seconds
from ._keys import Mistake
from ._listeners import Listener, Now
from ._sampler import Sample, Sampler
from ._sources import Group, Pulse, Reading, Sensor, Source
from ._wiring import Wiring

#: A longer silence is a jump of the recorder's clock, and gets no more ticks than this.
_MAX_SILENT_TICKS = 100_000


class _Clock:
    """Time is the recorder's, or with `use_sim_time` the simulator's. Stamps follow `/clock` if there is one."""

    def __init__(self, first_simulated: float | None, use_sim_time: bool) -> None:
        self.simulated, self._is_simulated = first_simulated, use_sim_time and first_simulated is not None
        self._start: int | None = None
        self._simulated_start = first_simulated or 0

    def time(self, recorded: int) -> float:
        self._start = recorded if self._start is None else self._start
        return (self.simulated or 0) - self._simulated_start if self._is_simulated else (recorded - self._start) / 1e9

    def at(self, time: float) -> Now:
        if self._is_simulated:
            return Now(time, self._simulated_start + time)
        return Now(time, (self._start or 0) / 1e9 + time if self.simulated is None else self.simulated)


class Trace:
    def __init__(self, wiring: Wiring, bag: Bag, resolve: Callable[[str], str]) -> None:
        """`resolve` gives a topic's full name."""
        self._wiring, self._bag, self._resolve = wiring, bag, resolve
        self._warned: set[str] = set()
        self._sampler = Sampler(wiring, self._warn)
        self._listeners: dict[str, list[Listener]] = {}
        self._absent: set[str] = set()
        for listener in self._sampler.listeners.values():
            if self._is_recorded(listener.source):
                self._listeners.setdefault(resolve(listener.source.topic), []).append(listener)
        wants_transforms = self._sampler.needs_transforms or self._sampler.checks_transforms
        #: Whether each is static.
        self._transforms = self._transform_topics() if wants_transforms else {}

    def _warn(self, key: str, text: str) -> None:
        if key not in self._warned:
            self._warned.add(key)
            tqdm.write(f"warning: {key}: {text}", sys.stderr)

    def _is_recorded(self, source: Source) -> bool:
        name = self._resolve(source.topic)
        if (topic := self._bag.topics.get(name)) and topic.type != source.type:
            raise Mistake(f"{source.key}.type: {name} is {topic.type} in the bag, and not {source.type}")
        if topic and topic.messages:
            return True
        if not (topic or _may_be_absent(source)):
            raise Mistake(f"{source.key}.topic: the bag has no {source.topic!r}. It has:{self._bag.listing()}")
        listing = "" if topic or self._absent else f". It has:{self._bag.listing()}"
        self._warn(f"{source.key}.topic", f"the bag has no {source.topic!r}, so it never speaks{listing}")
        self._absent.add(source.key)
        return False

    def _transform_topics(self) -> dict[str, bool]:
        """A robot in a namespace often has its own."""
        found: dict[str, bool] = {}
        for name in ("tf", "tf_static"):
            names = [it for it in (self._resolve(f"/{name}"), self._resolve(name)) if it in self._bag.topics]
            found |= dict.fromkeys(names[:1], name == "tf_static")
        return found

    def _ticks(self) -> Iterator[tuple[float, Sample]]:
        """From the first message of a source to the last, whatever else the bag holds."""
        clock_topic, unheard = self._resolve("/clock"), sum(self._bag.topics[it].messages for it in self._listeners)
        first = next((seconds(it.clock) for *_, it in self._bag.messages([clock_topic], shows_progress=False)), None)
        sampler, clock, last = self._sampler, _Clock(first, self._wiring.use_sim_time), None
        for topic, recorded, message in self._bag.messages({*self._listeners, *self._transforms, clock_topic}):
            if topic in self._listeners or (last is not None and unheard):
                time = clock.time(recorded)
                if last is None or time < last:
                    sampler.start(time, has_gone_back=last is not None)
                yield from self._silent_ticks(clock, last := time)
            if topic == clock_topic:
                clock.simulated = seconds(message.clock)
            if topic in self._transforms:
                sampler.frames.hear(message, self._transforms[topic])
            if topic in self._listeners:
                unheard -= 1
                yield from self._hear(topic, message, clock.at(clock.time(recorded)))

    def _silent_ticks(self, clock: _Clock, until: float) -> Iterator[tuple[float, Sample]]:
        sampler = self._sampler
        if until - sampler.due > _MAX_SILENT_TICKS * sampler.period:
            self._warn(f"at {sampler.due:.0f} s", f"the bag's time jumps by {until - sampler.due:.0f} s")
            sampler.due = until - _MAX_SILENT_TICKS * sampler.period
        while sampler.due < until:
            yield sampler.due, sampler.sample(clock.at(sampler.due))

    def _hear(self, topic: str, message: Any, now: Now) -> Iterator[tuple[float, Sample]]:
        for listener in self._listeners[topic]:
            if listener.time is None:
                listener.check(message)
            self._sampler.hear(listener, message, now, now.time)
        if self._sampler.is_brought:
            yield now.time, self._sampler.sample(now)

    def write(self, out: TextIO) -> None:
        wiring, writer = self._wiring, csv.writer(out, lineterminator="\n")
        # Without their columns, `rid replay` says what holds for any command.
        groups = wiring.groups if any(it.key not in self._absent for it in wiring.groups.values()) else {}
        outputs = [(group, name, field.length) for group in groups for name, field in wiring.command.fields.items()]
        header = [title for name, it in wiring.inputs.items() for title in _titles(name, it.length, it.is_array)]
        header += [title for group, name, length in outputs for title in _titles(f"{group}.{name}", length, False)]
        for number, (time, sample) in enumerate(self._ticks()):
            if number == 0:
                writer.writerow(["__time" if "time" in header else "time", *header])
            row: list[float | str] = [f"{time:.6f}", *(value for values in sample.inputs.values() for value in values)]
            for group, name, length in outputs:
                row += sample.outputs[group][name] if group in sample.outputs else [""] * length
            writer.writerow(row)
        self._conclude()

    def _conclude(self) -> None:
        if not self._listeners:
            raise Mistake("the bag has no message of any of the wiring's topics")
        for key, listener in self._sampler.listeners.items():
            if listener.time is None and not listener.problem and key not in self._absent:
                listener.warn("topic", "has no message with this `frame_id` or `name`, so it never speaks")
        for reading in self._sampler.readings:
            if reading.misfit:
                raise Mistake(f"{reading.source.key}.length: {reading.misfit}; the trace has NaN there")


def _may_be_absent(source: Source) -> bool:
    """A button that nobody pressed is in no bag. For other inputs, a wrong name is more likely."""
    if isinstance(source, Reading):
        return not math.isnan(source.initial)
    return isinstance(source, Group | Pulse) or (isinstance(source, Sensor) and source.is_optional)


def _titles(name: str, length: int, is_array: bool) -> list[str]:
    return [f"{name}[{index}]" for index in range(length)] if is_array or length > 1 else [name]
