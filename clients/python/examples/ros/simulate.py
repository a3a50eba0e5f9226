"""Drives a robot in ir-sim, alone and then through rid. Prints a line of JSON for each way.

rid serve --policies turtlebot.vdta
rid-ros run --ros-args --params-file wiring.yaml -p use_sim_time:=true
python simulate.py --worlds 20
"""

import argparse
import json
import math
import random
import tempfile
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import irsim
import numpy as np
import rclpy
from geometry_msgs.msg import TransformStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

STEP, STEPS, SIZE = 0.1, 200, 10
#: Real seconds for a message to arrive, as ROS keeps no order between topics.
SETTLE = 0.003
#: Real seconds to wait for a command, after a scan and without one.
PATIENCE, BLIND_PATIENCE = 2.0, 0.04

#: By topic: a laser's x, y and yaw on the robot, and its degrees of view. `scan` brings the tick, and so comes last.
Lasers = dict[str, tuple[float, float, float, float]]
ROBOTS: dict[str, Lasers] = {
    "turned": {"scan": (-0.1, 0.05, math.pi / 2, 360)},
    "two": {"front": (0.15, 0, 0, 240), "scan": (-0.15, 0, math.pi, 240)},
}
Planner = Callable[[list[float], tuple[float, float]], Twist]


def make_world(seed: int, lasers: Lasers) -> Any:
    """A walled room with the robot in its middle, among posts and boxes that stand still."""
    chance, walls = random.Random(seed), [[0, 0], [SIZE, 0], [SIZE, SIZE], [0, SIZE], [0, 0]]
    obstacles: list[dict[str, Any]] = [{"shape": {"name": "linestring", "vertices": walls}, "state": [0, 0, 0]}]
    while len(obstacles) <= 10:
        x, y, size = chance.uniform(0, SIZE), chance.uniform(0, SIZE), chance.uniform(0.1, 0.5)
        shapes = [{"name": "circle", "radius": size}, {"name": "rectangle", "length": 2 * size, "width": size}]
        if math.dist((x, y), (SIZE / 2, SIZE / 2)) > 1.5:
            obstacles.append({"shape": chance.choice(shapes), "state": [x, y, chance.uniform(0, math.pi)]})
    laser = {"name": "lidar2d", "range_min": 0, "range_max": 15, "number": 360}
    robot = {
        "kinematics": {"name": "diff"},
        "shape": {"name": "circle", "radius": 0.2},
        "state": [SIZE / 2, SIZE / 2, chance.uniform(-math.pi, math.pi)],
        "goal": [-SIZE, -SIZE, 0],
        "vel_min": [-1, -2],
        "vel_max": [1, 2],
        "sensors": [laser | {"offset": place, "angle_range": math.radians(view)} for *place, view in lasers.values()],
    }
    world = {"width": SIZE, "height": SIZE, "step_time": STEP, "collision_mode": "stop"}
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "world.yaml"
        path.write_text(json.dumps({"world": world, "robot": [robot], "obstacle": obstacles}))
        return irsim.make(str(path), display=False, disable_all_plot=True, log_level="CRITICAL")


def reckless(pose: list[float], goal: tuple[float, float]) -> Twist:
    """Full speed towards the goal, whatever is in the way."""
    twist, bearing = Twist(), math.atan2(goal[1] - pose[1], goal[0] - pose[0])
    twist.linear.x, twist.angular.z = 1.0, max(-2.0, min(2.0, 3 * math.remainder(bearing - pose[2], math.tau)))
    return twist


def careful(pose: list[float], _: tuple[float, float]) -> Twist:
    """Patrols the middle of the room, which is clear."""
    around = math.atan2(pose[1] - SIZE / 2, pose[0] - SIZE / 2) + 1
    twist = reckless(pose, (SIZE / 2 + 0.5 * math.cos(around), SIZE / 2 + 0.5 * math.sin(around)))
    twist.linear.x = 0.3
    return twist


class Robot:
    """The simulator's side of the topics. It waits for the node in each step, so that slow machines get the same."""

    def __init__(self, lasers: Lasers) -> None:
        self.node, self.lasers, self.steps = rclpy.create_node("simulator"), lasers, 0
        self.clock = self.node.create_publisher(Clock, "/clock", 1)
        self.scans = {topic: self.node.create_publisher(LaserScan, topic, qos_profile_sensor_data) for topic in lasers}
        self.odometry = self.node.create_publisher(Odometry, "odom", 1)
        self.wishes = self.node.create_publisher(Twist, "cmd_vel", 1)
        self.commands: list[Twist] = []
        #: The base keeps its last command, as many do.
        self.command = Twist()
        self.node.create_subscription(Twist, "cmd_vel_safe", lambda command: self.commands.append(command), 1)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.mounts = self.node.create_publisher(TFMessage, "/tf_static", latched)
        self.mounts.publish(TFMessage(transforms=[self.mount(topic) for topic in lasers]))

    def mount(self, topic: str) -> TransformStamped:
        mount, (x, y, yaw, _) = TransformStamped(child_frame_id=topic), self.lasers[topic]
        mount.header.frame_id = "base_link"
        mount.transform.translation.x, mount.transform.translation.y = float(x), float(y)
        mount.transform.rotation.z, mount.transform.rotation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        return mount

    def exchange(self, world: Any, wish: Twist, dead: Collection[str] = (), patience: float = PATIENCE) -> Twist:
        self.steps += 1
        now, odometry = Time(seconds=self.steps * STEP).to_msg(), Odometry()
        self.clock.publish(Clock(clock=now))
        rclpy.spin_once(self.node, timeout_sec=SETTLE)
        odometry.twist.twist.linear.x = float(world.robot.velocity[0, 0])
        self.odometry.publish(odometry)
        self.wishes.publish(wish)
        for topic, sensor in zip(self.lasers, world.robot.sensors, strict=True):
            if topic not in dead:
                time.sleep(SETTLE)
                self.commands.clear()
                self.scans[topic].publish(_scan(sensor.get_scan(), topic, now))
        limit = time.monotonic() + (BLIND_PATIENCE if "scan" in dead else patience)
        while not self.commands and time.monotonic() < limit:
            rclpy.spin_once(self.node, timeout_sec=SETTLE)
        self.command = self.commands.pop() if self.commands else self.command
        return self.command

    def await_node(self) -> None:
        world, wish = make_world(0, self.lasers), Twist()
        wish.angular.z = 1.0
        for _ in range(300):
            if self.exchange(world, wish, patience=0.2).angular.z:
                return
            time.sleep(0.1)
        raise SystemExit("the node never let the robot turn: are it and the daemon running, and no stop latched?")


def _scan(scan: dict[str, Any], frame: str, stamp: Any) -> LaserScan:
    shape = {key: float(scan[key]) for key in ("angle_min", "range_min", "range_max")}
    step = float(scan["angle_max"] - scan["angle_min"]) / (len(scan["ranges"]) - 1)
    message = LaserScan(ranges=scan["ranges"].tolist(), angle_increment=step, **shape)
    message.header.frame_id, message.header.stamp = frame, stamp
    return message


def advance(world: Any, command: Twist) -> float:
    """Gives the metres that the robot has moved."""
    before = world.robot.state[:2, 0].tolist()
    world.step(np.array([[command.linear.x], [command.angular.z]]))
    return math.dist(before, world.robot.state[:2, 0])


def drive(seed: int, robot: Robot, plan: Planner, is_guarded: bool, is_laser_cut: bool) -> tuple[bool, float]:
    """Whether it collided, and how far it got. The laser that is cut for 3 s is the one that sees ahead."""
    world, chance, metres = make_world(seed, robot.lasers), random.Random(-seed), 0.0
    goals = [(chance.uniform(0, SIZE), chance.uniform(0, SIZE)) for _ in range(STEPS)]
    cut = chance.randrange(10, 50)
    for step in range(STEPS):
        wish = plan(world.robot.state[:3, 0].tolist(), goals[step // 20])
        dead = [*robot.lasers][:1] if is_laser_cut and cut <= step < cut + 30 else []
        metres += advance(world, robot.exchange(world, wish, dead) if is_guarded else wish)
        if world.robot.collision:
            return True, metres
    return False, metres


WAYS: dict[str, tuple[Planner, bool, bool]] = {
    "reckless, alone": (reckless, False, False),
    "reckless, guarded": (reckless, True, False),
    "reckless, guarded, laser cut": (reckless, True, True),
    "careful, alone": (careful, False, False),
    "careful, guarded": (careful, True, False),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--robot", choices=ROBOTS, default="turned", help="with one laser that is turned, or with two")
    arguments = parser.parse_args()
    rclpy.init(args=[])
    robot = Robot(ROBOTS[arguments.robot])
    robot.await_node()
    for way, how in WAYS.items():
        runs = [drive(arguments.seed + world, robot, *how) for world in range(arguments.worlds)]
        collisions, metres = (sum(column) for column in zip(*runs, strict=True))
        print(
            json.dumps({"way": way, "worlds": len(runs), "collisions": collisions, "mean_metres": metres / len(runs)})
        )


if __name__ == "__main__":
    main()
