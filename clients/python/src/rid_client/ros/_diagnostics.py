"""What the node tells people: warnings in its log, and its state on `/diagnostics`."""

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from ._guard import Verdict

#: How long a warning stays on `/diagnostics` after its cause was last seen.
_LINGER = 5.0


class Diagnostics:
    def __init__(self, node: Any, vehicle_id: str) -> None:
        self._node, self._vehicle_id = node, vehicle_id
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 1)
        #: By key: the text, and until when it holds.
        self._warnings: dict[str, tuple[str, float]] = {}

    def warn(self, key: str, text: str) -> None:
        """It is logged when it begins, and not for as long as it lasts."""
        now = time.monotonic()
        if key not in self._warnings or self._warnings[key][1] < now:
            self._node.get_logger().warning(f"{key}: {text}")
        self._warnings[key] = text, now + _LINGER

    def publish(self, verdict: Verdict, states: dict[str, str], troubles: list[str]) -> None:
        now = time.monotonic()
        self._warnings = {key: it for key, it in self._warnings.items() if it[1] >= now}
        troubles = [verdict.why] * verdict.is_local + troubles
        troubles += [f"{key}: {text}" for key, (text, _) in self._warnings.items()]
        level = DiagnosticStatus.WARN if troubles else DiagnosticStatus.OK
        values = {"mode": verdict.mode, "cause": verdict.why} | states
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if verdict.is_local else level,
            name=self._node.get_fully_qualified_name(),
            message="; ".join(troubles) or verdict.mode,
            hardware_id=self._vehicle_id,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)
