"""The node's session: it connects in the background, and answers with the fallback until it has."""

import logging
import re
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._controllers import Controller
from .._decision import FALLBACK
from .._errors import Refused, RidError, Unreachable
from .._vehicle import Vehicle
from ._keys import Mistake
from ._sampler import Sample
from ._wiring import Wiring

_RETRY = 1.0
#: So that 30 Hz passes for 33 ms.
_RATE_TOLERANCE = 0.05


class Verdict(NamedTuple):
    command: dict[str, Any]
    mode: str
    why: str
    #: No daemon judged this tick.
    is_local: bool


class Guard:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._sample = wiring, Sample({}, {}, set())
        self._vehicle: Vehicle | None = None
        #: Why there is no session, while there is none.
        self.trouble = "the daemon has not answered yet"
        self._closed = threading.Event()
        # A topic that is silent is no failure to log. The diagnostics name it.
        logging.getLogger("rid_client").setLevel(logging.ERROR)
        #: Set when going on is no use.
        self.fatal: Mistake | None = None
        threading.Thread(target=self._connect, name="rid-connect", daemon=True).start()

    @property
    def is_connected(self) -> bool:
        return self._vehicle is not None

    @property
    def period(self) -> float | None:
        """The set's `tick`, once it is known."""
        return self._vehicle.period if self._vehicle else None

    @property
    def shapes(self) -> Sequence[Any]:
        return self._vehicle._shapes if self._vehicle else ()

    @property
    def fallback(self) -> dict[str, Any]:
        """For a tick that has no release."""
        return self._vehicle.fallback if self._vehicle else self._wiring.command.fallback

    @property
    def rest(self) -> dict[str, Any]:
        """For when no more ticks come, so never eased."""
        return self._vehicle.rest if self._vehicle else self._wiring.command.fallback

    def _controller(self, group: str) -> Controller:
        return lambda _: self._sample.outputs.get(group, {})

    def _connect(self) -> None:
        wiring, is_first = self._wiring, True
        while not self._closed.is_set():
            try:
                vehicle = Vehicle(
                    wiring.vehicle_id,
                    wiring.daemons,
                    policy_set=wiring.policy_set,
                    groups={name: self._controller(name) for name in wiring.groups},
                    inputs={name: it.length for name, it in wiring.inputs.items()},
                    takeover=True,
                    pipelined=True,
                    connect_timeout=3 * _RETRY,
                    state_file=wiring.state_file,
                )
                self._adopt(vehicle)
                return
            except Unreachable as error:
                self.trouble = str(error)
            except (RidError, Mistake) as error:
                self.trouble = _with_cure(error, wiring)
                # A daemon that comes up later may get its set later still.
                if is_first:
                    self.fatal = Mistake(self.trouble)
                    return
                self._closed.wait(_RETRY)
            is_first = False

    def _adopt(self, vehicle: Vehicle) -> None:
        needed = {name: len(it) if isinstance(it, list) else 1 for name, it in vehicle.fallback.items()}
        wired = {name: field.length for name, field in self._wiring.command.fields.items()}
        if needed != wired or self._disagreement(vehicle):
            vehicle.close()
        if needed != wired:
            listed = ", ".join(
                name if length == 1 else f"{name} (a list of {length})" for name, length in needed.items()
            )
            raise Mistake(f"command.fields: give a field for each of the set's outputs and no other: {listed}")
        if disagreement := self._disagreement(vehicle):
            raise Mistake(disagreement)
        self._vehicle = vehicle

    def _disagreement(self, vehicle: Vehicle) -> str:
        rate, period = self._wiring.tick.rate, vehicle.period
        if not (rate and period) or abs(rate * period - 1) <= _RATE_TOLERANCE:
            return ""
        return f"tick.rate: it is {rate:g}, and the set is written for `tick {1000 * period:g}ms`: give {1 / period:g}"

    def step(self, sample: Sample) -> Verdict:
        if not self._vehicle:
            return Verdict(self.fallback, FALLBACK, self.trouble, True)
        self._sample = sample
        try:
            decision = self._vehicle.step(sample.inputs, self._wiring.budget)
        except RidError as error:
            if isinstance(error, Refused) and error.code == "ABORTED":
                self.fatal = Mistake(
                    f"vehicle_id: another program has taken {self._wiring.vehicle_id!r} over; give each its own"
                )
            return Verdict(self.fallback, FALLBACK, str(error), True)
        # A reload may give a set its first `tick`.
        if disagreement := self._disagreement(self._vehicle):
            return Verdict(self.rest, FALLBACK, disagreement, True)
        return Verdict(decision.command, decision.mode, decision.why, decision.local)

    def close(self) -> None:
        self._closed.set()
        if self._vehicle:
            self._vehicle.close()


def _with_cure(error: Exception, wiring: Wiring) -> str:
    """Puts the daemon's refusal in the wiring's terms."""
    text = str(error)
    cures = [f"inputs.{name}: the set needs it; add it" for name in re.findall(r"input `(\w+)` is missing", text)]
    cures += [f"groups.{name}: the set needs it; add it" for name in re.findall(r"group `(\w+)` is missing", text)]
    for name, has, needs in re.findall(r"input `(\w+)` has (\d+) values, the set needs (\d+)", text):
        cures.append(f"inputs.{name}: it has {has} values and the set needs {needs}; set `bins` or `length` to that")
    if isinstance(error, Refused) and error.code == "NOT_FOUND":
        cures.append(f"policy_set: {error.details}")
    if "checkpoint" in text:
        cures.append(f"state_file: {text}. To start afresh, with no stop remembered, delete {wiring.state_file}")
    return "\n".join(cures) or text
