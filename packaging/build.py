#!/usr/bin/env python3
"""Builds rid's .deb and wheels, and prints their paths. It publishes nothing."""

import argparse
import os
import platform
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import deb
import wheels
from architectures import ARCHITECTURES
from contents import Version, shared_files
from program import Program, examine
from tools import ROOT, Failure, require, run


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--arch", action="extend", nargs="+", choices=ARCHITECTURES, help="what to build for (default: this machine)"
    )
    source.add_argument("--program", type=Path, help="package this program, of either architecture, without cargo")
    parser.add_argument("--version", help="the packages' version (default: the program's)")
    parser.add_argument("--out", type=Path, default=ROOT / "target/packages", help="default: target/packages")
    return parser.parse_args()


def programs(arguments: argparse.Namespace) -> list[Program]:
    if arguments.program:
        return [examine(arguments.program)]
    names = arguments.arch or [name for name, it in ARCHITECTURES.items() if it.is_native]
    if not names:
        raise Failure(f"there are no packages for {platform.machine()}: choose others with --arch")
    return [examine(ARCHITECTURES[name].compile()) for name in dict.fromkeys(names)]


def make_reproducible() -> None:
    """Every tool dates its files by the last commit, and nothing depends on the user's umask."""
    os.umask(0o022)
    if "SOURCE_DATE_EPOCH" not in os.environ and (ROOT / ".git").exists():
        os.environ["SOURCE_DATE_EPOCH"] = run("git", "log", "-1", "--format=%ct", cwd=ROOT).strip()


def build(arguments: argparse.Namespace) -> Iterator[Path]:
    # What can be refused at once is refused before minutes of compiling.
    chosen_version = Version.parse(arguments.version) if arguments.version else None
    require("dpkg-deb", "dpkg")
    if not find_spec("wheel") or not find_spec("pip"):
        raise Failure("this Python needs pip and wheel: run `pip install wheel` in a virtual environment")
    make_reproducible()
    checked = programs(arguments)

    arguments.out.mkdir(parents=True, exist_ok=True)
    yield (client := wheels.build_client(arguments.out))
    for program in checked:
        version = chosen_version or Version.parse(program.run("--version").removeprefix("rid ").strip())
        shared = shared_files(program)
        yield deb.build(program, version, shared, arguments.out)
        yield wheels.build_daemon(program, version, shared, client, arguments.out)


if __name__ == "__main__":
    try:
        for package in build(parse_arguments()):
            print(package, flush=True)
    except (Failure, OSError) as failure:
        sys.exit(f"build.py: {failure}")
