"""A second connection, kept ready so that a failover does not wait for a handshake."""

import contextlib
import threading
from collections.abc import Callable

import grpc

from . import _endpoint
from ._endpoint import Endpoint

_INTERVAL = 0.5
_URGENT_INTERVAL = 0.02
_TIMEOUT = 1.0
_SERVING = b"\x08\x01"


class Standby:
    def __init__(self, endpoint: Endpoint, vehicle_id: str, is_urgent: bool, on_ready: Callable[[], None]) -> None:
        self.endpoint, self._vehicle_id, self._on_ready = endpoint, vehicle_id, on_ready
        self._interval = _URGENT_INTERVAL if is_urgent else _INTERVAL
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._channel: grpc.Channel | None = None
        self._is_ready = False
        threading.Thread(target=self._run, name="rid-standby", daemon=True).start()

    def take(self) -> grpc.Channel | None:
        """The connection, if it answered when it was last asked. It is then the caller's to close."""
        with self._lock:
            self.stop()
            channel, self._channel = (self._channel, None) if self._is_ready else (None, self._channel)
        return channel

    def stop(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        while not self._stopped.is_set():
            if self._is_serving():
                self._is_ready = True
                self._on_ready()
            else:
                self._discard()
            self._stopped.wait(self._interval)
        self._discard()

    def _is_serving(self) -> bool:
        """Asks the standard health service. A daemon keeps a connection that has done so."""
        with contextlib.suppress(grpc.RpcError, ValueError):
            with self._lock:
                if self._stopped.is_set():
                    return False
                channel = self._channel = self._channel or _endpoint.open_channel(self.endpoint)
            check: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary("/grpc.health.v1.Health/Check")
            return check(b"", _TIMEOUT, _endpoint.metadata(self.endpoint, self._vehicle_id)) == _SERVING
        return False

    def _discard(self) -> None:
        with self._lock:
            channel, self._channel, self._is_ready = self._channel, None, False
        if channel:
            _endpoint.close_channel(channel)
