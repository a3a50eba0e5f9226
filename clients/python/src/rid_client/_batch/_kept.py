"""The vehicles that an earlier run of a batch's program has left in its state file."""

import base64
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError

from .._stored import damaged, load, ticks_down
from .._untold import Untold, most_runs
from . import _lapses
from ._wide import Rows


class Kept:
    def __init__(self, path: Path | None) -> None:
        stored = load(path, "") if path else None
        #: By id, as the head of a state file has them. They stay until a row has taken them.
        self.vehicles: dict[str, dict[str, Any]] = {}
        if not (path and stored):
            return
        self._inputs, self._period = stored.inputs, stored.period
        try:
            state = Rows.FromString(stored.checkpoint)
            checkpoints = _lapses.checkpoints(state.rows, "", stored.inputs, stored.lapses_from(state.next_tick))
            self.vehicles = {it["vehicle_id"]: it for it in stored.kept}
        except (DecodeError, ValueError, LookupError, TypeError):
            raise damaged(path) from None
        for row, checkpoint in zip(state.rows, checkpoints, strict=True):
            self.vehicles[row.vehicle_id] = {
                "vehicle_id": row.vehicle_id,
                "checkpoint": base64.b64encode(checkpoint).decode(),
                "policy_version": row.policy_version,
                "time": stored.time,
            }

    def recall(self, rows: list[dict[str, Any]]) -> bool:
        """Gives each row that has no checkpoint the one that is kept for it. True if any has got one.

        The time since its program stopped is ticks of broken inputs.
        """
        recalled = [row for row in rows if not row["checkpoint"] and row["vehicle_id"] in self.vehicles]
        for row in recalled:
            kept = self.vehicles[row["vehicle_id"]]
            untold = Untold.after(base64.b64decode(kept["checkpoint"]), self._inputs)
            untold.extend(ticks_down(self._period, time.time() - kept["time"]), {}, most_runs(self._inputs, 1))
            row.update(checkpoint=untold.encode(row["vehicle_id"], ""), policy_version=kept["policy_version"])
        return bool(recalled)

    def hand_over(self, vehicle_ids: Iterable[str]) -> bool:
        """These vehicles' state is in their rows now. True if one of them was kept."""
        return any([self.vehicles.pop(it, None) for it in vehicle_ids])
