"""What guarding adds to the time from a sensor's message to the command, beside a node that does nothing.

cargo build --release && tests/ros/run jazzy -- python benches/ros.py

The set is the `zones` recipe. The sensor is tilted and off-centre, two links of `/tf_static` from the robot's frame.
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from array import array
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import TransformStamped, Twist
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from tf2_msgs.msg import TFMessage

ROOT = Path(__file__).resolve().parents[1]
RELAY = """
import sys, rclpy, sensor_msgs.msg
from geometry_msgs.msg import Twist
rclpy.init()
node = rclpy.create_node("relay")
out = node.create_publisher(Twist, "relayed", 1)
node.create_subscription(getattr(sensor_msgs.msg, sys.argv[1]), "bare", lambda _: out.publish(Twist()), 1)
rclpy.spin(node)
"""


def scan() -> Any:
    """Walls at several distances, so that there are shadows to fill."""
    ranges = 3 + np.arange(1080) // 30 % 3 + np.random.default_rng(0).normal(0, 0.01, 1080)
    return LaserScan(angle_min=-math.pi, angle_increment=math.tau / 1080, range_max=12.0, ranges=ranges.tolist())


def cloud(rows: int, columns: int) -> Any:
    """Floor and walls all round, with a field of colour and one point in twenty lost."""
    chance = np.random.default_rng(0)
    down, around = np.meshgrid(np.linspace(-0.2, 0.3, rows), np.linspace(-math.pi, math.pi, columns), indexing="ij")
    reach = np.minimum(0.3 / np.maximum(np.tan(down), 1e-3), chance.normal(4, 0.01, down.shape))
    points = np.stack([reach * np.cos(around), reach * np.sin(around), -reach * np.tan(down), reach], -1)
    points[chance.random(down.shape) < 0.05] = math.nan
    fields = [PointField(name=it, offset=4 * at, datatype=7, count=1) for at, it in enumerate(["x", "y", "z", "rgb"])]
    data = array("B", points.astype("<f4").tobytes())
    return PointCloud2(height=rows, width=columns, fields=fields, point_step=16, row_step=16 * columns, data=data)


def link(parent: str, child: str, x: float, z: float, pitch: float) -> Any:
    it = TransformStamped(child_frame_id=child)
    it.header.frame_id, it.transform.translation.x, it.transform.translation.z = parent, x, z
    it.transform.rotation.y, it.transform.rotation.w = math.sin(pitch / 2), math.cos(pitch / 2)
    return it


def wiring(kind: str, daemon: str, state_file: Path) -> str:
    sensor = {"topic": "guarded", "type": f"sensor_msgs/msg/{kind}", "qos": "reliable", "timeout": 5, "bins": 1080}
    parameters = {
        "daemon": daemon,
        "state_file": str(state_file),
        "budget": 0.5,
        "frame": "base_link",
        "tick": {"topic": "guarded"},
        "inputs": {"ranges": sensor | {"min_height": 0.05, "max_height": 1.0, "mask_radius": 0.2}},
        "groups": {"planner": {"topic": "wish", "timeout": 5}},
        "command": {"topic": "cmd", "type": "geometry_msgs/msg/Twist", "fields": {"v": "linear.x", "w": "angular.z"}},
    }
    return json.dumps({"rid": {"ros__parameters": parameters}})


def medians(message: Any, rounds: int) -> dict[str, float]:
    """In milliseconds. The two nodes get their messages in turn."""
    node, wish = rclpy.create_node("bench"), Twist()
    message.header.frame_id, wish.linear.x = "sensor", 0.2
    mounts = node.create_publisher(TFMessage, "/tf_static", QoSProfile(depth=1, durability=DurabilityPolicy(1)))
    mounts.publish(TFMessage(transforms=[link("base_link", "mast", 0.1, 0.2, 0), link("mast", "sensor", 0, 0.1, 0.01)]))
    wishes, answers = node.create_publisher(Twist, "wish", 1), list[Any]()
    sensors = {topic: node.create_publisher(type(message), topic, 1) for topic in ("guarded", "bare")}
    for topic in ("cmd", "relayed"):
        node.create_subscription(Twist, topic, lambda command: answers.append(command), 1)

    def delay(topic: str) -> float | None:
        wishes.publish(wish)
        rclpy.spin_once(node, timeout_sec=0.012)
        answers.clear()
        start = time.perf_counter()
        sensors[topic].publish(message)
        while not answers and time.perf_counter() - start < 1:
            rclpy.spin_once(node, timeout_sec=1)
        is_right = answers and answers[-1].linear.x == (wish.linear.x if topic == "guarded" else 0)
        return 1000 * (time.perf_counter() - start) if is_right else None

    for topic in sensors:
        if not any(delay(topic) for _ in range(500)):
            raise SystemExit(f"{topic} never got its command")
    delays = [[delay(topic) or math.inf for topic in sensors] for _ in range(rounds)]
    node.destroy_node()
    return dict(zip(sensors, map(statistics.median, zip(*delays, strict=True)), strict=True))


def measure(rid: str, message: Any, rounds: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as home:
        kind, daemon, path = type(message).__name__, f"unix:{home}/rid.sock", Path(home, "wiring.yaml")
        path.write_text(wiring(kind, daemon, Path(home, "state")))
        serve = [rid, "serve", "--listen", daemon, "--metrics-listen=127.0.0.1:0", "--log-level=error"]
        commands = [
            [*serve, "--policies", str(ROOT / "policies/recipes/zones.vdta")],
            ["rid-ros", "run", "--ros-args", "--params-file", str(path), "--log-level", "error"],
            [sys.executable, "-c", RELAY, kind],
        ]
        processes = [subprocess.Popen(command) for command in commands]
        try:
            return medians(message, rounds)
        finally:
            for process in processes:
                process.kill()
                process.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rid", default=str(ROOT / "target/release/rid"))
    parser.add_argument("--rounds", type=int, default=300)
    arguments = parser.parse_args()
    rclpy.init(args=[])
    for name, message in {
        "scan_1080": scan(),
        "cloud_24000": cloud(16, 1500),
        "cloud_640x480": cloud(480, 640),
    }.items():
        found = measure(arguments.rid, message, arguments.rounds)
        figures = found | {"added": found["guarded"] - found["bare"]}
        print(json.dumps({"sensor": name} | {f"{key}_ms": round(it, 2) for key, it in figures.items()}), flush=True)


if __name__ == "__main__":
    main()
