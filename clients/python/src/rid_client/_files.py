"""Files that a kill or a power cut leaves either as they were or as they were to be."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from io import FileIO
from pathlib import Path


def append(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]


@contextlib.contextmanager
def draft(path: Path, parts: Iterable[bytes]) -> Iterator[tuple[FileIO, Path]]:
    """An open file beside `path` that is on the disk whole. It is removed unless the caller has moved it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, name = tempfile.mkstemp(prefix=f".{path.name[:64]}.", dir=path.parent)
    file = FileIO(descriptor, "w")
    try:
        for part in parts:
            append(file, part)
        os.fsync(descriptor)
        yield file, Path(name)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(name)
            file.close()


def sync_directory(directory: Path) -> None:
    """Makes the names of its files last."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
