"""What the .deb and the wheel have in common."""

import gzip
import re
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from program import Program
from tools import ROOT, Failure

SUMMARY = "Runtime assurance between a vehicle's controllers and its actuators"
LICENCES = [ROOT / "LICENSE-APACHE", ROOT / "LICENSE-MIT"]


@dataclass(frozen=True)
class Version:
    """A version as each kind of package spells it, so that a pre-release sorts before its release."""

    debian: str
    python: str

    @staticmethod
    def parse(text: str) -> "Version":
        match = re.fullmatch(r"(\d+\.\d+\.\d+)(?:-(alpha|beta|rc)\.(\d+))?", text)
        if not match:
            raise Failure(f"the version is `{text}`, and must be like 1.2.3 or 1.2.3-rc.1")
        release, stage, number = match.groups()
        suffix = {"alpha": "a", "beta": "b", "rc": "rc"}[stage] + number if stage else ""
        return Version(text.replace("-", "~"), release + suffix)


def shared_files(program: Program) -> dict[str, bytes]:
    """The manual pages and the example sets, by their paths below a prefix such as /usr."""
    with tempfile.TemporaryDirectory() as pages:
        program.run("manual", "--out", pages)
        files = {
            f"share/man/man1/{it.name}.gz": gzip.compress(it.read_bytes(), mtime=0) for it in Path(pages).iterdir()
        }
    # Not in share/doc, which Ubuntu's minimal images leave out.
    for path in (ROOT / "policies").rglob("*"):
        if path.suffix in (".vdta", ".test", ".world"):
            files[f"share/rid/examples/{path.relative_to(ROOT / 'policies')}"] = path.read_bytes()
    return files


def write(root: Path, files: Mapping[str, bytes], mode: int = 0o644) -> None:
    for name, content in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        path.chmod(mode)
