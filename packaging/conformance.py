#!/usr/bin/env python3
"""Replays the conformance cases with the program in each package, under qemu-user if it is for another processor."""

import argparse
import json
import sys
import tempfile
import zipfile
from pathlib import Path

from program import Program, examine
from tools import ROOT, Failure, require, run


def unpack(package: Path, directory: Path) -> Path:
    if package.suffix == ".deb":
        run(require("dpkg-deb", "dpkg"), "--extract", package, directory)
        return directory / "usr/bin/rid"
    with zipfile.ZipFile(package) as wheel:
        name = next((it for it in wheel.namelist() if it.endswith(".data/scripts/rid")), None)
        if not name:
            raise Failure(f"{package} does not hold the program")
        path = Path(wheel.extract(name, directory))
    path.chmod(0o755)
    return path


def check(program: Program, case: Path) -> int:
    """The number of ticks, if each one has the case's answers."""
    expected = (case / "ticks.jsonl").read_text().splitlines()
    found = program.run("replay", "--json", case / "set.vdta", case / "ticks.jsonl").splitlines()
    if len(found) != len(expected):
        raise Failure(f"{case.name} has {len(expected)} ticks, and the program answered {len(found)}")
    for tick, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
        if json.loads(ours) != json.loads(theirs):
            raise Failure(f"{case.name}, tick {tick}:\nexpected {theirs}\nfound    {ours}")
    return len(expected)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packages", nargs="+", type=Path, metavar="PACKAGE", help="a .deb, or a wheel of rid-daemon")
    parser.add_argument("--cases", type=Path, default=ROOT / "tests/conformance", help="default: tests/conformance")
    arguments = parser.parse_args()
    cases = sorted(it.parent for it in arguments.cases.glob("*/set.vdta"))
    if not cases:
        raise Failure(f"there is no case in {arguments.cases}")
    for package in arguments.packages:
        with tempfile.TemporaryDirectory() as scratch:
            program = examine(unpack(package, Path(scratch)))
            ticks = sum(check(program, case) for case in cases)
        print(f"{package.name}: {len(cases)} cases with {ticks} ticks pass on {program.architecture.machine}")


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError, zipfile.BadZipFile) as failure:
        sys.exit(f"conformance.py: {failure}")
