"""The shipped unit, installed by hand, under a real systemd in a container."""

import subprocess
from contextlib import contextmanager

import pytest

import stand_ins
from harness import RID, ROOT, eventually, run

# The container's systemd manages the container's own cgroup, and starts nothing but the journal and what we ask for.
BOOT = """
mount -o remount,rw /sys/fs/cgroup
echo root:x:0:0::/:/bin/sh > /etc/passwd
echo root:x:0: > /etc/group
mkdir -p /etc/systemd/system
printf '[Unit]\\nWants=systemd-journald.service\\n' > /etc/systemd/system/sysinit.target
exec /lib/systemd/systemd --unit=sysinit.target
"""


@contextmanager
def booted(directory, name, packages=(), trees=()):
    """A container with systemd, as a function that runs a command in it and gives what that printed."""
    image = stand_ins.make(directory, name, ["systemd", "procps", *packages], trees=trees)
    options = ["--network=none", "--cgroupns=private", "--cap-add=SYS_ADMIN", "--cap-add=SYS_NICE", "--tmpfs=/run"]
    container = run("docker", "run", "--detach", *options, "--env=container=docker", image, "sh", "-c", BOOT).strip()

    def shell(command):
        return subprocess.run(
            ["docker", "exec", container, "sh", "-c", command], capture_output=True, text=True
        ).stdout.strip()

    try:
        eventually("systemd is up", lambda: shell("systemctl is-active sysinit.target") == "active")
        yield shell
    finally:
        run("docker", "rm", "--force", container)
        run("docker", "rmi", "--force", image)


@pytest.fixture
def machine(tmp_path):
    trees = [
        (RID, "usr/local/bin/rid"),
        (ROOT / "deploy/systemd/rid.service", "etc/systemd/system/rid.service"),
        (ROOT / "policies/f110.vdta", "etc/rid/policies/f110.vdta"),
    ]
    with booted(tmp_path, "systemd", trees=trees) as shell:
        shell("echo rid:x:900:900::/:/bin/sh >> /etc/passwd; echo rid:x:900: >> /etc/group")
        yield shell


def test_the_unit_is_ready_when_it_says_so_and_survives_what_it_should(machine):
    sets, directory = "rid admin sets --server unix:/run/rid/rid.sock", "stat -c %i /run/rid"
    assert "f110" in machine(f"systemctl start rid && {sets}"), machine("journalctl")
    mounted = machine(directory)

    assert "f110" in machine(f"echo broken > /etc/rid/policies/f110.vdta && systemctl restart rid && {sets}")
    assert machine(directory) == mounted

    machine("systemctl kill --signal=STOP rid")
    eventually("the watchdog restarts it", lambda: machine("systemctl show -P NRestarts rid") == "1")
    eventually("it serves again", lambda: "f110" in machine(sets))

    machine("echo RID_WORKERS=many > /etc/rid/environment; systemctl restart rid")
    eventually("systemd gives up", lambda: machine("systemctl is-active rid") == "failed")
    assert "workers" in machine("journalctl --unit rid")
