"""The processes of a fleet: replicas, and vehicles' programs in both languages."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

from harness import RID, ROOT, Daemon

PUPPETS = {
    "python": [sys.executable, ROOT / "tests/system/puppet.py"],
    "rust": [os.environ.get("RID_PUPPET", ROOT / "target/debug/examples/puppet")],
}


class Replica:
    """It keeps its address when it starts again, and nothing else."""

    def __init__(self, directory, number):
        with socket.create_server((f"127.0.0.{number}", 0)) as probe:
            self.address = "{}:{}".format(*probe.getsockname())
        self.directory, self.number, self.runs, self.daemon = directory, number, 0, None
        self.heal()

    def heal(self):
        if self.daemon:
            self.daemon.process.send_signal(signal.SIGCONT)
        else:
            self.runs += 1
            log = self.directory / f"replica-{self.number}-run-{self.runs}.log"
            self.daemon = Daemon(log, "--policies", self.directory / "policies", "--listen", self.address)
        self.is_frozen = False

    def kill(self):
        if self.daemon:
            self.daemon.kill()
        self.daemon = None

    def drain(self):
        if self.daemon and not self.is_frozen:
            self.daemon.process.terminate()
            time.sleep(0.05)
            self.kill()

    def freeze(self):
        if self.daemon:
            self.daemon.process.send_signal(signal.SIGSTOP)
            self.is_frozen = True

    def reload(self):
        if self.daemon and not self.is_frozen:
            subprocess.run([RID, "admin", "reload", "--server", self.address], capture_output=True)


class Program:
    """One vehicle's or one gateway's."""

    def __init__(self, client, ids, directory, addresses):
        self.ids, self.process, self.log = ids, None, directory / f"{ids[0]}.log"
        self.command = [*PUPPETS[client], ",".join(ids), directory / f"{ids[0]}.state", *addresses]

    def start(self):
        if not self.process:
            with self.log.open("a") as log:
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
                self.process = subprocess.Popen(self.command, text=True, bufsize=1, **pipes)
            # It ends if no replica takes it.
            if not self.process.stdout.readline():
                self.kill()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
        self.process = None

    def send(self, inputs, budget):
        by_channel = {name: [inputs[it][name] for it in self.ids] for name in inputs[self.ids[0]]}
        print(json.dumps([budget, by_channel]), file=self.process.stdin)

    def receive(self):
        answer = self.process.stdout.readline()
        assert answer, self.log.read_text()
        return dict(zip(self.ids, json.loads(answer), strict=True))
