"""Changes the numbers of sets with worlds at random, and counts what `rid check` answers.

The search attacks every proof, so a false one shows as a plea in its reason, and ends the run with an error.
"""

from __future__ import annotations

import argparse
import json
import random
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

NUMBER = re.compile(r"(?<![\w.\[])\d+(?:\.\d+)?(?![\w.])")
FACTORS = [0.5, 0.7, 0.8, 0.9, 0.95, 1.05, 1.1, 1.25, 1.5, 2]


def mutated(text: str, draw: random.Random) -> str:
    """With one to three of its numbers changed."""
    text = re.sub("#.*", "", text)
    for _ in range(draw.randint(1, 3)):
        found = draw.choice([it for it in NUMBER.finditer(text) if float(it[0])])
        text = f"{text[: found.start()]}{round(float(found[0]) * draw.choice(FACTORS), 4):g}{text[found.end() :]}"
    return text


def answers(program: str, text: str) -> tuple[dict[str, str], dict[str, str]] | None:
    """The answers and their reasons, unless the set no longer loads."""
    with tempfile.TemporaryDirectory() as directory:
        (file := Path(directory, "set.vdta")).write_text(text)
        report = json.loads(subprocess.run([program, "check", "--json", file], capture_output=True, check=False).stdout)
    return None if report["errors"] else (report["ensures"], report["ensure_reasons"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=Path)
    parser.add_argument("--rid", default="target/release/rid")
    parser.add_argument("--count", type=int, default=20, help="changed copies of each set")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--show-unknown", action="store_true")
    arguments = parser.parse_args()
    for path in arguments.sets:
        draw, counts, slowest, left = random.Random(arguments.seed), Counter[str](), 0.0, arguments.count
        while left:
            text, began = mutated(path.read_text(), draw), time.monotonic()
            if (found := answers(arguments.rid, text)) is None:
                continue
            (words, reasons), left, slowest = found, left - 1, max(slowest, time.monotonic() - began)
            counts.update(words.values())
            if any("PROVER HAD PROVED" in reason for reason in reasons.values()):
                sys.exit(f"a false proof:\n{text}\n{reasons}")
            if arguments.show_unknown and "unknown" in words.values():
                changed = [line.strip() for line in text.splitlines() if line not in path.read_text()]
                print(changed, words, reasons, file=sys.stderr)
        print(json.dumps({"set": path.stem, **counts, "slowest_s": round(slowest, 1)}), flush=True)


if __name__ == "__main__":
    main()
