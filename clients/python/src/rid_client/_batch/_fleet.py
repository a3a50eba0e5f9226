import logging
import secrets
import threading
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any, TypedDict

import numpy as np

from .._controllers import Controller, Controllers, Limits
from .._decision import FALLBACK, Failure
from .._endpoint import Daemons, as_endpoints, is_forked, refuse_after_fork
from .._errors import Refused, RidError, Unreachable, UsageError
from .._link import CLOSE_PATIENCE, Link
from .._messages import Flags, Open, Release
from .._state_file import StateFile
from .._stored import head_line
from .._values import private_copy
from . import _lapses
from ._arrays import BatchInputs, Mask, Numbers, Taken, flat, mask, mask_or_none, pack, salvage, table, take, unpack
from ._decisions import Decisions, modes
from ._kept import Kept
from ._scout import Scout
from ._wide import FRAMING_BYTES, Marks, Rows, Wide, WideContinuity, WideRelease, refusal


def _ids(vehicle_ids: Iterable[str]) -> list[str]:
    ids = [] if isinstance(vehicle_ids, str) else list(vehicle_ids)
    if isinstance(vehicle_ids, str) or not all(isinstance(it, str) for it in ids) or len(set(ids)) < len(ids):
        raise UsageError("vehicle_ids is a list of different strings")
    return ids


def _rows(vehicle_ids: Iterable[str], resume_from: Mapping[str, bytes] | None) -> list[dict[str, Any]]:
    ids, checkpoints = _ids(vehicle_ids), resume_from or {}
    # A vehicle that started afresh by a slip in its id would lose its latches.
    if not isinstance(checkpoints, Mapping) or checkpoints.keys() - set(ids):
        raise UsageError("resume_from maps some of these vehicles' ids to their checkpoints")
    return [{"vehicle_id": it, "checkpoint": checkpoints.get(it, b"")} for it in ids]


class _Attempt(TypedDict, total=False):
    """How far one call of `step` has come. It is a dictionary, as making one runs no code that could be interrupted."""

    tick: int
    marks: Marks
    #: The commands from which the rows go on.
    before: Numbers
    taken: Taken
    is_counted: bool


class Batch:
    """Many guarded vehicles of one set, which tick in one message. It keeps the promises of a `Vehicle` for each.

    Every array has the vehicle as its first axis, in the order of `vehicle_ids`. A controller is called once a tick
    with all rows, as `BatchInputs`, and gives an array for each of its channels, or one number for all rows.

    `resume_from` has checkpoints by vehicle id, of this or another batch or of a `Vehicle`. If one vehicle is refused,
    none is opened. The other arguments are as for a `Vehicle`.

    A vehicle that `state_file` has goes on from there, now or when it joins. If it is refused, it has an entry in
    `Decisions.errors` for the time being, and the others drive.
    """

    def __init__(
        self,
        vehicle_ids: Iterable[str],
        daemon: Daemons,
        *,
        groups: Mapping[str, Sequence[Controller] | Controller],
        policy_set: str = "",
        inputs: Mapping[str, int] | None = None,
        resume_from: Mapping[str, bytes] | None = None,
        takeover: bool = False,
        connect_timeout: float = 10,
        pipelined: bool = False,
        state_file: str | PathLike[str] | None = None,
    ) -> None:
        refuse_after_fork()
        self._controllers, endpoints, rows = Controllers(groups), as_endpoints(daemon), _rows(vehicle_ids, resume_from)
        self._ids = tuple(row["vehicle_id"] for row in rows)
        path = None if state_file is None else Path(state_file).expanduser().resolve()
        self._kept = Kept(path)
        is_recalled = self._kept.recall(rows)
        request = Open(
            self._ids[0] if rows else "",
            policy_set,
            inputs=dict(inputs or {}),
            groups=list(groups),
            explain=True,
            checkpoints=True,
            resume_from=Rows(rows=rows).SerializeToString(),
            takeover=takeover or is_recalled,
            instance=secrets.randbits(64) | 1,
            drain_notice=True,
        )
        self._wide = Wide(admits_refusals=is_recalled)
        self._link = Link(endpoints, request, self._wide, connect_timeout, WideContinuity)
        self._machine, self._scout = self._link.machine, Scout(self._link, self._wide)
        self._layout, self._is_pipelined = self._machine.request, pipelined
        self._state_file: StateFile | None = None
        try:
            # A daemon of an earlier release opens the others all the same.
            for row, end in sorted((self._wide.refused or {}).items()) if not is_recalled else ():
                raise refusal(self._ids[row], end)
            with self._link as machine:
                machine.backlog.widen(len(rows))
                self._kept.hand_over(self._ids)
                self._state_file = StateFile(path, self._head(), machine, self._wide) if path else None
        except BaseException:
            self.close()
            raise
        self._turn, self._is_stepping = threading.RLock(), False
        #: Each row's mode in its last tick, or empty.
        self._previous = np.full(len(rows), "", object)
        self._to_reset = np.zeros(len(rows), bool)
        #: For each controller, the rows that have started afresh since it last ran for them.
        self._unseen = np.ones((len(self._controllers.groups_of), len(rows)), bool)
        #: The commands of the last step, if that raised.
        self._after_error: Numbers | None = None
        self._has_ended: set[str] = set()

    @property
    def vehicle_ids(self) -> tuple[str, ...]:
        """In the order of the rows."""
        return self._ids

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def fallback(self) -> dict[str, Numbers]:
        """Each row's fallback. After a `step` that raised it is what to apply in that tick."""
        return unpack(self._layout.outputs, self._rest() if self._after_error is None else self._after_error.copy())

    @property
    def checkpoints(self) -> dict[str, bytes]:
        """By id, each vehicle's state after the last step, with the ticks of an outage too."""
        with self._link as machine:
            state = machine.checkpoint
            lapses = [lapse for entry in machine.backlog.ticks_from(0) for lapse in self._wide.lapses(entry)]
        rows = Rows.FromString(state).rows
        checkpoints = _lapses.checkpoints(rows, self._layout.policy_set, self._layout.inputs, lapses)
        return {row.vehicle_id: checkpoint for row, checkpoint in zip(rows, checkpoints, strict=True)}

    @property
    def policy_versions(self) -> dict[str, str]:
        """By id, the version of the set that judged the last release."""
        return {row.vehicle_id: row.policy_version for row in Rows.FromString(self._machine.checkpoint).rows}

    def _head(self) -> bytes:
        return head_line("", self._layout.inputs, self._machine.period, self._kept.vehicles.values())

    def _store(self, is_eventful: bool) -> None:
        if self._state_file:
            with self._link as machine:
                self._state_file.note(machine, is_eventful)

    def _rest(self) -> Numbers:
        return table(self._machine.fallback, self._layout.outputs)

    def reset(self, rows: Any = None) -> None:
        """These rows, as a mask or as numbers, start afresh in the next step. By default all do."""
        with self._turn:
            self._to_reset |= True if rows is None else mask(rows, len(self), "reset")

    def step(self, inputs: Mapping[str, Any], budget: float = 0.1, *, skip: Any = None) -> Decisions:
        """Runs one tick of all rows, as `Vehicle.step` does of one.

        For the rows in `skip`, a mask or numbers, it is no tick: their inputs are not read, and their state stays.
        """
        attempt: _Attempt = {}
        try:
            return self._step(inputs, budget, skip, attempt)
        except BaseException as error:
            # An exception such as Ctrl-C may come at any line, also before the step has begun or after it has ended.
            if not (isinstance(error, RidError) or "is_counted" in attempt or is_forked()):
                with self._turn:
                    if not self._is_stepping or "tick" in attempt:
                        self._count_failure(inputs, skip, attempt, error, [])
            raise

    def _step(self, inputs: Mapping[str, Any], budget: float, skip: Any, attempt: _Attempt) -> Decisions:
        refuse_after_fork()
        with self._turn:
            self._refuse_from_controller()
            failures: list[Failure] = []
            tick = attempt["tick"] = self._machine.next_tick
            try:
                self._is_stepping, self._after_error, start = True, None, monotonic()
                attempt["taken"] = take(self._layout.inputs, inputs, len(self), is_output=False)
                self._mark(mask(skip, len(self), "skip"), attempt)
                values, marks = pack(self._layout.inputs, [attempt["taken"]], "input"), attempt["marks"]
                outcome = self._exchange(inputs, values, marks, start, float(budget), failures)
                decisions = self._decide(tick, outcome, marks, attempt["before"], failures)[0]
                self._is_stepping = False
                return decisions
            except BaseException as error:
                self._count_failure(inputs, skip, attempt, error, failures)
                raise

    def _mark(self, skip: Mask, attempt: _Attempt) -> None:
        """Notes which rows skip the step and which start afresh in it. It may be cut short, and called again."""
        marks = attempt.setdefault("marks", Marks(skip, self._to_reset))
        self._to_reset, self._previous[marks.reset] = np.zeros(len(self), bool), ""
        self._unseen |= marks.reset
        before = np.where(marks.reset[:, None], self._rest(), table(self._machine.applied, self._layout.outputs))
        with self._link as machine:
            machine.applied = flat(before)
            self._wide.mark(attempt["tick"], marks)
        attempt["before"] = before

    def _count_failure(
        self, inputs: Mapping[str, Any], skip: Any, attempt: _Attempt, error: BaseException, failures: list[Failure]
    ) -> None:
        """A step that raises is a tick all the same, with all that can be read of its inputs."""
        try:
            tick, channels = attempt.setdefault("tick", self._machine.next_tick), self._layout.inputs
            taken = attempt["taken"] if "taken" in attempt else take(channels, inputs, len(self), is_output=False)
            if "before" not in attempt:
                self._mark(mask_or_none(skip, len(self)), attempt)
            self._link.count_failed_step(tick, salvage(channels, taken, len(self)), error)
            self._after_error = self._decide(tick, str(error), attempt["marks"], attempt["before"], failures)[1]
            attempt["is_counted"] = True
        finally:
            self._is_stepping = False

    def _refuse_from_controller(self) -> None:
        if self._is_stepping:
            raise UsageError("a controller cannot call step, join or leave")

    def _exchange(
        self,
        inputs: Mapping[str, Any],
        values: Sequence[float],
        marks: Marks,
        start: float,
        budget: float,
        failures: list[Failure],
    ) -> Release | str:
        if self._state_file and self._state_file.trouble:
            return self._link.forgo(values, self._state_file.trouble)
        rows, channels, groups = len(self), self._layout.outputs, len(self._layout.groups)

        def control(flags: Flags, limits: Limits) -> list[Sequence[float]] | None:
            suspended = np.frombuffer(bytes(flags.suspended), bool).reshape(rows, groups)

            def give(place: int) -> BatchInputs:
                given = BatchInputs(private_copy(inputs))
                given.suspended = np.logical_and.reduce(suspended[:, self._controllers.groups_of[place]], axis=1)
                given.reset = self._unseen[place].copy()
                self._unseen[place] &= given.suspended
                return given

            outputs = self._controllers.run(
                [bool(group.all()) for group in suspended.T],
                limits,
                failures,
                give=give,
                read=lambda result: take(channels, result, rows, is_output=True),
                join=lambda parts: pack(channels, parts, "output"),
            )
            return None if outputs is None else [output or () for output in outputs]

        unsuspended: Any = np.repeat(marks.skip, groups).tobytes()
        presumed = Flags(0, unsuspended, None, None) if self._is_pipelined else None
        return self._link.exchange(values, (start, budget, self._controllers.usual_time()), control, presumed)

    def _decide(
        self, tick: int, outcome: Release | str, marks: Marks, before: Numbers, failures: list[Failure]
    ) -> tuple[Decisions, Numbers]:
        skip = marks.skip
        release: Any = outcome.whole if isinstance(outcome, WideRelease) else outcome
        with self._link as machine:
            command = table(machine.applied, self._layout.outputs)
            if skip.any():
                machine.applied = flat(np.where(skip[:, None], before, command))
                command[skip] = self._rest()[skip]
            if not isinstance(release, str):
                self._wide.marks.clear()
        if isinstance(release, str):
            mode, local, errors = np.full(len(self), FALLBACK, object), ~skip, {}
        else:
            mode, local = modes(release), np.zeros(len(self), bool)
            errors = {row: refusal(self._ids[row], end) for row, end in release.ended.items()}
            local[list(errors)] = True
            self._report(errors)
            self._scout.consider(errors)
        mode[skip] = ""
        changed = (mode != self._previous) & (self._previous != "") & ~skip
        self._previous = np.where(skip, self._previous, mode)
        self._store(isinstance(release, str) or bool(changed.any()))
        self._controllers.conclude(None, failures)
        by_channel = unpack(self._layout.outputs, command.copy())
        return Decisions(
            tick, by_channel, mode, changed, local, errors, failures, release, self._layout.groups
        ), command

    def _report(self, errors: Mapping[int, Refused]) -> None:
        """Logs that a row has no session when that begins, not in every tick that it lasts."""
        for row, error in errors.items():
            if self._ids[row] not in self._has_ended:
                logging.getLogger("rid_client").warning("a row has only the fallback: %s", error)
        self._has_ended = {self._ids[row] for row in errors}

    def join(
        self,
        vehicle_ids: Iterable[str],
        *,
        resume_from: Mapping[str, bytes] | None = None,
        takeover: bool = False,
        budget: float = 1,
    ) -> None:
        """Adds vehicles behind the others. If some are refused it raises for the first, and the others have joined.

        Like `leave`, it takes its turn among the steps, and waits for at most `budget` seconds. If it raises
        `Unreachable` the rows stay as they were, though a takeover may have ended the other session.
        """
        with self._turn:
            rows = _rows(vehicle_ids, resume_from)
            takeover = self._kept.recall(rows) or takeover
            if Rows(rows=rows).ByteSize() + FRAMING_BYTES > (limit := self._wide.limit):
                raise UsageError(f"these checkpoints are larger than the limit of {limit} bytes: join fewer at a time")
            for row in self._regroup({"join": rows, "takeover": takeover}, budget).refused:
                raise refusal(row.vehicle_id, row.end)

    def leave(self, vehicle_ids: Iterable[str], *, budget: float = 1) -> dict[str, bytes]:
        """Ends these vehicles' sessions, and gives their last checkpoints by id. The rows behind them move up."""
        with self._turn:
            places, ids = {it: row for row, it in enumerate(self._ids)}, _ids(vehicle_ids)
            for unknown in set(ids) - places.keys():
                raise UsageError(f"the batch has no vehicle {unknown!r}")
            left = self._regroup({"leave": [places[it] for it in ids]}, budget).left
            return {it.vehicle_id: it.checkpoint for it in left}

    def _regroup(self, regroup: dict[str, Any], budget: float) -> Any:
        refuse_after_fork()
        self._refuse_from_controller()
        if not budget > 0:
            raise UsageError("the budget is a number of seconds above zero")
        everyone, before = np.ones(len(self), bool), self._machine.applied
        try:
            with self._link as machine:
                self._wide.mark(machine.next_tick, Marks(everyone, ~everyone, regroup))
                machine.begin((), monotonic(), float(budget), 0)
                machine.give((), monotonic())
            outcome = self._link.await_progress()
        except BaseException:
            # Nobody knows now which rows the batch has.
            self._link.close(UsageError("a join or a leave was interrupted"), 0)
            raise
        with self._link as machine:
            if not isinstance(outcome, WideRelease):
                machine.applied = before
                self._store(is_eventful=False)
                raise outcome if isinstance(outcome, RidError) else Unreachable(str(outcome))
            self._wide.marks.clear()
            self._ids = tuple(row.vehicle_id for row in Rows.FromString(machine.checkpoint).rows)
            machine.backlog.widen(len(self))
        if self._kept.hand_over(self._ids) and self._state_file:
            self._state_file.renew(self._head())
        self._store(is_eventful=True)
        stays = ~mask(regroup.get("leave"), len(everyone), "leave")
        joined = len(self) - int(stays.sum())
        self._previous = np.concatenate([self._previous[stays], np.full(joined, "", object)])
        self._to_reset, self._after_error = np.concatenate([self._to_reset[stays], np.zeros(joined, bool)]), None
        self._unseen = np.pad(self._unseen[:, stays], [(0, 0), (0, joined)], constant_values=True)
        return outcome.whole

    def close(self) -> None:
        """Ends all the sessions."""
        if not is_forked():
            self._link.close(UsageError("the batch is closed"), 5 * CLOSE_PATIENCE)
            if self._state_file:
                self._state_file.close()

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
