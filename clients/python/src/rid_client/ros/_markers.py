"""The set's shapes as markers for RViz: the same picture as that of `rid replay --report`."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ._sampler import Sample

#: Building the points takes rclpy a few milliseconds.
_PERIOD, _MAX_POINTS = 0.2, 360
_ARC_SECONDS, _BLIND_RADIUS = 1.0, 0.5
_WHITE, _RED, _BLUE, _ORANGE = (1.0, 1.0, 1.0), (0.85, 0.2, 0.1), (0.0, 0.45, 0.7), (0.9, 0.6, 0.0)


class Markers:
    def __init__(self, node: Any, frame: str) -> None:
        self._publisher, self._frame, self._due = node.create_publisher(MarkerArray, "~/markers", 1), frame, 0.0

    def publish(self, shapes: Sequence[Any], sample: Sample, command: dict[str, Any]) -> None:
        if not shapes or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _PERIOD
        if self._publisher.get_subscription_count():
            drawn = [marker for shape in shapes for marker in self._draw(shape, sample, command)]
            self._publisher.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL), *drawn]))

    def _draw(self, shape: Any, sample: Sample, command: dict[str, Any]) -> Iterator[Any]:
        if shape.HasField("polygon"):
            corners = np.array(shape.polygon.xs) + 1j * np.array(shape.polygon.ys)
            yield self._marker(shape.name, Marker.LINE_STRIP, [*corners, corners[0]], _ORANGE)
        elif shape.HasField("ring"):
            ranges = np.array(sample.inputs[shape.ring.input])
            # Of each few sectors the nearest, so that no post is left out.
            groups = np.array_split(np.arange(len(ranges)), min(len(ranges), _MAX_POINTS))
            kept = np.array([group[np.nan_to_num(ranges[group], nan=math.inf).argmin()] for group in groups])
            ranges, rays = np.maximum(ranges[kept], 0), np.exp(1j * (shape.ring.first + shape.ring.step * kept))
            is_echo = np.isfinite(ranges)
            yield self._marker(shape.name, Marker.POINTS, ranges[is_echo] * rays[is_echo], _WHITE)
            yield self._marker(f"{shape.name}: not seen", Marker.POINTS, _BLIND_RADIUS * rays[np.isnan(ranges)], _RED)
        elif shape.HasField("arc"):
            for group, output in sample.outputs.items():
                way = _way(shape.arc, output[shape.arc.speed][0], output[shape.arc.turn][0])
                yield self._marker(f"{shape.name}: {group} proposed", Marker.LINE_STRIP, way, _BLUE, width=0.03)
            way = _way(shape.arc, *(float(np.ravel(command[it])[0]) for it in (shape.arc.speed, shape.arc.turn)))
            yield self._marker(f"{shape.name}: released", Marker.LINE_STRIP, way, _WHITE)

    def _marker(self, name: str, kind: int, points: Any, colour: tuple[float, ...], width: float = 0.012) -> Any:
        placed = [Point(x=float(it.real), y=float(it.imag)) for it in points if abs(it) < 1e6]
        marker = Marker(ns=name, type=kind, points=placed, frame_locked=True)
        marker.header.frame_id, marker.scale.x, marker.scale.y = self._frame, width, width
        marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
        # So that a node which has died leaves no picture that looks alive.
        marker.lifetime.sec = 1
        return marker


def _way(arc: Any, speed: float, turn: float) -> Any:
    with np.errstate(all="ignore"):
        rate = speed * np.tan(turn) / arc.wheelbase if arc.wheelbase else turn
        times = np.linspace(0, _ARC_SECONDS, 21)
        return speed * times * np.sinc(rate * times / math.tau) * np.exp(0.5j * rate * times)
