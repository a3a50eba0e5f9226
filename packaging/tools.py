"""Runs the tools that do the work."""

import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


class Failure(Exception):
    """Something that the user can mend, told without a traceback."""


def require(tool: str, debian_package: str) -> str:
    if not shutil.which(tool):
        raise Failure(f"{tool} is missing: install the package {debian_package}")
    return tool


def run(*command: str | Path, env: Mapping[str, str] | None = None, cwd: Path | None = None) -> str:
    """What the command prints. Its errors and progress go to the terminal."""
    words = [str(word) for word in command]
    try:
        return subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True, env=env, cwd=cwd).stdout
    except OSError as error:
        raise Failure(f"cannot run {words[0]}: {error.strerror}") from error
    except subprocess.CalledProcessError as error:
        raise Failure(f"`{' '.join(words)}` ended with status {error.returncode}") from error
