import socket
import subprocess
import time

import pytest
import rclpy
import yaml
from rclpy.qos import qos_profile_sensor_data

from harness import PATIENCE, Daemon

assert [name for _, name in socket.if_nameindex()] == ["lo"], "run these with tests/ros/run"


def pytest_addoption(parser):
    parser.addoption("--worlds", type=int, default=1, help="how many the simulator drives through")


class World:
    """The rest of the robot, and the programs under test."""

    def __init__(self, directory):
        self.directory, self.node = directory, rclpy.create_node("world")
        self.address, self.processes, self.publishers = f"unix:{directory}/rid.sock", [], {}

    def serve(self, policy):
        (self.directory / "set.vdta").write_text(policy)
        daemon = Daemon(self.directory / "rid.log", "--policies", self.directory / "set.vdta", "--listen", self.address)
        self.processes.append(daemon.process)
        return daemon

    def start(self, wiring, *arguments, program=("rid-ros", "run")):
        path = self.directory / "wiring.yaml"
        path.write_text(wiring if isinstance(wiring, str) else yaml.safe_dump({"rid": {"ros__parameters": wiring}}))
        command = [*program, "--ros-args", "--params-file", path, "-p", f"daemon:={self.address}", *arguments]
        with (self.directory / "node.log").open("w") as log:
            self.processes.append(subprocess.Popen(command, stderr=log))
        return self.processes[-1]

    def kill_node(self):
        self.processes[-1].kill()
        self.processes[-1].wait()

    def log(self):
        return (self.directory / "node.log").read_text()

    def listen(self, kind, topic, qos=100):
        heard = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(message), qos)
        return heard

    def say(self, topic, message):
        """As most drivers do: best effort."""
        if topic not in self.publishers:
            self.publishers[topic] = self.node.create_publisher(type(message), topic, qos_profile_sensor_data)
        self.publishers[topic].publish(message)

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            rclpy.spin_once(self.node, timeout_sec=left)

    def until(self, condition, **messages):
        """Keeps saying `messages`, by topic."""
        end = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < end, self.log()
            for topic, message in messages.items():
                self.say(topic, message)
            self.spin(0.05)


@pytest.fixture
def world(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "home"))
    rclpy.init(args=[])
    world = World(tmp_path)
    yield world
    for process in world.processes:
        process.kill()
        process.wait()
    world.node.destroy_node()
    rclpy.shutdown()
