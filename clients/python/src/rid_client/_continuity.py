"""A session that outlives its streams and their replicas, as a state machine with no socket, thread or clock.

The Rust client has its twin, and both pass `tests/cases/continuity.txt`. The commands that a vehicle applies are those
of one uninterrupted session that saw the same inputs and missed the same outputs. So each stream resumes from the last
checkpoint that the vehicle acted on, and first hears of every tick since. Times are in seconds.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ._backlog import Backlog
from ._errors import Refused, RidError, Unreachable
from ._messages import (
    AnyAnswer,
    CaughtUp,
    Draining,
    Flags,
    Input,
    Missed,
    MissedTicks,
    Open,
    Opened,
    Outputs,
    Release,
    Request,
)

_FIRST_BACKOFF = 0.02
_MAX_BACKOFF = 1.0
#: Long enough for a TLS handshake over a slow radio.
_DIAL_PATIENCE = 3.0
_PATIENCE = 1.0
_MAX_IN_FLIGHT = 64
#: Small, so that a slow link still answers often.
_CATCH_UP_BYTES = 16 * 1024
#: A large checkpoint takes its time to send and to open: a second more for each of these.
_BYTES_PER_SECOND = 1 << 20


class Dial(NamedTuple):
    """Give up the stream, and after `delay`, less some jitter, open the one numbered `request.attempt`."""

    replica: int
    request: Open
    delay: float = 0
    is_old_one_idle: bool = False


class Prepare(NamedTuple):
    """Keep a connection to this replica ready."""

    replica: int
    is_urgent: bool


#: How far a step has come. After flags, `give` the outputs. Text says why the local fallback applies, as does an
#: error that retrying cannot cure.
Progress = Flags | Release | str | RidError


@dataclass(slots=True)
class _Step:
    """The vehicle's side of one tick, from its input until it has a command."""

    input: Input
    #: It is missed if it has no flags by then.
    flags_by: float
    #: In an outage it does not wait all its time for a stream.
    stream_by: float
    #: It is missed if it has no release by then.
    deadline: float
    #: The caller has the flags, or needs none. Those of a later stream must not run the controllers again.
    has_flags: bool = False
    #: They are kept until the release, as another stream may need them.
    outputs: Outputs | None = None


@dataclass(slots=True)
class _Stream:
    """What is known of the stream that was dialled last."""

    #: Since when it has been silent while an answer is due.
    owes_since: float | None = None
    #: The daemon has answered the Open.
    is_open: bool = False
    #: 0 for a daemon that must be sent missed ticks as Inputs.
    max_message_bytes: int = 0
    #: It has heard the end of every tick before this one, and the beginning of every one before `begun`.
    told: int = 0
    begun: int = 0
    #: It was sent the outputs of the step under way, so the daemon may have released a command.
    has_outputs: bool = False
    #: How many Input and Missed requests it has not answered yet.
    in_flight: int = 0
    #: When a request was sent that had no other before it.
    timed_since: float | None = None
    #: Its replica has said that it is stopping.
    is_draining: bool = False
    #: It is to be left as soon as no step is under way and no answer is due.
    may_move: bool = False
    #: Where to go next, if not to the following replica.
    successor: int | None = None


class Continuity:
    """Keeps one vehicle, or one batch, going from stream to stream. A *step* is the vehicle's side of one tick.

    It does nothing by itself. The caller tells it what has happened and when. After each call the caller carries out
    the `actions`, in their order.

    The order of calls:

    1. A new machine asks for the first stream. Wait until `has_opened`, and give up if `is_refused`. Then `recall` what
       an earlier run of the program has left, if anything.
    2. `begin` a step, and wait until there is `progress` to take.
    3. If that is `Flags`, run the controllers. Then `give` their outputs, or `miss` the step if they were too slow, and
       wait for progress again. The machine does not time the controllers, so one of the two calls must come.
    4. Any other progress ends the step, and may come in place of the flags. Apply `applied`, and go back to 2.

    `skip` takes the place of 2 and 3 in a step that cannot be sent. A step that needs no flags may `give` straight
    after `begin`. After an exception anywhere from 2 to 4, `recover` ends the step.

    Whoever waits calls `check_time`, at the latest at the time that it gave. News may come at any point: `on_answer`
    and `on_end` from a stream, `on_ready` from the replica that is being prepared, `set_replicas`, `move_to`, `stall`
    and `end`.

    The invariant: each tick before `next_tick` is in exactly one place: in the `checkpoint`, in the `backlog`, or in
    the step under way, in that order. The checkpoint holds no release that was not given to the caller. So any stream
    can be dropped at any time, and a new one can be told all that it needs. To keep this true, a stream that has a
    step's outputs does not outlive that step unless its release came in time. `check_invariant` checks that.
    """

    def __init__(self, request: Open, replicas: int, now: float) -> None:
        #: What opens the next stream, but for the checkpoint and its version. Its `attempt` is the number of the
        #: present stream, and news of any other is ignored.
        self.request = request
        #: The last checkpoint, and the version of the set that made it.
        self.checkpoint, self.checkpoint_version = request.resume_from, request.resume_version
        #: What the caller has yet to do, oldest first. A request is to be sent. The caller takes them out.
        self.actions: list[Dial | Prepare | Request] = [Dial(0, request)]
        #: The latest news of the step. The caller takes it out.
        self.progress: Progress | None = None
        #: The version of the set that the daemon named last. The next three are that version's.
        self.policy_version = ""
        #: A missed step eases towards it.
        self.fallback: Sequence[float] = []
        #: The set's `tick`, if it states one.
        self.period: float | None = None
        #: The set's shapes, for the ROS node to draw.
        self.shapes: Sequence[Any] = ()
        #: The command of the last step, or the fallback after a stall.
        self.applied: Sequence[float] = []
        #: The tick that the next step will have.
        self.next_tick = 0
        #: Why the last stream was lost or refused. It stays when another has opened.
        self.trouble: RidError = Unreachable("the daemon did not answer")
        #: The ticks since the checkpoint, in all of which the vehicle applied the fallback by itself.
        self.backlog = Backlog()
        #: The quickest of late, as a slow one says more about the daemon than about the link.
        self.round_trip = 0.0

        #: How far each value may move towards the fallback in a tick. Empty: all the way.
        self._fallback_steps: Sequence[float] = []
        #: The step under way.
        self._step: _Step | None = None
        self._stream = _Stream(now)
        #: The place of the stream's replica among all of them.
        self._replica = 0
        #: For each replica, whether its last word was a refusal.
        self._refusals = [False] * replicas
        #: Streams in a row that gave no checkpoint.
        self._failures = 0
        #: Streams that were given up as silent since a round trip was last measured.
        self._give_ups = 0
        #: The last tick whose release became `progress`.
        self._last_released = -1
        #: The session has ended for good. No stream is dialled any more, and each step fails with `trouble`.
        self._is_fatal = False
        #: That of the latest step. It sets how long a stream may be silent.
        self._budget = 4 * _PATIENCE
        self._round_trips: deque[float] = deque(maxlen=8)
        #: An old daemon that wakes up may act on an Open that was given up, just after answering a later one.
        self._strays_until = -math.inf

    def check_invariant(self) -> None:
        """The tests call it after each event. A step does not: it would cost time, and Ctrl-C can break the invariant
        until `recover` has run."""
        stream, step = self._stream, self._step
        awaits_release = step is not None and step.outputs is not None
        assert awaits_release or not stream.has_outputs, "a stream has outlived the step whose outputs it has"
        assert stream.is_open or not (stream.in_flight or stream.has_outputs), "a request was sent before it opened"
        assert not (self._is_fatal and stream.is_open), "a stream is open after the session's end"
        assert self._replica < len(self._refusals), "the stream's replica is not among the replicas"

    @property
    def has_opened(self) -> bool:
        """Whether any stream has ever opened, so that the layout and the fallback are known."""
        return self.request.reconnecting

    @property
    def is_refused(self) -> bool:
        """Whether waiting is no use: the session has ended for good, or every replica's last word was a refusal."""
        return self._is_fatal or all(self._refusals)

    @property
    def replica(self) -> tuple[int, bool]:
        """That of the stream, and whether the stream is open."""
        return self._replica, self._stream.is_open

    def set_replicas(self, count: int, own: int) -> None:
        """There are now this many replicas, and that of the stream has the place `own`."""
        self._refusals, self._replica, self._stream.successor = [False] * count, own, None
        if self._stream.is_open and (count > 1 or self._stream.is_draining):
            self.actions.append(Prepare(self._next_replica(), self._stream.is_draining))

    def move_to(self, replica: int, now: float) -> None:
        """Goes to that replica between two steps."""
        self._stream.successor, self._stream.may_move = replica, True
        self._flush(now)

    def resumption(self) -> Open:
        """What would open another stream now."""
        return replace(self.request, resume_from=self.checkpoint, resume_version=self.checkpoint_version)

    def begin(self, values: Sequence[float], now: float, budget: float, controller_time: float) -> None:
        """Begins a step that is to end by `now + budget`, with controllers that usually take `controller_time`."""
        # Flags that come too late for the controllers to finish are as good as none.
        flags_within = min(max(budget - controller_time, budget / 4, 2 * self.round_trip), budget)
        self._step = _Step(Input(self.next_tick, values), now + flags_within, now + budget / 2, now + budget)
        self.next_tick, self._budget = self.next_tick + 1, budget
        self._flush(now)

    def give(self, outputs: Sequence[Sequence[float]], now: float) -> None:
        """Takes each group's output for the step under way. It does nothing if that has ended meanwhile."""
        if self._step:
            self._step.outputs, self._step.has_flags = Outputs(self._step.input.tick, outputs), True
        self._flush(now)

    def miss(self, cause: str, now: float) -> None:
        """Ends the step under way with the local fallback."""
        step, self._step = self._step, None
        if not step:
            return
        self.applied = self._eased()
        self.backlog.push(MissedTicks(step.input.tick, 1, step.input.values, self.applied))
        self.progress = self.trouble if self.is_refused else cause
        # The daemon may release a command that the vehicle never applies. That stream's state is then wrong.
        if self._stream.has_outputs:
            self._redial(Unreachable(cause), now)
        self._flush(now)

    def _eased(self) -> Sequence[float]:
        moves = zip(self.fallback, self.applied, self._fallback_steps, strict=False)
        return [min(max(rest, last - by), last + by) for rest, last, by in moves] or self.fallback

    def skip(self, values: Sequence[float], now: float, cause: str = "the step failed") -> None:
        """A step that fails before it has begun."""
        self._step = _Step(Input(self.next_tick, values), now, now, now)
        self.next_tick += 1
        self.miss(cause, now)

    def recall(self, ticks: list[MissedTicks], now: float) -> None:
        """Before the first step: what an earlier run of the program has left untold. The vehicle is at rest by now."""
        for entry in ticks:
            self.backlog.push(entry._replace(applied=self.fallback) if entry is ticks[-1] else entry)
        self.next_tick, self.applied = self.backlog.next_tick, self.fallback
        self._flush(now)

    def recover(self, tick: int, values: Sequence[float], now: float) -> None:
        """An exception such as Ctrl-C has cut a step short at any line, also in here, and nothing was applied.

        The step, the stream and the actions may each be half changed, so all three are dropped. By the invariant that
        loses nothing but the step's own tick. If its release had come, the tick is in the checkpoint, and the policies
        must only hear that the fallback was applied. Otherwise it is missed now, unless the backlog has it already.
        """
        self._step, self.actions = None, []
        if not self._is_fatal:
            self._redial(Unreachable("the step was interrupted"), now)
        if self._last_released == tick:
            self.stall()
        elif self.backlog.next_tick <= tick:
            self.next_tick = tick
            self.skip(values, now)

    def stall(self) -> None:
        """The vehicle has applied the fallback's constants outside a step's own decision."""
        self.applied = self.fallback
        if not self._step:
            self.backlog.push(MissedTicks(self.next_tick, 0, (), self.applied))

    def end(self, reason: RidError) -> None:
        """Ends the session for good. Each later step fails with `reason`."""
        self.trouble, self._is_fatal, self._stream = reason, True, _Stream()

    def check_time(self, now: float) -> float:
        """Gives up a stream that has been silent for too long, and misses a step whose time is up.

        Returns the time at which to call it again.
        """
        gives_up_at, step_ends_at = self._gives_up_at(), self._step_ends_at()
        if now < gives_up_at and now < step_ends_at:
            return min(gives_up_at, step_ends_at)
        if gives_up_at <= now:
            self._strays_until = self._strays_until if self._stream.is_open else math.inf
            self._refusals[self._replica], self._give_ups = False, self._give_ups + 1
            cause = "has stopped answering" if self._stream.is_open else "did not answer the Open"
            self._redial(Unreachable(f"the daemon {cause}"), now)
        if self._step and self._step_ends_at() <= now:
            late = f"no {'release' if self._step.outputs else 'flags'} came within the time budget"
            self.miss(late if self._stream.is_open else str(self.trouble), now)
        return min(self._gives_up_at(), self._step_ends_at())

    def _step_ends_at(self) -> float:
        step = self._step
        if not step:
            return math.inf
        if self.is_refused:
            return -math.inf
        if step.has_flags:
            return step.deadline if step.outputs else math.inf
        is_outage = not self._stream.is_open and self._failures > len(self._refusals)
        return min(step.flags_by, step.stream_by) if is_outage else step.flags_by

    def _gives_up_at(self) -> float:
        stream, replicas = self._stream, len(self._refusals)
        if stream.owes_since is None:
            return math.inf
        bulk = len(self.checkpoint) // _BYTES_PER_SECOND
        longest = bulk + (_PATIENCE if stream.is_open else _DIAL_PATIENCE)
        if replicas == 1:
            return stream.owes_since + (max(longest, self._budget) if stream.is_open else longest)
        # Early enough to repeat the tick elsewhere, unless it is catching up. It grows in case all replicas are slow.
        hedge = max(self._budget / 4, 3 * self.round_trip) * (1 << min(self._give_ups // replicas, 16))
        return stream.owes_since + (longest if stream.in_flight > 1 else min(bulk + hedge, longest))

    def on_answer(self, number: int, answer: AnyAnswer, now: float) -> None:
        """The stream with this number has brought an answer."""
        if number != self.request.attempt or self._is_fatal:
            return
        if isinstance(answer, Flags):
            self._on_flags(answer, now)
        elif isinstance(answer, Release):
            self._on_release(answer)
        elif isinstance(answer, CaughtUp):
            self._note_answer(now)
            self._note_checkpoint(answer.checkpoint, answer.next_tick)
        elif isinstance(answer, Opened):
            self._adopt(answer, now)
        elif isinstance(answer, Draining):
            self._stream.is_draining = True
            self.actions.append(Prepare(self._next_replica(), is_urgent=True))
        self._flush(now)

    def on_ready(self, now: float) -> None:
        """The replica that was being prepared has said that it serves."""
        self._stream.may_move |= self._stream.is_draining
        self._flush(now)

    def on_end(self, number: int, error: RidError, now: float) -> None:
        """The stream with this number has ended, or could not be opened."""
        if number != self.request.attempt or self._is_fatal:
            return
        stream, code = self._stream, error.code if isinstance(error, Refused) else ""
        is_rivalry = code == "ABORTED" and not stream.max_message_bytes if stream.is_open else code == "ALREADY_EXISTS"
        if is_rivalry and now < self._strays_until:
            error = Unreachable(str(error))
        is_incurable = not isinstance(error, Unreachable)
        # A refusal to open is tried again, as an operator may remove its cause.
        if is_incurable and (stream.is_open or code == "ABORTED"):
            self.end(error)
        else:
            self._refusals[self._replica] = is_incurable
            self._redial(error, now)

    def _on_flags(self, flags: Flags, now: float) -> None:
        self._note_answer(now)
        if flags.new_fallback is not None:
            self.policy_version, self.fallback = flags.new_policy_version or "", flags.new_fallback
            self._fallback_steps, self.period = flags.new_fallback_steps or [], flags.new_tick
            self.shapes = flags.new_shapes
        if self._step and self._step.input.tick == flags.tick and not self._step.has_flags:
            self._step.has_flags, self.progress = True, flags

    def _on_release(self, release: Release) -> None:
        stream = self._stream
        is_awaited = stream.has_outputs and self._step is not None and self._step.input.tick == release.tick
        # That of a missed tick lacks what the vehicle applied, which only an old daemon is not told.
        if is_awaited or not stream.max_message_bytes:
            self._note_checkpoint(release.checkpoint, release.tick + 1)
        if is_awaited:
            stream.told, stream.has_outputs, stream.owes_since = self.next_tick, False, None
            self._step, self.applied, self.progress = None, release.command, release
            self._last_released = release.tick

    def _adopt(self, opened: Opened, now: float) -> None:
        if not self.has_opened:
            self.checkpoint_version, self.applied = opened.policy_version, opened.last_command
        self.request = replace(
            self.request,
            policy_set=opened.policy_set,
            inputs=opened.inputs,
            outputs=opened.outputs,
            takeover=True,
            reconnecting=True,
        )
        self.policy_version, self.fallback, self._fallback_steps = (
            opened.policy_version,
            opened.fallback,
            opened.fallback_steps,
        )
        self.next_tick, self.period = max(self.next_tick, opened.next_tick), opened.tick
        self.shapes = opened.shapes
        self._stream = _Stream(None, True, opened.max_message_bytes, opened.next_tick, opened.next_tick)
        self._refusals = [False] * len(self._refusals)
        self._strays_until = min(self._strays_until, now + _PATIENCE)
        if len(self._refusals) > 1:
            self.actions.append(Prepare(self._next_replica(), is_urgent=False))

    def _note_answer(self, now: float) -> None:
        stream = self._stream
        if stream.timed_since is not None:
            # What was measured before a replica was given up may be why it was.
            if self._give_ups:
                self._round_trips.clear()
            self._round_trips.append(now - stream.timed_since)
            self.round_trip, self._give_ups, stream.timed_since = min(self._round_trips), 0, None
        stream.in_flight = max(stream.in_flight - 1, 0)
        stream.owes_since = now if stream.in_flight or stream.has_outputs else None

    def _note_checkpoint(self, checkpoint: bytes, next_tick: int) -> None:
        self.checkpoint, self.checkpoint_version, self._failures = checkpoint, self.policy_version, 0
        self.backlog.forget_before(next_tick)

    def _flush(self, now: float) -> None:
        """Tells the stream what it has not heard yet: the missed ticks, and then the step under way."""
        stream, step = self._stream, self._step
        if stream.may_move and not step and not stream.in_flight:
            self._redial(Unreachable("it is moving to another replica"), now)
        if not self._stream.is_open:
            return
        live = step.input.tick if step else self.next_tick
        while stream.told < live and stream.in_flight < _MAX_IN_FLIGHT:
            self._report(now)
        if step and stream.told >= live >= stream.begun:
            if stream.max_message_bytes and self.backlog.ends_with_command():
                self._report(now)
            stream.begun = self.next_tick
            self._request(step.input, now)
        if step and step.outputs and stream.begun > live and not stream.has_outputs:
            self.actions.append(step.outputs)
            stream.has_outputs, stream.owes_since = True, now if stream.owes_since is None else stream.owes_since

    def _report(self, now: float) -> None:
        stream = self._stream
        # Each part is answered with a checkpoint, which must not be most of the traffic.
        size = max(_CATCH_UP_BYTES, 4 * len(self.checkpoint))
        part = self.backlog.part(stream.told, min(size, stream.max_message_bytes))
        if stream.max_message_bytes:
            stream.told = part[-1].tick + part[-1].ticks
            self._request(Missed(part), now)
            return
        if stream.told >= stream.begun:
            self._request(Input(stream.told, part[-1].values or [math.nan] * sum(self.request.inputs.values())), now)
        stream.told += 1

    def _request(self, request: Request, now: float) -> None:
        self.actions.append(request)
        if not self._stream.in_flight:
            self._stream.timed_since = now
        self._stream.in_flight += 1
        if self._stream.owes_since is None:
            self._stream.owes_since = now

    def _next_replica(self) -> int:
        successor = self._stream.successor
        return (self._replica + 1) % len(self._refusals) if successor is None else successor

    def _redial(self, cause: RidError, now: float) -> None:
        # Each replica is tried once without delay.
        rounds = self._failures - len(self._refusals)
        delay = min(_FIRST_BACKOFF * (1 << min(rounds, 10)), _MAX_BACKOFF) if rounds >= 0 else 0
        is_old_one_idle = self._stream.is_open and self._stream.owes_since is None
        self._replica, self._failures, self.trouble = self._next_replica(), self._failures + 1, cause
        self.request = replace(self.resumption(), attempt=self.request.attempt + 1)
        self._stream = _Stream(now + delay)
        self.actions.append(Dial(self._replica, self.request, delay, is_old_one_idle))
