"""Guard a vehicle's controllers with the rid daemon.

`Vehicle` runs controllers and always answers in time. `Session` is the raw two-phase stream beneath it. `Batch`
does the same for many vehicles in one message, and needs numpy.
"""

from typing import TYPE_CHECKING, Any

from ._controllers import Controller, Stateful
from ._decision import Decision, Failure
from ._endpoint import Endpoint
from ._errors import Refused, RidError, Unreachable, UsageError
from ._messages import Flags, GroupStatus, Opened, Release, Stall
from ._session import Session
from ._vehicle import Vehicle

if TYPE_CHECKING:
    from ._batch import Batch as Batch
    from ._batch import BatchInputs as BatchInputs
    from ._batch import Decisions as Decisions

#: Without the names that need numpy, so that `import *` does not.
__all__ = [
    "Controller",
    "Decision",
    "Endpoint",
    "Failure",
    "Flags",
    "GroupStatus",
    "Opened",
    "Refused",
    "Release",
    "RidError",
    "Session",
    "Stall",
    "Stateful",
    "Unreachable",
    "UsageError",
    "Vehicle",
]


def __getattr__(name: str) -> Any:
    if name not in ("Batch", "BatchInputs", "Decisions"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from . import _batch
    except ModuleNotFoundError as error:
        raise ImportError(f"{name} needs numpy: install rid-client[numpy]") from error
    return getattr(_batch, name)
