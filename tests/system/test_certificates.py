"""Certificates as people make them with openssl, and as the manual does."""

import re
import subprocess

import pytest

from harness import GATE, RID, ROOT, eventually, run
from rid_client import Endpoint, Session


@pytest.fixture
def authority(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [commands] = re.findall(r"```sh\n(openssl .*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)
    run("sh", "-ec", commands)


def refusal(*words):
    done = subprocess.run([RID, *words], capture_output=True, text=True, timeout=60)
    assert done.returncode == 1, done
    return done.stderr


def follow_the_cure(message):
    command = message[message.index("openssl req") :].splitlines()[0]
    run("sh", "-ec", command.replace("NAME", "localhost"))
    return "--tls-cert", "localhost.pem", "--tls-key", "localhost.key"


def call(daemon, ca):
    return "admin", "sets", "--server", daemon.address, "--tls-ca", ca, "--tls-server-name", "localhost"


def test_the_manuals_authority_serves_mutual_tls(authority, serve):
    daemon = serve("--tls-cert=rid.pem", "--tls-key=rid.key", "--tls-client-ca=ca.pem", policy=GATE)
    assert "gate" in run(RID, "admin", "sets", "--server", daemon.address, "--tls-ca=ca.pem")
    with Session("car-1", Endpoint(daemon.address, "ca.pem", "car-1.pem", "car-1.key")) as session:
        assert session.opened.policy_set == "gate"


def test_a_self_signed_certificate_given_as_its_own_authority(authority, serve, tmp_path):
    daemon = serve("--tls-cert=ca.pem", "--tls-key=ca.key")
    assert "CA:TRUE" in (tmp_path / "0.log").read_text()
    message = refusal(*call(daemon, "ca.pem"))
    assert "CA:TRUE" in message
    run(RID, *call(serve(*follow_the_cure(message)), "localhost.pem"))


def test_a_version_1_certificate(authority, serve):
    run(
        "sh", "-ec", "openssl req -new -key rid.key -subj /CN=a | openssl x509 -req -CA ca.pem -CAkey ca.key -out 1.pem"
    )
    message = refusal("serve", "--tls-cert=1.pem", "--tls-key=rid.key")
    assert "version 1" in message
    daemon = serve(*follow_the_cure(message))
    run(RID, *call(daemon, "ca.pem"))
    assert "version 1" in refusal(*call(daemon, "ca.pem"), "--tls-cert=1.pem", "--tls-key=rid.key")


@pytest.mark.parametrize("form", [[], ["-traditional"]])
def test_an_encrypted_key(authority, form):
    run("openssl", "pkey", "-in", "rid.key", "-aes256", "-passout", "pass:secret", "-out", "locked.key", *form)
    for command in (["serve"], ["admin", "sets", "--server=unix:none"]):
        assert "openssl pkey" in refusal(*command, "--tls-cert=rid.pem", "--tls-key=locked.key")


def test_a_vehicle_that_shows_the_authoritys_own_certificate(authority, serve, tmp_path):
    daemon = serve("--tls-cert=rid.pem", "--tls-key=rid.key", "--tls-client-ca=ca.pem")
    refusal(*call(daemon, "ca.pem"), "--tls-cert=ca.pem", "--tls-key=ca.key")
    eventually("the daemon logs the cure", lambda: "CA:FALSE" in (tmp_path / "0.log").read_text())
