"""What a bag shows of a robot: its sensors, their rates and habits, its frames and its commands."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._bag import Bag
from .._fields import seconds, stamp_of
from .._ring import Frames
from .draft import STAMPED_TWIST, TWIST

SCAN, CLOUD, RANGE = (f"sensor_msgs/msg/{name}" for name in ("LaserScan", "PointCloud2", "Range"))
ODOMETRY, ACKERMANN = "nav_msgs/msg/Odometry", "ackermann_msgs/msg/AckermannDriveStamped"
COMMANDS = (TWIST, STAMPED_TWIST, ACKERMANN)
#: Of each stream. Later messages add nothing to a rate or a habit.
_ENOUGH = 2000
_MAX_STREAMS = 1024


@dataclass
class Stream:
    """The messages of one topic that have one frame."""

    topic: str
    type: str
    frame: str
    count: int = 0
    times: list[float] = field(default_factory=list)
    lags: list[float] = field(default_factory=list)
    last_stamp: float = 0
    #: The greatest magnitudes of a command or of odometry, by field.
    speeds: dict[str, float] = field(default_factory=dict)
    #: How many readings there were of each kind.
    readings: Counter[str] = field(default_factory=Counter)
    #: For each ray of a scan, the greatest distance that it has measured, or 0.
    farthest: Any = None
    range_max: float = 0
    #: Of a sensor: its latest message, and how often a stamp was no newer than the one before.
    sample: Any = None
    stale_stamps: int = 0

    @property
    def period(self) -> float:
        """A usual interval at the slow end, as drivers send in bursts."""
        gaps = np.diff(self.times)
        return float(np.quantile(gaps[gaps > 0], 0.9)) if (gaps > 0).any() else 0.1

    @property
    def lag(self) -> float:
        return statistics.median(self.lags) if self.lags else math.inf

    def note(self, message: Any, now: float) -> None:
        self.count += 1
        self._note_speeds(message)
        if self.count > _ENOUGH:
            return
        stamp = stamp_of(message)
        before, self.last_stamp = self.last_stamp, seconds(stamp) if stamp else 0
        self.sample, self.stale_stamps = message, self.stale_stamps + (self.last_stamp <= before)
        self.lags += [now - self.last_stamp] if self.last_stamp else []
        self.times.append(self.last_stamp if abs(now - self.last_stamp) < 1 else now)
        if self.type == SCAN:
            self._note_readings(message.ranges, message.range_min, message.range_max)
        elif self.type == RANGE:
            self._note_readings([message.range], message.min_range, message.max_range)

    def _note_speeds(self, message: Any) -> None:
        while hasattr(message, "twist"):
            message = message.twist
        found = {"v": message.drive.speed} if self.type == ACKERMANN else {}
        if hasattr(message, "linear"):
            found = {"v": message.linear.x, "side": message.linear.y, "w": message.angular.z}
        for name, speed in found.items():
            self.speeds[name] = max(self.speeds.get(name, 0), abs(speed) if math.isfinite(speed) else 0)

    def _note_readings(self, values: Any, low: float, high: float) -> None:
        with np.errstate(invalid="ignore"):
            ranges = np.array(values, float)
        self.range_max, high = high, high if high > low else math.inf
        kinds = {
            "zero": ranges == 0,
            "nan": np.isnan(ranges),
            "inf": ranges == math.inf,
            "above_max": np.isfinite(ranges) & (ranges > high),
            "below_min": (ranges > 0) & (ranges < low),
        }
        self.readings.update({"all": len(ranges)} | {name: int(it.sum()) for name, it in kinds.items()})
        measured = np.where((ranges > 0) & (ranges >= low) & ~kinds["above_max"], ranges, 0)
        is_same = self.farthest is not None and len(self.farthest) == len(ranges)
        self.farthest = np.maximum(self.farthest, measured) if is_same else measured


class Survey:
    def __init__(self, bag: Bag) -> None:
        self.bag, self.frames, self.urdf = bag, Frames(timeout=60), ""
        self.is_simulated = bool(bag.topics.get("/clock", ("", 0))[1])
        self._streams: dict[tuple[str, str], Stream] = {}
        kinds = (SCAN, CLOUD, RANGE, ODOMETRY, *COMMANDS, "tf2_msgs/msg/TFMessage", "rosgraph_msgs/msg/Clock")
        topics = {name for name, it in bag.topics.items() if it.type in kinds or name.endswith("/robot_description")}
        clock = None
        for topic, recorded, message in bag.messages(topics):
            if hasattr(message, "transforms"):
                self.frames.hear(message, is_static=topic.endswith("_static"))
            elif hasattr(message, "clock"):
                clock = seconds(message.clock) if topic == "/clock" else clock
            elif topic.endswith("/robot_description"):
                self.urdf = str(getattr(message, "data", ""))
            elif len(self._streams) < _MAX_STREAMS:
                kind = bag.topics[topic].type
                frame = message.header.frame_id.lstrip("/") if kind in (SCAN, CLOUD, RANGE) else ""
                stream = self._streams.setdefault((topic, frame), Stream(topic, kind, frame))
                stream.note(message, recorded / 1e9 if clock is None else clock)

    def of(self, *types: str) -> list[Stream]:
        """In the order of the types, and then of the topics."""
        return [it for kind in types for _, it in sorted(self._streams.items()) if it.type == kind]
