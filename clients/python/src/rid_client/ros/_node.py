"""`rid-ros run`: the node between a robot's controllers and its base."""

import signal
import time
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from .._decision import FALLBACK
from ._guard import Guard, Verdict
from ._keys import Mistake, nest, read_parameters
from ._sampler import Latest, Sample, Sampler
from ._wiring import Wiring, parse

#: The longest wait for a message. It bounds how wrong a message's age and a simulated time-out can be.
_POLL = 0.02
#: After the node itself has stood still for this long, what it hears next may have waited all that time.
_PAUSE = 0.25
_DIAGNOSTICS_PERIOD = 1.0
#: How many waiting messages of a topic are heard before a tick, so that a flood cannot put it off.
_MAX_DRAINED = 200
#: For the last command to leave.
_LINGER = 0.2
_NO_CLOCK = "use_sim_time is set, and no /clock has come"
_STILL_CLOCK = "messages come while /clock stands still, so nothing can time out"


def run(arguments: list[str]) -> None:
    # rclpy's own handlers would end the context before the fallback is out.
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, lambda number, _: stops.append(number))
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise Mistake(f"ROS refuses the arguments: {error}") from None
    # The wiring is read once, and each service would cost every wait for a message.
    node = rclpy.create_node(
        "rid", automatically_declare_parameters_from_overrides=True, start_parameter_services=False
    )
    bridge = Bridge(node, _wiring(node, arguments))
    try:
        while not stops:
            bridge.turn()
    finally:
        bridge.close()
        node.destroy_node()
        rclpy.shutdown()


def _wiring(node: Any, arguments: list[str]) -> Wiring:
    given = {name: it.value for name, it in node.get_parameters_by_prefix("").items()}
    # ROS gives a node in a namespace nothing from a file that is headed `rid:`.
    if "command.topic" not in given and "--params-file" in arguments[:-1]:
        filed = read_parameters(Path(arguments[arguments.index("--params-file") + 1]))
        if filed.get("use_sim_time") is True:
            node.set_parameters([Parameter("use_sim_time", value=True)])
        given = filed | given
    if not any(name.startswith("command") for name in given):
        raise Mistake("there is no wiring: run `rid-ros run --ros-args --params-file wiring.yaml`")
    return parse(nest(given))


def _message_class(key: str, name: str) -> Any:
    package, _, kind = name.split("/")
    try:
        return getattr(__import__(f"{package}.msg", fromlist=[kind]), kind)
    except (ImportError, AttributeError, ValueError):
        raise Mistake(f"{key}.type: there is no {name} here; check its spelling, and source its package") from None


def _qos(kind: str, depth: int) -> Any:
    reliability = ReliabilityPolicy.BEST_EFFORT if kind == "best_effort" else ReliabilityPolicy.RELIABLE
    durability = DurabilityPolicy.TRANSIENT_LOCAL if kind == "latched" else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth, reliability=reliability, durability=durability)


class Bridge:
    def __init__(self, node: Any, wiring: Wiring) -> None:
        self._node, self._wiring, self._sampler = node, wiring, Sampler(wiring)
        self._command_class = _message_class("command", wiring.command.type)
        for field in wiring.command.fields.values():
            field.check(self._command_class(), may_be_array=False)
        self._subscribe()
        self._commands = node.create_publisher(self._command_class, self._resolve("command", wiring.command.topic), 1)
        self._modes = node.create_publisher(String, "~/mode", _qos("latched", 10))
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 1)
        self._clock = node.get_clock()
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

        self._verdict: Verdict | None = None
        self._heard = 0
        #: The time and `_heard` at the last diagnostics.
        self._diagnosed = (-1.0, 0)
        #: On the node's clock: the last look for messages, and the earliest that the next can have come.
        self._looked_at = self._heard_since = self._now()
        #: On the wall's clock.
        self._turned_at = self._doubts_until = self._diagnose_at = time.monotonic()
        self._sampler.start(self._looked_at)
        self._guard = Guard(wiring)

    def _now(self) -> float:
        return float(self._clock.now().nanoseconds) / 1e9

    def _resolve(self, key: str, topic: str) -> str:
        try:
            self._node.resolve_topic_name(topic)
        except Exception as error:
            raise Mistake(f"{key}.topic: {topic!r} is no valid name: {error}") from None
        return topic

    def _subscribe(self) -> None:
        topics: dict[str, list[Latest]] = {}
        for latest in self._sampler.latest.values():
            source = latest.source
            latest.check(_message_class(source.key, source.type)())
            topics.setdefault(self._node.resolve_topic_name(self._resolve(source.key, source.topic)), []).append(latest)
        for topic, listeners in topics.items():
            first = listeners[0].source
            if topic == self._node.resolve_topic_name(self._resolve("command", self._wiring.command.topic)):
                raise Mistake(f"{first.key}.topic: {topic} is the command's topic too; remap one of the two")
            if other := next((it.source for it in listeners if it.source.type != first.type), None):
                raise Mistake(f"{other.key}.type: {first.key} has the same topic as {first.type}")
            # Only a press is lost with a message that a newer one has replaced.
            depth = 50 if any(getattr(it.source, "length", 0) == 1 for it in listeners) else 1
            kind = _message_class(first.key, first.type)
            self._node.create_subscription(kind, first.topic, self._listener(listeners), _qos(first.qos, depth))

    def _listener(self, listeners: list[Latest]) -> Any:
        def hear(message: Any) -> None:
            self._heard += 1
            arrival = self._earliest_arrival()
            for latest in listeners:
                self._sampler.hear(latest.source.key, message, arrival)

        return hear

    def turn(self) -> None:
        """Waits a moment for messages, and ticks if it is time."""
        if self._guard.fatal:
            raise self._guard.fatal
        self._executor.spin_once(min(max(self._sampler.due - self._now(), 0), _POLL))
        self._earliest_arrival()
        if self._sampler.is_brought or self._sampler.due <= self._now():
            self._drain()
            self._tick()
        if self._diagnose_at <= time.monotonic():
            self._diagnose()

    def _drain(self) -> None:
        """Hears what has come beside the tick's message. Through the executor, finding nothing would cost 0.5 ms."""
        for subscription in self._node.subscriptions:
            with subscription.handle:
                for _ in range(_MAX_DRAINED):
                    if not (taken := subscription.handle.take_message(subscription.msg_type, False)):
                        break
                    subscription.callback(taken[0])

    def _earliest_arrival(self) -> float:
        """Call it often. It gives the earliest time at which a message that is heard now can have come."""
        now, wall = self._now(), time.monotonic()
        if now < self._looked_at:
            self._sampler.start(now)
            self._heard_since = now
        if wall - self._turned_at > _PAUSE:
            self._heard_since, self._doubts_until = min(self._looked_at, now), wall + _PAUSE / 2
        elif wall >= self._doubts_until:
            self._heard_since = now
        self._looked_at, self._turned_at = now, wall
        return self._heard_since

    def _tick(self) -> None:
        now = self._now()
        sample = self._sampler.sample(now, keeps_presses=not (now and self._guard.is_connected))
        verdict = self._guard.step(sample) if now else Verdict(self._guard.rest, FALLBACK, _NO_CLOCK, True)
        if verdict.mode != FALLBACK and self._has_expired(sample, verdict.mode):
            verdict = Verdict(self._guard.fallback, FALLBACK, "the command timed out during the tick", False)
        is_change = self._verdict is None or (self._verdict.mode, self._verdict.is_local) != (
            verdict.mode,
            verdict.is_local,
        )
        is_repeat = verdict.mode in self._wiring.groups and verdict.mode not in sample.arrivals
        if not (self._wiring.command.on_arrival and is_repeat):
            self._publish(verdict.command)
        if is_change:
            self._verdict = verdict
            self._modes.publish(String(data=f"{verdict.mode}: {verdict.why}"))
            self._node.get_logger().info(f"{verdict.mode}: {verdict.why}")
        elif verdict.is_local:
            self._verdict = verdict

    def _has_expired(self, sample: Sample, mode: str) -> bool:
        """A computed group may have passed on any other's command."""
        now, groups = self._now(), [mode] if mode in sample.outputs else sample.outputs
        return not all(self._sampler.latest[self._wiring.groups[name].key].is_fresh(now) for name in groups)

    def _publish(self, command: dict[str, Any]) -> None:
        message = self._command_class()
        for name, field in self._wiring.command.fields.items():
            field.write(message, command[name])
        if hasattr(message, "header"):
            message.header.stamp = self._clock.now().to_msg()
            message.header.frame_id = self._wiring.command.frame_id
        self._commands.publish(message)

    def _diagnose(self) -> None:
        self._diagnose_at, now = time.monotonic() + _DIAGNOSTICS_PERIOD, self._now()
        verdict = self._verdict or Verdict({}, FALLBACK, "there has been no tick yet", True)
        states, troubles = {"mode": verdict.mode, "cause": verdict.why}, [verdict.why] if verdict.is_local else []
        (then, heard), self._diagnosed = self._diagnosed, (now, self._heard)
        if now == then and self._heard > heard:
            troubles.append(_STILL_CLOCK)
            self._node.get_logger().warning(_STILL_CLOCK, throttle_duration_sec=10)
        for key, latest in self._sampler.latest.items():
            topic = self._node.resolve_topic_name(latest.source.topic)
            state = (
                "has never spoken" if latest.time is None else latest.problem if latest.is_fresh(now) else "is silent"
            )
            states[key] = f"{topic} {state or 'is fresh'}"
            # A controller may well fall silent.
            if state and (latest.time is None or key.startswith("inputs.")):
                troubles.append(states[key])
        level = (
            DiagnosticStatus.ERROR if verdict.is_local else DiagnosticStatus.WARN if troubles else DiagnosticStatus.OK
        )
        status = DiagnosticStatus(
            level=level,
            name=self._node.get_fully_qualified_name(),
            message="; ".join(troubles) or verdict.mode,
            hardware_id=self._wiring.vehicle_id,
            values=[KeyValue(key=key, value=value) for key, value in states.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._clock.now().to_msg()
        self._diagnostics.publish(array)

    def close(self) -> None:
        self._publish(self._guard.rest)
        self._guard.close()
        time.sleep(_LINGER)
