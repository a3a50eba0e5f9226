import json
import math
import signal
import statistics
import subprocess
import sys
import time

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool, Float32MultiArray, String

from harness import PATIENCE, ROOT, run

SET = """policyset bot { input ranges: float[4] in [0, 9]  input estop: bool
  output v: float  output w: float  fallback v = -0.125, w = 0
  let stopped = latched(estop, false)
  group planner { suspend when stopped  require min(ranges[i] for i in 0:4) > 1 } }"""
SCAN = {"topic": "scan", "type": "sensor_msgs/msg/LaserScan", "field": "ranges", "timeout": 1.0, "bins": 4}
COMMAND = {"topic": "cmd_vel", "type": "geometry_msgs/msg/Twist", "fields": {"v": "linear.x", "w": "angular.z"}}
WIRING = {
    "budget": 0.2,
    "tick": {"topic": "scan"},
    "inputs": {"ranges": SCAN, "estop": {"topic": "estop", "type": "std_msgs/msg/Bool", "timeout": 0.0, "initial": 0}},
    "groups": {"planner": {"topic": "wish", "timeout": 1.0}},
    "command": COMMAND,
}
STOP = -0.125
EXAMPLE = ROOT / "clients/python/examples/ros"


def scan(rays=360, nearest=5.0):
    ranges = [5.0] * (rays - 1) + [nearest]
    return LaserScan(angle_min=-math.pi, angle_increment=math.tau / rays, range_max=9.0, ranges=ranges)


def twist(v):
    return Twist(linear=Vector3(x=float(v)))


HEALTHY = {"scan": scan(), "wish": twist(1)}


def speed_is(commands, v):
    commands.clear()
    return lambda: commands and commands[-1].linear.x == v


def test_it_stops_for_an_obstacle_a_silent_laser_an_old_command_and_its_own_end(world):
    world.serve(SET)
    node, commands = world.start(WIRING), world.listen(Twist, "cmd_vel")
    modes = world.listen(String, "rid/mode", QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL))
    reports = world.listen(DiagnosticArray, "/diagnostics")
    for fault in ({"scan": scan(1081, 0.5), "wish": twist(1)}, {"wish": twist(1)}, {"scan": scan()}):
        world.until(speed_is(commands, 1), **HEALTHY)
        world.until(speed_is(commands, STOP), **fault)
    assert any(it.data.startswith("fallback: planner: REJECTED") and "0.5" in it.data for it in modes), modes
    world.until(lambda: reports and "/estop has never spoken" in reports[-1].status[0].message)

    world.until(speed_is(commands, 1), **HEALTHY)
    node.terminate()
    assert node.wait(PATIENCE) == 0
    world.spin(0.3)
    assert commands[-1].linear.x == STOP


def test_it_rides_out_a_daemon_that_is_late_or_dies_and_loses_no_press(world):
    commands = world.listen(Twist, "cmd_vel")
    world.start(WIRING)
    world.until(speed_is(commands, 0), **HEALTHY)
    daemon = world.serve(SET)
    world.until(speed_is(commands, 1), **HEALTHY, estop=Bool())
    daemon.kill()
    world.until(speed_is(commands, STOP), **HEALTHY, estop=Bool())
    daemon = world.serve(SET)
    world.until(speed_is(commands, 1), **HEALTHY, estop=Bool())

    world.say("estop", Bool(data=True))
    world.say("estop", Bool(data=False))
    world.until(lambda: "SUSPENDED" in world.log(), **HEALTHY)


def test_what_waited_while_the_node_was_frozen_is_not_forwarded(world):
    world.serve(SET)
    node, commands = world.start(WIRING), world.listen(Twist, "cmd_vel")
    world.until(speed_is(commands, 1), **HEALTHY)
    node.send_signal(signal.SIGSTOP)
    world.spin(0.2)
    world.say("wish", twist(7))
    world.spin(1.5)
    node.send_signal(signal.SIGCONT)
    world.until(speed_is(commands, STOP), scan=scan())
    world.until(lambda: len(commands) > 20, scan=scan())
    assert 7 not in [it.linear.x for it in commands]


def test_other_types_a_namespace_remapping_and_simulated_time(world):
    world.serve(SET)
    stamped = {"topic": "cmd_vel", "type": "geometry_msgs/msg/TwistStamped", "frame_id": "base"}
    stamped["fields"] = {"v": "twist.linear.x", "w": "twist.angular.z"}
    array = {"topic": "wish", "type": "std_msgs/msg/Float32MultiArray", "fields": {"v": "data[1]", "w": "data[0]"}}
    wiring = {**WIRING, "use_sim_time": True, "command": stamped, "groups": {"planner": array}}
    world.start(wiring, "-r", "__ns:=/robot", "-r", "scan:=/laser")
    commands = world.listen(TwistStamped, "/robot/cmd_vel")
    healthy = {"/laser": scan(), "/robot/wish": Float32MultiArray(data=[0.0, 1.0])}
    world.until(lambda: "no /clock" in world.log() and commands, **healthy)
    assert 1 not in [it.twist.linear.x for it in commands]
    world.until(
        lambda: commands and commands[-1].header.stamp.sec == 50 and commands[-1].twist.linear.x == 1,
        **healthy,
        clock=Clock(clock=Time(seconds=50).to_msg()),
    )
    world.spin(1.5)
    assert (commands[-1].twist.linear.x, commands[-1].header.frame_id) == (1, "base"), "time has stood still"
    world.until(lambda: commands[-1].twist.linear.x == STOP, clock=Clock(clock=Time(seconds=52).to_msg()))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inputs": {"ranges": SCAN}}, "inputs.estop: the set needs it"),
        (
            {"inputs": {**WIRING["inputs"], "ranges": {**SCAN, "bins": 5}}},
            "inputs.ranges: it has 5 values and the set needs 4",
        ),
        (
            {"command": {**COMMAND, "type": "geometry_msgs/msg/TwistStamped"}},
            "command.fields.v: TwistStamped has no `linear`: write twist.linear.x",
        ),
        ({"command": {**COMMAND, "fields": {"v": "linear.x"}}}, "command.fields: give a field for each"),
        ({"command": {**COMMAND, "type": "ackerman/Drive"}}, "command.type: there is no"),
    ],
)
def test_a_wiring_that_does_not_fit_is_refused(world, change, words):
    world.serve(SET)
    assert world.start({**WIRING, **change}).wait(PATIENCE) == 1 and words in world.log(), world.log()


def test_a_converted_twist_mux_forwards_by_priority_and_obeys_its_locks(world):
    run("rid-ros", "from-twist-mux", ROOT / "tests/cases/twist_mux.yaml", "--out", world.directory / "mux")
    world.serve((world.directory / "mux/twist_mux.vdta").read_text())
    world.start((world.directory / "mux/wiring.yaml").read_text())
    commands, alive = world.listen(Twist, "cmd_vel_out"), {"heartbeat": Bool()}
    world.until(speed_is(commands, 1), nav_vel=twist(1), **alive)
    world.until(speed_is(commands, 2), nav_vel=twist(1), joy_vel=twist(2), **alive)
    world.until(speed_is(commands, 1), nav_vel=twist(1), **alive)
    world.until(speed_is(commands, 0), nav_vel=twist(1), pause=Bool(data=True), **alive)
    world.until(speed_is(commands, 2), joy_vel=twist(2), **alive)
    world.until(speed_is(commands, 0), joy_vel=twist(2))
    commands.clear()
    world.until(lambda: len(commands) > 5, **alive)
    world.say("joy_vel", twist(3))
    world.until(lambda: any(it.linear.x == 3 for it in commands) and commands[-1].linear.x == 0, **alive)
    assert [it.linear.x for it in commands].count(3) == 1


RELAY = """
import rclpy, rclpy.qos
from geometry_msgs.msg import Twist
from sensor_msgs.msg import LaserScan
rclpy.init()
node = rclpy.create_node("relay")
out = node.create_publisher(Twist, "relayed", 1)
node.create_subscription(LaserScan, "bare", lambda _: out.publish(Twist()), rclpy.qos.qos_profile_sensor_data)
rclpy.spin(node)
"""


def test_each_scan_at_40_hz_gets_its_command(world):
    """It prints the delay from scan to command beside that of a node which does nothing, and asserts neither."""
    world.serve((ROOT / "policies/recipes/zones.vdta").read_text())
    world.start((EXAMPLE / "wiring.yaml").read_text(), "-p", "budget:=0.2", "-p", "inputs.ranges.timeout:=5.0")
    world.processes.append(subprocess.Popen([sys.executable, "-c", RELAY]))
    answers, full = {"scan": world.listen(Twist, "cmd_vel"), "bare": world.listen(Twist, "relayed")}, scan(1080)
    world.until(speed_is(answers["scan"], 1), scan=full, cmd_vel_nav=twist(1))
    world.until(lambda: answers["bare"], bare=full)
    delays = {"scan": [], "bare": []}
    for topic in [*delays] * 200:
        world.say("cmd_vel_nav", twist(1))
        world.spin(0.009)
        answers[topic].clear()
        start = time.perf_counter()
        world.say(topic, full)
        while not answers[topic]:
            rclpy.spin_once(world.node, timeout_sec=1)
            assert time.perf_counter() - start < PATIENCE
        delays[topic].append(1000 * (time.perf_counter() - start))
    print(
        {topic: f"median {statistics.median(it):.2f} ms, 95 % {sorted(it)[190]:.2f} ms" for topic, it in delays.items()}
    )


def test_the_reckless_planner_collides_only_without_rid(world, request):
    pytest.importorskip("irsim")
    worlds = request.config.getoption("worlds")
    world.serve((ROOT / "policies/recipes/zones.vdta").read_text())
    world.start((EXAMPLE / "wiring.yaml").read_text(), "-p", "use_sim_time:=true", "-p", "budget:=0.2")
    output = run(sys.executable, EXAMPLE / "simulate.py", f"--worlds={worlds}", timeout=450 * worlds)
    alone, *guarded = results = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    print(*results, sep="\n")
    assert alone["collisions"] > 0 and all(it["collisions"] == 0 and it["mean_metres"] > 1 for it in guarded)
