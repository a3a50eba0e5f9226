"""A name with several addresses, as a headless Kubernetes service has. It needs root, for a hosts file of its own."""

import signal

import pytest
from fleet import PUPPETS, Program

from harness import eventually, get

ROVER = """policyset rover { input estop: bool  input ack: bool  output v: float  fallback v = 0
  let stopped = latched(estop, ack)  group planner { suspend when stopped } }"""


@pytest.mark.parametrize("client", PUPPETS)
def test_a_name_stands_for_all_its_addresses_as_they_change(serve, tmp_path, client):
    replicas = {1: serve(policy=ROVER)}
    port, hosts = replicas[1].address.split(":")[1], tmp_path / "hosts"
    replicas |= {number: serve("--listen", f"127.0.0.{number}:{port}", policy=ROVER) for number in (2, 3)}

    def name(*numbers):
        hosts.write_text("".join(f"127.0.0.{number} rid-replicas\n" for number in numbers))

    def step(estop=0, ack=0, budget=1):
        car.send({"car": {"estop": estop, "ack": ack}}, budget)
        return car.receive()["car"]

    name(1, 2)
    car = Program(client, ["car"], tmp_path, [f"rid-replicas:{port}"])
    car.command[:0] = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', hosts]
    car.start()
    try:
        assert step(estop=1) == [0, True]
        [own] = [it for it in (1, 2) if 'rid_sessions{set="rover"} 1' in get(replicas[it].metrics)]
        # A frozen replica still takes connections, so only a client that knows of the other can leave it.
        replicas[own].send(signal.SIGSTOP)
        assert step(budget=8) == [0, True]
        name(3)
        replicas[1].kill(), replicas[2].kill()
        eventually("it finds the new replica", lambda: step() == [0, True])
        assert step(ack=1) == [1, True]
    finally:
        car.kill()
