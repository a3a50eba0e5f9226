"""The wire messages as plain, typed values.

The protobuf classes are built from a descriptor in a pool of their own. Generated code would pin the protobuf
release, and clash with stubs that a program generates for itself.
"""

import sys
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.resources import files
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from ._errors import RidError

_POOL = descriptor_pool.DescriptorPool()
for _file in descriptor_pb2.FileDescriptorSet.FromString((files("rid_client") / "interchange.binpb").read_bytes()).file:
    _POOL.Add(_file)


def message_class(name: str) -> Any:
    return message_factory.GetMessageClass(_POOL.FindMessageTypeByName(f"rid.v1.{name}"))


_Request, _Response = message_class("TickRequest"), message_class("TickResponse")


def _names(enum: str, prefix: str) -> dict[int, str]:
    return {value.number: value.name.removeprefix(prefix) for value in _POOL.FindEnumTypeByName(enum).values}


VERDICTS = _names("rid.v1.Verdict", "VERDICT_")
_REASONS = _names("rid.v1.FallbackReason", "FALLBACK_REASON_")


@dataclass(frozen=True)
class Open:
    vehicle_id: str
    policy_set: str = ""
    inputs: Mapping[str, int] = field(default_factory=dict)
    outputs: Mapping[str, int] = field(default_factory=dict)
    groups: Sequence[str] = ()
    explain: bool = False
    output_deadline: float = 0
    input_timeout: float = 0
    checkpoints: bool = False
    resume_from: bytes = b""
    takeover: bool = False
    instance: int = 0
    attempt: int = 0
    reconnecting: bool = False
    resume_version: str = ""
    drain_notice: bool = False


class Input(NamedTuple):
    tick: int
    values: Sequence[float]


class Outputs(NamedTuple):
    tick: int
    groups: Sequence[Sequence[float]]


class MissedTicks(NamedTuple):
    tick: int
    ticks: int
    values: Sequence[float]
    applied: Sequence[float]


class Lapse(NamedTuple):
    """Missed ticks on their way out of the program, with what they did to the rows of a batch."""

    tick: int
    ticks: int
    values: Sequence[float]
    skip: Sequence[int] = ()
    reset: Sequence[int] = ()


class Missed(NamedTuple):
    entries: list[MissedTicks]


Request = Input | Outputs | Missed


@dataclass(frozen=True)
class Opened:
    """A session's layout. `inputs` and `outputs` give each channel's length, in the order of their values."""

    policy_set: str
    policy_version: str
    inputs: dict[str, int]
    outputs: dict[str, int]
    groups: list[str]
    fallback: list[float]
    next_tick: int
    #: The period that the set is written for, in seconds, if it states one.
    tick: float | None = None
    #: How far each value may move towards the fallback in a tick. Empty: all the way.
    fallback_steps: list[float] = field(default_factory=list)
    #: 0 from a daemon that cannot be told of missed ticks.
    max_message_bytes: int = 0
    #: The command that the policies take for the last one.
    last_command: list[float] = field(default_factory=list)
    #: With `explain`, the protocol's `Shape` messages.
    shapes: Sequence[Any] = ()


@dataclass(frozen=True)
class Flags:
    """Which groups must not run. The `new_` fields are set in the first tick under a new version of the set."""

    tick: int
    suspended: list[bool]
    new_policy_version: str | None
    new_fallback: list[float] | None
    new_fallback_steps: list[float] | None = None
    #: The period that the new version is written for, in seconds, if it states one.
    new_tick: float | None = None
    new_shapes: Sequence[Any] = ()


@dataclass(frozen=True)
class GroupStatus:
    """A policy's verdict, such as "ELIGIBLE" or "BAD_INPUT", and its location after the tick."""

    verdict: str
    location: str


@dataclass(frozen=True)
class Release:
    """The command to apply. `group` is None for the fallback, and `fallback_reason` then says why."""

    tick: int
    command: list[float]
    group: str | None
    fallback_reason: str | None
    mode_changed: bool
    groups: list[GroupStatus]
    checkpoint: bytes
    #: With `explain`, the rules and values that changed the mode.
    cause: str = ""


@dataclass(frozen=True)
class Stall:
    """No input came within the session's `input_timeout`. It carries the fallback."""

    command: list[float]


@dataclass(frozen=True)
class CaughtUp:
    next_tick: int
    checkpoint: bytes


class Draining:
    """The daemon is stopping."""


Answer = Opened | Flags | Release | Stall
#: Only a `Vehicle` asks for the others.
AnyAnswer = Answer | CaughtUp | Draining


def _encode(**message: Any) -> bytes:
    encoded: bytes = _Request(**message).SerializeToString()
    return encoded


def open_fields(request: Open) -> dict[str, Any]:
    fields = dict(vars(request))
    for key in ("inputs", "outputs"):
        fields[key] = [{"name": name, "length": length} for name, length in fields[key].items()]
    for key in ("output_deadline", "input_timeout"):
        seconds, nanos = divmod(round(fields[key] * 1e9), 10**9)
        fields[key] = {"seconds": seconds, "nanos": nanos}
    return fields


def varint(number: int) -> bytes:
    return bytes((number,)) if number < 0x80 else bytes((number & 0x7F | 0x80,)) + varint(number >> 7)


@lru_cache(maxsize=256)
def head(field: int, length: int) -> bytes:
    """What stands before a field of this many bytes."""
    return varint(field << 3 | 2) + varint(length)


@lru_cache(maxsize=2)
def _tick(number: int) -> bytes:
    if not 0 <= number < 1 << 64:
        raise ValueError(f"a tick number has 64 bits and no sign, unlike {number}")
    return b"\x08" + varint(int(number))


def _doubles(field: int, values: Iterable[float]) -> bytes:
    doubles = array("d", values if type(values) is list else list(values))
    if sys.byteorder == "big":
        doubles.byteswap()
    return head(field, 8 * len(doubles)) + doubles


# The two requests of every tick are written out, as protobuf takes in a list of floats several times more slowly.
def encode_input(tick: int, values: Iterable[float]) -> bytes:
    content = _tick(tick) + _doubles(2, values)
    return head(2, len(content)) + content


def encode_outputs(tick: int, outputs: Iterable[Iterable[float]]) -> bytes:
    content = _tick(tick)
    for values in outputs:
        group = _doubles(1, values)
        content += head(2, len(group)) + group
    return head(3, len(content)) + content


def encode(request: Request) -> bytes:
    if isinstance(request, Input):
        return encode_input(*request)
    if isinstance(request, Outputs):
        return encode_outputs(*request)
    entries = [
        {"tick": it.tick, "count": it.ticks, "values": it.values, "applied": it.applied} for it in request.entries
    ]
    return _encode(missed={"ticks": entries})


def _seconds(duration: Any) -> float | None:
    return duration.seconds + duration.nanos / 1e9 or None


def _read_flags(it: Any) -> Flags:
    if not it.HasField("policy_change"):
        return Flags(it.tick, it.suspended[:], None, None)
    new = it.policy_change
    fallback, steps = list(new.fallback), list(new.fallback_steps)
    return Flags(it.tick, it.suspended[:], new.policy_version, fallback, steps, _seconds(new.tick), tuple(new.shapes))


@lru_cache(maxsize=1024)
def _status(verdict: int, location: str) -> GroupStatus:
    return GroupStatus(VERDICTS.get(verdict, "UNSPECIFIED"), location)


def read_opened(it: Any) -> Opened:
    inputs, outputs = ({channel.name: channel.length or 1 for channel in side} for side in (it.inputs, it.outputs))
    return Opened(
        it.policy_set,
        it.policy_version,
        inputs,
        outputs,
        list(it.groups),
        list(it.fallback),
        it.next_tick,
        _seconds(it.tick),
        list(it.fallback_steps),
        it.max_message_bytes,
        list(it.last_command),
        tuple(it.shapes),
    )


def decode(data: bytes) -> AnyAnswer | None:
    """None for a kind of message from a later release."""
    response = _Response.FromString(data)
    match response.WhichOneof("message"):
        case "opened":
            return read_opened(response.opened)
        case "flags":
            return _read_flags(response.flags)
        case "caught_up":
            it = response.caught_up
            return CaughtUp(it.next_tick, it.checkpoint)
        case "draining":
            return Draining()
        case "release":
            it = response.release
            reason = None if it.group else _REASONS.get(it.fallback_reason, "UNSPECIFIED")
            groups = [_status(group.verdict, group.location) for group in it.groups[:]]
            return Release(
                it.tick, it.command[:], it.group or None, reason, it.mode_changed, groups, it.checkpoint, it.cause
            )
        case "stall":
            return Stall(list(response.stall.command))
    return None


class Dialect:
    """Carries one vehicle's messages over a call of some kind. This one is the vehicle's own."""

    method = "/rid.v1.InterchangeService/Tick"

    def open(self, request: Open) -> list[bytes]:
        return [_encode(open=open_fields(request))]

    def on_end(self, error: RidError) -> RidError:
        """What the machine is to make of the end of a stream."""
        return error

    def lapses(self, entry: MissedTicks) -> list[Lapse]:
        return [Lapse(entry.tick, entry.ticks, entry.values)]

    def say(self, request: Request) -> bytes | None:
        return encode(request)

    def hear(self, data: bytes) -> Sequence[AnyAnswer]:
        answer = decode(data)
        return (answer,) if answer else ()
