"""Starts the real program, for tests that need more than Rust."""

import json
import os
import signal
import subprocess
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RID = os.environ.get("RID_PROGRAM", str(ROOT / "target/debug/rid"))
#: How long a test waits for what should come at once. It is no measure of speed.
PATIENCE = 60

GATE = """policyset gate {
  input x: float
  output u: float
  fallback u = -1
  group go {
    clock calm
    accepting on { when x >= 5 -> off reset calm  else -> on }
    rejecting off { when x >= 5 -> off reset calm  when calm >= 3 -> on  else -> off }
  }
  group halt { accepting on { else -> on } }
}"""


def run(*command, timeout=900, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def eventually(what, condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain until {what}"
        time.sleep(0.1)
    return result


def get(url):
    """The body, or an empty string if nobody answers."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5) as response:
            return response.read().decode()
    except OSError:
        return ""


class Daemon:
    def __init__(self, log, *flags):
        ports = {"RID_LISTEN": "127.0.0.1:0", "RID_METRICS_LISTEN": "127.0.0.1:0"}
        with log.open("w") as stderr:
            self.process = subprocess.Popen(
                [RID, "serve", "--log-format=json", *flags], stderr=stderr, env=os.environ | ports
            )

        def serving():
            assert self.process.poll() is None, log.read_text()
            return [line for line in log.read_text().splitlines(keepends=True) if '"serving"' in line and "\n" in line]

        line = json.loads(eventually("the daemon serves", serving)[0])
        self.address, self.metrics = line["listen"], f"http://{line['metrics_listen']}/metrics"

    def send(self, how):
        """A daemon may go on for a moment after SIGSTOP is sent, so this waits until it stands."""
        self.process.send_signal(how)
        if how == signal.SIGSTOP:
            os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0
