"""Proofs about worlds, which need Z3."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from harness import RID, ROOT, eventually, run

CASES = ROOT / "tests/cases/worlds"
OTHERS = Path(os.environ.get("RID_TEST_DATA", "/nonexistent"), "cases/worlds")
VERSION = 'case "$q" in *get-info*) echo \'(:version "%s")\'; echo end-of-answer; exit;; esac'


@pytest.fixture
def check(tmp_path):
    def check(text, *flags, **options):
        (tmp_path / "set.vdta").write_text(text)
        done = subprocess.run([RID, "check", "--json", *flags, tmp_path / "set.vdta"], capture_output=True, **options)
        report = json.loads(done.stdout)
        assert not report["errors"] and "PROVER HAD" not in str(report), report
        return report["ensures"], report["ensure_reasons"]

    return check


def rover(rules, world, inputs="input gap: float in [0, 50]"):
    return f"""policyset s {{ tick 100ms  {inputs}  output v: float in [-1, 2]  fallback v = 0  allow fallback
               {rules}  world {{ {world} }} }}"""


APPROACH = "state d in [1, 9]  sense gap = d within 0.02  next d = d - v * tick  ensure apart: d >= 0.3"


def test_true_claims_are_proved_with_a_helping_claim_or_with_none(check):
    assert check((CASES / "shuttle.vdta").read_text())[0] == {"clear": "proved", "can_stop": "proved"}
    assert check((CASES / "oven.vdta").read_text())[0] == {"never_scorches": "proved", "stays_warm": "violated"}
    assert check((ROOT / "tests/fixtures/v3/world.vdta").read_text())[0] == {"clear": "proved"}
    geofence = ROOT / "policies/recipes/geofence"
    run(RID, "check", "--strict", "--world", f"{geofence}.world", f"{geofence}.vdta")


def test_a_claim_that_lacks_its_helper_shows_a_state_that_leads_out_of_it(check):
    answers, reasons = check(re.sub("ensure can_stop.*", "", (CASES / "shuttle.vdta").read_text()))
    before, after = map(float, re.findall(r"distance = ([-\d.e]+)", reasons["clear"]))
    assert answers == {"clear": "unknown"} and before >= 0.5 >= after


@pytest.mark.parametrize(
    "rules",
    [
        "group g { require v <= 0 or v * tick <= gap - 0.33 }",
        "group g { require false }  group t { emit v = min(g.v, clamp((gap - 0.33) / tick, 0, 2)) }",
        "group g { require v <= 0 or v <= sqrt(max(gap - 0.6, 0)) }",
        "let before = prev(gap)  group g { require v <= 0 or before > 0.75 }",
        "group g { accepting a { when gap > 0.6 -> a  else -> b } rejecting b { when gap > 2 -> a  else -> b } }",
    ],
)
def test_each_kind_of_rule_is_proved_and_broken_by_a_smaller_number(check, rules):
    assert check(rover(rules, APPROACH))[0] == {"apart": "proved"}
    assert check(rover(re.sub(r"0\.(33|6|75)", "0.3", rules), APPROACH))[0] == {"apart": "violated"}


@pytest.mark.parametrize(
    "rules, world",
    [
        # In real numbers the rule is `v <= gap`, and in floats it lets through what 1e9 has no digit for.
        (
            "group g { require v + 1e9 <= gap + 1e9 }",
            "state d in [1, 2]  sense gap = d  next d = d - v  ensure x: d >= -1e-9",
        ),
        (
            "group g { require v + 0.1 <= gap + 0.1 }",
            "state d in [1, 2]  sense gap = d  next d = d - v  ensure x: d >= 0",
        ),
        # `other` is not sensed, and may be infinite.
        (
            "group g { require v <= 0 or (other > 9 and 1 / other == 0) }",
            "state d = 1  next d = d - v  ensure x: d >= 1",
        ),
        # It takes longer to break than any search runs.
        ("group g { require true }", "state d = 0  state n = 0  next n = n + 1, d = n  ensure x: d < 1e9"),
        # Only a claim that is proved may help.
        (
            "group g { require true }",
            "state n = 0  state d = 0  next n = n + 1, d = n  ensure y: n < 1e9  ensure x: d < 1e9",
        ),
        (
            "group g { require true }",
            "state d = 1  state e = 0  next e = 1 / (v - 0.123456789) + e * 0  ensure x: d == 1",
        ),
        (
            "group g { require true }",
            "state d in [0, 9]  state e = 0  next e = if is_nan(sqrt(d - 5)) then 1 else 0  ensure x: e == 0",
        ),
        ("group g { require true }", "state d = 1  choose c in [0, 1]  sense gap = sqrt(c - 1e-12)  ensure x: d == 1"),
    ],
)
def test_what_floats_or_a_long_run_or_an_undefined_world_break_is_never_proved(check, rules, world):
    assert check(rover(rules, world, "input gap: float in [0, 50]  input other: float in [0, 1]"))[0]["x"] != "proved"


def test_names_are_text_to_the_solver(check):
    world = "state assert in [1, 9]  sense gap = assert  next assert = assert - v * tick  ensure ite: assert > 0"
    assert check(rover("group Real { require v <= 0 or gap > 1 }", world))[0] == {"ite": "proved"}


@pytest.mark.parametrize(
    "script, words",
    [
        ("echo unsat; echo end-of-answer", "does not answer as Z3 does"),
        (VERSION % "4.4.1", "4.8 or later"),
        (VERSION % "4.13.0" + "; echo unsat; echo end-of-answer", "no first tick"),
        (
            VERSION % "4.13.0" + "; echo '(error \"what\")'; echo unsat; echo end-of-answer",
            "does not answer as Z3 does",
        ),
        (VERSION % "4.13.0" + "; echo unsat; kill -9 $$", "did not decide"),
        (VERSION % "4.13.0" + "; yes unsat", "did not decide"),
        ('sleep 1000 & echo $! > "$0.pid"; wait', "does not answer as Z3 does"),
    ],
)
def test_a_solver_that_is_old_killed_stuck_or_wrong_proves_nothing_and_is_not_left_running(
    check, tmp_path, script, words
):
    (tmp_path / "z3").write_text(f"#!/bin/sh\nq=$(cat)\n{script}\n")
    (tmp_path / "z3").chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    answers, reasons = check(rover("group g { require v <= 0 or gap > 1 }", APPROACH), env=environment)
    assert answers == {"apart": "unknown"} and words in reasons["apart"]
    for file in tmp_path.glob("*.pid"):
        status = Path(f"/proc/{file.read_text().strip()}/status")
        eventually("its child to end", lambda it=status: not it.exists() or "zombie" in it.read_text())


def test_no_proof_of_a_set_with_changed_numbers_is_broken_by_the_search():
    command = [sys.executable, ROOT / "benches/worlds.py", "--rid", RID, "--count=6", *sorted(CASES.glob("*.vdta"))]
    counts = [
        json.loads(line) for line in subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    ]
    assert all(it["proved"] for it in counts) and sum(it.get("violated", 0) for it in counts)


@pytest.mark.skipif(not OTHERS.exists(), reason="needs RID_TEST_DATA")
@pytest.mark.parametrize(
    "name, expected",
    [
        ("wall", ["proved", "proved"]),
        ("wet-wall", ["violated"]),
        ("late-rover", ["violated"]),
        ("patient-rover", ["proved"]),
        ("tank", ["proved", "violated"]),
    ],
)
def test_other_peoples_worlds(check, name, expected):
    assert list(check((OTHERS / f"{name}.vdta").read_text())[0].values()) == expected


def test_the_page_on_worlds_does_what_it_says(check, tmp_path):
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/worlds.md").read_text(), re.DOTALL | re.MULTILINE))
    assert check(blocks["vdta"].replace("0.55", "0.45"))[0] == {"keeps_away": "violated"}
    assert check(blocks["vdta"])[0] == {"keeps_away": "proved"}
    (tmp_path / "set.test").write_text(blocks["test"])
    run(RID, "test", tmp_path / "set.vdta")
