from dataclasses import dataclass
from typing import Any

from ._messages import GroupStatus

FALLBACK = "fallback"


@dataclass(frozen=True)
class Failure:
    """A controller that raised or is skipped for being late, or a group whose values do not make up a command."""

    name: str
    error: Exception


@dataclass(frozen=True)
class Decision:
    """What to apply in this tick, and why."""

    tick: int
    #: By output channel: a float, or a list for a channel of several values.
    command: dict[str, Any]
    #: The name of the group whose command it is, or "fallback".
    mode: str
    mode_changed: bool
    #: True if the command is the fallback because no release came in time.
    local: bool
    #: For people. Its wording may change.
    why: str
    #: What each policy made of its group. Empty for a local fallback.
    groups: dict[str, GroupStatus]
    #: The controllers that gave no output although they were to run.
    failures: list[Failure]


def summary(groups: dict[str, GroupStatus]) -> str:
    return "; ".join([f"{name}: {it.verdict}, in {it.location or 'no policy'}" for name, it in groups.items()])
