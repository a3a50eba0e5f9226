"""The shell around `Continuity`: its clock, and its streams on threads of their own, so that the control loop only
ever waits with a time limit."""

import contextlib
import random
import threading
from collections.abc import Callable, Sequence
from queue import Empty, SimpleQueue
from time import monotonic

import grpc

from ._continuity import Continuity, Dial, Prepare, Progress
from ._controllers import Limits
from ._endpoint import Endpoint
from ._errors import RidError, Unreachable, UsageError
from ._messages import Dialect, Flags, Open, Release
from ._replicas import Replicas
from ._standby import Standby
from ._stream import Stream

MAX_WAIT = 24 * 60 * 60.0
CLOSE_PATIENCE = 1.0


class Link:
    """Inside `with link as machine:` the machine is the caller's alone. What it then asks for is done at the end."""

    def __init__(
        self,
        endpoints: list[Endpoint],
        request: Open,
        dialect: Dialect,
        timeout: float,
        machine: type[Continuity] = Continuity,
    ) -> None:
        """Waits for up to `timeout` seconds until a replica has answered `request`."""
        limit = monotonic() + min(timeout, MAX_WAIT)
        self._replicas = Replicas(endpoints, request.vehicle_id)
        self._replicas.start(timeout / 2)
        #: One for each of the machine's replicas.
        self._endpoints = self._replicas.endpoints
        self.machine, self.dialect = machine(request, len(self._endpoints), monotonic()), dialect
        self._lock = threading.RLock()
        #: Holds an item when the machine may have news for whoever waits.
        self._news: SimpleQueue[None] = SimpleQueue()
        self._stream: Stream | None = None
        self._reader: threading.Thread | None = None
        #: Set when the stream is no longer wanted.
        self._abandoned = threading.Event()
        self._standby: Standby | None = None
        self._replicas.on_lookup = self._on_lookup
        self._connect(limit)

    def __enter__(self) -> Continuity:
        self._lock.acquire()
        return self.machine

    def __exit__(self, *_: object) -> None:
        try:
            if self.machine.actions:
                self._act()
        finally:
            self._lock.release()

    def _act(self) -> None:
        actions, self.machine.actions = self.machine.actions, []
        for action in actions:
            if isinstance(action, Dial):
                self._dial(action)
            elif isinstance(action, Prepare):
                self._drop_standby()
                endpoint, vehicle_id = self._endpoints[action.replica], self.machine.request.vehicle_id
                self._standby = Standby(endpoint, vehicle_id, action.is_urgent, self._on_ready)
            elif self._stream and (request := self.dialect.say(action)):
                self._stream.send(request)

    def _connect(self, limit: float) -> None:
        try:
            while True:
                with self as machine:
                    alarm = machine.check_time(monotonic())
                if machine.has_opened:
                    return
                if machine.is_refused:
                    raise machine.trouble
                if limit <= monotonic():
                    addresses = dict.fromkeys(it.address for it in self._endpoints)
                    raise Unreachable(f"cannot reach {', '.join(addresses)}: {machine.trouble}")
                self._await_news(min(alarm, limit))
        except BaseException:
            self.close(UsageError("the vehicle did not connect"), 0)
            raise

    def exchange(
        self,
        values: Sequence[float],
        times: tuple[float, float, float],
        control: Callable[[Flags, Limits], Sequence[Sequence[float]] | None],
        presumed: Flags | None,
    ) -> Release | str:
        """Takes a step from its input to its end. `times` are its start, its budget and the controllers' usual time.

        `control` gives the outputs, unless they are late. With `presumed` flags it is called without waiting for any.
        """
        start, budget, controller_time = times
        if not budget > 0:
            raise UsageError("the budget is a number of seconds above zero")
        # A little is kept back, as a timed wait ends late.
        budget = min(budget - min(budget / 10, 0.005), MAX_WAIT)
        with self as machine:
            tick = machine.next_tick
            machine.begin(values, start, budget, controller_time)
        progress = presumed or self.await_progress()
        if isinstance(progress, Flags):
            round_trip = machine.round_trip
            outputs = control(
                progress, Limits(tick, start + budget - min(round_trip, budget / 2), budget - 2 * round_trip)
            )
            with self:
                if outputs is None:
                    machine.miss("the controllers used up the time budget", monotonic())
                else:
                    machine.give(outputs, monotonic())
            while isinstance(progress, Flags):
                progress = self.await_progress()
        if isinstance(progress, RidError):
            raise progress.with_traceback(None)
        return progress

    def forgo(self, values: Sequence[float], cause: str) -> str:
        """Takes a step that is to end in the local fallback, whatever the daemon would say."""
        with self as machine:
            machine.skip(values, monotonic(), cause)
            machine.progress = None
        return cause

    def count_failed_step(self, tick: int, values: Sequence[float], error: BaseException) -> None:
        """A step that raises is a tick all the same.

        A `RidError` is raised on purpose, between two calls of the machine. Any other exception, such as Ctrl-C, may
        have come at any line, so neither the lock nor the machine can be trusted. Python raises those only in the main
        thread, so a thread of the machine's own would be safe from them. But each call in a step would then wait for
        that thread to wake, and a step that was cut short would still have to be counted.
        """
        self._release_leaked_lock()
        with self as machine:
            if not isinstance(error, RidError):
                machine.recover(tick, values, monotonic())
            elif machine.next_tick == tick:
                machine.skip(values, monotonic())
            machine.progress = None

    def _release_leaked_lock(self) -> None:
        """An exception inside `__enter__` or `__exit__` can leave the lock held, which would stop the streams for ever.

        An `RLock` knows its owner and refuses any other thread, so this never takes it from a stream's thread.
        """
        with contextlib.suppress(RuntimeError):
            while True:
                self._lock.release()

    def await_progress(self) -> Progress:
        """Keeps the machine's time until the step under way has got further."""
        machine = self.machine
        while True:
            with self._lock:
                alarm = machine.check_time(monotonic()) if machine.progress is None else 0
                progress, machine.progress = machine.progress, None
                if machine.actions:
                    self._act()
            if progress is not None:
                return progress
            self._await_news(alarm)

    def _await_news(self, until: float) -> None:
        try:
            self._news.get(True, min(max(until - monotonic(), 0), MAX_WAIT))
        except Empty:
            return

    def _notify(self) -> None:
        if self._news.empty():
            self._news.put(None)

    def close(self, reason: RidError, patience: float) -> None:
        """Lets the daemon end the stream, so that the vehicle's id is free at once."""
        self._replicas.stop()
        with self as machine:
            machine.end(reason)
            stream = self._stream
            self._hang_up(gently=True)
        self._notify()
        if stream and self._reader:
            self._reader.join(patience)
            stream.cancel()

    def _hang_up(self, gently: bool) -> None:
        self._abandoned.set()
        self._drop_standby()
        if self._stream:
            self._stream.send(None) if gently else self._stream.cancel()
        self._stream = None

    def _drop_standby(self) -> None:
        if self._standby:
            self._standby.stop()
        self._standby = None

    def _dial(self, dial: Dial) -> None:
        endpoint, standby = self._endpoints[dial.replica], self._standby
        ready = standby.take() if standby and standby.endpoint == endpoint and not dial.delay else None
        if dial.request.attempt:
            self._replicas.hurry()
        self._hang_up(dial.is_old_one_idle)
        self._abandoned = threading.Event()
        self._reader = threading.Thread(
            target=self._read, args=(endpoint, dial, ready, self._abandoned), name="rid-client", daemon=True
        )
        self._reader.start()

    def _read(self, endpoint: Endpoint, dial: Dial, ready: grpc.Channel | None, abandoned: threading.Event) -> None:
        # With jitter, so that a fleet does not come back in step.
        if dial.delay and abandoned.wait(dial.delay * random.uniform(0.5, 1)):
            return
        stream, number = None, dial.request.attempt
        try:
            stream = Stream(endpoint, dial.request, self.dialect, ready)
            with self:
                if abandoned.is_set():
                    return
                self._stream = stream
            while True:
                answers = stream.receive()
                with self as machine:
                    for answer in answers:
                        machine.on_answer(number, answer, monotonic())
                    # Nobody waits for the flags of a pipelined step.
                    is_news = machine.progress is not None or not isinstance(answers[-1], Flags)
                if is_news:
                    self._notify()
        except (RidError, TypeError, ValueError) as error:
            with self as machine:
                cause = self.dialect.on_end(error) if isinstance(error, RidError) else UsageError(str(error))
                machine.on_end(number, cause, monotonic())
            self._notify()
        finally:
            if stream:
                stream.close()

    def _on_ready(self) -> None:
        with self as machine:
            machine.on_ready(monotonic())

    def _on_lookup(self) -> None:
        """A replica that is no longer listed stays for as long as it has the stream."""
        with self as machine:
            (place, is_open), endpoints = machine.replica, self._replicas.endpoints
            own = self._endpoints[place]
            if is_open and own not in endpoints:
                endpoints.append(own)
            if endpoints != self._endpoints and not machine.actions:
                self._drop_standby()
                self._endpoints = endpoints
                machine.set_replicas(len(endpoints), endpoints.index(own) if own in endpoints else len(endpoints) - 1)

    def other_endpoints(self) -> list[Endpoint]:
        """All but that of the stream."""
        with self as machine:
            own, _ = machine.replica
            return self._endpoints[own + 1 :] + self._endpoints[:own]

    def move_to(self, endpoint: Endpoint, stream: int) -> None:
        """Unless the stream with this number has ended meanwhile."""
        with self as machine:
            if machine.request.attempt == stream and endpoint in self._endpoints:
                machine.move_to(self._endpoints.index(endpoint), monotonic())
