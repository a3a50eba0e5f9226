from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._decision import FALLBACK, Decision, Failure, summary
from .._errors import Refused
from .._messages import VERDICTS, GroupStatus, message_class
from ._arrays import Mask, Numbers

#: An array of `str`.
Words = NDArray[np.object_]
_Release = message_class("BatchRelease")
_VERDICTS = np.array(["", *(VERDICTS.get(number, "UNSPECIFIED") for number in range(1, 256))], object)


def modes(release: Any) -> Words:
    words: Words = np.array([FALLBACK, *release.names[1:]], object)[np.frombuffer(release.groups, "<u4")]
    return words


@dataclass(frozen=True, eq=False)
class Decisions:
    """What each vehicle of a batch is to apply in this tick, and why. An array has the vehicle as its first axis.

    `decisions[row]` is one vehicle's `Decision`.
    """

    tick: int
    #: By output channel. A row that skipped has the fallback's constants.
    command: dict[str, Numbers]
    #: The name of the group whose command it is, or "fallback". It is empty in a row that skipped.
    mode: Words
    mode_changed: Mask
    #: Where the command is the fallback because no release came: not in time, or the row's session is over.
    local: Mask
    #: By row: why it has no session, as when another program has taken its vehicle, or it cannot resume here.
    errors: dict[int, Refused]
    #: The controllers that gave no output although they were to run.
    failures: list[Failure]
    #: The `BatchRelease`, or why none came.
    _release: Any = field(repr=False)
    _groups: Sequence[str] = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """The release's class is made when the package loads, and so has no name that pickle could find it by."""
        release = self._release
        return vars(self) | {"_release": release if isinstance(release, str) else release.SerializeToString()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        release = state["_release"]
        vars(self).update(state, _release=release if isinstance(release, str) else _Release.FromString(release))

    def _by_group(self, words: Words | None, array: str, kind: str) -> dict[str, Words]:
        if isinstance(self._release, str):
            return {group: np.full(len(self), "", object) for group in self._groups}
        words = np.array(self._release.names[:], object) if words is None else words
        table = words[np.frombuffer(getattr(self._release, array), kind)].reshape(-1, len(self._groups))
        return dict(zip(self._groups, table.T, strict=True))

    @cached_property
    def verdicts(self) -> dict[str, Words]:
        """By group, such as "ELIGIBLE". Like `locations`, it is empty in a row that had no release."""
        return self._by_group(_VERDICTS, "verdicts", "u1")

    @cached_property
    def locations(self) -> dict[str, Words]:
        return self._by_group(None, "locations", "<u4")

    def __len__(self) -> int:
        return len(self.mode)

    def __getitem__(self, row: int) -> Decision:
        row = range(len(self))[row]
        groups = {
            name: GroupStatus(it[row], self.locations[name][row]) for name, it in self.verdicts.items() if it[row]
        }
        if row in self.errors or not self.mode[row]:
            why = str(self.errors.get(row, "it skipped this tick"))
        elif isinstance(self._release, str):
            why = self._release
        else:
            why = self._release.causes.get(row) or summary(groups)
        command = {name: values[row].tolist() for name, values in self.command.items()}
        flags = bool(self.mode_changed[row]), bool(self.local[row])
        return Decision(self.tick, command, self.mode[row], *flags, why, groups, self.failures)
