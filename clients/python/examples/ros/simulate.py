"""A reckless planner drives a robot in ir-sim, alone and then through rid. Prints a line of JSON for each way.

rid serve --policies policies/recipes
rid-ros run --ros-args --params-file wiring.yaml -p use_sim_time:=true
python simulate.py --worlds 20
"""

import argparse
import json
import math
import random
import tempfile
import time
from pathlib import Path
from typing import Any

import irsim
import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

STEP, STEPS, SIZE = 0.1, 200, 10
#: Real seconds for a message to arrive, as ROS keeps no order between topics.
SETTLE = 0.003
#: Real seconds to wait for a command, after a scan and without one.
PATIENCE, BLIND_PATIENCE = 2.0, 0.04


def make_world(seed: int) -> Any:
    """A walled room with the robot in its middle, among posts and boxes that stand still."""
    chance, walls = random.Random(seed), [[0, 0], [SIZE, 0], [SIZE, SIZE], [0, SIZE], [0, 0]]
    obstacles: list[dict[str, Any]] = [{"shape": {"name": "linestring", "vertices": walls}, "state": [0, 0, 0]}]
    while len(obstacles) <= 10:
        x, y, size = chance.uniform(0, SIZE), chance.uniform(0, SIZE), chance.uniform(0.1, 0.5)
        shapes = [{"name": "circle", "radius": size}, {"name": "rectangle", "length": 2 * size, "width": size}]
        if math.dist((x, y), (SIZE / 2, SIZE / 2)) > 1.5:
            obstacles.append({"shape": chance.choice(shapes), "state": [x, y, chance.uniform(0, math.pi)]})
    robot = {
        "kinematics": {"name": "diff"},
        "shape": {"name": "circle", "radius": 0.2},
        "state": [SIZE / 2, SIZE / 2, chance.uniform(-math.pi, math.pi)],
        "goal": [-SIZE, -SIZE, 0],
        "vel_min": [-1, -2],
        "vel_max": [1, 2],
        "sensors": [{"name": "lidar2d", "range_min": 0, "range_max": 15, "angle_range": 2 * math.pi, "number": 1200}],
    }
    world = {"width": SIZE, "height": SIZE, "step_time": STEP, "collision_mode": "stop"}
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "world.yaml"
        path.write_text(json.dumps({"world": world, "robot": [robot], "obstacle": obstacles}))
        return irsim.make(str(path), display=False, disable_all_plot=True, log_level="CRITICAL")


def plan(pose: list[float], goal: tuple[float, float]) -> Twist:
    """Full speed towards the goal, whatever is in the way."""
    twist, bearing = Twist(), math.atan2(goal[1] - pose[1], goal[0] - pose[0])
    twist.linear.x, twist.angular.z = 1.0, max(-2.0, min(2.0, 3 * math.remainder(bearing - pose[2], math.tau)))
    return twist


class Robot:
    """The simulator's side of the topics. It waits for the node in each step, so that slow machines get the same."""

    def __init__(self) -> None:
        self.node, self.steps = rclpy.create_node("simulator"), 0
        self.clock = self.node.create_publisher(Clock, "/clock", 1)
        self.scans = self.node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self.wishes = self.node.create_publisher(Twist, "cmd_vel_nav", 1)
        self.commands: list[Twist] = []
        self.node.create_subscription(Twist, "cmd_vel", lambda command: self.commands.append(command), 1)

    def exchange(self, wish: Twist, scan: dict[str, Any] | None) -> Twist | None:
        self.steps += 1
        self.clock.publish(Clock(clock=Time(seconds=self.steps * STEP).to_msg()))
        rclpy.spin_once(self.node, timeout_sec=SETTLE)
        self.wishes.publish(wish)
        if scan:
            time.sleep(SETTLE)
            self.commands.clear()
            shape = {key: float(scan[key]) for key in ("angle_min", "angle_increment", "range_min", "range_max")}
            self.scans.publish(LaserScan(ranges=scan["ranges"].tolist(), **shape))
        limit = time.monotonic() + (PATIENCE if scan else BLIND_PATIENCE)
        while not self.commands and time.monotonic() < limit:
            rclpy.spin_once(self.node, timeout_sec=SETTLE)
        return self.commands.pop() if self.commands else None


def drive(seed: int, robot: Robot | None, is_laser_cut: bool) -> tuple[bool, float]:
    """Whether it collided, and how far it got. The base keeps its last command, as many do."""
    world, chance, command, metres = make_world(seed), random.Random(-seed), Twist(), 0.0
    goals = [(chance.uniform(0, SIZE), chance.uniform(0, SIZE)) for _ in range(STEPS)]
    cut = chance.randrange(10, 50)
    for step in range(STEPS):
        pose = world.robot.state[:3, 0].tolist()
        wish = plan(pose, goals[step // 20])
        scan = None if is_laser_cut and cut <= step < cut + 30 else world.get_lidar_scan()
        command = (robot.exchange(wish, scan) or command) if robot else wish
        world.step(np.array([[command.linear.x], [command.angular.z]]))
        metres += math.dist(pose[:2], world.robot.state[:2, 0])
        if world.robot.collision:
            return True, metres
    return False, metres


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    rclpy.init(args=[])
    robot, open_road = Robot(), make_world(0).get_lidar_scan()
    for _ in range(100):
        if (first := robot.exchange(plan([0, 0, 0], (1, 0)), open_road)) and first.linear.x:
            break
        time.sleep(0.2)
    else:
        raise SystemExit("the node never let the robot drive: are it and the daemon running?")
    for way, guard, is_cut in [("alone", None, False), ("guarded", robot, False), ("guarded, laser cut", robot, True)]:
        runs = [drive(arguments.seed + world, guard, is_cut) for world in range(arguments.worlds)]
        collisions, metres = (sum(column) for column in zip(*runs, strict=True))
        print(
            json.dumps({"way": way, "worlds": len(runs), "collisions": collisions, "mean_metres": metres / len(runs)})
        )


if __name__ == "__main__":
    main()
