import secrets
import threading
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from time import monotonic, time
from typing import Any, TypedDict

from . import _untold
from ._controllers import Controller, Controllers, Limits
from ._decision import FALLBACK, Decision, Failure, summary
from ._endpoint import Daemons, as_endpoints, is_forked, refuse_after_fork
from ._errors import RidError, UsageError
from ._link import CLOSE_PATIENCE, MAX_WAIT, Link
from ._messages import Dialect, Flags, GroupStatus, Open, Release
from ._state_file import StateFile
from ._stored import Stored, head_line, load
from ._values import Taken, pack, private_copy, salvage, take, unpack
from ._watchdog import Watchdog


class _Attempt(TypedDict, total=False):
    """How far one call of `step` has come. It is a dictionary, as making one runs no code that could be interrupted."""

    tick: int
    taken: Taken
    is_counted: bool


class Vehicle:
    """A guarded vehicle: its controllers, and a session that outlives broken connections and replicas.

    `daemon` may be a list of replicas. The vehicle then keeps a connection to the next one ready, and moves there when
    its own stops, dies or freezes, in mid-step if need be.

    `groups` maps each group's name to its controllers, which together give each output channel once. A controller
    that several groups share runs once a tick, and is frozen only when all of them are suspended.

    `inputs` declares the channels that the vehicle has, as name to length, so that a later version of the set can
    use them; by default the set's own are sent. `resume_from` takes an earlier `checkpoint`, and `takeover` ends a
    session that the vehicle still has, as after a crash of its program.

    `state_file` does both by itself. The state is stored there in every step, and a later run goes on from it, with the
    time between the two as ticks of broken inputs. To start afresh on purpose, delete the file.

    `pipelined` suits controllers that keep no state: all of them run, suspended or not, and a tick is one round trip.

    `on_stall` is called with the fallback, on another thread, once each time that no step has come for
    `input_timeout` seconds, or a step is that far past its budget. Apply that command there.
    """

    def __init__(
        self,
        vehicle_id: str,
        daemon: Daemons,
        *,
        groups: Mapping[str, Sequence[Controller] | Controller],
        policy_set: str = "",
        inputs: Mapping[str, int] | None = None,
        resume_from: bytes = b"",
        takeover: bool = False,
        connect_timeout: float = 10,
        pipelined: bool = False,
        input_timeout: float = 0,
        on_stall: Callable[[dict[str, Any]], object] | None = None,
        state_file: str | PathLike[str] | None = None,
    ) -> None:
        refuse_after_fork()
        if not 0 <= input_timeout <= MAX_WAIT or bool(input_timeout) != bool(on_stall):
            raise UsageError("on_stall goes with an input_timeout in seconds, of up to a day")
        if state_file is not None and resume_from:
            raise UsageError("give state_file or resume_from, and not both")
        path = None if state_file is None else Path(state_file).expanduser().resolve()
        stored = load(path, vehicle_id) if path else None
        self._controllers, endpoints = Controllers(groups), as_endpoints(daemon)
        request = Open(
            vehicle_id,
            policy_set,
            inputs=dict(inputs or {}),
            groups=list(groups),
            explain=True,
            input_timeout=input_timeout,
            checkpoints=True,
            resume_from=stored.checkpoint if stored else resume_from,
            resume_version=stored.policy_version if stored else "",
            takeover=takeover or stored is not None,
            instance=secrets.randbits(64) | 1,
            drain_notice=True,
        )
        self._link = Link(endpoints, request, Dialect(), connect_timeout)
        self._state_file = self._keep_state(path, stored) if path else None
        self._is_pipelined = pipelined
        self._layout = self._link.machine.request
        self._turn, self._is_stepping = threading.RLock(), False
        self._previous: Decision | None = None
        #: The command of the last step, if that raised.
        self._after_error: Sequence[float] | None = None
        self._watchdog = Watchdog(input_timeout, lambda: self._stall(on_stall)) if on_stall else None

    def _keep_state(self, path: Path, stored: Stored | None) -> StateFile:
        try:
            with self._link as machine:
                if stored:
                    ticks = stored.ticks_since(machine.next_tick, machine.request.inputs, machine.period, time())
                    machine.recall(ticks, monotonic())
                head = head_line(machine.request.vehicle_id, machine.request.inputs, machine.period)
                return StateFile(path, head, machine, self._link.dialect)
        except BaseException:
            self._link.close(UsageError("the vehicle has no state file"), CLOSE_PATIENCE)
            raise

    @property
    def period(self) -> float | None:
        """The seconds between two steps that the set is written for, if it states its `tick`."""
        return self._link.machine.period

    @property
    def _shapes(self) -> Sequence[Any]:
        """For the ROS node to draw."""
        return self._link.machine.shapes

    @property
    def fallback(self) -> dict[str, Any]:
        """The set's fallback. After a `step` that raised it is what to apply in that tick, eased by the set's steps."""
        return unpack(self._layout.outputs, self._after_error or self._link.machine.fallback)

    @property
    def rest(self) -> dict[str, Any]:
        """The fallback's constants, never eased: what to apply when no more steps will come."""
        return unpack(self._layout.outputs, self._link.machine.fallback)

    @property
    def policy_version(self) -> str:
        """The version of the set that judged the last release."""
        return self._link.machine.checkpoint_version

    @property
    def checkpoint(self) -> bytes:
        """The session's state after the last step, with the ticks of an outage too. Empty before the first."""
        with self._link as machine:
            checkpoint, missed, layout = machine.checkpoint, machine.backlog.ticks_from(0), machine.request
        if not missed:
            return checkpoint
        return _untold.of_vehicle(checkpoint, layout.inputs, missed).encode(layout.vehicle_id, layout.policy_set)

    def step(self, inputs: Mapping[str, Any], budget: float = 0.1) -> Decision:
        """Runs one tick, and blocks for at most `budget` seconds, unless a controller itself runs past it.

        If no replica answers in time, the decision is the set's fallback, marked as local. It raises only for a
        mistake that retrying cannot cure: apply `fallback` then. Either way the policy hears of the tick. If every
        replica refuses to resume the session, steps raise until somebody removes the cause. Calls from several
        threads are taken in turn, and each one's budget runs from its turn.
        """
        attempt: _Attempt = {}
        try:
            return self._step(inputs, budget, attempt)
        except BaseException as error:
            # An exception such as Ctrl-C may come at any line, also before the step has begun or after it has ended.
            if not (isinstance(error, RidError) or "is_counted" in attempt or is_forked()):
                with self._turn:
                    if not self._is_stepping or "tick" in attempt:
                        self._count_failure(inputs, attempt, error, [])
            raise

    def _step(self, inputs: Mapping[str, Any], budget: float, attempt: _Attempt) -> Decision:
        refuse_after_fork()
        with self._turn:
            if self._is_stepping:
                raise UsageError("a controller cannot call step")
            failures: list[Failure] = []
            tick = attempt["tick"] = self._link.machine.next_tick
            try:
                self._is_stepping, self._after_error, start = True, None, monotonic()
                attempt["taken"] = take(self._layout.inputs, inputs)
                values = pack(self._layout.inputs, [attempt["taken"]], "input")
                outcome = self._exchange(tick, private_copy(inputs), values, start, float(budget), failures)
                decision = self._decide(tick, outcome, failures)
                self._end_step()
                return decision
            except BaseException as error:
                self._count_failure(inputs, attempt, error, failures)
                raise

    def _count_failure(
        self, inputs: Mapping[str, Any], attempt: _Attempt, error: BaseException, failures: list[Failure]
    ) -> None:
        """A step that raises is a tick all the same, with all that can be read of its inputs."""
        try:
            tick, channels = attempt.setdefault("tick", self._link.machine.next_tick), self._layout.inputs
            taken = attempt["taken"] if "taken" in attempt else take(channels, inputs)
            self._link.count_failed_step(tick, salvage(channels, taken), error)
            self._after_error = self._link.machine.applied
            self._decide(tick, str(error), failures)
            attempt["is_counted"] = True
        finally:
            self._end_step()

    def _end_step(self) -> None:
        self._is_stepping = False
        if self._watchdog:
            self._watchdog.feed(0)

    def _exchange(
        self,
        tick: int,
        inputs: Mapping[str, Any],
        values: list[float],
        start: float,
        budget: float,
        failures: list[Failure],
    ) -> Release | str:
        if self._watchdog and budget > 0:
            self._watchdog.feed(budget)
        if self._state_file and self._state_file.trouble:
            return self._link.forgo(values, self._state_file.trouble)
        channels, controllers = self._layout.outputs, self._controllers

        def control(flags: Flags, limits: Limits) -> list[list[float]] | None:
            outputs = controllers.run(
                flags.suspended,
                limits,
                failures,
                give=lambda _: private_copy(inputs),
                read=lambda result: take(channels, result),
                join=lambda parts: pack(channels, parts, "output"),
            )
            return None if outputs is None else [output or [] for output in outputs]

        presumed = Flags(tick, [False] * len(self._layout.groups), None, None) if self._is_pipelined else None
        return self._link.exchange(values, (start, budget, controllers.usual_time()), control, presumed)

    def _decide(self, tick: int, outcome: Release | str, failures: list[Failure]) -> Decision:
        groups: dict[str, GroupStatus] = {}
        if isinstance(outcome, str):
            command, mode, why = self._link.machine.applied, FALLBACK, outcome
        else:
            command, mode = outcome.command, outcome.group or FALLBACK
            groups = dict(zip(self._layout.groups, outcome.groups, strict=True))
            why = outcome.cause or summary(groups)
        previous = self._previous
        mode_changed = previous is not None and previous.mode != mode
        decision = Decision(
            tick, unpack(self._layout.outputs, command), mode, mode_changed, not groups, why, groups, failures
        )
        if self._state_file:
            with self._link as machine:
                self._state_file.note(machine, mode_changed or not groups or not previous or previous.groups != groups)
        self._previous = decision
        self._controllers.conclude(decision, failures)
        return decision

    def _stall(self, on_stall: Callable[[dict[str, Any]], object]) -> None:
        with self._link as machine:
            machine.stall()
        on_stall(self.rest)

    def close(self) -> None:
        """Ends the session."""
        if is_forked():
            return
        if self._watchdog:
            self._watchdog.stop()
        self._link.close(UsageError("the vehicle is closed"), CLOSE_PATIENCE)
        if self._state_file:
            self._state_file.close()

    def __enter__(self) -> "Vehicle":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
