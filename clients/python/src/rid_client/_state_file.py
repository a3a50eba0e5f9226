"""Keeps the state of a vehicle or a batch in a file, so that a restart of its program lifts no stop.

Each step appends to the file before it returns, which a kill cannot undo. Waiting for the disk, which a power cut
needs, is left to a thread, so that a slow card never delays a command. That thread also writes the file anew when it
has grown, or could not be written.

There is no lock. As with `takeover`, the program that starts last has the file, and an earlier one stops driving.
"""

import contextlib
import os
import threading
import time
from collections.abc import Iterator
from io import FileIO
from itertools import chain
from pathlib import Path

from . import _files, _stored
from ._continuity import Continuity
from ._errors import UsageError
from ._messages import Dialect, Lapse

#: The longest that an uneventful tick waits for the disk. Waiting for it in each would wear a flash card out.
_SYNC_PERIOD = 1.0
_SLACK_BYTES = 1 << 20


class StateFile:
    def __init__(self, path: Path, head: bytes, machine: Continuity, dialect: Dialect) -> None:
        """Call it, and `note`, while the machine is yours alone."""
        self._path, self._is_new = path, not path.exists()
        self._head, self._dialect = head, dialect
        self._lock, self._is_due, self._is_closed = threading.Lock(), threading.Event(), False
        #: Why the state is not being stored, if it is not. The vehicle must not drive then.
        self.trouble = ""
        self._file: FileIO | None = None
        self._is_synced = True
        #: How many bytes may still be appended before the file is written anew.
        self._room = 0
        #: While that is under way: all that the new file starts with, and what has been appended since.
        self._whole: Iterator[bytes] | None = None
        self._tail: list[bytes] = []
        #: What the file has.
        self._checkpoint, self._next_tick = machine.checkpoint, machine.next_tick
        try:
            self._rewrite(self._lines(machine))
        except OSError as error:
            raise UsageError(f"the state file {path} cannot be written: {error}") from None
        self._thread = threading.Thread(target=self._run, name="rid-state", daemon=True)
        self._thread.start()

    def note(self, machine: Continuity, is_eventful: bool) -> None:
        """Appends what is new in the machine."""
        now, checkpoint = time.time(), machine.checkpoint
        lines = [_stored.missed_line(lapse, now) for lapse in self._lapses(machine, self._next_tick)]
        if checkpoint is not self._checkpoint:
            lines.append(_stored.checkpoint_line(checkpoint, machine.checkpoint_version, now))
        with self._lock:
            self._append(b"".join(lines))
            self._checkpoint, self._next_tick, self._is_new = checkpoint, machine.next_tick, False
            if (self._room < 0 or self.trouble) and not self._whole:
                self._whole, self._tail = self._lines(machine), []
        if is_eventful and not self.trouble:
            self._is_due.set()

    def renew(self, head: bytes) -> None:
        """Has the next `note` write the file anew, with this first line."""
        with self._lock:
            self._head, self._room = head, -1

    def _lapses(self, machine: Continuity, tick: int) -> list[Lapse]:
        return [lapse for entry in machine.backlog.ticks_from(tick) for lapse in self._dialect.lapses(entry)]

    def _lines(self, machine: Continuity) -> Iterator[bytes]:
        """Takes the machine's state now, and encodes it as it is read."""
        now, lapses = time.time(), self._lapses(machine, 0)
        first = self._head + _stored.checkpoint_line(machine.checkpoint, machine.checkpoint_version, now)
        return chain([first], (_stored.missed_line(lapse, now) for lapse in lapses))

    def _append(self, data: bytes) -> None:
        if self._whole:
            self._tail.append(data)
        self._room, self._is_synced = self._room - len(data), False
        with self._noting_trouble():
            if self._file:
                _files.append(self._file, data)

    @contextlib.contextmanager
    def _noting_trouble(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.trouble = f"the state file {self._path} cannot be written: {error}"

    def _run(self) -> None:
        is_last = False
        while not is_last:
            self._is_due.wait(_SYNC_PERIOD)
            self._is_due.clear()
            is_last = self._is_closed
            with self._noting_trouble():
                self._sync()
            if self._whole:
                with self._noting_trouble():
                    self._rewrite(self._whole)
                self._whole = None

    def _sync(self) -> None:
        if self._file and not self._is_synced:
            self._is_synced = True
            os.fsync(self._file.fileno())
            if not self._has_name():
                raise OSError("it has been removed")

    def _has_name(self) -> bool:
        """Raises if another file has taken the name."""
        try:
            if self._file and not os.path.samestat(os.stat(self._path), os.fstat(self._file.fileno())):
                raise OSError("another program has taken it over")
        except FileNotFoundError:
            return False
        return True

    def _rewrite(self, lines: Iterator[bytes]) -> None:
        self._has_name()
        with _files.draft(self._path, lines) as (file, name), self._lock:
            _files.append(file, b"".join(self._tail))
            name.replace(self._path)
            old, self._file, self._room = self._file, file, file.tell() + _SLACK_BYTES
            self._whole, self._is_synced, self.trouble = None, False, ""
        if old:
            old.close()
        _files.sync_directory(self._path.parent)

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        self._is_due.set()
        self._thread.join()
        with self._lock, contextlib.suppress(OSError):
            # A first run that took no step, perhaps as it was set up wrongly, is no run.
            if self._is_new and self._has_name():
                self._path.unlink()
            file, self._file = self._file, None
            if file:
                file.close()
