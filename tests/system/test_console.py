"""`rid console` in Chromium."""

import contextlib
import http.client
import subprocess
from urllib.parse import urlsplit

import numpy as np
from playwright.sync_api import expect

from browser import visit
from harness import GATE, PATIENCE, RID, eventually, get, run
from rid_client import Batch, Vehicle

GROUPS = {"go": lambda _: {"u": 1.0}, "halt": lambda _: {"u": 0.0}}
MARKUP = '<img src=x onerror="throw 1">&amp; "/?#'
expect.set_options(timeout=1000 * PATIENCE)


@contextlib.contextmanager
def started(*words):
    """The address of the console that the program prints."""
    with subprocess.Popen([RID, *words], stdout=subprocess.PIPE, text=True) as program:
        try:
            yield next(line for line in program.stdout if "console" in line).split()[-1]
        finally:
            program.kill()


def console(*daemons, flags=()):
    return started("console", "--listen=127.0.0.1:0", *(f"--server={it.address}" for it in daemons), *flags)


def test_it_shows_a_large_fleet_on_two_replicas_and_follows_it(serve, tmp_path):
    first, second = serve(policy=GATE), serve(policy=GATE)
    (tmp_path / "policies-1/set.vdta.next").write_text(GATE.replace("x >= 5", "x >= 3"))
    (tmp_path / "policies-1/rollout.toml").write_text("[gate]\npercent = 100\nnever = ['other']")
    run(RID, "admin", "reload", "--server", second.address)
    xs = np.zeros(10_000)
    xs[:300], xs[4321] = 9, np.nan
    with (
        Batch([f"car-{row}" for row in range(10_000)], first.address, groups=GROUPS) as fleet,
        Vehicle(MARKUP, second.address, groups=GROUPS) as car,
        console(first, second) as url,
        visit(url) as page,
    ):
        fleet.step({"x": xs}, PATIENCE)
        assert [car.step({"x": x}, PATIENCE).mode for x in (0, 4)] == ["go", "halt"]
        expect(page.locator("#summary")).to_have_text("10,001 vehicles on 2 of 2 replicas")
        expect(page.locator("#modes")).to_contain_text("halt 302")
        expect(page.locator("#vehicles tr")).to_have_count(50)
        expect(page.locator("#sets")).to_contain_text("given to 100 %, but not to 1 by name")
        expect(page.locator("#examples")).to_contain_text("stable in shadow: go [1]")

        page.locator("#vehicles").get_by_role("button", name=MARKUP).click()
        expect(page.locator("#vehicle h2")).to_have_text(MARKUP)
        expect(page.locator("#vehicle")).to_contain_text("`when x >= 3 -> off reset calm` with x = 4")
        assert page.locator("img").count() == 0
        page.get_by_role("button", name="1 with a dead input").click()
        expect(page.locator("#vehicles tr")).to_contain_text(["x is dead"])
        expect(page.locator("#vehicles tr")).to_have_count(1)

        (tmp_path / "policies-0/set.vdta").write_text(GATE.replace("input x", "input y: float input x"))
        (tmp_path / "policies-0/broken.vdta").write_text("policyset <b>")
        expect(page.locator("#alarms")).to_contain_text("broken.vdta does not load")
        fleet.step({"x": xs}, PATIENCE)
        expect(page.locator("#traits")).to_contain_text("10,000 waiting for a version")
        second.kill()
        expect(page.locator("#alarms")).to_contain_text(f"{second.address} cannot be read")


def test_it_needs_the_admin_token_only_reads_and_answers_no_other_origin(serve, tmp_path):
    token = tmp_path / "token"
    token.write_text("0123456789abcdef")
    daemon = serve("--admin-token-file", token, policy=GATE)
    with console(daemon) as url:
        assert "needs the admin token" in get(f"{url}fleet.json")
    with console(daemon, flags=["--token-file", token]) as url:
        assert '"set":"gate"' in get(f"{url}fleet.json")

        def status(method="GET", **headers):
            connection = http.client.HTTPConnection(urlsplit(url).netloc)
            connection.request(method, "/fleet.json", headers=headers)
            return connection.getresponse().status

        assert [status(), status("POST"), status(Host="a.example"), status(Origin="http://a.example")] == [
            200,
            405,
            403,
            403,
        ]
    refusal = subprocess.run(
        [RID, "console", "--listen=0.0.0.0:0", f"--server={daemon.address}"], capture_output=True, text=True
    )
    assert "loopback only" in refusal.stderr


def test_the_demo_prints_the_address_of_one():
    with started("demo") as url:
        eventually("it shows the cars", lambda: '"total":3' in get(f"{url}fleet.json"))


def test_it_shows_a_vehicle_that_is_unlike_its_world(serve):
    daemon = serve(policy=GATE.rstrip()[:-1] + "world { state at = 0  sense x = at within 1 } }")
    with Vehicle("car", daemon.address, groups=GROUPS) as car, console(daemon) as url, visit(url) as page:
        for x in (0, 4):
            car.step({"x": x}, PATIENCE)
        page.get_by_role("button", name="1 unlike their world").click()
        expect(page.locator("#vehicles")).to_contain_text("tick 1: `x` read 4.00, where the world allows -2.00 to 2.00")
