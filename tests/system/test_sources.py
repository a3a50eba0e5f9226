"""Which messages count for an input: their age, their device, short presses, and the parameters that say so."""

import json
import math
import sqlite3

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bags import COMMAND, SCAN, SONAR, header, message, rid_ros, scan, sonar, stamp, twist, write_bag

JOY = {"topic": "joy", "type": "sensor_msgs/msg/Joy", "field": "buttons[1]"}
JOINTS = {"topic": "joints", "type": "sensor_msgs/msg/JointState", "field": "position"}
GAP = SONAR | {"field": "range"}


def joy(time, down, stamped=None):
    return time, "/joy", message("sensor_msgs/Joy", header(stamped or time), np.float32([]), np.int32([0, down]))


def joints(time, **positions):
    empty, values = np.float64([]), np.float64([*positions.values()])
    return time, "/joints", message("sensor_msgs/JointState", header(time), [*positions], values, empty, empty)


def blip(kind, rest, short):
    return [(time, "/plc", message(kind, value)) for time, value in ((0.05, rest), (0.12, short), (0.18, rest))]


def test_a_gamepads_short_press_is_kept_unasked(trace):
    assert trace.column(JOY, [joy(0.05, 0), joy(0.12, 1), joy(0.18, 0)]) == "0 1 0"


@pytest.mark.parametrize(
    ("kind", "pressed", "rest", "short", "seen"),
    [
        ("UInt8", True, 0, 255, "0 255 0"),
        ("Int32", False, 1, 0, "1 0 1"),
        ("Int32", 3, 1, 3, "1 3 1"),
        ("Float32", True, 0, math.nan, "0 nan 0"),
        ("Float32", 0.1, 0, 0.1, "0 0.1 0"),
        ("Int32", None, 2, 1, "2 2 2"),
    ],
)
def test_pressed_holds_for_any_number(trace, kind, pressed, rest, short, seen):
    source = {"topic": "plc", "type": f"std_msgs/{kind}", "pressed": pressed}
    assert trace.column(source, blip(f"std_msgs/{kind}", rest, short)) == seen


def test_a_press_that_comes_too_late_is_a_doubt(trace):
    assert trace.column(JOY | {"max_age": 1}, [joy(0.05, 0), joy(0.12, 1, stamped=-5), joy(0.18, 0)]) == "0 nan 0"


@pytest.mark.parametrize(("stamped", "seen"), [(-5, "nan nan nan"), (-0.25, "5 5 nan"), (60, "nan nan nan")])
def test_max_age_goes_by_the_stamp_in_each_tick(trace, stamped, seen):
    source = SCAN | {"field": "ranges[0]", "max_age": 0.5}
    assert trace.column(source, [scan(0.05, 5, stamped=stamped)]) == seen


def test_an_older_stamp_does_not_replace_a_newer_one(trace):
    assert (
        trace.column(SCAN | {"field": "ranges[0]", "max_age": 1}, [scan(0.05, 1), scan(0.06, 5, stamped=0)]) == "1 1 1"
    )


def test_a_frozen_driver_that_alternates_two_buffers_times_out(trace):
    messages = [scan(0.02 * at, 5, stamped=at % 2 / 100) for at in range(15)]
    assert trace.column(SCAN | {"field": "ranges[0]", "needs_new_stamp": True, "timeout": 0.1}, messages) == "5 nan nan"


def test_stamps_that_lag_get_a_warning_without_max_age(trace):
    assert trace.column(SCAN | {"field": "ranges[0]"}, [scan(0.05, 5, stamped=-5)]) == "5 5 5"
    assert "inputs.x.max_age: scan is 5.05 s old" in trace.warnings


def test_a_simulators_stamps_follow_its_clock_and_with_use_sim_time_so_do_the_ticks(trace):
    clocks = [(time, "/clock", message("rosgraph_msgs/Clock", stamp(time / 2 - 900))) for time in (0, 0.1, 0.2, 0.3)]
    inputs, messages = {"x": SCAN | {"field": "ranges[0]", "max_age": 0.11}}, [*clocks, scan(0, 5, stamped=-900)]
    assert trace.column(inputs["x"], messages) == "5 5 nan"
    assert [row["time"] for row in trace(inputs, messages, use_sim_time=True)] == [0.05, 0.1, 0.15]


def test_each_device_on_a_topic_is_timed_by_its_own_messages(trace):
    messages = [sonar(0.05, 0.5, "left"), *(sonar(time, 3, "right") for time in (0.06, 0.16, 0.26))]
    assert trace.column(GAP | {"frame_id": "left", "timeout": 0.2}, messages) == "0.5 0.5 nan"
    messages = [joints(0.05, wrist=0, elbow=2), joints(0.06, finger=9), joints(0.26, finger=9)]
    assert trace.column(JOINTS | {"name": "elbow", "timeout": 0.2}, messages) == "2 2 nan"


def test_several_names_make_an_array_in_the_wirings_order(trace):
    row = trace(
        {"q": JOINTS | {"name": ["finger", "elbow"]}}, [joints(0.05, wrist=0, elbow=2), joints(0.06, finger=9)]
    )[0]
    assert (row["q[0]"], row["q[1]"]) == (9, 2)


def test_frames_or_names_that_keep_changing_get_a_warning(trace):
    trace.column(GAP, [sonar(0.01 * at, 1, side) for at, side in enumerate(["left", "right"] * 2)])
    assert "inputs.x.frame_id: sonar keeps changing" in trace.warnings
    trace.column(JOINTS | {"field": "position[0]"}, [joints(0.01 * at, **{it: 1}) for at, it in enumerate("abab")])
    assert "inputs.x.name: joints keeps changing" in trace.warnings


def test_an_input_says_whether_a_topic_has_spoken(trace):
    assert trace.column({"topic": "joy", "type": JOY["type"], "spoke": True}, [joy(0.15, 0)]) == "0 1 0"


def test_a_field_that_the_base_would_not_get_gets_a_warning(trace):
    trace({}, [(0.05, "/cmd_vel", twist(y=0.2))])
    assert "uses linear.y" in trace.warnings


def test_a_bag_of_sensors_alone_gives_a_trace_without_outputs(trace):
    halt = {"topic": "halt", "type": "std_msgs/Bool", "initial": 0, "timeout": 0}
    rows = trace({"gap": GAP, "halt": halt}, [sonar(0, 1)], times=(), tick={"topic": "sonar"})
    assert rows == [{"time": 0, "gap": 1, "halt": 0}] and "'halt'" in trace.warnings and "'cmd_vel'" in trace.warnings


def without_definitions(bag):
    with sqlite3.connect(next(bag.glob("*.db3"))) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;")


def test_a_bag_without_definitions_may_have_humbles_types_or_the_latest(trace):
    assert trace.column(GAP, [sonar(0.05, 1.5)], edit=without_definitions) == "1.5 1.5 1.5"
    latest = get_typestore(Stores.LATEST)
    with_variance = latest.types[GAP["type"]](header(0.05), 0, 0.5, 0.02, 4.0, 2.5, 0.1)
    assert trace.column(GAP, [(0.05, "/sonar", with_variance)], edit=without_definitions, types=latest) == "2.5 2.5 2.5"


def test_a_robots_own_types_come_from_msg_files(trace, tmp_path):
    types, texts = get_typestore(Stores.ROS2_HUMBLE), {"Cell": "float32 volts # Größe", "Pack": "uint8 id\nCell cell"}
    (tmp_path / "own").mkdir()
    for name, text in texts.items():
        types.register(get_types_from_msg(text, f"bot_msgs/msg/{name}"))
        (tmp_path / f"own/{name}.msg").write_text(text, encoding="utf-16", newline="\r\n")
    messages = [(0.05, "/pack", types.types["bot_msgs/msg/Pack"](1, types.types["bot_msgs/msg/Cell"](3.5)))]
    source, how = {"topic": "pack", "type": "bot_msgs/Pack", "field": "cell.volts"}, {"edit": without_definitions}
    with pytest.raises(SystemExit, match=r"bot_msgs/msg/Pack.*--msg"):
        trace.column(source, messages, types=types, **how)
    assert trace.column(source, messages, types=types, words=["--msg", tmp_path / "own"], **how) == "3.5 3.5 3.5"


BASE = {
    "tick": {"topic": "/go"},
    "inputs": {"x": {"topic": "/none", "type": "std_msgs/Int32", "initial": 1}},
    "groups": {"planner": {"topic": "/go"}},
    "command": COMMAND,
}


def resolved(tmp_path, files, *words):
    """The `initial` that a node gets from files of sections, each of which is the whole wiring or sets that key."""
    paths = [tmp_path / f"{number}.yaml" for number in range(len(files))]
    for path, sections in zip(paths, files, strict=True):
        filled = {
            node: {"ros__parameters": it if it is BASE else {"inputs.x.initial": it}} for node, it in sections.items()
        }
        path.write_text(json.dumps(filled))
    bag, more = (
        write_bag(tmp_path / "bag", [(0, "/go", twist())]),
        [f"--params-file={path}".split("=") for path in paths[1:]],
    )
    text, _ = rid_ros("trace", paths[0], bag, "--ros-args", *words, *(word for pair in more for word in pair))
    return float(text.splitlines()[1].split(",")[1])


@pytest.mark.parametrize(
    ("files", "words", "initial"),
    [
        pytest.param([{"rid": BASE}, {"/**": 2}], [], 2, id="a later file wins"),
        pytest.param([{"rid": BASE}, {"rid": 2}], ["-p", "inputs.x.initial:=3"], 3, id="-p wins"),
        pytest.param([{"rid": BASE}], ["-p", "other:inputs.x.initial:=3"], 1, id="-p for another node"),
        pytest.param([{"rid": BASE}, {"rid": 2}], ["-r", "__ns:=/a"], 2, id="every file in a namespace"),
        pytest.param([{"/**": BASE, "/b/rid": 2, "/a/rid": 3}], ["-r", "__ns:=/b"], 2, id="its own section"),
        pytest.param([{"/a/rid": 2, "rid": BASE}], ["-r", "__ns:=/a"], 2, id="its own over one without a namespace"),
        pytest.param([{"/a/rid": BASE}, {"rid": 2}], ["-r", "__ns:=/a"], 1, id="its own though it comes first"),
        pytest.param([{"/**": BASE, "/*/rid": 2, "/*": 3}], ["-r", "__ns:=/a"], 2, id="a star is one name"),
        pytest.param([{"/a/rid": BASE}], [], 1, id="the only wiring"),
    ],
)
def test_parameters_are_resolved_in_order(tmp_path, files, words, initial):
    assert resolved(tmp_path, files, *words) == initial


def test_a_robot_never_takes_anothers_wiring(tmp_path):
    with pytest.raises(SystemExit, match="a wiring for /robot1/rid, and none for /robot2/rid"):
        resolved(tmp_path, [{"/robot1/rid": BASE}], "-r", "__ns:=/robot2")
