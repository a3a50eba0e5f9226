"""Follows docs/guide.md as a newcomer would: saves its files, runs its commands, and expects what it shows."""

import re
import shlex
import subprocess
import sys

from harness import PATIENCE, RID, ROOT, Daemon

FILES = {"vdta": "rover.vdta", "test": "rover.test", "python": "drive.py"}
PROGRAMS = {"rid": RID, "python": sys.executable}


def test_the_guide_does_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/guide.md").read_text(), re.DOTALL | re.MULTILINE)
    daemon, failures = None, []
    try:
        for kind, text in blocks:
            if kind in FILES:
                (tmp_path / FILES[kind]).write_text(text)
            elif kind == "diff":
                lines, rules = text.splitlines(keepends=True), tmp_path / FILES["vdta"]
                old, new = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
                rules.write_text(rules.read_text().replace(old, new))
            elif text.startswith("$ rid serve"):
                daemon = Daemon(tmp_path / "serve.log", *shlex.split(text)[3:])
            elif kind == "console":
                command, shown = text.split("\n", 1)
                _, program, *words = shlex.split(command.replace("127.0.0.1:50051", daemon.address if daemon else ""))
                done = subprocess.run(
                    [PROGRAMS[program], *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=PATIENCE
                )
                pattern = ".*".join(re.escape(part) for part in re.split(r"\.\.\.\n?", shown))
                assert re.fullmatch(pattern, done.stdout.decode(), re.DOTALL), f"{command}\n{done.stdout.decode()}"
                failures.append(done.returncode)
    finally:
        if daemon:
            daemon.kill()
    assert failures == [1, 0, 0, 0, 1, 0], "only the checks that meet the hazard and the crash fail"
