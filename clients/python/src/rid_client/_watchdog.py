"""Notices a control loop that has stopped stepping."""

import logging
import threading
from collections.abc import Callable
from time import monotonic


class Watchdog:
    def __init__(self, timeout: float, on_stall: Callable[[], None]) -> None:
        self._timeout, self._on_stall, self._stopped = timeout, on_stall, threading.Event()
        self.feed(0)
        threading.Thread(target=self._run, name="rid-watchdog", daemon=True).start()

    def feed(self, busy_for: float) -> None:
        """The loop is alive, and may now be busy for this long."""
        self._due = monotonic() + busy_for + self._timeout

    def stop(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        answered, pause = None, self._timeout
        while not self._stopped.wait(pause):
            due = self._due
            if due != answered and due <= monotonic():
                answered = due
                try:
                    self._on_stall()
                except Exception:
                    logging.getLogger("rid_client").exception("on_stall failed")
            pause = self._timeout if due == answered else min(max(due - monotonic(), 0), self._timeout)
