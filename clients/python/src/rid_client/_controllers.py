"""Runs the controllers that a tick needs, and keeps one that is always late from starving the others."""

import logging
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

from ._decision import Decision, Failure
from ._errors import UsageError
from ._values import Taken, pack, private_copy, take

#: From a copy of the inputs, as they were given to `step`, to some of the output channels.
Controller = Callable[[Mapping[str, Any]], Mapping[str, Any]]

_log = logging.getLogger("rid_client")
_OVERRUNS_TO_SKIP = 2
#: In ticks. It doubles each time that the controller is late again.
_FIRST_SKIP = 10
_LONGEST_SKIP = 640


class Limits(NamedTuple):
    tick: int
    #: When the outputs are due.
    deadline: float
    #: What the controllers would have had with prompt flags. Past this it is their fault.
    share: float


class Stateful:
    """Derive from this to be told what became of a controller, which is the object itself or a method of it."""

    def on_suspend(self) -> None:
        """It ran in the previous step and not in this one, whether for its policy or for an outage."""

    def on_resume(self) -> None:
        """It is about to run, after steps in which it did not. Start from the present, and not from an old target."""

    def on_release(self, decision: Decision) -> None:
        """What the vehicle is to apply in this step, whoever drives."""


class _Listener:
    def __init__(self, owner: Stateful) -> None:
        self.owner, self.has_run, self.is_suspended = owner, False, False

    def before_run(self) -> None:
        was_suspended, self.is_suspended, self.has_run = self.is_suspended, False, True
        if was_suspended:
            self.owner.on_resume()

    def conclude(self, decision: Decision) -> None:
        has_run, self.has_run = self.has_run, False
        if not (has_run or self.is_suspended):
            self.is_suspended = True
            self.owner.on_suspend()
        self.owner.on_release(replace(decision, command=private_copy(decision.command)))


class _Member:
    def __init__(self, function: Controller, listener: _Listener | None) -> None:
        self.function, self.listener = function, listener
        self.name: str = getattr(function, "__name__", type(function).__name__)
        #: In a row.
        self.overruns = 0
        self.skipped_until = 0

    def run(self, inputs: Mapping[str, Any], tick: int) -> Mapping[str, Any]:
        if tick < self.skipped_until:
            raise TimeoutError(f"it keeps overrunning the time budget, and is skipped until tick {self.skipped_until}")
        if self.listener:
            self.listener.before_run()
        result = self.function(private_copy(inputs))
        if not isinstance(result, Mapping):
            raise UsageError(f"a controller returns a mapping of output channels, not {type(result).__name__}")
        return result

    def note_overrun(self, tick: int) -> None:
        self.overruns += 1
        if self.overruns >= _OVERRUNS_TO_SKIP:
            self.skipped_until = (
                tick + 1 + min(_FIRST_SKIP << min(self.overruns - _OVERRUNS_TO_SKIP, 10), _LONGEST_SKIP)
            )


class Controllers:
    def __init__(self, groups: Mapping[str, Sequence[Controller] | Controller]) -> None:
        listed = {name: [members] if callable(members) else list(members) for name, members in groups.items()}
        if not listed or not all(members and all(map(callable, members)) for members in listed.values()):
            raise UsageError("groups maps each group's name to its controllers, which are callables")
        self._members: list[_Member] = []
        self._listeners: dict[int, _Listener] = {}
        self._groups = {name: [self._place(function) for function in members] for name, members in listed.items()}
        self._times: deque[float] = deque(maxlen=5)
        self._failing: set[str] = set()

    def _place(self, function: Controller) -> int:
        # By equality, as each mention of a bound method makes a new object.
        known = [member.function for member in self._members]
        if function in known:
            return known.index(function)
        owner = getattr(function, "__self__", function)
        listener = self._listeners.setdefault(id(owner), _Listener(owner)) if isinstance(owner, Stateful) else None
        self._members.append(_Member(function, listener))
        return len(known)

    def usual_time(self) -> float:
        """A median, so that one slow call is soon forgotten."""
        return sorted(self._times)[len(self._times) // 2] if self._times else 0

    def _call(
        self,
        needed: set[int],
        inputs: Mapping[str, Any],
        channels: Mapping[str, int],
        limits: Limits,
        failures: list[Failure],
    ) -> dict[int, Taken] | None:
        """Runs each needed controller once, and takes its result before the next can change it.

        None if the deadline passes first.
        """
        results: dict[int, Taken] = {}
        start = now = monotonic()
        slowest = (0.0, -1)
        for place in sorted(needed):
            if now >= limits.deadline:
                break
            try:
                results[place] = take(channels, self._members[place].run(inputs, limits.tick))
            except Exception as error:
                failures.append(Failure(self._members[place].name, error))
            began, now = now, monotonic()
            slowest = max(slowest, (now - began, place))
        self._times.append(now - start)
        if now >= limits.deadline:
            if now - start >= limits.share > 0:
                self._members[slowest[1]].note_overrun(limits.tick)
            return None
        for place in results:
            self._members[place].overruns = 0
        return results

    def run(
        self,
        inputs: Mapping[str, Any],
        suspended: Sequence[bool],
        channels: Mapping[str, int],
        limits: Limits,
        failures: list[Failure],
    ) -> list[list[float]] | None:
        """Each group's output, empty for none. None if the deadline passes first."""
        running = {
            name: members for (name, members), off in zip(self._groups.items(), suspended, strict=True) if not off
        }
        needed = {place for members in running.values() for place in members}
        results = self._call(needed, inputs, channels, limits, failures)
        if results is None:
            return None
        outputs: dict[str, list[float]] = {name: [] for name in self._groups}
        for name, members in running.items():
            try:
                if all(member in results for member in members):
                    outputs[name] = pack(channels, [results[member] for member in members], "output")
            except UsageError as error:
                failures.append(Failure(name, error))
        return list(outputs.values())

    def conclude(self, decision: Decision) -> None:
        """Call it at the end of every step."""
        for listener in self._listeners.values():
            try:
                listener.conclude(decision)
            except Exception as error:
                decision.failures.append(Failure(type(listener.owner).__name__, error))
        self._report(decision.failures)

    def _report(self, failures: list[Failure]) -> None:
        """Logs a failure when it begins, not in every tick that it lasts."""
        for failure in failures:
            if failure.name not in self._failing:
                _log.warning("%s gave no output", failure.name, exc_info=failure.error)
        self._failing = {failure.name for failure in failures}
