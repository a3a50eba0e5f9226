import threading
from collections.abc import Sequence
from queue import SimpleQueue

import grpc

from . import _endpoint, _errors
from ._endpoint import Endpoint
from ._errors import Unreachable
from ._messages import AnyAnswer, Dialect, Open, Opened


class Stream:
    """One call on a connection of its own. Only `confirm`, `receive` and `close` block."""

    def __init__(
        self, endpoint: Endpoint, request: Open, dialect: Dialect, channel: grpc.Channel | None = None
    ) -> None:
        self._requests: SimpleQueue[bytes | None] = SimpleQueue()
        for message in dialect.open(request):
            self._requests.put(message)
        self._dialect = dialect
        self._channel = channel or _endpoint.open_channel(endpoint)
        tick: grpc.StreamStreamMultiCallable[bytes, bytes] = self._channel.stream_stream(dialect.method)
        self._call = tick(iter(self._requests.get, None), metadata=_endpoint.metadata(endpoint, request.vehicle_id))

    def confirm(self, timeout: float) -> Opened:
        """Waits for the answer to the Open."""
        timer = threading.Timer(timeout, self.cancel)
        timer.daemon = True
        timer.start()
        try:
            answer = self.receive()[0]
        except Unreachable:
            if self._call.code() == grpc.StatusCode.CANCELLED:
                raise Unreachable("the daemon did not answer the Open") from None
            raise
        finally:
            timer.cancel()
        if not isinstance(answer, Opened):
            raise Unreachable("expected Opened from the daemon, got another message")
        return answer

    def send(self, request: bytes | None) -> None:
        """None says that nothing more will come."""
        _endpoint.refuse_after_fork()
        self._requests.put(request)

    def receive(self) -> Sequence[AnyAnswer]:
        """What the next message says, which is not nothing."""
        try:
            for data in self._call:
                if answers := self._dialect.hear(data):
                    return answers
        except grpc.RpcError:
            raise _errors.from_status(self._call.code().name, self._call.details() or "") from None
        raise Unreachable("the stream has ended")

    def cancel(self) -> None:
        self._call.cancel()

    def close(self) -> None:
        self.send(None)
        _endpoint.close_channel(self._channel)
