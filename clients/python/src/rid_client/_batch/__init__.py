"""Many vehicles on one stream. To the machine that reconnects, a batch is one vehicle with all its rows' values."""

from ._arrays import BatchInputs
from ._decisions import Decisions
from ._fleet import Batch

__all__ = ["Batch", "BatchInputs", "Decisions"]
