"""The shipped HAProxy configuration, with and without the two lines that HAProxy's defaults make necessary."""

import contextlib
import os
import re
import subprocess
import sys
import time

import pytest

from harness import RID, ROOT, eventually, run

NEAR, FAR = "10.77.0.1", "10.77.0.2"
VEHICLE = f"""
from rid_client import Session
session = Session("car", "{NEAR}:50051", output_deadline=1)
session.input(0, [5] * 62)
print(flush=True)
input()
"""


@pytest.fixture
def hosts():
    """Two network namespaces, joined to each other alone. Gives the command that enters each."""
    names = [f"rid-test-{os.getpid()}-{side}" for side in ("near", "far")]
    try:
        for name in names:
            run("ip", "netns", "add", name)
        run("ip", "-n", names[0], "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", names[1])
        for name, address in zip(names, (NEAR, FAR), strict=True):
            run(
                "ip",
                "-n",
                name,
                "-batch",
                "-",
                input=f"link set lo up\nlink set wire up\naddr add {address}/24 dev wire",
            )
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


@contextlib.contextmanager
def started(*command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def admin(near, *words):
    return subprocess.run(
        [*near, RID, "admin", *words, "--server=127.0.0.1:50052"], capture_output=True, text=True
    ).stdout


@contextlib.contextmanager
def balanced(near, directory, without):
    config = (ROOT / "deploy/fleet/haproxy.cfg").read_text()
    config = re.sub(r"resolvers docker\n(    .*\n)+| resolvers docker|    server rid-2.*\n", "", config)
    assert without in config
    (directory / "haproxy.cfg").write_text(config.replace("rid-1:50051", "127.0.0.1:50052").replace(without, ""))
    with started(*near, RID, "serve", "--listen=127.0.0.1:50052", "--log-level=off"):
        eventually("the daemon serves", lambda: admin(near, "sets"))
        with started(*near, "haproxy", "-db", "-f", directory / "haproxy.cfg"):
            eventually("the proxy listens", lambda: ":50051" in run(*near, "ss", "-ltn"))
            yield


@pytest.mark.parametrize("without", ["", "tune.h2.max-concurrent-streams 16384"])
def test_a_gateway_has_more_than_a_hundred_vehicles(hosts, tmp_path, without):
    near, _ = hosts
    load = [*near, RID, "load", "--vehicles=300", "--connections=1", "--rate=2", "--duration=1"]
    with balanced(near, tmp_path, without):
        if without:
            with pytest.raises(subprocess.TimeoutExpired):
                run(*load, timeout=4)
        else:
            run(*load)


@pytest.mark.parametrize("without", ["", " tcp-ut 5s"])
def test_a_vehicle_that_vanishes_in_mid_tick_loses_its_session(hosts, tmp_path, without):
    near, far = hosts
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with balanced(near, tmp_path, without), started(*far, sys.executable, "-c", VEHICLE, **pipes) as vehicle:
        assert vehicle.stdout.readline()
        run(*far, "ip", "addr", "flush", "dev", "wire")
        if without:
            time.sleep(10)
            assert "car" in admin(near, "sessions")
        else:
            eventually("the session is gone", lambda: "car" not in admin(near, "sessions"))
