"""The manual's example, in a closed loop in ir-sim."""

import json
import sys

import pytest
import yaml
from std_msgs.msg import Bool

from harness import ROOT, run

simulate = pytest.importorskip("simulate")
EXAMPLE = ROOT / "clients/python/examples/ros"


def start(world, robot):
    wiring = yaml.safe_load((EXAMPLE / "wiring.yaml").read_text())["rid"]["ros__parameters"]
    if robot == "two":
        laser = wiring["inputs"]["ranges"]
        bins = laser.pop("bins")
        wiring["inputs"]["ranges"] = {"bins": bins, "sources": {"rear": laser, "front": laser | {"topic": "front"}}}
    world.start(wiring, "-p", "use_sim_time:=true", "-p", "budget:=0.5")


@pytest.mark.parametrize("robot", simulate.ROBOTS)
def test_the_reckless_planner_collides_only_without_rid_and_the_careful_one_is_not_hindered(world, request, robot):
    worlds = request.config.getoption("worlds")
    world.serve((EXAMPLE / "turtlebot.vdta").read_text())
    start(world, robot)
    output = run(sys.executable, EXAMPLE / "simulate.py", f"--worlds={worlds}", "--robot", robot, timeout=450 * worlds)
    alone, guarded, cut, free, careful = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    print(output)
    assert alone["collisions"] > 0 and all(it["collisions"] == 0 and it["mean_metres"] > 3 for it in (guarded, cut))
    assert careful["mean_metres"] > 0.95 * free["mean_metres"]


def test_a_latched_stop_stays_when_the_node_is_killed_in_mid_run(world):
    world.serve((EXAMPLE / "turtlebot.vdta").read_text())
    start(world, "turned")
    robot = simulate.Robot(simulate.ROBOTS["turned"])
    room = simulate.make_world(0, robot.lasers)

    def metres(steps, **buttons):
        total = 0
        for _ in range(steps):
            for topic, value in buttons.items():
                world.say(topic, Bool(data=value))
            wish = simulate.careful(room.robot.state[:3, 0].tolist(), None)
            total += simulate.advance(room, robot.exchange(room, wish, patience=0.2))
        return total

    metres(1, estop=False, ack=False)
    robot.await_node()
    assert metres(20, estop=False, ack=False) > 0.3
    metres(5, estop=True)
    assert metres(10, estop=False) == 0
    world.kill_node()
    start(world, "turned")
    world.until(lambda: pytest.fail("it moved") if metres(1, estop=False) else "planner" in world.log())
    assert metres(30, estop=False, ack=False) == 0
    assert metres(20, estop=False, ack=True) > 0.3
