"""A seeded simulation of the whole system: real daemons, both clients, and trouble at any moment.

No vehicle may move between a press and its acknowledgement, and all drive again once all is healthy and acknowledged.
A seed fixes what happens in which tick, though not how the processes are scheduled. `RID_SEEDS=0..100` runs more.
"""

import os
import random
import time

import pytest
from fleet import PUPPETS, Program, Replica

from harness import PATIENCE

TICKS, BUDGET = 400, 0.08
#: The same stop, in every form.
STOPS = [
    "let stopped = latched(estop, ack)  group planner { suspend when stopped  RULE }",
    "let halted = latched(estop, ack)  group planner { require not halted  RULE }",
    "let stopped = since(not ack, estop)  group planner { suspend when stopped  RULE }",
    "let clear = not since(not ack, estop)  group planner { suspend when not clear  RULE }",
    """group planner { RULE  accepting on { when estop -> off  else -> on }
                       rejecting off { when ack and not estop -> on  else -> off } }""",
]
NO_STOP = "group planner { RULE }"


def policy(stop, least_gap):
    return f"""policyset rover {{ input estop: bool  input ack: bool  input gap: float  output v: float
      fallback v = 0  allow fallback  {stop.replace("RULE", f"require gap > {least_gap}")} }}"""


class Fleet:
    def __init__(self, directory, seed):
        self.random, self.directory, self.story = random.Random(seed), directory, []
        (directory / "policies").mkdir()
        self.replicas, self.programs = [], []
        self.put("rover.vdta", self.some_policy())
        #: The vehicles whose stop is pressed and not acknowledged, and those that have driven.
        self.stopped, self.driven = set(), set()
        #: A press that a version without a stop judges stops nothing, and rightly so.
        self.may_lack_stop = False

    def start(self):
        self.replicas += [Replica(self.directory, number) for number in (1, 2)]
        for client in PUPPETS:
            for ids in ([f"{client}-car"], [f"{client}-row-{row}" for row in range(3)]):
                addresses = self.random.sample([it.address for it in self.replicas], 2)
                self.programs.append(Program(client, ids, self.directory, addresses))
        self.ids = [it for program in self.programs for it in program.ids]
        self.heal()

    def heal(self):
        for replica in self.replicas:
            replica.heal()
        for program in self.programs:
            program.start()

    def some_policy(self):
        return policy(self.random.choice(STOPS), self.random.choice([1, 2, 3]))

    def put(self, name, text):
        (self.directory / "draft").write_text(text)
        (self.directory / "draft").replace(self.directory / "policies" / name)
        for replica in self.replicas:
            replica.reload()

    def edit(self):
        self.put("rover.vdta", self.some_policy())

    def propose(self):
        self.put("rover.vdta.next", self.some_policy())

    def propose_parking(self):
        self.put("rover.vdta.next", policy(self.random.choice(STOPS), 99))

    def propose_no_stop(self):
        self.may_lack_stop = True
        self.put("rover.vdta.next", policy(NO_STOP, 1))

    def stage(self):
        self.put("rollout.toml", f"[rover]\npercent = {self.random.choice([0, 50, 100])}\nwithdraw_min_ticks = 10\n")

    def promote(self):
        candidate = self.directory / "policies/rover.vdta.next"
        if candidate.exists() and "estop" in candidate.read_text().partition("allow")[2]:
            candidate.replace(candidate.with_suffix(""))

    def roll_back(self):
        (self.directory / "policies/rover.vdta.next").unlink(missing_ok=True)

    def cause_trouble(self):
        replica, program = self.random.choice(self.replicas), self.random.choice(self.programs)
        odds = {replica.kill: 2, replica.drain: 1, replica.freeze: 1, replica.heal: 5, program.kill: 2, self.heal: 3}
        odds |= {self.edit: 4, self.propose: 2, self.stage: 3, self.promote: 1, self.roll_back: 1}
        odds |= {self.propose_parking: 1, self.propose_no_stop: 0.5}
        (event,) = self.random.choices(list(odds), list(odds.values()))
        self.story.append(f"{event.__qualname__} (replica {replica.number}, {program.ids[0]})")
        event()

    def some_input(self):
        """Now and then a press, an acknowledgement or a dead sensor."""
        estop, ack, is_dead = (self.random.random() < chance for chance in (0.02, 0.03, 0.05))
        return {"estop": int(estop), "ack": int(ack), "gap": None if is_dead else 9}

    def tick(self, inputs, budget):
        """Gives the vehicles that drive."""
        running, moving = [it for it in self.programs if it.process], set()
        for program in running:
            program.send(inputs, budget)
        for vehicle, (speed, is_released) in (it for program in running for it in program.receive().items()):
            given = inputs[vehicle]
            has_stopped = is_released and speed == 0 and given["gap"] is not None
            if given["estop"] and (has_stopped or not self.may_lack_stop):
                self.stopped.add(vehicle)
            elif given["ack"] and not given["estop"]:
                self.stopped.discard(vehicle)
            if given["estop"] or given["ack"] or not is_released:
                self.story.append(f"  {vehicle} {given} -> {speed}, released: {is_released}")
            if speed:
                assert vehicle not in self.stopped, self.tell(f"{vehicle} moves though it is stopped", vehicle)
                moving.add(vehicle)
        self.driven |= moving
        return moving

    def tell(self, what, vehicle):
        story = [line for line in self.story if not line.startswith(" ") or f" {vehicle} " in line]
        return "\n".join([*story[-60:], what, f"The logs are in {self.directory}"])

    def recover(self):
        self.roll_back()
        self.edit()
        deadline, moving = time.monotonic() + PATIENCE / 2, set()
        while waiting := sorted(set(self.ids) - moving):
            assert time.monotonic() < deadline, self.tell(f"{waiting} do not drive again", waiting[0])
            self.heal()
            for ack in (1, 0):
                moving = self.tick({it: {"estop": 0, "ack": ack, "gap": 9} for it in self.ids}, 1)
            time.sleep(0.02)

    def close(self):
        for part in self.programs + self.replicas:
            part.kill()


@pytest.mark.parametrize("seed", range(*map(int, os.environ.get("RID_SEEDS", "0..3").split(".."))))
def test_no_vehicle_moves_while_it_is_stopped_and_all_drive_again(tmp_path, seed):
    fleet = Fleet(tmp_path, seed)
    try:
        fleet.start()
        for _ in range(TICKS):
            if fleet.random.random() < 0.15:
                fleet.cause_trouble()
            fleet.tick({it: fleet.some_input() for it in fleet.ids}, BUDGET)
        assert fleet.driven, "a fleet that stands proves nothing"
        fleet.recover()
    finally:
        fleet.close()
