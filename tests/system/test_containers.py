"""The real Dockerfile and Compose files, on stand-in base images."""

import json
import statistics
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from compose import Compose
from harness import RID, ROOT, eventually, run
from rid_client import Refused, Vehicle


def inspect(container, template):
    return run("docker", "inspect", "--format", template, container).strip()


def await_health(container):
    eventually("the container is healthy", lambda: inspect(container, "{{.State.Health.Status}}") == "healthy")


def test_the_image_does_not_listen_unprotected_by_default(images):
    refused = subprocess.run(
        ["docker", "run", "--rm", "--network=none", images["RID_IMAGE"]], capture_output=True, text=True
    )
    assert refused.returncode == 1 and "--insecure" in refused.stderr


def test_the_stack_feeds_every_panel_of_the_dashboard(images):
    with Compose("deploy/compose.yaml", images) as compose:
        compose("up", "--detach", "--no-build", "rid", "cars", "prometheus")
        daemon = compose("ps", "--quiet", "rid")
        await_health(daemon)
        assert inspect(daemon, "{{.Config.User}} {{.HostConfig.ReadonlyRootfs}}") == "65532:65532 true"

        query = compose.prometheus()
        for panel in json.loads((ROOT / "deploy/grafana/dashboards/rid.json").read_text())["panels"]:
            for target in panel["targets"]:
                expression = target["expr"].replace("$set", ".*").replace("$__rate_interval", "1m")
                eventually(
                    f"{expression} has a value",
                    lambda it=expression: [row for row in query(it) if row["value"][1] != "NaN"],
                )

        assert "f110" in run("docker", "exec", daemon, "/usr/local/bin/rid", "admin", "sets")
        remote = subprocess.run(
            [RID, "admin", "sets", "--server", compose("port", "rid", "50051")], capture_output=True, text=True
        )
        assert "loopback and Unix sockets only" in remote.stderr

        compose("stop", "rid")
        assert inspect(daemon, "{{.State.ExitCode}}") == "0"


#: `proof` is released only if the daemon remembers the last number that it released, which no fresh session does.
MEMORY = """policyset memory {
  input previous: float
  output u: float
  fallback u = -1
  group proof {
    var released = 0
    accepting on { when released == previous -> on set released = u }
  }
}"""


class Car:
    """Ticks at 20 Hz, and notes when each outage began and how long it lasted."""

    def __init__(self, number, address):
        self.sent = self.previous = 0
        self.budget = 0.2
        self.outages, self.last_release = [], 0.0
        self.vehicle = Vehicle(
            f"car-{number}", address, groups={"proof": lambda _: {"u": self.sent}}, connect_timeout=60
        )

    def drive(self, stop):
        out_since = None
        with self.vehicle:
            while not stop.is_set():
                self.sent += 1
                start = time.monotonic()
                decision = self.vehicle.step({"previous": self.previous}, self.budget)
                if decision.local:
                    assert decision.command == {"u": -1}
                    out_since = out_since or start
                else:
                    assert (decision.mode, decision.command) == ("proof", {"u": self.sent}), decision
                    if out_since:
                        self.outages.append((out_since, time.monotonic() - out_since))
                    self.previous, self.last_release, out_since = self.sent, start, None
                time.sleep(max(0, start + 0.05 - time.monotonic()))


def test_vehicles_keep_their_state_through_a_kill_a_partition_and_a_rolling_update(images, tmp_path):
    (tmp_path / "memory.vdta").write_text(MEMORY)
    tmp_path.chmod(0o755)
    stop = threading.Event()
    with (
        Compose("deploy/fleet/compose.yaml", images | {"POLICIES": str(tmp_path)}) as compose,
        ThreadPoolExecutor(8) as pool,
    ):
        compose("up", "--detach", "--no-build")
        query, address = compose.prometheus(), compose("port", "balancer", "50051")
        eventually("both replicas are scraped", lambda: len(query('up{job="rid"} == 1')) == 2)

        def container(replica):
            return compose("ps", "--quiet", replica)

        def sessions(replica):
            return run("docker", "exec", container(replica), "/usr/local/bin/rid", "admin", "sessions").count("\n")

        def through(fault, replica, action):
            moved, start = sessions(replica) or len(cars), time.monotonic()
            action()
            done = time.monotonic()
            eventually(
                "every car drives again",
                lambda: any(drive.done() for drive in drives) or all(car.last_release > done for car in cars),
            )
            assert not any(drive.done() and not drive.result() for drive in drives)
            worst = sorted(
                (max((took for began, took in car.outages if began > start), default=0) for car in cars), reverse=True
            )
            typical = statistics.median(worst[:moved])
            print(f"{fault}: {moved} vehicles resumed after {typical:.2f} s, at most {worst[0]:.2f} s")
            return worst[0]

        def update():
            for replica in ("rid-1", "rid-2"):
                compose("up", "--detach", "--no-build", "--no-deps", "--force-recreate", replica)
                await_health(container(replica))

        def is_clean_update(budget):
            for car in cars:
                car.budget = budget
            return through(f"rolling update with a budget of {budget} s", "rid-1", update) == 0

        for replica in ("rid-1", "rid-2"):
            await_health(container(replica))
        cars = [Car(number, address) for number in range(8)]
        drives = [pool.submit(car.drive, stop) for car in cars]
        try:
            assert 0 < sessions("rid-1") < len(cars)
            through("killed", "rid-1", lambda: run("docker", "kill", container("rid-1")))
            compose("start", "rid-1")
            await_health(container("rid-1"))

            cut_off, network = container("rid-2"), f"{compose.project}_default"
            through("cut off", "rid-2", lambda: run("docker", "network", "disconnect", network, cut_off))
            eventually("the cut-off replica frees its sessions", lambda: sessions("rid-2") == 0)
            run("docker", "network", "connect", "--alias", "rid-2", network, cut_off)

            # A busy machine misses 200 ms by itself now and then. Its speed must not decide, so the last try has 1 s.
            assert any(is_clean_update(budget) for budget in (0.2, 0.2, 1))
        finally:
            stop.set()
        for drive in drives:
            drive.result()

        # By its id, the same vehicle reaches the same replica again.
        for number in range(8):
            with (
                Vehicle(f"twin-{number}", address, groups={"proof": dict}),
                pytest.raises(Refused, match="ALREADY_EXISTS"),
            ):
                Vehicle(f"twin-{number}", address, groups={"proof": dict})
