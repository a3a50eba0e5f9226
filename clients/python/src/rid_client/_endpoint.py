import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import ClassVar
from urllib.parse import quote

import grpc

from ._errors import UsageError

_OPTIONS: list[tuple[str, int | str]] = [
    # Each stream gets a connection of its own, so that a balancer routes it anew and no old backoff delays it.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_receive_message_length", -1),
    ("grpc.keepalive_time_ms", 5000),
    ("grpc.keepalive_timeout_ms", 5000),
    ("grpc.http2.max_pings_without_data", 0),
]


@dataclass(frozen=True)
class Endpoint:
    """Where a daemon is, and the credentials for it.

    `address` is "HOST:PORT" or "unix:PATH". "https://HOST:PORT", or any `tls_` field, turns TLS on; without `tls_ca`
    the usual public authorities are trusted. The PEM files are read at each connection, so rotation is picked up.

    To a `Vehicle` or a `Batch`, a name with several addresses is a replica at each, looked up again as they change.
    """

    address: str
    tls_ca: str | PathLike[str] | None = None
    tls_cert: str | PathLike[str] | None = None
    tls_key: str | PathLike[str] | None = None
    #: The name in the daemon's certificate, if it is not the address's host.
    tls_server_name: str | None = None
    token: str | None = field(default=None, repr=False)
    #: An HTTP proxy to connect through, as "http://HOST:PORT". One in the environment is never used.
    proxy: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise UsageError("tls_cert and tls_key go together")
        if self.token is not None and not (self.token.isascii() and self.token.strip().isprintable()):
            raise UsageError("a token is printable ASCII")


@dataclass(frozen=True)
class Resolved(Endpoint):
    """One of several addresses that the name in `address` has."""

    target: str = ""


def as_endpoint(daemon: Endpoint | str) -> Endpoint:
    return Endpoint(daemon) if isinstance(daemon, str) else daemon


#: One daemon, or several replicas to fail over between.
Daemons = Endpoint | str | Sequence[Endpoint | str]


def as_endpoints(daemons: Daemons) -> list[Endpoint]:
    endpoints = [as_endpoint(daemon) for daemon in ([daemons] if isinstance(daemons, Endpoint | str) else daemons)]
    if not endpoints:
        raise UsageError("a vehicle needs at least one daemon")
    return endpoints


class _Forks:
    """gRPC's threads do not survive a fork, and a child that uses what they left behind may crash."""

    channels: ClassVar[set[int]] = set()
    is_child = False

    @classmethod
    def note(cls) -> None:
        cls.is_child = cls.is_child or bool(cls.channels)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Forks.note)


def is_forked() -> bool:
    return _Forks.is_child


def refuse_after_fork() -> None:
    if _Forks.is_child:
        raise UsageError(
            "this process was forked while a session was open, which gRPC does not survive: "
            'connect only after forking, or use multiprocessing\'s "spawn" method'
        )


def open_channel(endpoint: Endpoint) -> grpc.Channel:
    refuse_after_fork()
    channel = _channel(endpoint)
    _Forks.channels.add(id(channel))
    return channel


def close_channel(channel: grpc.Channel) -> None:
    channel.close()
    _Forks.channels.discard(id(channel))


def _channel(endpoint: Endpoint) -> grpc.Channel:
    target = endpoint.address.removeprefix("https://").removeprefix("http://")
    # gRPC would send a socket's path as the authority, which is not a valid one.
    name = endpoint.tls_server_name or ("localhost" if target.startswith("unix:") else None)
    if isinstance(endpoint, Resolved):
        name, target = name or target, endpoint.target
    options = [*_OPTIONS, ("grpc.http_proxy", endpoint.proxy) if endpoint.proxy else ("grpc.enable_http_proxy", 0)]
    options += [("grpc.default_authority", name)] if name else []
    uses_tls = (
        endpoint.address.startswith("https://") or endpoint.tls_ca or endpoint.tls_cert or endpoint.tls_server_name
    )
    if not uses_tls:
        return grpc.insecure_channel(target, options)
    try:
        ca, key, cert = (
            Path(path).read_bytes() if path else None for path in (endpoint.tls_ca, endpoint.tls_key, endpoint.tls_cert)
        )
    except OSError as error:
        raise UsageError(str(error)) from error
    return grpc.secure_channel(target, grpc.ssl_channel_credentials(ca, key, cert), options)


def metadata(endpoint: Endpoint, vehicle_id: str) -> tuple[tuple[str, str], ...]:
    """Load balancers hash the id, so that a vehicle comes back to the replica that has its old stream."""
    routing = ("rid-vehicle-id", quote(vehicle_id.encode()[:256], safe=""))
    return (routing,) if endpoint.token is None else (routing, ("authorization", f"Bearer {endpoint.token.strip()}"))
