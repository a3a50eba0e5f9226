"""A name with several addresses stands for a replica at each."""

import contextlib
import hashlib
import re
import socket
import threading
from collections.abc import Callable
from time import monotonic

from ._endpoint import Endpoint, Resolved

#: Names are looked up again this often, and sooner when a stream has ended.
_INTERVAL = 5.0
_URGENT_INTERVAL = 0.5
_FIRST_PATIENCE = 2.0
#: Of one name. Each vehicle takes its own few of a larger fleet of replicas.
_MAX_ADDRESSES = 8
_NAME = re.compile(r"(?:https?://)?(?!unix:)([\w.-]*[^\d\W][\w.-]*)(?::(\d+))?")


def _name(endpoint: Endpoint) -> tuple[str, int] | None:
    """The host and the port, if the host is a name. A proxy looks names up by itself."""
    match = None if endpoint.proxy else _NAME.fullmatch(endpoint.address)
    return (match[1], int(match[2] or 443)) if match else None


def _replicas(endpoint: Endpoint, host: str, port: int, vehicle_id: str) -> list[Endpoint]:
    """A host with an address of each family is one replica, so only the family with more addresses counts. The order is
    the vehicle's own, and is the same whatever order the name server has."""
    found = {str(entry[4][0]) for entry in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)}
    ordered = sorted(found, key=lambda address: hashlib.sha256(f"{vehicle_id} {address}".encode()).digest())
    chosen = max([it for it in ordered if ":" not in it], [f"[{it}]" for it in ordered if ":" in it], key=len)
    if len(chosen) < 2:
        return [endpoint]
    return [Resolved(**vars(endpoint), target=f"{address}:{port}") for address in chosen[:_MAX_ADDRESSES]]


class Replicas:
    def __init__(self, endpoints: list[Endpoint], vehicle_id: str) -> None:
        self._given, self._vehicle_id = endpoints, vehicle_id
        #: For each that was given, the replicas that it was last known to stand for.
        self._found = [[endpoint] for endpoint in endpoints]
        self._is_known, self._stopped, self._is_urgent = threading.Event(), threading.Event(), False
        self.on_lookup: Callable[[], None] = lambda: None

    @property
    def endpoints(self) -> list[Endpoint]:
        return [endpoint for found in self._found for endpoint in found]

    def start(self, patience: float) -> None:
        """Waits a while for the names' addresses. Until they come, each name stands as it is."""
        if any(map(_name, self._given)):
            threading.Thread(target=self._run, name="rid-names", daemon=True).start()
            self._is_known.wait(min(patience, _FIRST_PATIENCE))

    def hurry(self) -> None:
        self._is_urgent = True

    def stop(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        while not self._stopped.is_set():
            self._is_urgent = False
            for place, endpoint in enumerate(self._given):
                # A name that cannot be looked up keeps the addresses that it had.
                with contextlib.suppress(OSError, ValueError, OverflowError):
                    if name := _name(endpoint):
                        self._found[place] = _replicas(endpoint, *name, self._vehicle_id)
            self._is_known.set()
            self.on_lookup()
            due = monotonic() + _INTERVAL
            while not (self._stopped.wait(_URGENT_INTERVAL) or self._is_urgent or due <= monotonic()):
                pass
