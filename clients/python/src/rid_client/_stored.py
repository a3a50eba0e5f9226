"""The format of a state file, which `docs/clients.md` describes.

It is a journal of lines, each a CRC-32 and a JSON object. The first says whose state it is. Each later one is a
checkpoint or a run of ticks that the vehicle answered by itself. A line that a power cut has torn fails its CRC and is
passed over, and the ticks that it held then read as lost.
"""

import base64
import json
import math
import os
import sys
import zlib
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ._errors import UsageError
from ._messages import Lapse, MissedTicks

_FORMAT, _VERSION = "rid-state", 1
#: Twice what the longest backlog and the largest state of a batch make of it.
_MAX_BYTES = 1 << 32
#: Enough for rules about the last seconds to forget what they knew, and few enough to catch up with at once.
_MAX_TICKS_DOWN = 1024


def _line(record: Mapping[str, Any]) -> bytes:
    """The line end comes first, so that a torn line does not spoil the next."""
    text = json.dumps(record, separators=(",", ":")).encode()
    return b"\n%08x %s" % (zlib.crc32(text), text)


def head_line(vehicle_id: str, inputs: Mapping[str, int], period: float | None, kept: Iterable[object] = ()) -> bytes:
    """`vehicle_id` is empty for a batch, whose checkpoints are encoded `Rows`."""
    whose = {"vehicle_id": vehicle_id, "inputs": list(inputs.items()), "period": period, "kept": list(kept)}
    return _line({"format": _FORMAT, "version": _VERSION, **whose})[1:]


def checkpoint_line(checkpoint: bytes, policy_version: str, time: float) -> bytes:
    return _line({"time": time, "checkpoint": base64.b64encode(checkpoint).decode(), "policy_version": policy_version})


def missed_line(lapse: Lapse, time: float) -> bytes:
    values = base64.b64encode(_little_endian(array("d", lapse.values))).decode()
    marks = {key: rows for key, rows in (("skip", lapse.skip), ("reset", lapse.reset)) if rows}
    return _line({"time": time, "tick": lapse.tick, "count": lapse.ticks, "values": values, **marks})


def _little_endian(values: "array[float]") -> "array[float]":
    if sys.byteorder == "big":
        values.byteswap()
    return values


def ticks_down(period: float | None, seconds: float) -> int:
    """How many ticks stand for the time in which the program did not run."""
    if not period:
        return 1
    # A clock that has gone back, as one without a battery does, says nothing about how long it was.
    return max(math.ceil(min(seconds / period if seconds >= 0 else math.inf, _MAX_TICKS_DOWN)), 1)


def _record(line: bytes) -> Any:
    checksum, _, text = line.strip().partition(b" ")
    return json.loads(text) if text and checksum == b"%08x" % zlib.crc32(text) else None


@dataclass
class Stored:
    """What an earlier run of the vehicle's program left."""

    checkpoint: bytes = b""
    policy_version: str = ""
    inputs: dict[str, int] = field(default_factory=dict)
    period: float | None = None
    #: Vehicles that an even earlier run of a batch had, and that the last one never asked for.
    kept: list[Any] = field(default_factory=list)
    missed: list[Lapse] = field(default_factory=list)
    #: When it was last written, in seconds since the epoch.
    time: float = math.nan

    def lapses_from(self, tick: int) -> list[Lapse]:
        """Every tick from this one to the last that is known."""
        lapses = []
        for entry in self.missed:
            start, end = max(tick, entry.tick), entry.tick + entry.ticks
            lapses += [Lapse(tick, start - tick, ()), entry._replace(tick=start, ticks=end - start)]
            tick = max(start, end)
        return [lapse for lapse in lapses if lapse.ticks > 0]

    def ticks_since(self, tick: int, inputs: Mapping[str, int], period: float | None, now: float) -> list[MissedTicks]:
        """Every tick from `tick` until now, in the layout `inputs`. In the last ones the program was down."""
        lapses = self.lapses_from(tick)
        ticks = [MissedTicks(it.tick, it.ticks, list(self._rearranged(it.values, inputs)), ()) for it in lapses]
        down = MissedTicks(tick + sum(it.ticks for it in lapses), ticks_down(period, now - self.time), (), ())
        return [*ticks, down]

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
            data = file.read(min(os.fstat(file.fileno()).st_size, _MAX_BYTES) + 1)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UsageError(f"the state file cannot be read: {error}") from None
    try:
        return _parse(data, vehicle_id) if data or not vehicle_id else Stored()
    except UsageError as error:
        raise damaged(path, str(error)) from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise damaged(path) from None


def damaged(path: Path, problem: str = "it is damaged, or no state file") -> UsageError:
    return UsageError(f"{path}: {problem}. To start afresh, with no stop remembered, delete it")


def _parse(data: bytes, vehicle_id: str) -> Stored:
    if len(data) > _MAX_BYTES:
        raise UsageError(f"it is larger than the limit of {_MAX_BYTES} bytes")
    head, *records = map(_record, data.split(b"\n"))
    if head["format"] != _FORMAT:
        raise ValueError
    if head["version"] != _VERSION:
        raise UsageError(f"it has format version {head['version']}, and this program reads version {_VERSION}")
    if head["vehicle_id"] != vehicle_id:
        found, expected = (repr(it) if it else "a batch" for it in (head["vehicle_id"], vehicle_id))
        raise UsageError(f"it holds the state of {found}, and not of {expected}")
    stored = Stored(inputs=dict(head["inputs"]), period=head.get("period"), kept=head.get("kept", []))
    has_checkpoint = False
    for record in filter(None, records):
        stored.time = float(record["time"])
        if "checkpoint" in record:
            stored.checkpoint, stored.policy_version = base64.b64decode(record["checkpoint"]), record["policy_version"]
            has_checkpoint = True
        else:
            values = _little_endian(array("d", base64.b64decode(record["values"])))
            marks = record.get("skip", ()), record.get("reset", ())
            stored.missed.append(Lapse(int(record["tick"]), int(record["count"]), values, *marks))
    # Every file is written with one, if only an empty one.
    if not has_checkpoint:
        raise ValueError
    return stored
