"""A batch's messages as those of one wide vehicle, whose checkpoint is an encoded `Rows`."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import grpc
import numpy as np

from .._backlog import MAX_BATCH_VALUES
from .._continuity import Continuity
from .._errors import Refused, RidError, Unreachable
from .._messages import (
    AnyAnswer,
    CaughtUp,
    Dialect,
    Draining,
    Flags,
    Input,
    Lapse,
    MissedTicks,
    Open,
    Outputs,
    Release,
    Request,
    head,
    message_class,
    open_fields,
    read_opened,
)
from ._arrays import Mask, flat

Rows, _Input, _Request, _Response = map(message_class, ("Rows", "BatchInput", "TickBatchRequest", "TickBatchResponse"))
#: More than the tags and lengths around a message come to.
FRAMING_BYTES = 32
_CODES = {code.value[0]: code.name for code in grpc.StatusCode}


class Marks(NamedTuple):
    """What a step does to rows, besides giving them a tick."""

    skip: Mask
    reset: Mask
    #: It happens only if its answer comes in time. Otherwise the step is one in which all rows skipped.
    regroup: dict[str, Any] | None = None


@dataclass(frozen=True)
class WideRelease(Release):
    #: The `BatchRelease` or the `Regrouped`.
    whole: Any = None


class WideContinuity(Continuity):
    def _eased(self) -> Sequence[float]:
        last, steps = np.asarray(self.applied), np.asarray(self._fallback_steps)
        return flat(np.clip(np.asarray(self.fallback), last - steps, last + steps))


def refusal(vehicle_id: str, end: Any) -> Refused:
    return Refused(_CODES.get(end.code, "UNKNOWN"), f"{vehicle_id!r}: {end.message}")


def _packed(values: Sequence[float]) -> bytes:
    return np.asarray(values, "<f8").tobytes()


def _doubles(data: bytes) -> Any:
    return array("d", np.frombuffer(data, "<f8").astype(float).tobytes())


def _flags(tick: int, suspended: Any, fallbacks: Any) -> Flags:
    if fallbacks is None:
        return Flags(tick, suspended, None, None)
    return Flags(tick, suspended, "", _doubles(fallbacks.values), _doubles(fallbacks.steps))


def _parts(state: Any, limit: int) -> list[dict[str, Any]]:
    parts: list[dict[str, Any]] = []
    room = 0
    for row in state.rows:
        size = row.ByteSize() + FRAMING_BYTES
        if size > room:
            parts, room = [*parts, {"rows": []}], limit
        parts[-1]["rows"].append(row)
        room -= size
    halves = {"values": state.fallbacks.values}, {"steps": state.fallbacks.steps}
    return [*parts, *({"fallbacks": half} for half in halves), {"last_commands": state.last_commands}]


class Wide(Dialect):
    method = "/rid.v1.BatchService/TickBatch"

    def __init__(self, *, admits_refusals: bool = False, is_probe: bool = False, limit: int = 0) -> None:
        """With `admits_refusals` the first stream opens though rows are refused. A probe only asks which would be."""
        self._admits_refusals, self._is_probe = admits_refusals, is_probe
        #: The daemon's limit on a message, or 0 while that is not known.
        self.limit = limit
        #: By tick, until a checkpoint includes it.
        self.marks: dict[int, Marks] = {}
        #: The rows that the first stream was refused, by number.
        self.refused: dict[int, Any] | None = None

    def mark(self, tick: int, marks: Marks) -> None:
        if marks.regroup is not None or marks.skip.any() or marks.reset.any():
            self.marks[tick] = marks
        if len(self.marks) > MAX_BATCH_VALUES // max(len(marks.skip), 256):
            del self.marks[next(iter(self.marks))]

    def open(self, request: Open) -> list[bytes]:
        common = open_fields(replace(request, vehicle_id="", resume_from=b""))
        common["all_or_none"] = not (request.reconnecting or self._admits_refusals)
        kind, state = "probe" if self._is_probe else "open", Rows.FromString(request.resume_from)
        whole = _encode(**{kind: {"open": common, "rows": state}})
        if len(whole) <= self.limit or not self.limit:
            return [whole]
        parts = [_encode(part=part) for part in _parts(state, self.limit)]
        return [*parts, _encode(**{kind: {"open": common, "rows": {"next_tick": state.next_tick}}})]

    def on_end(self, error: RidError) -> RidError:
        """A first message that was too large tells the limit, and the state is then sent in parts."""
        told = re.search(r"a message is larger than the limit of (\d+)", str(error))
        if told and not 0 < self.limit <= int(told[1]):
            self.limit = int(told[1])
            return Unreachable(str(error))
        return error

    def lapses(self, entry: MissedTicks) -> list[Lapse]:
        """Its ticks as one run, or one by one if any has marks."""
        ticks = range(entry.tick, entry.tick + entry.ticks)
        if not any(tick in self.marks for tick in ticks):
            return [Lapse(entry.tick, entry.ticks, entry.values)]
        return [Lapse(tick, 1, entry.values, *self._marked(tick)) for tick in ticks]

    def _marked(self, tick: int) -> tuple[list[int], list[int]]:
        """The rows that skip, and those that are reset."""
        marks = self.marks.get(tick)
        return (np.flatnonzero(marks.skip).tolist(), np.flatnonzero(marks.reset).tolist()) if marks else ([], [])

    def _input(self, tick: int, values: Sequence[float]) -> dict[str, Any]:
        skip, reset = self._marked(tick)
        return {"tick": tick, "values": _packed(values), "skip": skip, "reset": reset}

    def _missed(self, entry: MissedTicks) -> list[dict[str, Any]]:
        missed = [{"input": self._input(it.tick, entry.values), "count": it.ticks} for it in self.lapses(entry)]
        return [*missed[:-1], missed[-1] | {"applied": _packed(entry.applied)}]

    def say(self, request: Request) -> bytes | None:
        if not isinstance(request, Input | Outputs):
            return _encode(missed={"ticks": [run for entry in request.entries for run in self._missed(entry)]})
        marks = self.marks.get(request.tick)
        if marks and marks.regroup is not None:
            return _encode(regroup={"tick": request.tick, **marks.regroup}) if isinstance(request, Input) else None
        if isinstance(request, Input):
            # Protobuf would copy the scans three times, so they are put behind the rest as they are.
            rest, values = (
                _Input(**self._input(request.tick, ())).SerializeToString(),
                np.asarray(request.values, "<f8"),
            )
            rest += head(2, values.nbytes)
            return b"".join((head(2, len(rest) + values.nbytes), rest, values.data))
        return _encode(outputs={"tick": request.tick, "groups": [{"values": _packed(it)} for it in request.groups]})

    def hear(self, data: bytes) -> Sequence[AnyAnswer]:
        response = _Response.FromString(data)
        kind = response.WhichOneof("message")
        it = getattr(response, kind or "stall")
        match kind:
            case "opened":
                self.refused = dict(it.ended) if self.refused is None else self.refused
                self.limit = it.opened.max_message_bytes
                fallback, steps, last = map(_doubles, (it.fallbacks.values, it.fallbacks.steps, it.last_commands))
                return [replace(read_opened(it.opened), fallback=fallback, fallback_steps=steps, last_command=last)]
            case "flags":
                return [_flags(it.tick, it.suspended, it.fallbacks if it.HasField("fallbacks") else None)]
            case "release":
                return [WideRelease(it.tick, _doubles(it.commands), None, None, False, [], it.rows, whole=it)]
            case "regrouped":
                release = WideRelease(it.tick, _doubles(it.last_commands), None, None, False, [], it.rows, whole=it)
                return [_flags(it.tick, b"", it.fallbacks), release]
            case "caught_up":
                return [CaughtUp(it.next_tick, it.checkpoint)]
            case "draining":
                return [Draining()]
        return []


def _encode(**message: Any) -> bytes:
    encoded: bytes = _Request(**message).SerializeToString()
    return encoded
