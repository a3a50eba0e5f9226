"""`rid-ros init` and `rid-ros from-nav2`: what they write is checked, and then replayed on a bag."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
import yaml
from pytest import approx
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bags import TYPES, about, cloud, header, link, message, rid_ros, scan, sonar, twist, vector, write_bag
from harness import RID, ROOT, run

MONITOR = (ROOT / "tests/cases/collision_monitor.yaml").read_text()
URDF = """<robot name="cart"><link name="base_link"><collision><origin xyz="0.1 0 0.2"/>
<geometry><box size="0.8 0.4 0.4"/></geometry></collision></link></robot>"""
TIMES = [tick / 10 for tick in range(10)]


def check(directory):
    run(RID, "check", "--strict", "--deny-hazards", *directory.glob("*.vdta"))


def commands(directory, bag):
    (directory / "drive.csv").write_text(rid_ros("trace", directory / "wiring.yaml", bag)[0])
    lines = run(RID, "replay", "--json", *directory.glob("*.vdta"), directory / "drive.csv").splitlines()
    return [json.loads(line)["command"] for line in lines]


def init(tmp_path, messages, types=TYPES):
    """What it says, the wiring, and the last command of the bag under the set."""
    bag, out = write_bag(tmp_path / "bag", messages, types), tmp_path / "out"
    said, _ = rid_ros("init", bag, "--out", out)
    check(out)
    return said, yaml.safe_load((out / "wiring.yaml").read_text())["/**"]["ros__parameters"], commands(out, bag)[-1]


def test_the_packages_recipes_are_those_of_the_manual():
    for name in ("zones.vdta", "ttc.vdta"):
        copy = ROOT / "clients/python/src/rid_client/ros/_makers" / name
        assert copy.read_text() == (ROOT / "policies/recipes" / name).read_text()


def test_init_guards_the_nose_of_a_long_robot_whose_laser_is_turned(tmp_path):
    messages = [link("laser", turn=about("z", 90)), (0, "/robot_description", message("std_msgs/String", URDF))]
    messages += [scan(time, lambda angle: 0.54 if abs(angle + 90) < 9 else 5) for time in TIMES]
    said, wiring, command = init(tmp_path, messages + [(time + 0.01, "/cmd_vel", twist(0.4)) for time in TIMES])
    assert command == [0, 0] and (wiring["frame"], wiring["command"]["topic"]) == ("base_link", "/cmd_vel_safe")
    assert "0.80 by 0.40 m" in said and "0.5 m/s" in said and "rid serve --policies" in said


def test_init_tells_sensors_from_maps_twins_and_cliff_sensors_and_keeps_a_sideways_speed(tmp_path):
    messages = [link("laser"), link("left", turn=about("z", 90)), link("cliff", turn=about("y", 80))]
    for time in TIMES:
        messages += [link("base_link", parent="camera", time=time, topic="/tf"), cloud(time, [[0.1, 0, 0.2]])]
        messages += [
            scan(time, 0.1),
            scan(time, 5, topic="/scan_filtered"),
            sonar(time, 3, "left"),
            sonar(time, 0.1, "cliff"),
        ]
        messages += [(time + 0.01, "/cmd_vel", twist(0.3, 0.1)), (time, "/cmd_vel_nav", twist())]
    said, wiring, command = init(tmp_path, messages)
    sources = wiring["inputs"]["ranges"]["sources"]
    assert [(it["topic"], it.get("frame_id")) for it in sources.values()] == [
        ("/scan_filtered", None),
        ("/sonar", "left"),
    ]
    assert command == [0.3, 0.1, 0] and all(words in said for words in ("a map", "the floor", "THE ROBOT'S SIZE"))


def test_init_guesses_a_drivers_word_for_open_road_and_a_missing_mount(tmp_path):
    scans = [scan(time, lambda angle, time=time: 0 if abs(angle - 400 * time + 180) < 30 else 3) for time in TIMES]
    said, wiring, command = init(tmp_path, [*scans, scan(1, 0), (1.01, "/cmd_vel", twist())])
    assert command == [0, 0], "a scan with no echo at all is from a dead laser"
    assert wiring["inputs"]["ranges"]["sources"]["scan"]["no_echo"] == ["zero"] and "has no transform" in said


def drive(*links, reading=5, **more):
    return [*links, *(scan(time, reading, **more) for time in TIMES), *((time, "/cmd_vel", twist()) for time in TIMES)]


def test_init_finds_a_centre_that_has_no_usual_name(tmp_path):
    messages = drive(link("laser", turn=about("z", 180), parent="chassis"), reading=lambda it: 0.26 + 5 * (it > -170))
    _, wiring, command = init(tmp_path, messages)
    assert (wiring["frame"], command) == ("chassis", [0, 0])


def test_init_leaves_out_the_posts_that_the_laser_stands_between(tmp_path):
    said, _, command = init(tmp_path, drive(link("laser"), reading=lambda it: 0.16 if abs(abs(it) - 45) < 3 else 5))
    assert command == [0.3, 0] and "sees the robot itself" in said and "is blind from" not in said


def test_init_says_where_the_robot_is_blind_and_that_it_cannot_turn(tmp_path):
    description = (0, "/robot_description", message("std_msgs/String", URDF))
    said, _, command = init(tmp_path, drive(link("laser"), description, span=180))
    assert (
        command == [0.3, 0] and "FORWARDS" not in said and "blind from 90° to 270°" in said and "UNSEEN = 0.35" in said
    )


def test_init_notices_a_frozen_laser_whose_clock_is_its_own(tmp_path):
    _, wiring, _ = init(tmp_path, [*(scan(time, 5, stamped=time + 500) for time in TIMES), (1, "/cmd_vel", twist())])
    assert wiring["inputs"]["ranges"]["sources"]["scan"]["needs_new_stamp"]


def test_init_names_the_remapping_for_transforms_in_a_namespace(tmp_path):
    bag = write_bag(tmp_path / "bag", drive(link("laser", topic="/r1/tf_static")))
    words = rid_ros("init", bag, "--out", tmp_path)[0].split()[-2:]
    assert words == ["-r", "/tf_static:=/r1/tf_static"]
    assert "transform" not in rid_ros("trace", tmp_path / "wiring.yaml", bag, "--ros-args", *words)[1]


def init_car(tmp_path, span):
    types = get_typestore(Stores.ROS2_HUMBLE)
    types.register(get_types_from_msg("float32 steering_angle\nfloat32 speed", "ackermann_msgs/msg/AckermannDrive"))
    stamped = "ackermann_msgs/msg/AckermannDriveStamped"
    types.register(get_types_from_msg("std_msgs/Header header\nAckermannDrive drive", stamped))
    pose = message(
        "geometry_msgs/Pose", message("geometry_msgs/Point", 0, 0, 0), message("geometry_msgs/Quaternion", 0, 0, 0, 1)
    )
    covariance = np.zeros(36)
    parts = (
        message("geometry_msgs/PoseWithCovariance", pose, covariance),
        message("geometry_msgs/TwistWithCovariance", twist(1), covariance),
    )
    messages = [link("laser", at=(0.4, 0, 0))]
    for time in TIMES:
        drive = types.types[stamped](header(time), types.types["ackermann_msgs/msg/AckermannDrive"](0, 6))
        messages += [(time, "/drive", drive), (time, "/odom", message("nav_msgs/Odometry", header(time), "", *parts))]
        messages += [scan(time + 0.01, 1.5, span=span)]
    return init(tmp_path, messages, types)


def test_init_gives_a_car_the_ttc_recipe_about_its_own_frame(tmp_path):
    said, wiring, (speed, steer) = init_car(tmp_path, span=360)
    # It has 1.42 m of room, and keeps twice its lag of 0.4 s.
    assert abs(speed - 1.42 / 0.8) < 0.01 and steer == 0
    assert "WILL NOT MOVE" not in said and "max_age" in wiring["inputs"]["speed"]
    text = (tmp_path / "out/robot.vdta").read_text()
    assert "left of base_link" in text and "BODY_X = [0.4," in text


def test_init_says_that_a_car_with_a_narrow_laser_will_not_move(tmp_path):
    said, _, (speed, _) = init_car(tmp_path, span=180)
    assert speed == 0 and "WILL NOT MOVE" in said


def test_init_says_that_a_robot_with_a_narrow_view_cannot_drive(tmp_path):
    said, _, command = init(tmp_path, drive(link("laser"), span=80))
    assert command == [0, 0] and "CANNOT DRIVE FORWARDS" in said


def test_init_trusts_no_sensor_that_looks_over_the_obstacles(tmp_path):
    ceiling = [[2 * math.cos(angle), 2 * math.sin(angle), 2.5] for angle in np.radians(range(360))]
    messages = drive(link("laser", turn=about("y", -60)), link("camera"), *(cloud(time, ceiling) for time in TIMES))
    said, _, command = init(tmp_path, messages)
    assert command == [0, 0] and "far from level" in said


def test_a_converted_mux_stops_for_a_broken_command_of_a_higher_topic(tmp_path):
    entries = "joy: {topic: joy, timeout: 0.5, priority: 9}, nav: {topic: nav, timeout: 0.5, priority: 1}"
    (tmp_path / "mux.yaml").write_text(f"topics: {{{entries}}}")
    rid_ros("from-twist-mux", tmp_path / "mux.yaml", "--out", tmp_path)
    messages = [(0, "/joy", twist(math.nan)), *((time + 0.01, "/nav", twist()) for time in TIMES)]
    speeds = [command[0] for command in commands(tmp_path, write_bag(tmp_path / "bag", messages))]
    assert not any(speeds[:8]) and speeds[-1] == 0.3


@pytest.mark.skipif(
    not Path(os.environ.get("RID_TEST_DATA", "/none"), "data/bags").exists(), reason="needs RID_TEST_DATA"
)
@pytest.mark.parametrize("name", ["turtlebot3-a", "turtlebot3-b", "nav2-zstd"])
def test_init_lets_a_real_bags_robot_drive(tmp_path, name):
    bag = Path(os.environ["RID_TEST_DATA"], "data/bags", name)
    rid_ros("init", bag, "--out", tmp_path)
    check(tmp_path)
    released = commands(tmp_path, bag)
    assert sum(any(command) for command in released) > len(released) / 2


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    directory = tmp_path_factory.mktemp("nav2")
    rid_ros("from-nav2", ROOT / "tests/cases/collision_monitor.yaml", "--out", directory)
    return directory


def test_a_converted_monitor_passes_the_strictest_check(monitor):
    check(monitor)


@pytest.mark.parametrize(
    ("degrees", "distance", "wish", "released"),
    [
        pytest.param(0, 9, (0.8, 0.1, 1), (0.8, 0.1, 1), id="clear"),
        pytest.param(0, 0.3, (0, 0, 1), (0, 0, 0), id="stop"),
        pytest.param(90, 0.6, (0.4, 0, 0.2), (0.1, 0, 0.05), id="slowdown"),
        pytest.param(-90, 0.9, (0.8, 0, 0.2), (0.4, 0, 0.1), id="limit of the speed"),
        pytest.param(-90, 0.9, (0.2, 0, -1), (0.1, 0, -0.5), id="limit of the turn"),
        pytest.param(0, 1.21, (1, 0, 0), (0.5, 0, 0), id="approach"),
        pytest.param(-90, 1.16, (0, -1, 0), (0, -0.5, 0), id="approach sideways"),
        pytest.param(180, 0.8, (-0.1, 0, 0), (0, 0, 0), id="velocity polygon"),
        pytest.param(180, 0.8, (0.1, 0, 0), (0.1, 0, 0), id="the other velocity polygon"),
        pytest.param(180, 0.8, (0.1, 0, 3), (0, 0, 0), id="no velocity polygon"),
    ],
)
def test_each_zone_does_what_it_does_in_nav2(monitor, tmp_path, degrees, distance, wish, released):
    seen = scan(0, lambda angle: distance if abs(math.remainder(angle - degrees, 360)) < 3 else 9)
    command = message("geometry_msgs/Twist", vector(*wish[:2]), vector(z=wish[2]))
    bag = write_bag(tmp_path / "bag", [link("laser"), seen, (0.1, "/cmd_vel_smoothed", command)])
    assert commands(monitor, bag) == [approx(released, abs=0.01)]


@pytest.mark.parametrize(("points", "speed"), [([], 0.3), ([[0.6, 0, height / 100] for height in range(10, 40)], 0)])
def test_a_thin_rod_counts_though_the_robots_own_forks_are_before_it(tmp_path, points, speed):
    zone = {"type": "polygon", "action_type": "stop", "min_points": 6, "points": [0.4, 0.3, 0.8, 0.3, 0.8, -1, 0.4, -1]}
    keys = {"base_frame_id": "base_link", "polygons": ["front"], "front": zone, "observation_sources": ["camera"]}
    keys["camera"] = {"type": "pointcloud", "topic": "points"}
    (tmp_path / "nav2.yaml").write_text(json.dumps({"collision_monitor": {"ros__parameters": keys}}))
    rid_ros("from-nav2", tmp_path / "nav2.yaml", "--out", tmp_path)
    check(tmp_path)
    messages = [link("camera"), cloud(0, [[0.3, 0, 0.1], *points]), (0.1, "/cmd_vel_smoothed", twist())]
    assert commands(tmp_path, write_bag(tmp_path / "bag", messages)) == [[speed, 0, 0]]


def test_a_silent_source_stops_the_robot_though_it_covers_one_side(monitor, tmp_path):
    wishes = [(time, "/cmd_vel_smoothed", twist()) for time in (0.9, 1.05)]
    assert commands(monitor, write_bag(tmp_path / "bag", [link("laser"), scan(0, 9, span=90), *wishes]))[-2:] == [
        [0.3, 0, 0],
        [0, 0, 0],
    ]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("type: scan,", "type: polygon,", "scan.type: a source of type 'polygon'"),
        ("type: scan,", "type: pointcloud, use_global_height: true,", "scan.use_global_height"),
        ("radius: 1.0", "polygon_sub_topic: zone", "Limit.polygon_sub_topic"),
        ("local_costmap:", "elsewhere:", "Approach.footprint_topic"),
        ("action_type: limit", "action_type: limit, min_points: 2000", "Limit.min_points"),
        ("action_type: limit", "action_type: slow", "Limit.action_type"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_by_name(tmp_path, old, new, words):
    (tmp_path / "nav2.yaml").write_text(MONITOR.replace(old, new))
    with pytest.raises(SystemExit, match=words):
        rid_ros("from-nav2", tmp_path / "nav2.yaml", "--out", tmp_path)
    assert not (tmp_path / "wiring.yaml").exists()
