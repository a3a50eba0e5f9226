"""Runs the controllers that a tick needs, and keeps one that is always late from starving the others."""

import logging
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple, TypeVar

from ._decision import Decision, Failure
from ._errors import UsageError
from ._values import private_copy

#: From a copy of the inputs, as they were given to `step`, to some of the output channels.
Controller = Callable[[Mapping[str, Any]], Mapping[str, Any]]

_Part = TypeVar("_Part")
_Output = TypeVar("_Output")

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

    def conclude(self, decision: Decision | None) -> None:
        has_run, self.has_run = self.has_run, False
        if not (has_run or self.is_suspended):
            self.is_suspended = True
            self.owner.on_suspend()
        if decision:
            self.owner.on_release(replace(decision, command=private_copy(decision.command)))


class _Member:
    def __init__(self, function: Controller, listener: _Listener | None) -> None:
        self.function, self.listener = function, listener
        self.name: str = getattr(function, "__name__", type(function).__name__)
        #: In a row.
        self.overruns = 0
        self.skipped_until = 0

    def run(self, give: Callable[[int], Mapping[str, Any]], place: int, tick: int) -> Mapping[str, Any]:
        if tick < self.skipped_until:
            raise TimeoutError(f"it keeps overrunning the time budget, and is skipped until tick {self.skipped_until}")
        if self.listener:
            self.listener.before_run()
        result = self.function(give(place))
        if type(result) is not dict and not isinstance(result, Mapping):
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
        #: For each controller, the places of its groups.
        self.groups_of = [
            [group for group, members in enumerate(self._groups.values()) if place in members]
            for place in range(len(self._members))
        ]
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
        give: Callable[[int], Mapping[str, Any]],
        read: Callable[[Mapping[str, Any]], _Part],
        limits: Limits,
        failures: list[Failure],
    ) -> dict[int, _Part] | None:
        """Runs each needed controller once, and takes its result before the next can change it.

        None if the deadline passes first.
        """
        results: dict[int, _Part] = {}
        start = now = monotonic()
        slowest = (0.0, -1)
        for place in sorted(needed):
            if now >= limits.deadline:
                break
            try:
                results[place] = read(self._members[place].run(give, place, limits.tick))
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
        suspended: Sequence[bool],
        limits: Limits,
        failures: list[Failure],
        *,
        give: Callable[[int], Mapping[str, Any]],
        read: Callable[[Mapping[str, Any]], _Part],
        join: Callable[[list[_Part]], _Output],
    ) -> list[_Output | None] | None:
        """Each group's output, if it has one. None if the deadline passes first.

        `give` makes the inputs for the controller at a place, `read` takes its result, and `join` a group's.
        """
        running = {
            name: members for (name, members), off in zip(self._groups.items(), suspended, strict=True) if not off
        }
        needed = {place for members in running.values() for place in members}
        results = self._call(needed, give, read, limits, failures)
        if results is None:
            return None
        outputs: dict[str, _Output | None] = dict.fromkeys(self._groups)
        for name, members in running.items():
            try:
                parts = [results[member] for member in members if member in results]
                outputs[name] = join(parts) if len(parts) == len(members) else None
            except UsageError as error:
                failures.append(Failure(name, error))
        return list(outputs.values())

    def conclude(self, decision: Decision | None, failures: list[Failure]) -> None:
        """Call it at the end of every step, with the decision if it is one vehicle's."""
        for listener in self._listeners.values():
            try:
                listener.conclude(decision)
            except Exception as error:
                failures.append(Failure(type(listener.owner).__name__, error))
        if failures or self._failing:
            self._report(failures)

    def _report(self, failures: list[Failure]) -> None:
        """Logs a failure when it begins, not in every tick that it lasts."""
        for failure in failures:
            if failure.name not in self._failing:
                _log.warning("%s gave no output", failure.name, exc_info=failure.error)
        self._failing = {failure.name for failure in failures}
