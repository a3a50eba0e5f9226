"""What `rid-ros` does without ROS."""

import csv
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bags import rid_ros
from harness import RID, ROOT, run

RID_ROS = [sys.executable, "-m", "rid_client.ros"]
WIRING = """rid:
  ros__parameters:
    tick: {topic: scan, rate: 2}
    inputs:
      ranges: {topic: scan, type: sensor_msgs/msg/LaserScan, field: ranges, timeout: 1.0, bins: 4}
      estop: {topic: /estop, type: std_msgs/Bool, timeout: 0}
    groups:
      planner: {topic: wish, timeout: 0.5}
    command: {topic: cmd, type: ackermann_msgs/msg/AckermannDriveStamped, fields: {v: drive.speed}}
"""
FORMATS = {
    "ros1": (None, None),
    "sqlite": (rosbag2.StoragePlugin.SQLITE3, None),
    "mcap": (rosbag2.StoragePlugin.MCAP, None),
    "mcap in zstd": (rosbag2.StoragePlugin.MCAP, rosbag2.CompressionMode.FILE),
    "sqlite with zstd messages": (rosbag2.StoragePlugin.SQLITE3, rosbag2.CompressionMode.MESSAGE),
}


def write_bag(directory, form, nearest=0.25):
    plugin, compression = FORMATS[form]
    store = get_typestore(Stores.LATEST if plugin else Stores.ROS1_NOETIC)
    store.register(get_types_from_msg("float32 speed", "ackermann_msgs/msg/AckermannDrive"))
    store.register(get_types_from_msg("AckermannDrive drive", "ackermann_msgs/msg/AckermannDriveStamped"))
    kinds = {name.split("/")[-1]: kind for name, kind in store.types.items()}
    header = kinds["Header"](*([] if plugin else [0]), store.types["builtin_interfaces/msg/Time"](0, 0), "")

    def scan(*ranges):
        return kinds["LaserScan"](
            header, 0, 0, math.tau / len(ranges), 0, 0, 0.12, 8, np.float32(ranges), np.float32([])
        )

    messages = [
        (0.0, "/scan", scan(1, 2, 3, 4)),
        (0.1, "/wish", kinds["AckermannDriveStamped"](kinds["AckermannDrive"](1.5))),
        (0.2, "/estop", kinds["Bool"](True)),
        (0.3, "/estop", kinds["Bool"](False)),
        (0.5, "/scan", scan(5, nearest, 9, 0, math.inf, 9, 7, -math.inf)),
        (2.25, "/scan", scan(1, 2)),
    ]
    path = directory / ("drive" if plugin else "drive.bag")
    writer = rosbag2.Writer(path, version=9, storage_plugin=plugin) if plugin else rosbag1.Writer(path)
    if compression:
        writer.set_compression(compression, rosbag2.CompressionFormat.ZSTD)
    with writer:
        types = {topic: message.__msgtype__ for _, topic, message in messages}
        connections = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in types.items()}
        for time, topic, message in messages:
            data = (store.serialize_cdr if plugin else store.serialize_ros1)(message, types[topic])
            writer.write(connections[topic], int((100 + time) * 1e9), data)
    return path


def refusal(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr, done
    return done.stderr


@pytest.mark.parametrize("form", FORMATS)
def test_a_bag_gives_a_row_for_each_tick(tmp_path, form):
    bag, wiring = write_bag(tmp_path, form), tmp_path / "wiring.yaml"
    wiring.write_text(WIRING, encoding="utf-16" if form == "ros1" else "utf-8")
    assert run(*RID_ROS, "trace", wiring, bag).splitlines() == [
        "time,ranges[0],ranges[1],ranges[2],ranges[3],estop,planner.v",
        "0.000000,3.0,4.0,1.0,2.0,nan,",
        "0.500000,inf,-inf,0.25,nan,1.0,1.5",
        "1.500000,nan,nan,nan,nan,0.0,",
        "2.000000,nan,nan,nan,nan,0.0,",
        "2.250000,2.0,nan,1.0,nan,0.0,",
    ]
    for path in [bag, *(it for it in bag.glob("*") if it.suffix != ".yaml")]:
        assert "rid-ros trace" in refusal(RID, "replay", ROOT / "policies/f110.vdta", path)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("topic: /estop", "topic: halt", r"inputs.estop.topic: the bag has no 'halt'. It has:\n  /estop .*\n  /scan"),
        ("bins: 4", "bins: 4, mount: [0, 0, 0, 0, 0, 90]", r"ranges.mount: .*give radians"),
        ("bins: 4", "bins: 4, min_height: 0.1", r"ranges.mount: give it, or give the wiring a `frame`"),
        ("timeout: 0}", "timeout: 0, max_age: 1}", r"estop.max_age: the type has no header"),
        ("    tick:", "    version: 2\n    tick:", r"version: the wiring has version 2"),
        ("drive.speed", "speed", r"fields.v: AckermannDriveStamped has no `speed`: write drive.speed"),
        ("std_msgs/Bool", "std_msgs/Int8", r"inputs.estop.type: /estop is std_msgs/msg/Bool"),
        ("timeout: 0.5", "timeuot: 0.5", r"groups.planner.timeuot: no such key; .*timeout"),
        ("timeout: 0.5", "timeout: '0,5'", r"groups.planner.timeout: expected a number"),
        ("timeout: 0.5", "timeout: 0.5, timeout: 0", r"`timeout` is given twice"),
        ("bins: 4", "bins: 72, from_deg: -1.57, to_deg: 1.57", r"to_deg: .*give degrees"),
        (", bins: 4", "", r"inputs.ranges.field: `ranges` is an array"),
        ("{topic: scan, rate", "{topic: laser, rate", r"tick.topic: no input or group"),
    ],
)
def test_a_wiring_that_does_not_fit_names_the_key(tmp_path, old, new, words):
    (tmp_path / "wiring.yaml").write_text(WIRING.replace(old, new))
    assert re.search(words, refusal(*RID_ROS, "trace", tmp_path / "wiring.yaml", write_bag(tmp_path, "mcap")))


def test_a_wiring_of_version_1_gives_the_same_trace(tmp_path):
    fixture = ROOT / "tests/fixtures/v2/wiring.yaml"
    assert rid_ros("trace", fixture, write_bag(tmp_path, "mcap", 0.1))[0] == fixture.with_suffix(".csv").read_text()


def test_drivers_own_words_for_an_open_road(tmp_path):
    (tmp_path / "wiring.yaml").write_text(
        WIRING.replace("bins: 4", "bins: 2, from_deg: 90, to_deg: 180, no_echo: [zero, above_max]")
    )
    rows = run(*RID_ROS, "trace", tmp_path / "wiring.yaml", write_bag(tmp_path, "mcap")).splitlines()
    assert [row.split(",")[1:3] for row in rows[1:3]] == [["2.0", "3.0"], ["inf", "inf"]]


def test_a_reading_below_the_range_can_be_an_obstacle_and_a_repeated_stamp_a_dead_sensor(tmp_path):
    bag, wiring = write_bag(tmp_path, "mcap", nearest=0.1), tmp_path / "wiring.yaml"
    for key, second_row in [
        ("below_min_is_near", "0.500000,inf,-inf,-inf,nan"),
        ("needs_new_stamp", "1.000000,nan,nan,nan,nan"),
    ]:
        wiring.write_text(WIRING.replace("bins: 4", f"bins: 4, {key}: true"))
        assert run(*RID_ROS, "trace", wiring, bag).splitlines()[2].startswith(second_row)


def test_a_converted_twist_mux_passes_the_strictest_check(tmp_path):
    convert = [*RID_ROS, "from-twist-mux", ROOT / "tests/cases/twist_mux.yaml", "--out", tmp_path]
    run(*convert)
    report = json.loads(run(RID, "check", "--strict", "--deny-hazards", "--json", tmp_path))
    assert [report["dead_inputs"][lock] for lock in ("input_", "pause")] == [[], ["joy_stick"]]
    assert "exists" in refusal(*convert)


def converted(tmp_path, config):
    """What it says, and the set's groups in their order."""
    (tmp_path / "mux.yaml").write_text(config)
    said, _ = rid_ros("from-twist-mux", tmp_path / "mux.yaml", "--out", tmp_path)
    return said, re.findall(r"^  group (\w+)", (tmp_path / "twist_mux.vdta").read_text(), re.MULTILINE)


@pytest.mark.parametrize(("setting", "is_said"), [("", True), ("use_stamped: false", False)])
def test_twist_mux_says_which_type_it_chose_where_the_file_is_silent(tmp_path, setting, is_said):
    said, _ = converted(tmp_path, f"topics: {{a: {{topic: a, timeout: 1, priority: 1}}}}\n{setting}")
    assert ("--stamped" in said) == is_said


def test_twist_mux_never_forwards_what_is_below_a_topic_that_never_expires(tmp_path):
    entries = (
        f"{name}: {{topic: {name}, timeout: {int(name != 'b')}, priority: {9 - at}}}" for at, name in enumerate("abc")
    )
    said, groups = converted(tmp_path, f"topics: {{{', '.join(entries)}}}")
    assert groups == ["a", "b"] and "topic c: priority 7, never forwarded: b has `timeout: 0`" in said


def test_twist_mux_takes_equals_in_a_list_by_their_place(tmp_path):
    entries = "".join(f"- {{name: {name}, topic: {name}, timeout: 1, priority: 5}}\n" for name in "ba")
    assert converted(tmp_path, f"topics:\n{entries}")[1] == ["b", "a"]


@pytest.mark.skipif(
    not Path(os.environ.get("RID_TEST_DATA", "/none"), "data/bags").exists(), reason="needs RID_TEST_DATA"
)
@pytest.mark.parametrize(("bag", "scans"), [("turtlebot3-a", 134), ("turtlebot3-b", 100)])
def test_the_manual_goes_from_a_real_bag_to_a_report(tmp_path, bag, scans):
    manual = (ROOT / "docs/ros.md").read_text()
    for kind, name in [("yaml", "wiring.yaml"), ("vdta", "turtlebot.vdta")]:
        text = re.search(rf"```{kind}\n(.*?)```", manual, re.DOTALL)[1]
        assert text == (ROOT / "clients/python/examples/ros" / name).read_text()
        (tmp_path / name).write_text(text)
    run(RID, "check", "--strict", "--deny-hazards", tmp_path)
    trace = run(*RID_ROS, "trace", tmp_path / "wiring.yaml", Path(os.environ["RID_TEST_DATA"], "data/bags", bag))
    assert sum(row["ranges[0]"] != "nan" for row in csv.DictReader(trace.splitlines())) == scans
    (tmp_path / "drive.csv").write_text(trace)
    assert "planner" in run(RID, "replay", "turtlebot.vdta", "drive.csv", "--report=drive.html", cwd=tmp_path)
