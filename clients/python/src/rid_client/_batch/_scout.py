"""Finds a replica that takes more of a batch's rows, as a vehicle that is refused would try the next."""

import contextlib
import threading
from collections.abc import Mapping
from time import monotonic

from .._endpoint import Endpoint
from .._errors import Refused, RidError
from .._link import Link
from .._messages import Open
from .._stream import Stream
from ._wide import Wide

_INTERVAL = 2.0
_PATIENCE = 10.0


def _refusals(endpoint: Endpoint, request: Open, limit: int) -> float:
    """How many rows a replica would refuse."""
    probe = Wide(is_probe=True, limit=limit)
    with contextlib.suppress(RidError), contextlib.closing(Stream(endpoint, request, probe)) as stream:
        stream.confirm(_PATIENCE)
        return len(probe.refused or ())
    return float("inf")


class Scout:
    def __init__(self, link: Link, wide: Wide) -> None:
        self._link, self._wide, self._due = link, wide, 0.0
        self._search: threading.Thread | None = None

    def consider(self, errors: Mapping[int, Refused]) -> None:
        """Call it with the errors of each release."""
        if monotonic() < self._due or (self._search and self._search.is_alive()):
            return
        if any(error.code != "ABORTED" for error in errors.values()) and (others := self._link.other_endpoints()):
            self._due = monotonic() + _INTERVAL
            self._search = threading.Thread(target=self._run, args=(others, len(errors)), name="rid-scout", daemon=True)
            self._search.start()

    def _run(self, others: list[Endpoint], refused_here: int) -> None:
        for endpoint in others:
            with self._link as machine:
                request = machine.resumption()
            if _refusals(endpoint, request, self._wide.limit) < refused_here:
                self._link.move_to(endpoint, request.attempt)
                return
