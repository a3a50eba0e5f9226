"""Guard a vehicle's controllers with the rid daemon.

`Vehicle` runs controllers and always answers in time. `Session` is the raw two-phase stream beneath it.
"""

from ._controllers import Controller, Stateful
from ._decision import Decision, Failure
from ._endpoint import Endpoint
from ._errors import Refused, RidError, Unreachable, UsageError
from ._messages import Flags, GroupStatus, Opened, Release, Stall
from ._session import Session
from ._vehicle import Vehicle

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
