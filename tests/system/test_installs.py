"""Installs from outside the checkout, as users do."""

import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from bags import CLOUD, COMMAND, SCAN, cloud, link, scan, write_bag
from harness import ROOT, run

GIT_URL = ROOT.as_uri()


@pytest.mark.parametrize("source", ["package", "git"])
def test_cargo_install_gives_a_program_that_runs_the_demo(source, tmp_path):
    where = ["--git", GIT_URL, "runtime-interchange"]
    if source == "package":
        run("cargo", "package", "--no-verify", "--allow-dirty", "--locked", "--target-dir", tmp_path, cwd=ROOT)
        with tarfile.open(next(tmp_path.glob("package/*.crate"))) as crate:
            crate.extractall(tmp_path / "crate", filter="data")
        where = ["--path", next((tmp_path / "crate").iterdir())]
    # The debug profile reuses the dependencies that the tests have built.
    quickly = [
        "--debug",
        "--target-dir",
        ROOT / "target",
        "--config=profile.dev.package.runtime-interchange.opt-level=0",
    ]
    run("cargo", "install", "--locked", "--root", tmp_path, *quickly, *where, cwd=tmp_path)
    output = run(tmp_path / "bin/rid", "demo", "--speed=10", cwd=tmp_path)
    assert "reloaded" in output and "the MLP alone" in output


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_install_gives_a_client_that_runs_the_quickstart(source, serve, tmp_path):
    what = f"git+{GIT_URL}#subdirectory=clients/python"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT / "clients/python")
        [what] = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", what)
    output = run(
        tmp_path / "venv/bin/python", ROOT / "clients/python/examples/quickstart.py", serve().address, cwd=tmp_path
    )
    assert [line.split("->")[1].split()[0] for line in output.splitlines()] == [
        "normal",
        "cautious",
        "stopping",
        "normal",
    ]


#: What Ubuntu 22.04 has in its system's Python, beside the pip and setuptools that its `venv` installs.
JAMMY_SYSTEM = ["packaging==21.3", "pyparsing==2.4.7", "protobuf==3.12.4", "numpy==1.21.5", "six==1.16.0"]
JAMMY_TOOLS = ["pip==22.0.2", "setuptools==59.6.0"]


def python_3_10():
    found = [shutil.which("python3.10"), *Path.home().glob(".pyenv/versions/3.10.*/bin/python3.10")]
    return next((it for it in found if it and subprocess.run([it, "-V"], capture_output=True).returncode == 0), None)


@pytest.mark.skipif(not python_3_10(), reason="needs Python 3.10")
def test_the_manuals_install_works_with_the_packages_of_ubuntu_22_04(tmp_path):
    # A Python of its own, with the real one's standard library, plays the system's.
    paths = run(python_3_10(), "-c", "import os, sys; print(sys.executable, os.path.dirname(os.__file__))").split()
    system, library = tmp_path / "usr/bin/python3", tmp_path / "usr/lib/python3.10"
    for directory in (system.parent, library):
        directory.mkdir(parents=True)
    shutil.copy(paths[0], system)
    for entry in Path(paths[1]).iterdir():
        if entry.name not in ("site-packages", "dist-packages"):
            (library / entry.name).symlink_to(entry)
    run(python_3_10(), "-m", "pip", "install", "--target", library / "site-packages", *JAMMY_SYSTEM, *JAMMY_TOOLS)
    run(system, "-m", "venv", "--system-site-packages", tmp_path / "venv")
    programs = tmp_path / "venv/bin"
    run(programs / "pip", "install", *JAMMY_TOOLS)

    run(programs / "pip", "install", f"{ROOT}/clients/python[ros]")
    assert run(programs / "python", "-c", "import numpy; print(numpy.__version__)") == "1.21.5\n", "ROS needs its own"
    ring = {"bins": 4, "sources": {"laser": SCAN, "camera": CLOUD}}
    wiring = {"frame": "base_link", "tick": {"topic": "scan"}, "inputs": {"ranges": ring}, "command": COMMAND}
    (tmp_path / "wiring.yaml").write_text(json.dumps(wiring | {"groups": {"planner": {"topic": "wish"}}}))
    bag = write_bag(tmp_path / "bag", [link("laser"), link("camera"), cloud(0, [[3, 4, 0]]), scan(0.1, 8)])
    row = run(programs / "rid-ros", "trace", tmp_path / "wiring.yaml", bag).splitlines()[1]
    assert [round(float(cell), 3) for cell in row.split(",")[1:]] == [8, 8, 5, 8]
