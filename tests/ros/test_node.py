import math
import shutil
import signal
import time
from array import array

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool, Float32MultiArray, String
from visualization_msgs.msg import MarkerArray

from bot import COMMAND, HEALTHY, LATCHED, SCAN, SET, STOP, WIRING, scan, speed_is, twist
from harness import PATIENCE, ROOT, run


def test_it_stops_for_an_obstacle_a_silent_laser_an_old_command_and_its_own_end(world):
    world.serve(SET)
    node, commands = world.start(WIRING), world.listen(Twist, "cmd_vel")
    modes = world.listen(String, "rid/mode", LATCHED)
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


def test_each_robot_takes_its_own_section_from_several_files_that_ros_would_refuse(world):
    world.serve(SET)
    (world.directory / "more.yaml").write_text("""
/robot1/rid: {ros__parameters: {vehicle_id: one}}
/robot2/rid: {ros__parameters: {vehicle_id: two}}
/**: {ros__parameters: {inputs.ranges: {no_echo: [zero, nan], mount: [0.1, 0, 0, 0, 0, 0]}}}""")
    world.start(WIRING, "--params-file", world.directory / "more.yaml", "-r", "__ns:=/robot2")
    commands, reports = world.listen(Twist, "/robot2/cmd_vel"), world.listen(DiagnosticArray, "/diagnostics")
    world.until(speed_is(commands, 1), **{"/robot2/scan": scan(nearest=0.0), "/robot2/wish": twist(1)})
    world.until(lambda: reports)
    assert reports[-1].status[0].hardware_id == "two"


def test_a_rate_that_disagrees_with_the_sets_tick_is_refused_and_a_measured_one_warned_of(world):
    world.serve(SET.replace("{", "{ tick 500ms ", 1))
    assert world.start({**WIRING, "tick": {"rate": 100}}).wait(PATIENCE) == 1
    assert "tick.rate: it is 100, and the set is written for `tick 500ms`: give 2" in world.log()
    world.start(WIRING)
    world.until(lambda: "`tick 500ms`, and ticks come every" in world.log(), **HEALTHY)


def test_a_command_keeps_its_header_gets_its_constants_and_loses_no_field_silently(world):
    world.serve(SET)
    fields = {"v": "twist.linear.x", "w": "twist.angular.z"}
    command = {"topic": "cmd_vel", "type": "geometry_msgs/TwistStamped", "fields": fields}
    world.start({**WIRING, "command": command | {"constants": {"twist.linear.z": "nan", "twist.angular.x": 2}}})
    commands, wish = world.listen(TwistStamped, "cmd_vel"), TwistStamped(twist=twist(1))
    wish.header.stamp.sec, wish.header.frame_id, wish.twist.linear.y = 77, "wheels", 0.5
    world.until(lambda: commands and commands[-1].twist.linear.x == 1, scan=scan(), wish=wish)
    assert commands[-1].header == wish.header and "uses twist.linear.y, which the base never gets" in world.log()
    assert all(math.isnan(it.twist.linear.z) and it.twist.angular.x == 2 for it in commands)
    world.until(lambda: commands[-1].twist.linear.x == STOP, wish=wish)
    assert commands[-1].header.stamp.sec > 77, "the fallback is the node's own"


def test_a_scan_that_was_long_on_its_way_is_silence(world):
    world.serve(SET)
    world.start(WIRING, "-p", "inputs.ranges.max_age:=30")
    commands, fresh, old = world.listen(Twist, "cmd_vel"), scan(), scan()
    fresh.header.stamp.sec, old.header.stamp.sec = int(time.time()), int(time.time()) - 40
    world.until(speed_is(commands, 1), scan=fresh, wish=twist(1))
    world.until(speed_is(commands, STOP), scan=old, wish=twist(1))
    assert "s old when it comes, and counts as silent" in world.log()


def test_on_arrival_a_rejected_command_does_not_stay_with_the_base(world):
    world.serve(SET.replace("> 1 }", "> 1 }  group idle { require v <= 0 }"))
    groups = {**WIRING["groups"], "idle": {"topic": "idle", "timeout": 0}}
    world.start({**WIRING, "groups": groups, "command": {**COMMAND, "on_arrival": True}})
    commands = world.listen(Twist, "cmd_vel")
    world.until(speed_is(commands, -1), scan=scan(), idle=twist(-1), estop=Bool())
    world.until(speed_is(commands, 1), **HEALTHY)
    world.until(speed_is(commands, STOP), scan=scan(nearest=0.5), wish=twist(1))


def test_rviz_gets_the_sets_shapes_and_follows_a_reload(world):
    shapes = "shape outline = circle(0.2)  shape rays = ring(ranges, -0.75 * pi, pi / 2)  shape way = arc(v, w)  group"
    world.serve(SET.replace("group", shapes))
    world.start(WIRING)
    arrays = world.listen(MarkerArray, "rid/markers")

    def drawn(name):
        points = [it.points for array in arrays[-1:] for it in array.markers if it.ns == name]
        return [(round(it.x, 2), round(it.y, 2)) for it in points[0]] if points else []

    world.until(lambda: drawn("way: released")[-1:] == [(1, 0)], **HEALTHY, estop=Bool())
    world.until(lambda: drawn("way: released")[-1] == (round(STOP, 2), 0), scan=scan(nearest=0.5), wish=twist(1))
    assert drawn("way: planner proposed")[-1] == (1, 0) and drawn("rays")[-1] == (-0.35, 0.35)
    (world.directory / "set.vdta").write_text(SET.replace("group", shapes.replace("0.2", "0.4")))
    world.until(lambda: drawn("outline")[0] == (0.4, 0), **HEALTHY)


def test_a_converted_collision_monitor_stops_and_then_leaves_the_topic_to_others(world):
    run("rid-ros", "from-nav2", ROOT / "tests/cases/collision_monitor.yaml", "--out", world.directory / "nav2")
    world.serve((world.directory / "nav2/collision_monitor.vdta").read_text())
    world.start((world.directory / "nav2/wiring.yaml").read_text(), "-p", "inputs.ranges.sources.scan.max_age:=0")
    commands, clear, near = world.listen(Twist, "cmd_vel"), scan(), scan()
    clear.header.frame_id = near.header.frame_id = "base_link"
    near.ranges[175:185] = array("f", [0.3] * 10)
    world.until(speed_is(commands, 0.5), scan=clear, cmd_vel_smoothed=twist(0.5))
    world.until(speed_is(commands, 0), scan=near, cmd_vel_smoothed=twist(0.5))

    def is_quiet():
        commands.clear()
        world.spin(0.5)
        return not commands

    world.until(is_quiet, scan=clear)


def test_the_mux_recipe_can_be_wired(world):
    world.serve((ROOT / "policies/recipes/mux.vdta").read_text())
    button = {"type": "std_msgs/Bool", "timeout": 0, "initial": 0}
    groups = {name: {"topic": name, "timeout": 60} for name in ("joystick", "planner")}
    inputs = {name: button | {"topic": name} for name in ("paused", "estop", "ack")}
    inputs |= {f"{name}_spoke": {"topic": name, "spoke": True} for name in groups}
    world.start({**WIRING, "tick": {"rate": 20}, "inputs": inputs, "groups": groups})
    commands = world.listen(Twist, "cmd_vel")
    world.until(speed_is(commands, 0.5), joystick=twist(0.5), planner=twist(1))
    world.until(speed_is(commands, 1), planner=twist(1))
    world.until(speed_is(commands, 0))


def test_colcon_builds_a_package_whose_program_is_the_node(world):
    pytest.importorskip("colcon_ros")
    shutil.copytree(ROOT / "clients/ros", world.directory / "src")
    run("colcon", "build", cwd=world.directory)
    installed = world.directory / "install/rid_ros"
    assert (installed / "share/rid_ros/launch/guard.launch.py").exists()
    assert (installed / "share/ament_index/resource_index/packages/rid_ros").exists()
    world.serve(SET)
    # With the second `--ros-args` that launch appends.
    world.start(WIRING, "--ros-args", "-r", "__ns:=/", program=[installed / "lib/rid_ros/node"])
    world.until(speed_is(world.listen(Twist, "cmd_vel"), 1), **HEALTHY)
