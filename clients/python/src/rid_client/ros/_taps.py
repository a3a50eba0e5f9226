"""The node's subscriptions, one tap for each topic.

They are read without rclpy's executor. It costs half a millisecond for each message, and on Humble it does not say when
one was sent.
"""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

#: How many waiting messages of a subscription are heard at a time, so that a flood cannot put a tick off.
_MAX_DRAINED = 200
#: What a publisher has kept comes within this many seconds of a subscription's first message.
_HISTORY_BURST = 0.25


#: A publisher that keeps its last messages is heard through the one of these that matches its reliability.
LATCHED, LATCHED_BEST_EFFORT = _LATCHED_KINDS = ("latched", "latched best_effort")


def qos(kind: str, depth: int) -> Any:
    reliability = ReliabilityPolicy.BEST_EFFORT if kind.endswith("best_effort") else ReliabilityPolicy.RELIABLE
    durability = DurabilityPolicy.TRANSIENT_LOCAL if kind in _LATCHED_KINDS else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth, reliability=reliability, durability=durability)


class Tap:
    """No one QoS hears every publisher and also what one has kept. So a topic may have a subscription for each, and
    a message that comes through several is heard once."""

    def __init__(self, node: Any, topic: str, kind: Any, depth: int, hear: Callable[[Any, float | None], None]) -> None:
        """`hear` also gets the age of a message that was published before the tap was made."""
        self._node, self.topic, self._kind, self._depth, self._hear = node, topic, kind, depth, hear
        #: By their QoS.
        self.subscriptions: dict[str, Any] = {}
        self._made_at = time.time_ns()
        #: On the monotonic clock: when a publisher that keeps messages was first found, and when the first one came.
        self.keeper_found_at: float | None = None
        self._history_at: float | None = None
        #: When each recent message was sent, and the subscription that it came through.
        self._recent: deque[tuple[int, str]] = deque(maxlen=2 * depth + 8)
        self._overtaken: set[str] = set()

    def subscribe(self, kind: str, is_raw: bool = False) -> None:
        if kind not in self.subscriptions:
            profile = qos(kind, self._depth)
            self.subscriptions[kind] = self._node.create_subscription(
                self._kind, self.topic, _Route(self, kind), profile, raw=is_raw
            )

    def follow_publishers(self) -> int:
        """Gives their number, and subscribes to what they keep. Done unasked, that makes others log a mismatch."""
        publishers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(self.topic))
        for profile in (publisher.qos_profile for publisher in publishers):
            if profile.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                self.subscribe(LATCHED if profile.reliability == ReliabilityPolicy.RELIABLE else LATCHED_BEST_EFFORT)
                self.keeper_found_at = self.keeper_found_at or time.monotonic()
        return len(publishers)

    @property
    def is_hearing_history(self) -> bool:
        return self._history_at is not None and time.monotonic() - self._history_at < _HISTORY_BURST

    def take(self, kind: str, message: Any, sent: int) -> None:
        if len(self.subscriptions) > 1 and sent and self._is_repeat(kind, sent):
            return
        if kind in _LATCHED_KINDS and self._history_at is None:
            self._history_at = time.monotonic()
        is_history = kind in _LATCHED_KINDS and 0 < sent < self._made_at and self.is_hearing_history
        self._hear(message, (time.time_ns() - sent) / 1e9 if is_history else None)

    def _is_repeat(self, kind: str, sent: int) -> bool:
        """If one brings a message that another has lost, those after it are heard again, to restore the order."""
        if any(when == sent and way != kind for when, way in self._recent):
            return kind not in self._overtaken
        is_overtaken = any(when > sent and way != kind for when, way in self._recent)
        self._overtaken = {kind} if is_overtaken else set()
        self._recent.append((sent, kind))
        return False


class _Route(NamedTuple):
    """A subscription's callback, which says where its messages go."""

    tap: Tap
    kind: str

    def __call__(self, message: Any) -> None:
        self.tap.take(self.kind, message, 0)


class Taps:
    def __init__(self, node: Any) -> None:
        self._node = node
        self._wait_set: Any = None
        self._capacity = 0

    def hear(self, timeout: float) -> None:
        """Waits for a message, and hears all that have come. rclpy's own subscription, to `/clock`, is the first."""
        subscriptions = list(self._node.subscriptions)
        if self._capacity != len(subscriptions):
            self._capacity = len(subscriptions)
            self._wait_set = rclpy_implementation.WaitSet(self._capacity, 0, 0, 0, 0, 0, self._node.context.handle)
        self._wait_set.clear_entities()
        for subscription in subscriptions:
            self._wait_set.add_subscription(subscription.handle)
        self._wait_set.wait(int(timeout * 1e9))
        ready = self._wait_set.get_ready_entities("subscription")
        for subscription in subscriptions:
            if subscription.handle.pointer in ready:
                _drain(subscription)


def _drain(subscription: Any) -> None:
    with subscription.handle:
        for _ in range(_MAX_DRAINED):
            if not (taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)):
                return
            message, info = taken
            if isinstance(route := subscription.callback, _Route):
                route.tap.take(route.kind, message, info.get("source_timestamp") or 0)
            else:
                route(message)
