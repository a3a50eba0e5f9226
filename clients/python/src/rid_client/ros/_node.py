"""`rid-ros run`: the node between a robot's controllers and its base."""

import signal
import time
from typing import TYPE_CHECKING, Any

import rclpy
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from .._decision import FALLBACK
from ._commands import Composer
from ._diagnostics import Diagnostics
from ._guard import Guard, Verdict
from ._hearing import Hearing, full_name, message_class
from ._keys import Mistake
from ._listeners import Now
from ._pace import Pace
from ._restart import Restart
from ._sampler import Sample, Sampler
from ._taps import qos
from ._wiring import Wiring

if TYPE_CHECKING:
    from ._markers import Markers

#: The longest wait for a message. It bounds how wrong a message's age and a simulated time-out can be.
_POLL = 0.02
_DIAGNOSTICS_PERIOD = 1.0
#: For the last command to leave.
_LINGER = 0.2
_NO_CLOCK = "use_sim_time is set, and no /clock has come"
_SETTLING = "listening for a stop that was published before the node started"


def run(wiring: Wiring, words: list[str]) -> None:
    # rclpy's own handlers would end the context before the fallback is out.
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, lambda number, _: stops.append(number))
    try:
        rclpy.init(args=words, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise Mistake(f"ROS refuses the arguments: {error}") from None
    # The wiring is read once, and nothing here would answer a service.
    settings = {"use_sim_time": wiring.use_sim_time, "start_type_description_service": False}
    overrides = [Parameter(name, value=value) for name, value in settings.items()]
    node = rclpy.create_node("rid", parameter_overrides=overrides, start_parameter_services=False)
    bridge = Bridge(node, wiring)
    try:
        while not stops:
            bridge.turn()
    finally:
        bridge.close()
        node.destroy_node()
        rclpy.shutdown()


def _markers(node: Any, frame: str) -> "Markers | None":
    """A robot without RViz may lack its messages."""
    try:
        from ._markers import Markers
    except ImportError:
        return None
    return Markers(node, frame)


class Bridge:
    def __init__(self, node: Any, wiring: Wiring) -> None:
        self._node, self._wiring = node, wiring
        self._diagnostics = Diagnostics(node, wiring.vehicle_id)
        warn, command = self._diagnostics.warn, wiring.command
        self._sampler, self._pace = Sampler(wiring, warn), Pace(warn)
        command_class = message_class("command", command.type)
        self._composer = Composer(command, command_class)
        self._hearing = Hearing(node, self._sampler, command.topic, warn)
        self._commands = node.create_publisher(command_class, command.topic, 1)
        self._modes = node.create_publisher(String, "~/mode", qos("latched", 10))
        self._markers = _markers(node, wiring.frame or "base_link")

        self._restart = Restart(wiring.state_file, self._sampler.readings, warn) if wiring.state_file else None
        if self._restart:
            node.get_logger().info(
                f"starts afresh, and keeps its state in {wiring.state_file}"
                if self._restart.is_fresh
                else f"goes on from {wiring.state_file}. A stop may have been missed, so latches need acknowledging"
            )
        self._verdict: Verdict | None = None
        self._published, self._published_mode = command.fallback, FALLBACK
        #: When a group last had a command.
        self._busy_at = -1.0
        #: The node's time, and how many messages it had heard, at the last diagnostics.
        self._diagnosed = (-1.0, 0)
        self._diagnose_at = time.monotonic()
        self._guard = Guard(wiring)

    def turn(self) -> None:
        """Waits a moment for messages, and ticks if it is time."""
        if self._guard.fatal:
            raise self._guard.fatal
        sampler, hearing = self._sampler, self._hearing
        now = hearing.listen(min(max(sampler.due - hearing.now().time, 0), _POLL))
        if sampler.is_brought or sampler.due <= now.time:
            # What has come while the tick's own message was being read.
            self._tick(hearing.listen(0))
        hearing.watch_switches()
        if self._diagnose_at <= time.monotonic():
            self._diagnose()

    def _tick(self, now: Now) -> None:
        guard, sampler = self._guard, self._sampler
        hindrance = _NO_CLOCK if not now.time else _SETTLING if self._hearing.is_settling else ""
        is_judged = guard.is_connected and not hindrance
        if guard.period:
            sampler.period = sampler.period if self._wiring.tick.rate else guard.period
            self._pace.note(now.time, guard.period)
        sample = sampler.sample(now, keeps_presses=not is_judged)
        if self._restart:
            self._restart.note(is_judged)
        verdict = guard.step(sample) if is_judged else Verdict(guard.rest, FALLBACK, hindrance or guard.trouble, True)
        if verdict.mode != FALLBACK and self._has_expired(sample, verdict.mode):
            verdict = Verdict(guard.fallback, FALLBACK, "the command timed out during the tick", False)
        self._command(verdict, sample, now)
        self._announce(verdict)
        if self._restart:
            self._restart.sync()
        if self._markers:
            self._markers.publish(guard.shapes, sample, verdict.command)

    def _command(self, verdict: Verdict, sample: Sample, now: Now) -> None:
        wired, driver = self._wiring.command, self._sampler.groups.get(verdict.mode)
        if sample.outputs or verdict.mode != FALLBACK or not 0 <= self._busy_at <= now.time:
            self._busy_at = now.time
        if 0 < wired.quiet_after < now.time - self._busy_at and self._published == self._guard.rest:
            return
        if not (wired.on_arrival and driver and verdict.mode not in sample.arrivals):
            self._publish(verdict.command, driver.message if driver else None)
            self._published_mode = verdict.mode
        elif self._published_mode not in (verdict.mode, FALLBACK):
            # The base still has the command of a group that may drive no more.
            self._publish(self._guard.rest)
            self._published_mode = FALLBACK

    def _has_expired(self, sample: Sample, mode: str) -> bool:
        """A computed group may have passed on any other's command."""
        now, groups = self._hearing.now(), [mode] if mode in sample.outputs else sample.outputs
        return not all(self._sampler.groups[name].is_fresh(now) for name in groups)

    def _publish(self, command: dict[str, Any], passed_on: Any = None) -> None:
        self._commands.publish(self._composer.compose(command, self._node.get_clock().now(), passed_on))
        self._published = command

    def _announce(self, verdict: Verdict) -> None:
        if not self._verdict or (self._verdict.mode, self._verdict.is_local) != (verdict.mode, verdict.is_local):
            self._verdict = verdict
            self._modes.publish(String(data=f"{verdict.mode}: {verdict.why}"))
            self._node.get_logger().info(f"{verdict.mode}: {verdict.why}")
        elif verdict.is_local:
            self._verdict = verdict

    def _diagnose(self) -> None:
        self._diagnose_at, now = time.monotonic() + _DIAGNOSTICS_PERIOD, self._hearing.now()
        (then, heard), self._diagnosed = self._diagnosed, (now.time, self._hearing.count)
        if now.time == then and self._hearing.count > heard:
            self._diagnostics.warn("use_sim_time", "messages come while /clock stands still, so nothing can time out")
        states, troubles = {}, []
        for key, listener in self._sampler.listeners.items():
            state = listener.state(now)
            states[key] = f"{full_name(self._node, key, listener.source.topic)} {state or 'is fresh'}"
            if state and not listener.may_fall_silent:
                troubles.append(states[key])
        verdict = self._verdict or Verdict({}, FALLBACK, "there has been no tick yet", True)
        self._diagnostics.publish(verdict, states, troubles)

    def close(self) -> None:
        self._publish(self._guard.rest)
        self._guard.close()
        time.sleep(_LINGER)
