"""A checkpoint of format 3, which has the ticks that no daemon has heard of. `src/engine/untold.rs` describes it."""

import io
import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ._messages import MissedTicks, varint

_START = b"RID\x03"
#: The values that the inputs of a vehicle, or of all the rows of a batch, keep together.
_SHARED_VALUES = 1 << 14
_FEWEST_VALUES = 64

#: Oldest first, each a number of ticks and their values as little-endian doubles. The last ends with the last tick.
Runs = list[tuple[int, bytes]]


def most_runs(inputs: Mapping[str, int], rows: int) -> dict[str, int]:
    """How many runs each input of one of `rows` vehicles keeps."""
    room = max(_SHARED_VALUES // max(rows * len(inputs), 1), _FEWEST_VALUES)
    return {name: room // length for name, length in inputs.items()}


def _sized(data: bytes) -> bytes:
    return varint(len(data)) + data


class _Reader(io.BytesIO):
    def number(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            (byte,) = self.read(1)
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return number

    def sized(self, unit: int = 1) -> bytes:
        return self.read(unit * self.number())


@dataclass
class Untold:
    #: Of any format, or empty if the session had just begun.
    checkpoint: bytes
    inputs: Mapping[str, int]
    ticks: int = 0
    runs: dict[str, Runs] = field(default_factory=dict)

    @classmethod
    def after(cls, checkpoint: bytes, inputs: Mapping[str, int]) -> "Untold":
        """It goes on from the untold ticks that `checkpoint` has already."""
        if checkpoint.startswith(_START) and checkpoint[-4:] == struct.pack("<I", zlib.crc32(checkpoint[:-4])):
            reader, lengths = _Reader(checkpoint[len(_START) :]), {}
            _, _, inner = reader.sized(), reader.sized(), reader.sized()
            known = cls(inner, inputs, reader.number())
            for _ in range(reader.number()):
                name = reader.sized().decode()
                lengths[name] = reader.number()
                known.runs[name] = [(reader.number(), reader.sized(8)) for _ in range(reader.number())]
            if lengths == inputs:
                return known
        return cls(checkpoint, inputs)

    def extend(self, ticks: int, latest: Mapping[str, Runs], most: Mapping[str, int]) -> None:
        """Adds ticks, with the latest runs of each input in them. Those before are lost."""
        self.ticks += ticks
        for name, length in self.inputs.items():
            new, old = latest.get(name, []), self.runs.get(name, [])
            lost = ticks - sum(count for count, _ in new)
            gap = [(lost, struct.pack("<d", math.nan) * length)] if lost and old else []
            self.runs[name] = [*old, *gap, *new][-most[name] :] if most[name] else []

    def encode(self, vehicle_id: str, set_name: str) -> bytes:
        """With no ticks, this is the checkpoint as it was."""
        if not self.ticks:
            return self.checkpoint
        parts = [_START, *map(_sized, (vehicle_id.encode(), set_name.encode(), self.checkpoint))]
        parts += [varint(self.ticks), varint(len(self.inputs))]
        for name, length in self.inputs.items():
            parts += [_sized(name.encode()), varint(length), varint(len(self.runs[name]))]
            parts += [varint(count) + varint(length) + values for count, values in self.runs[name]]
        content = b"".join(parts)
        return content + struct.pack("<I", zlib.crc32(content))


def of_vehicle(checkpoint: bytes, inputs: Mapping[str, int], missed: Sequence[MissedTicks]) -> Untold:
    most, start = most_runs(inputs, 1), 0
    latest: dict[str, Runs] = {}
    for name, length in inputs.items():
        runs, layout, lost = latest.setdefault(name, []), struct.Struct(f"<{length}d"), [math.nan] * length
        for entry in reversed(missed):
            values = layout.pack(*(entry.values[start : start + length] or lost))
            if runs and runs[-1][1] == values:
                runs[-1] = runs[-1][0] + entry.ticks, values
            elif len(runs) < most[name]:
                runs.append((entry.ticks, values))
            else:
                break
        runs.reverse()
        start += length
    untold = Untold.after(checkpoint, inputs)
    untold.extend(sum(entry.ticks for entry in missed), latest, most)
    return untold
