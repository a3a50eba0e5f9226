"""What the node itself must remember through a restart, beside the session that its state file holds.

An input with `initial` has that value until its topic speaks. If a lock was on when the node died, and its publisher
does not repeat itself, that would lift it. So each input that is not at its initial value has an empty file in a
directory beside the state file, and after a restart it is NaN until it speaks. Making or removing a file is atomic.
"""

import contextlib
import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from .. import _files
from ._keys import Mistake
from ._listeners import ReadingListener, Warn


def _marks_beside(state_file: Path) -> Path:
    return state_file.with_name(f"{state_file.name}.inputs")


def forget(state_file: Path | None) -> str:
    if not state_file or not state_file.exists():
        return f"no state is stored{f' in {state_file}' if state_file else ''}: the node will start afresh"
    state_file.unlink()
    shutil.rmtree(_marks_beside(state_file), ignore_errors=True)
    return f"removed {state_file}. If the node is not running, it will start afresh, with no stop remembered"


class Restart:
    def __init__(self, state_file: Path, readings: list[ReadingListener], warn: Warn) -> None:
        self._state_file, self._marks, self._readings, self._warn = (
            state_file,
            _marks_beside(state_file),
            readings,
            warn,
        )
        self._is_synced = True
        self.is_fresh = not state_file.exists()
        try:
            if self.is_fresh and self._marks.exists():
                shutil.rmtree(self._marks)
            self._marks.mkdir(parents=True, exist_ok=True)
            self._marked = {it.source.key for it in readings if self._mark(it).exists()}
        except OSError as error:
            raise Mistake(f"state_file: {error}; name a file that the node may write") from None
        for reading in readings:
            if reading.source.key in self._marked:
                reading.initial = math.nan

    def _mark(self, reading: ReadingListener) -> Path:
        return self._marks / quote(reading.source.key, safe="")

    def note(self, has_session: bool) -> None:
        """Call it after each sample, and before anything acts on it."""
        with self._warning():
            # With a state file, even an empty one, the next start counts the time before it as not known.
            if not has_session and any(reading.held for reading in self._readings) and not self._state_file.exists():
                self._state_file.touch()
                self._is_synced = False
            for reading in self._readings:
                key, is_marked = reading.source.key, reading.has_left_initial
                if is_marked != (key in self._marked):
                    self._mark(reading).touch() if is_marked else self._mark(reading).unlink(missing_ok=True)
                    self._marked ^= {key}
                    self._is_synced &= not is_marked

    def sync(self) -> None:
        """Waits for the disk, so call it once the command is out."""
        if not self._is_synced:
            self._is_synced = True
            with self._warning():
                _files.sync_directory(self._marks)
                _files.sync_directory(self._state_file.parent)

    @contextlib.contextmanager
    def _warning(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._warn("state_file", f"a restart may lift a lock, as its state cannot be stored: {error}")
