"""Connects the sampler to the robot's topics, and says when each message came."""

import time
from functools import partial
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from ._keys import Mistake
from ._listeners import Listener, Now, ReadingListener, SensorListener, Warn
from ._sampler import Sampler
from ._taps import LATCHED_BEST_EFFORT, Tap, Taps

#: After the node itself has stood still for this long, what it hears next may have waited all that time.
_PAUSE = 0.25
#: How long discovery is given to find a stop that is already on.
_DISCOVERY = 2.0
#: An announcement that was lost is repeated three seconds later. That delays finding a publisher, and once more
#: the publisher's finding this node, without which it does not send what it has kept.
_SLOW_DISCOVERY = 4.0
_GRAPH_PERIOD = 0.1
_TRANSFORMS = "tf2_msgs/msg/TFMessage"


def message_class(key: str, name: str) -> Any:
    package, _, kind = name.split("/")
    try:
        return getattr(__import__(f"{package}.msg", fromlist=[kind]), kind)
    except (ImportError, AttributeError, ValueError):
        raise Mistake(f"{key}.type: there is no {name} here; check its spelling, and source its package") from None


def full_name(node: Any, key: str, topic: str) -> str:
    try:
        return str(node.resolve_topic_name(topic))
    except Exception as error:
        raise Mistake(f"{key}.topic: {topic!r} is no valid name: {error}") from None


def _depth(listener: Listener) -> int:
    """A message that a newer one has replaced is no loss, unless it is a press or another device's."""
    if isinstance(listener, ReadingListener) and not listener.is_scan:
        return 50
    return 16 if listener.source.frame_id else 2 if isinstance(listener, SensorListener) else 1


class Hearing:
    def __init__(self, node: Any, sampler: Sampler, command_topic: str, warn: Warn) -> None:
        self._node, self._sampler, self._warn = node, sampler, warn
        self._clock, self._taps = node.get_clock(), Taps(node)
        #: The inputs whose topic may speak once and then hold, as a stop's does.
        self._switches: list[tuple[ReadingListener, Tap]] = []
        self._tap_transforms()
        self._tap_sources(full_name(node, "command", command_topic))
        self.count = 0
        #: On the node's clock: the last look for messages, and the earliest that the next can have come.
        self._looked_at = self._heard_since = self.now().time
        #: On the monotonic clock.
        self._started_at = self._turned_at = self._doubts_until = self._graph_at = time.monotonic()
        self._first_heard_at: float | None = None
        self._has_settled = False
        sampler.start(self._looked_at)

    def now(self) -> Now:
        seconds = float(self._clock.now().nanoseconds) / 1e9
        return Now(seconds, seconds)

    def _tap_sources(self, command_topic: str) -> None:
        topics: dict[str, list[Listener]] = {}
        for listener in self._sampler.listeners.values():
            source = listener.source
            listener.check(message_class(source.key, source.type)())
            topics.setdefault(full_name(self._node, source.key, source.topic), []).append(listener)
        for topic, listeners in topics.items():
            first = listeners[0].source
            if topic == command_topic:
                raise Mistake(f"{first.key}.topic: {topic} is the command's topic too; remap one of the two")
            if other := next((it.source for it in listeners if it.source.type != first.type), None):
                raise Mistake(f"{other.key}.type: {first.key} has the same topic as {first.type}")
            kind, depth = message_class(first.key, first.type), max(map(_depth, listeners))
            tap = Tap(self._node, first.topic, kind, depth, partial(self._hear, listeners))
            for listener in listeners:
                tap.subscribe(listener.source.qos)
                if isinstance(listener, ReadingListener) and listener.is_switch:
                    listener.has_publisher = False
                    self._switches.append((listener, tap))

    def _tap_transforms(self) -> None:
        sampler = self._sampler
        if not (sampler.needs_transforms or sampler.checks_transforms):
            return
        try:
            kind = message_class("frame", _TRANSFORMS)
        except Mistake:
            if sampler.needs_transforms:
                self._warn("frame", "tf2_msgs is not installed, so no transform is heard: give each source a `mount`")
            return
        # rclpy takes several times as long to build these messages.
        decode = partial(get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr, typename=_TRANSFORMS)

        def hear(is_static: bool, raw: bytes, _: float | None) -> None:
            try:
                sampler.frames.hear(decode(raw), is_static)
            except (SerdeError, AssertionError):
                self._warn("frame", "a message of transforms cannot be read")

        Tap(self._node, "/tf_static", kind, 100, partial(hear, True)).subscribe("latched", is_raw=True)
        if sampler.needs_transforms:
            Tap(self._node, "/tf", kind, 100, partial(hear, False)).subscribe("best_effort", is_raw=True)

    def _hear(self, listeners: list[Listener], message: Any, age: float | None) -> None:
        self.count += 1
        self._first_heard_at = self._first_heard_at or time.monotonic()
        now = self._note_time()
        for listener in listeners:
            self._sampler.hear(listener, message, now, self._heard_since - (age or 0), is_from_before=age is not None)

    def listen(self, timeout: float) -> Now:
        self._taps.hear(timeout)
        return self._note_time()

    def _note_time(self) -> Now:
        now, wall = self.now(), time.monotonic()
        if now.time < self._looked_at:
            self._sampler.start(now.time, has_gone_back=True)
            self._heard_since = now.time
        if wall - self._turned_at > _PAUSE:
            self._heard_since, self._doubts_until = min(self._looked_at, now.time), wall + _PAUSE / 2
        elif wall >= self._doubts_until:
            self._heard_since = now.time
        self._looked_at, self._turned_at = now.time, wall
        return now

    def watch_switches(self) -> None:
        if (wall := time.monotonic()) < self._graph_at:
            return
        self._graph_at = wall + _GRAPH_PERIOD
        for switch, tap in self._switches:
            publishers = tap.follow_publishers()
            switch.has_publisher = publishers > 0
            if publishers > 1:
                switch.warn("topic", f"has {publishers} publishers, and the last to speak hides the others")
            if wall < self._discovery_end(switch):
                continue
            if not publishers:
                switch.warn("topic", "has no publisher, so no stop can come from it")
            elif switch.time is None and switch.assumes_initial and LATCHED_BEST_EFFORT in tap.subscriptions:
                cure = "have it publish again, or as reliable"
                switch.warn("initial", f"may keep a stop that best effort has lost, so the robot waits for it: {cure}")
            elif switch.time is None and tap.keeper_found_at is None and switch.assumes_initial:
                cure = "have it publish with transient_local durability, or repeat itself"
                switch.warn("initial", f"keeps no message for late joiners, so an earlier stop is not heard: {cure}")

    def _discovery_end(self, switch: ReadingListener) -> float:
        """It also counts from the first message on any topic: until then, the network may not have been there."""
        after_start = self._started_at + (_DISCOVERY if switch.has_publisher else _SLOW_DISCOVERY)
        return max(after_start, self._first_heard_at + _DISCOVERY) if self._first_heard_at else after_start

    @property
    def is_settling(self) -> bool:
        """At the start, while an `initial` may stand for a stop that is still on its way here."""
        if self._has_settled:
            return False
        is_settling = any(self._awaits(switch, tap) for switch, tap in self._switches)
        self._has_settled = not is_settling and self._first_heard_at is not None
        return is_settling

    def _awaits(self, switch: ReadingListener, tap: Tap) -> bool:
        until = max(self._discovery_end(switch), tap.keeper_found_at + _SLOW_DISCOVERY if tap.keeper_found_at else 0)
        # What a best-effort publisher has kept may never come, so its silence says nothing.
        may_still_come = time.monotonic() < until or LATCHED_BEST_EFFORT in tap.subscriptions
        return tap.is_hearing_history or (switch.time is None and switch.assumes_initial and may_still_come)
