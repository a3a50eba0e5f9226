"""A stop that is older than the node."""

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from bot import HEALTHY, LATCHED, SET, STOP, WIRING, speed_is, stays
from harness import run

BUTTON = WIRING["inputs"]["estop"]
WITH_ACK = SET.replace("input estop: bool", "input estop: bool  input ack: bool").replace("false)", "ack)")
WIRED_ACK = {**WIRING, "inputs": {**WIRING["inputs"], "ack": {**BUTTON, "topic": "ack"}}}
LOCK = SET.replace("latched(estop, false)", "estop")


def publish_latched(world, topic, *values):
    publisher = world.node.create_publisher(Bool, topic, LATCHED)
    for value in values:
        publisher.publish(Bool(data=value))
    return publisher


def press_and_let_go(world, commands):
    world.until(speed_is(commands, 1), **HEALTHY, estop=Bool())
    world.until(speed_is(commands, STOP), **HEALTHY, estop=Bool(data=True))
    assert stays(world, commands, STOP, **HEALTHY, estop=Bool())


@pytest.mark.parametrize(
    "inputs",
    [{"estop": BUTTON}, {"copy": {**BUTTON, "timeout": 1, "initial": None}, "estop": {**BUTTON, "qos": "latched"}}],
    ids=["with the default QoS", "behind another input on its topic"],
)
def test_a_stop_that_was_published_before_the_start_is_heard(world, inputs):
    world.serve(LOCK)
    stop, commands = publish_latched(world, "estop", True), world.listen(Twist, "cmd_vel", 1000)
    world.start({**WIRING, "inputs": {"ranges": WIRING["inputs"]["ranges"], **inputs}})
    world.until(lambda: "SUSPENDED" in world.log(), **HEALTHY)
    assert 1 not in [it.linear.x for it in commands]
    stop.publish(Bool())
    world.until(speed_is(commands, 1), **HEALTHY)


def test_a_stop_is_heard_though_the_node_finds_the_robot_late_and_the_stop_last(world):
    world.serve(LOCK)
    commands = world.listen(Twist, "cmd_vel", 1000)
    world.start(WIRING)
    world.until(lambda: "estop has no publisher" in world.log())
    ticks_without_the_stop = iter(range(6))
    world.until(lambda: next(ticks_without_the_stop, None) is None, **HEALTHY)
    stop = publish_latched(world, "estop", True)
    heard = len(commands)
    world.until(lambda: len(commands) > heard + 60, **HEALTHY)
    assert 1 not in [it.linear.x for it in commands]
    stop.publish(Bool())
    world.until(speed_is(commands, 1), **HEALTHY)


def test_a_stop_topic_needs_one_publisher(world):
    world.serve(LOCK)
    world.start(WIRING, "-p", "inputs.estop.needs_publisher:=true")
    commands = world.listen(Twist, "cmd_vel")
    assert stays(world, commands, STOP, **HEALTHY) and "estop has no publisher" in world.log()
    publish_latched(world, "estop")
    world.until(speed_is(commands, 1), **HEALTHY)
    reports = world.listen(DiagnosticArray, "/diagnostics")
    world.until(lambda: reports and "has 2 publishers" in reports[-1].status[0].message, estop=Bool())


def test_a_stop_that_a_best_effort_publisher_has_kept_is_heard_or_waited_for(world):
    world.serve(LOCK)
    kept = QoSProfile(depth=1, durability=LATCHED.durability, reliability=ReliabilityPolicy.BEST_EFFORT)
    stop, commands = world.node.create_publisher(Bool, "estop", kept), world.listen(Twist, "cmd_vel")
    stop.publish(Bool(data=True))
    world.start(WIRING)
    world.until(lambda: "SUSPENDED" in world.log() or "best effort has lost" in world.log(), **HEALTHY)
    heard = len(commands)
    world.until(lambda: len(commands) > heard + 40, **HEALTHY)
    assert 1 not in [it.linear.x for it in commands]
    drives = speed_is(commands, 1)
    world.until(lambda: stop.publish(Bool()) or drives(), **HEALTHY)


def test_a_latched_stop_outlives_a_kill_until_it_is_acknowledged(world):
    world.serve(WITH_ACK)
    # An acknowledgement from long ago, which its publisher gives to each new subscriber.
    ack, commands = publish_latched(world, "ack", True, False), world.listen(Twist, "cmd_vel")
    world.start(WIRED_ACK)
    press_and_let_go(world, commands)
    world.kill_node()
    world.start(WIRED_ACK)
    assert stays(world, commands, STOP, **HEALTHY)
    ack.publish(Bool(data=True))
    world.until(speed_is(commands, 1), **HEALTHY)


def test_a_press_while_the_node_was_down_cannot_be_ruled_out_and_forget_starts_afresh(world):
    world.serve(SET)
    commands = world.listen(Twist, "cmd_vel")
    world.start(WIRING)
    world.until(speed_is(commands, 1), **HEALTHY, estop=Bool())
    world.kill_node()
    world.start(WIRING)
    assert stays(world, commands, STOP, **HEALTHY, estop=Bool())
    world.kill_node()
    assert "removed" in run("rid-ros", "forget", world.directory / "wiring.yaml")
    world.start(WIRING)
    world.until(speed_is(commands, 1), **HEALTHY, estop=Bool())


@pytest.mark.parametrize("rest", [False, True])
def test_a_lock_that_was_on_is_not_lifted_by_its_initial_value(world, rest):
    world.serve(LOCK.replace("= estop", "= not estop") if rest else LOCK)
    commands, initial = world.listen(Twist, "cmd_vel"), ("-p", f"inputs.estop.initial:={int(rest)}")
    world.start(WIRING, *initial)
    world.until(speed_is(commands, 1), **HEALTHY, estop=Bool(data=rest))
    world.until(speed_is(commands, STOP), **HEALTHY, estop=Bool(data=not rest))
    world.kill_node()
    world.start(WIRING, *initial)
    assert stays(world, commands, STOP, **HEALTHY)
    world.until(speed_is(commands, 1), **HEALTHY, estop=Bool(data=rest))


def test_a_press_that_no_daemon_has_heard_outlives_a_kill(world):
    commands = world.listen(Twist, "cmd_vel")
    world.start(WIRING)
    world.until((world.directory / "home/rid/robot.state").exists, **HEALTHY, estop=Bool(data=True))
    world.kill_node()
    world.serve(SET)
    world.start(WIRING)
    assert stays(world, commands, STOP, **HEALTHY, estop=Bool())
