import pytest

import stand_ins
from bags import Tracer
from harness import ROOT, Daemon, run


@pytest.fixture
def serve(tmp_path):
    """Starts daemons that serve the given text, or else `policies/`."""
    daemons = []

    def start(*flags, policy=None):
        policies = ROOT / "policies"
        if policy:
            policies = tmp_path / f"policies-{len(daemons)}"
            policies.mkdir()
            (policies / "set.vdta").write_text(policy)
        daemons.append(Daemon(tmp_path / f"{len(daemons)}.log", "--policies", policies, *flags))
        return daemons[-1]

    yield start
    for daemon in daemons:
        daemon.kill()


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    """The real Dockerfile's image and stand-ins for the others, as the Compose files' variables."""
    made = stand_ins.make_all(tmp_path_factory.mktemp("images"))
    bases = [f"--build-arg={name}={made[name]}" for name in ("BUILD_IMAGE", "RUNTIME_IMAGE")]
    made["RID_IMAGE"] = "rid-test/rid"
    run("docker", "build", "--network=none", "--force-rm", *bases, "--tag", made["RID_IMAGE"], ROOT)
    yield made
    run("docker", "rmi", "--force", *made.values())


@pytest.fixture
def trace(tmp_path):
    return Tracer(tmp_path)
