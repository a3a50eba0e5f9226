"""`rid-ros trace`: a bag as the CSV that `rid replay` reads."""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from tqdm import tqdm

from ._keys import Mistake
from ._sampler import Sample, Sampler
from ._wiring import Wiring, is_same_topic

#: A longer silence is a jump of the recorder's clock, and gets no more ticks than this.
_MAX_SILENT_TICKS = 100_000


def trace(wiring: Wiring, bag: Path, out: TextIO) -> None:
    if not bag.exists():
        raise Mistake(f"there is no {bag}")
    if bag.name == "metadata.yaml" or (bag.suffix == ".zstd" and bag.with_name("metadata.yaml").exists()):
        bag = bag.parent
    try:
        # Older bags hold no definitions of their types.
        with AnyReader([bag], default_typestore=get_typestore(Stores.LATEST)) as reader:
            _write(wiring, _ticks(wiring, reader), out)
    except (Mistake, OSError):
        raise
    except Exception as error:
        raise Mistake(f"{bag} cannot be read as a bag: {error}") from None


def _ticks(wiring: Wiring, reader: AnyReader) -> Iterator[tuple[float, Sample]]:
    sampler, keys = Sampler(wiring), _keys_by_topic(wiring, reader)
    connections = [it for it in reader.connections if it.topic in keys]
    messages = tqdm(
        reader.messages(connections), total=sum(it.msgcount for it in connections), unit=" messages", disable=None
    )
    start: int | None = None
    for connection, stamp, raw in messages:
        if start is None:
            start = stamp
            sampler.start(0)
        now = (stamp - start) / 1e9
        if now - sampler.due > _MAX_SILENT_TICKS * wiring.tick.period:
            messages.write(f"warning: the bag's time jumps by {now - sampler.due:.0f} s", sys.stderr)
            sampler.due = now - _MAX_SILENT_TICKS * wiring.tick.period
        while sampler.due < now:
            yield sampler.due, sampler.sample(sampler.due)
        message: Any = reader.deserialize(raw, connection.msgtype)
        for key in keys[connection.topic]:
            if sampler.latest[key].time is None:
                sampler.latest[key].check(message)
            sampler.hear(key, message, now)
        if sampler.is_brought:
            yield now, sampler.sample(now)
    for latest in sampler.latest.values():
        if latest.problem:
            raise Mistake(f"{latest.source.key}.length: {latest.problem}; the trace has NaN there")


def _keys_by_topic(wiring: Wiring, reader: AnyReader) -> dict[str, list[str]]:
    keys: dict[str, list[str]] = {}
    for source in wiring.sources:
        found = {it.topic: it.msgtype for it in reader.connections if is_same_topic(it.topic, source.topic)}
        if not found:
            present = sorted({f"\n  {it.topic} ({it.msgtype}, {it.msgcount} messages)" for it in reader.connections})
            raise Mistake(f"{source.key}.topic: the bag has no {source.topic!r}. It has:{''.join(present)}")
        for topic, message_type in found.items():
            if message_type != source.type:
                raise Mistake(f"{source.key}.type: {topic} is {message_type} in the bag, and not {source.type}")
            keys.setdefault(topic, []).append(source.key)
    return keys


def _write(wiring: Wiring, ticks: Iterator[tuple[float, Sample]], out: TextIO) -> None:
    def titles(name: str, length: int, is_array: bool) -> list[str]:
        return [f"{name}[{index}]" for index in range(length)] if is_array or length > 1 else [name]

    fields, writer = wiring.command.fields, csv.writer(out, lineterminator="\n")
    header = [title for name, it in wiring.inputs.items() for title in titles(name, it.length, bool(it.sectors))]
    header += [
        title
        for group in wiring.groups
        for name, it in fields.items()
        for title in titles(f"{group}.{name}", it.length, False)
    ]
    for number, (time, sample) in enumerate(ticks):
        if number == 0:
            writer.writerow(["__time" if "time" in header else "time", *header])
        row: list[float | str] = [f"{time:.6f}", *(value for values in sample.inputs.values() for value in values)]
        for group in wiring.groups:
            for name, field in fields.items():
                row += sample.outputs[group][name] if group in sample.outputs else [""] * field.length
        writer.writerow(row)
