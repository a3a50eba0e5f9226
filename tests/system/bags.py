"""Made-up bags, and their traces."""

import contextlib
import csv
import io
import json
import math
import sys
from unittest import mock

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from rid_client.ros._cli import main

TYPES = get_typestore(Stores.ROS2_HUMBLE)
EPOCH = 1000
SCAN = {"topic": "scan", "type": "sensor_msgs/msg/LaserScan"}
CLOUD = {"topic": "points", "type": "sensor_msgs/msg/PointCloud2"}
SONAR = {"topic": "sonar", "type": "sensor_msgs/msg/Range"}
COMMAND = {"topic": "out", "type": "geometry_msgs/msg/Twist", "fields": {"v": "linear.x"}}


def message(kind, *values):
    return TYPES.types[kind.replace("/", "/msg/")](*values)


def stamp(time):
    return message("builtin_interfaces/Time", *divmod(round((EPOCH + time) * 1e9), 10**9))


def header(time, frame=""):
    return message("std_msgs/Header", stamp(time), frame)


def vector(x=0.0, y=0.0, z=0.0):
    return message("geometry_msgs/Vector3", x, y, z)


def twist(x=0.3, y=0.0):
    return message("geometry_msgs/Twist", vector(x, y), vector())


def about(axis, degrees):
    """A quaternion."""
    half = math.radians(degrees) / 2
    return [*(math.sin(half) * (it == axis) for it in "xyz"), math.cos(half)]


def link(child, at=(0, 0, 0), turn=(0, 0, 0, 1), parent="base_link", time=0, topic="/tf_static", recorded=None):
    transform = message("geometry_msgs/Transform", vector(*at), message("geometry_msgs/Quaternion", *turn))
    stamped = message("geometry_msgs/TransformStamped", header(time, parent), child, transform)
    return time if recorded is None else recorded, topic, message("tf2_msgs/TFMessage", [stamped])


def scan(time, reading, rays=720, span=360.0, frame="laser", most=12.0, topic="/scan", stamped=None):
    """`reading` is a number, or gives one for an angle in degrees."""
    angles = (np.arange(rays) + 0.5 - rays / 2) * span / rays
    ranges = np.float32([reading(angle) if callable(reading) else reading for angle in angles])
    shape = [*np.radians([angles[0], angles[-1], span / rays]), 0, 0, min(0.1, most), most]
    head = header(time if stamped is None else stamped, frame)
    return time, topic, message("sensor_msgs/LaserScan", head, *shape, ranges, np.float32([]))


def cloud(time, points, layout="<f4", rows=1, padding=0):
    """Each point has another field first, then z, y and x, and then a byte. Each row may have padding."""
    kind = np.dtype([("intensity", "<u2"), *((name, layout) for name in "zyx"), ("ring", "u1")])
    table = np.zeros(len(points), kind)
    table["x"], table["y"], table["z"] = np.reshape(points, (-1, 3)).T
    data = np.pad(table.view(np.uint8).reshape(rows, len(points) * kind.itemsize // rows), [(0, 0), (0, padding)])
    datatype = 7 if layout.endswith("4") else 8
    fields = [message("sensor_msgs/PointField", name, kind.fields[name][1], datatype, 1) for name in "zyx"]
    shape = [rows, len(points) // rows, fields, layout[0] == ">", kind.itemsize, data.shape[1]]
    return time, "/points", message("sensor_msgs/PointCloud2", header(time, "camera"), *shape, data.ravel(), False)


def sonar(time, gap, frame="sonar", width=0.5):
    return time, "/sonar", message("sensor_msgs/Range", header(time, frame), 0, width, 0.02, 4.0, gap)


def write_bag(path, messages, types=TYPES):
    with Writer(path, version=8) as bag:
        topics = {}
        for time, topic, it in sorted(messages, key=lambda item: item[0]):
            topics[topic] = topics.get(topic) or bag.add_connection(topic, it.__msgtype__, typestore=types)
            bag.write(topics[topic], round((EPOCH + time) * 1e9), types.serialize_cdr(it, it.__msgtype__))
    return path


def rid_ros(*words):
    """Gives what it prints, and what it warns of. It runs in this process, as starting one takes half a second."""
    out, err = io.StringIO(), io.StringIO()
    arguments = mock.patch.object(sys, "argv", ["rid-ros", *map(str, words)])
    with arguments, contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        main()
    return out.getvalue(), err.getvalue()


class Tracer:
    def __init__(self, directory):
        self.directory, self.runs, self.warnings = directory, 0, ""

    def __call__(self, inputs, messages, times=(0.1, 0.2, 0.3), edit=None, words=(), types=TYPES, **wiring):
        """The rows, with a tick on a command at each of the times."""
        self.runs += 1
        commands = [(time, "/cmd_vel", twist()) for time in times]
        bag = write_bag(self.directory / f"bag-{self.runs}", [*messages, *commands], types)
        if edit:
            edit(bag)
        usual = {"tick": {"topic": "cmd_vel", "timeout": 60}, "groups": {"planner": {"topic": "cmd_vel"}}}
        parameters = usual | {"inputs": inputs, "command": COMMAND} | wiring
        (self.directory / "wiring.yaml").write_text(json.dumps({"rid": {"ros__parameters": parameters}}))
        text, self.warnings = rid_ros("trace", self.directory / "wiring.yaml", bag, *words)
        return [{name: float(cell or "nan") for name, cell in row.items()} for row in csv.DictReader(text.splitlines())]

    def rings(self, ring, messages, **more):
        """Of 72 sectors unless `ring` says otherwise: 35 and 36 are ahead, and 53 and 54 to the left."""
        rows = self({"ranges": {"bins": 72} | ring}, messages, **{"frame": "base_link"} | more)
        return [np.array([x for name, x in row.items() if name.startswith("ranges[")]) for row in rows]

    def column(self, source, messages, **more):
        """As text, so that NaN compares."""
        return " ".join(f"{row['x']:g}" for row in self({"x": source}, messages, **more))
