"""The format of a state file, which `docs/clients.md` describes.

It is a journal of lines, each a CRC-32 and a JSON object. The first says whose state it is. Each later one is a
checkpoint or a run of ticks that the vehicle answered by itself. A line that a power cut has torn fails its CRC and is
passed over, and the ticks that it held then read as lost.
"""

import base64
import json
import math
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ._errors import UsageError
from ._messages import MissedTicks, Open

_FORMAT, _VERSION = "rid-state", 1
#: Twice what the longest backlog makes of it.
_MAX_BYTES = 1 << 28
#: Enough for rules about the last seconds to forget what they knew, and few enough to catch up with at once.
_MAX_TICKS_DOWN = 1024


def _line(record: Mapping[str, Any]) -> bytes:
    """The line end comes first, so that a torn line does not spoil the next."""
    text = json.dumps(record, separators=(",", ":")).encode()
    return b"\n%08x %s" % (zlib.crc32(text), text)


def head_line(layout: Open) -> bytes:
    inputs = list(layout.inputs.items())
    return _line({"format": _FORMAT, "version": _VERSION, "vehicle_id": layout.vehicle_id, "inputs": inputs})[1:]


def checkpoint_line(checkpoint: bytes, policy_version: str, time: float) -> bytes:
    return _line({"time": time, "checkpoint": base64.b64encode(checkpoint).decode(), "policy_version": policy_version})


def missed_line(entry: MissedTicks, time: float) -> bytes:
    values = base64.b64encode(struct.pack(f"<{len(entry.values)}d", *entry.values)).decode()
    return _line({"time": time, "tick": entry.tick, "count": entry.ticks, "values": values})


def _record(line: bytes) -> Any:
    checksum, _, text = line.strip().partition(b" ")
    return json.loads(text) if text and checksum == b"%08x" % zlib.crc32(text) else None


@dataclass
class Stored:
    """What an earlier run of the vehicle's program left."""

    checkpoint: bytes = b""
    policy_version: str = ""
    inputs: dict[str, int] = field(default_factory=dict)
    missed: list[MissedTicks] = field(default_factory=list)
    #: When it was last written, in seconds since the epoch.
    time: float = math.nan

    def ticks_since(self, tick: int, inputs: Mapping[str, int], period: float | None, now: float) -> list[MissedTicks]:
        """Every tick from `tick` until now, in the layout `inputs`. In the last ones the program was down."""
        ticks = []
        for entry in self.missed:
            if entry.tick > tick:
                ticks.append(MissedTicks(tick, entry.tick - tick, (), ()))
            start, end = max(tick, entry.tick), entry.tick + entry.ticks
            if end > start:
                ticks.append(MissedTicks(start, end - start, list(self._rearranged(entry.values, inputs)), ()))
                tick = end
        return [*ticks, MissedTicks(tick, self._ticks_down(period, now), (), ())]

    def _ticks_down(self, period: float | None, now: float) -> int:
        if not period:
            return 1
        # A clock that has gone back, as one without a battery does, says nothing about how long it was.
        ticks = (now - self.time) / period if now >= self.time else math.inf
        return max(math.ceil(min(ticks, _MAX_TICKS_DOWN)), 1)

    def _rearranged(self, values: Sequence[float], inputs: Mapping[str, int]) -> Iterator[float]:
        channels, start = {}, 0
        for name, length in self.inputs.items():
            channels[name], start = values[start : start + length], start + length
        for name, length in inputs.items() if values else ():
            yield from channels[name] if len(channels.get(name, ())) == length else [math.nan] * length


def load(path: Path, vehicle_id: str) -> Stored | None:
    """None if there is no such file, which is the one way to start afresh. An empty one knows nothing."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UsageError(f"the state file cannot be read: {error}") from None
    try:
        return _parse(data, vehicle_id) if data else Stored()
    except UsageError as error:
        problem = str(error)
    except (ValueError, LookupError, TypeError, RecursionError, struct.error):
        problem = "it is damaged, or no state file"
    raise UsageError(f"{path}: {problem}. To start afresh, with no stop remembered, delete it")


def _parse(data: bytes, vehicle_id: str) -> Stored:
    if len(data) > _MAX_BYTES:
        raise UsageError(f"it is larger than the limit of {_MAX_BYTES} bytes")
    head, *records = map(_record, data.split(b"\n"))
    if head["format"] != _FORMAT:
        raise ValueError
    if head["version"] != _VERSION:
        raise UsageError(f"it has format version {head['version']}, and this release reads version {_VERSION}")
    if head["vehicle_id"] != vehicle_id:
        raise UsageError(f"it holds the state of {head['vehicle_id']!r}, and not of {vehicle_id!r}")
    stored, has_checkpoint = Stored(inputs=dict(head["inputs"])), False
    for record in filter(None, records):
        stored.time = float(record["time"])
        if "checkpoint" in record:
            stored.checkpoint, stored.policy_version = base64.b64decode(record["checkpoint"]), record["policy_version"]
            has_checkpoint = True
        else:
            packed = base64.b64decode(record["values"])
            values = struct.unpack(f"<{len(packed) // 8}d", packed)
            stored.missed.append(MissedTicks(int(record["tick"]), int(record["count"]), values, ()))
    # Every file is written with one, if only an empty one.
    if not has_checkpoint:
        raise ValueError
    return stored
