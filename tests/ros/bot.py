"""A small robot's set, wiring and messages."""

import math

from geometry_msgs.msg import Twist, Vector3
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import LaserScan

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
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def scan(rays=360, nearest=5.0):
    ranges = [5.0] * (rays - 1) + [nearest]
    return LaserScan(angle_min=-math.pi, angle_increment=math.tau / rays, range_max=9.0, ranges=ranges)


def twist(v):
    return Twist(linear=Vector3(x=float(v)))


HEALTHY = {"scan": scan(), "wish": twist(1)}


def speed_is(commands, v):
    commands.clear()
    return lambda: commands and commands[-1].linear.x == v


def stays(world, commands, v, **messages):
    """For 20 ticks that the daemon judges."""
    world.until(lambda: "planner" in world.log(), **messages)
    commands.clear()
    world.until(lambda: len(commands) > 20, **messages)
    return {it.linear.x for it in commands} == {v}
