"""The Python client's reconnecting, with no socket, thread or clock. The Rust client has the same two tests."""

import heapq
import random
from collections import Counter
from dataclasses import replace

import pytest

from harness import ROOT
from rid_client import Flags, Opened, Refused, Release, RidError, Unreachable
from rid_client._continuity import Continuity, Dial, Prepare
from rid_client._messages import CaughtUp, Draining, Input, Missed, Open, Outputs

SCENARIOS = (ROOT / "tests/cases/continuity.txt").read_text().split("\n= ")[1:]
#: So that times which are equal in milliseconds count as reached.
ROUNDING = 1e-9


def opened(next_tick, is_old=False):
    return Opened("", "", {"x": 1}, {}, [], [0], next_tick, None, [1], 0 if is_old else 1 << 20)


def release(tick, command, checkpoint):
    return Release(tick, [command], None, None, False, [], checkpoint)


def apply(machine, now, event, *words):
    first, second, third = [int(word) if word.isdigit() else word for word in (*words, "", "", "")][:3]
    {
        "opened": lambda: machine.on_answer(first, opened(second, third), now),
        "flags": lambda: machine.on_answer(first, Flags(second, [], None, None), now),
        "release": lambda: machine.on_answer(first, release(second, third, bytes([second + 1])), now),
        "caught": lambda: machine.on_answer(first, CaughtUp(second, bytes([second])), now),
        "draining": lambda: machine.on_answer(first, Draining(), now),
        "end": lambda: machine.on_end(first, Unreachable() if second == "UNAVAILABLE" else Refused(second, ""), now),
        "step": lambda: machine.begin([first], now, 0.2, 0),
        "give": lambda: machine.give([[first]], now),
        "overrun": lambda: machine.miss("late", now),
        "skip": lambda: machine.skip([first], now),
        "stall": machine.stall,
        "ready": lambda: machine.on_ready(now),
        "wait": lambda: None,
    }[event]()
    machine.check_time(now + ROUNDING)
    machine.check_invariant()


def say(machine, it):
    def first(values):
        return f"{values[0]:g}" if values else ""

    match it:
        case Dial(replica, request, delay):
            after = f" after {delay * 1000:g}" if delay else ""
            return f"dial {replica} #{request.attempt} from {first(request.resume_from) or 0}{after}"
        case Prepare(replica, is_urgent):
            return f"prepare {replica}{' urgently' * is_urgent}"
        case Input(tick, values):
            return f"input {tick}:{first(values)}"
        case Outputs(tick, groups):
            return f"outputs {tick}:{first(groups[0])}"
        case Missed(entries):
            return "missed " + " ".join(f"{e.tick}+{e.ticks}:{first(e.values)}:{first(e.applied)}" for e in entries)
        case Flags():
            return "run"
    word = "released" if isinstance(it, Release) else "failed" if isinstance(it, RidError) else "local"
    return f"{word} {first(machine.applied)}"


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.split(":")[0])
def test_the_shared_scenarios(scenario):
    title, *lines = scenario.strip().splitlines()
    machine = Continuity(Open(""), int(title.split()[-1]), 0)
    machine.backlog.capacity = 3
    for line in lines:
        event, expected = line.split("->")
        time, *words = event.split()
        apply(machine, int(time) / 1000, *words)
        said = [say(machine, it) for it in (*machine.actions, machine.progress) if it is not None]
        machine.actions, machine.progress = [], None
        assert "; ".join(said) == expected.strip(), line


class World:
    """Replicas whose set remembers every input, output and applied command, and releases a hash of them all."""

    def __init__(self, seed):
        self.machine, self.random = Continuity(Open(""), 1 + seed % 3, 0), random.Random(seed)
        self.now = self.faults = self.sent = 0
        self.answers = []

    def post(self, answer):
        fault = self.random.randrange(4) if self.random.random() < self.faults else None
        if fault == 0:
            self.post(Draining())
        self.is_silent |= fault == 1
        if not self.is_silent:
            self.is_silent = fault == 2
            delay = self.random.uniform(0, 0.4 if fault == 3 else 0.008)
            self.busy_until, self.sent = max(self.busy_until, self.now + delay), self.sent + 1
            heapq.heappush(self.answers, (self.busy_until, self.sent, self.stream, None if fault == 2 else answer))

    def hear(self, value):
        self.digest = hash((self.digest, float(value)))

    def begin(self, tick, value):
        assert (tick, self.is_in_tick) == (self.next_tick, False)
        self.next_tick += 1
        self.hear(value)

    def end(self):
        self.is_in_tick = False
        self.post(release(self.next_tick - 1, self.digest % 1000003, (self.digest, self.next_tick)))

    def serve(self, action):
        reload = (
            ("", [self.random.randrange(9)], [self.random.randrange(9)]) if self.random.random() < 0.05 else (None,) * 3
        )
        match action:
            case Dial(_, request, delay):
                self.digest, self.next_tick = request.resume_from or (0, 0)
                self.stream, self.busy_until, self.is_in_tick, self.is_silent = (
                    request.attempt,
                    self.now + delay,
                    False,
                    False,
                )
                self.post(replace(opened(self.next_tick), fallback=[self.random.randrange(9)]))
            case Input(tick, [value]):
                self.begin(tick, value)
                self.is_in_tick = True
                self.post(Flags(tick, [], *reload))
            case Outputs(tick, [[value]]):
                assert self.is_in_tick and tick + 1 == self.next_tick
                self.hear(value)
                self.end()
            case Missed(entries):
                for entry in entries:
                    self.end() if self.is_in_tick else self.begin(entry.tick, entry.values[0])
                    assert entry.tick + 1 == self.next_tick
                    self.hear(entry.applied[0])
                self.post(CaughtUp(self.next_tick, (self.digest, self.next_tick)))

    def advance(self):
        while self.machine.actions:
            self.serve(self.machine.actions.pop(0))
        self.now = min(self.now + 0.005, self.answers[0][0] if self.answers else self.now + 1)
        if self.answers and self.answers[0][0] <= self.now:
            *_, stream, answer = heapq.heappop(self.answers)
            tell = self.machine.on_answer if answer else self.machine.on_end
            tell(stream, answer or Unreachable(), self.now)
        elif self.random.random() < 0.1:
            self.machine.on_ready(self.now)
        self.machine.check_time(self.now)
        self.machine.check_invariant()

    def step(self, digest):
        """Gives the digest after the step, and whether it got a release."""
        machine, start, runs = self.machine, self.now, 0
        value, output = float(self.random.randrange(100)), float(self.random.randrange(100))
        machine.begin([value], start, 0.2, 0)
        while machine.progress is None or isinstance(machine.progress, Flags):
            if machine.progress:
                runs, machine.progress = runs + 1, None
                machine.miss("late", self.now) if self.random.random() < self.faults / 2 else machine.give(
                    [[output]], self.now
                )
            else:
                self.advance()
        is_released, machine.progress = isinstance(machine.progress, Release), None
        digest = hash((hash((digest, value)), output if is_released else float(machine.applied[0])))
        assert runs <= 1 and self.now <= start + 0.206 and (not is_released or machine.applied == [digest % 1000003])
        return digest, is_released


def test_the_applied_commands_are_those_of_one_uninterrupted_session():
    steps = Counter()
    for seed in range(90):
        world, digest = World(seed), 0
        while not world.machine.has_opened:
            world.advance()
        for tick in range(200):
            world.faults = [0.01, 0.06, 0.25][seed // 3 % 3] if tick < 150 else 0
            digest, is_released = world.step(digest)
            steps[is_released] += 1
            for _ in range(world.random.randrange(4)):
                world.advance()
        assert is_released, f"seed {seed} did not recover"
    assert steps[True] > 9000 and steps[False] > 900, steps
