"""The language against software that is not this release's."""

import io
import json
import random
import subprocess
import sys
import tarfile

import pytest
import reelay

from harness import RID, ROOT, run

#: The first release, whose clients know nothing of computed groups.
RELEASED = "15c3474"


@pytest.mark.parametrize("seed", range(4))
def test_history_agrees_with_reelay(tmp_path, seed):
    chance = random.Random(seed)

    def formula(depth):
        """In our words, and in reelay's."""
        if depth == 0:
            name = chance.choice("pq")
            return chance.choice([(name, f"{{{name}}}"), (f"(not {name})", f"(not {{{name}}})")])
        (a, their_a), (b, their_b) = formula(depth - 1), formula(chance.randrange(depth))
        # To reelay an upper bound of 0 is none.
        high = chance.randint(1, chance.choice([3, 30, 1000]))
        low = chance.choice([0, chance.randint(0, high)])
        ours, theirs = chance.choice([(f", {low}, {high}", f"[{low}:{high}]")] * 4 + [(f", {low}, inf", f"[{low}:]")])
        return chance.choice(
            [
                (f"once({a}{ours})", f"(once{theirs} {their_a})"),
                (f"historically({a}{ours})", f"(historically{theirs} {their_a})"),
                (f"since({a}, {b}{ours})", f"({their_a} since{theirs} {their_b})"),
                (f"prev({a}, false)", f"(pre {their_a})"),
            ]
        )

    formulas = [formula(1 + number % 3) for number in range(30)]
    groups = "\n".join(f"let f{n} = {ours} group g{n} {{ require f{n} }}" for n, (ours, _) in enumerate(formulas))
    channels = "input p: bool input q: bool output u: float fallback u = 0"
    (tmp_path / "set.vdta").write_text(f"policyset s {{ {channels} {groups} }}")

    # Spells of every length, so that long bounds matter too.
    trace = []
    while len(trace) < 8000:
        odds = [chance.choice([0, 0.002, 0.1, 0.5, 0.998, 1]) for _ in "pq"]
        trace += [[chance.random() < odd for odd in odds] for _ in range(chance.choice([5, 50, 1200]))]
    lines = (json.dumps({"input": row, "outputs": [[0]] * len(formulas)}) for row in trace)
    (tmp_path / "trace.jsonl").write_text("\n".join(lines))
    replayed = run(RID, "replay", "--json", tmp_path / "set.vdta", tmp_path / "trace.jsonl").splitlines()
    verdicts = [json.loads(line)["verdicts"] for line in replayed]

    varying = 0
    for number, (ours, theirs) in enumerate(formulas):
        monitor = reelay.discrete_timed_monitor(pattern=theirs, condense=False)
        expected = [monitor.update({"p": p, "q": q})["value"] for p, q in trace]
        assert [tick[number] == "ELIGIBLE" for tick in verdicts] == expected, ours
        varying += len(set(expected)) == 2
    assert varying >= 20


def test_the_released_client_drives_under_computed_groups_and_history(serve, tmp_path):
    archive = subprocess.run(["git", "archive", f"{RELEASED}:clients/python/src"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this clone lacks the first release's commit")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as sources:
        sources.extractall(tmp_path, filter="data")
    daemon = serve(policy=(ROOT / "tests/fixtures/v2/policy.vdta").read_text())
    program = f"""
import json, rid_client
assert rid_client.__file__.startswith({str(tmp_path)!r})
groups = {{"learner": lambda _: {{"v": 1}}, "planner": lambda _: {{"v": 0.5}}}}
checkpoint, decisions = b"", []
for stop, ack, gap in [(0, 0, 5), (0, 0, 0.5), (1, 0, 5), (0, 0, 5), (0, 1, 5), (0, 0, 5)]:
    with rid_client.Vehicle("car", {daemon.address!r}, groups=groups, resume_from=checkpoint, takeover=True) as car:
        decisions.append(car.step({{"stop": stop, "ack": ack, "scan": [gap] * 3}}, 30))
        checkpoint = car.checkpoint
print(json.dumps([[it.mode, round(it.command["v"], 4)] for it in decisions]))
"""
    assert json.loads(run(sys.executable, "-c", program, cwd=tmp_path)) == [
        ["planner", 0.5],
        ["slowed", 0.0725],
        ["fallback", 0],
        ["fallback", 0],
        ["slowed", 0.275],
        ["planner", 0.5],
    ]
