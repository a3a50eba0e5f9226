import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from . import _messages
from ._endpoint import Endpoint, as_endpoint, is_forked, refuse_after_fork
from ._errors import RidError
from ._messages import Answer, Dialect, Flags, Open, Release
from ._stream import Stream

_Wanted = TypeVar("_Wanted", Flags, Release)


class Session:
    """One Tick stream, call by call. It keeps no time and does not reconnect.

    The options are the fields of the protocol's Open, with durations in seconds and channels as name to length.
    """

    def __init__(
        self,
        vehicle_id: str,
        daemon: Endpoint | str,
        *,
        policy_set: str = "",
        inputs: Mapping[str, int] | None = None,
        outputs: Mapping[str, int] | None = None,
        groups: Sequence[str] = (),
        explain: bool = False,
        output_deadline: float = 0,
        input_timeout: float = 0,
        checkpoints: bool = False,
        resume_from: bytes = b"",
        takeover: bool = False,
        connect_timeout: float = 10,
    ) -> None:
        request = Open(
            vehicle_id,
            policy_set,
            inputs or {},
            outputs or {},
            groups,
            explain,
            output_deadline,
            input_timeout,
            checkpoints,
            resume_from,
            takeover,
        )
        self._stream = Stream(as_endpoint(daemon), request, Dialect())
        try:
            #: The layout, as the daemon confirmed it.
            self.opened = self._stream.confirm(connect_timeout)
        except BaseException:
            self._stream.close()
            raise

    def input(self, tick: int, values: Iterable[float]) -> Flags:
        """The first phase: sends the input channels' values, end to end, and gets the suspend flags."""
        self._stream.send(_messages.encode_input(tick, values))
        return self._await(Flags, tick)

    def outputs(self, tick: int, outputs: Iterable[Iterable[float]]) -> Release:
        """The second phase: sends each group's output, empty for none, and gets the release."""
        self._stream.send(_messages.encode_outputs(tick, outputs))
        return self._await(Release, tick)

    def pipelined(
        self, tick: int, values: Iterable[float], outputs: Iterable[Iterable[float]]
    ) -> tuple[Flags, Release]:
        """A whole tick in one round trip, for controllers that keep no state."""
        self._stream.send(_messages.encode_input(tick, values))
        self._stream.send(_messages.encode_outputs(tick, outputs))
        return self._await(Flags, tick), self._await(Release, tick)

    def receive(self) -> Answer:
        """The daemon's next message. Use this to see a Stall, which the other calls pass over."""
        refuse_after_fork()
        while not isinstance(answer := self._stream.receive()[0], Answer):
            pass
        return answer

    def _await(self, kind: type[_Wanted], tick: int) -> _Wanted:
        while not (isinstance(answer := self.receive(), kind) and answer.tick == tick):
            pass
        return answer

    def close(self) -> None:
        """Ends the session, and waits until the daemon has freed the vehicle's id."""
        if is_forked():
            return
        self._stream.send(None)
        with contextlib.suppress(RidError):
            while True:
                self.receive()
        self._stream.close()

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
