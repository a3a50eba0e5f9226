"""What each option costs the daemon under `rid load`. Needs Linux, openssl and a release build.

python3 benches/costs.py target/release/rid [PART OF AN OPTION'S NAME]
"""

import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 3
LOAD = "--rate 10 --duration 4s --json"
BATCHES = "--vehicles 10000 --batch 1000"
F110 = (Path(__file__).resolve().parents[1] / "policies/f110.vdta").read_text()
CERTIFICATE = (
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=rid "
    "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
)
WORLD = """world {
  state v = 0
  choose push in [-12, 12]
  sense speed = v within 0.1
  next v = max(v + (accel + push) * TICK, 0)
}"""
#: The flags of the daemon and of the generator.
OPTIONS = {
    "nothing": ("", ""),
    "TLS": ("--tls-cert cert.pem --tls-key key.pem", "--tls-ca cert.pem"),
    "checkpoints and explanations": ("", "--checkpoints --explain"),
    "a candidate in shadow": ("", ""),
    "recording": ("--record recordings", ""),
    "a Unix socket": ("--listen unix:rid.sock", ""),
    "1,081 rays": ("", ""),
    "a reload every second": ("", ""),
    "pipelining": ("", "--pipelined"),
    "one shared connection": ("", "--connections 1"),
    "batches": ("", BATCHES),
    "batches, checkpoints and explanations": ("", f"{BATCHES} --checkpoints --explain"),
    "batches, and a candidate in shadow": ("", BATCHES),
    "batches, with no claims to watch": ("", BATCHES),
    "batches, and a world to watch": ("", BATCHES),
}


def cpu_seconds(pid: int) -> float:
    return sum(int(stat.read_text().split()[0]) for stat in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def measure(rid: Path, directory: Path, option: str) -> tuple[float, float, float]:
    """The daemon's microseconds of CPU for a tick, and the median and 99th percentile of latency in milliseconds."""
    serve, load = OPTIONS[option]
    text = (
        F110.replace("[61]", "[1081]").replace("0:61", "0:1081").replace("25:36", "443:638")
        if "rays" in option
        else F110
    )
    if "no claims" in option:
        text = re.sub("ensure .*", "", text)
    if "world" in option:
        text = f"{text.rstrip()[:-1]}{WORLD}}}"
    policy, log = directory / "f110.vdta", directory / "log"
    policy.write_text(text)
    candidate = directory / "f110.vdta.next"
    candidate.unlink(missing_ok=True)
    if "shadow" in option:
        candidate.write_text(text.replace("CLEAR = 1.2", "CLEAR = 1.15"))
    fleet = "" if "--vehicles" in load else "--vehicles 200"
    listen = "" if "--listen" in serve else "--listen 127.0.0.1:0"
    flags = f"serve --policies . --metrics-listen 127.0.0.1:0 {listen} {serve}".split()
    with log.open("w") as stderr, subprocess.Popen([rid, *flags], cwd=directory, stderr=stderr) as daemon:
        try:
            while "serving" not in log.read_text() and daemon.poll() is None:
                time.sleep(0.05)
            address = log.read_text().split(' listen="')[1].split('"')[0]
            flags = f"load --server {address} {LOAD} {fleet} {load}".split()
            with subprocess.Popen([rid, *flags], cwd=directory, stdout=subprocess.PIPE) as generator:
                # Only the middle of the run, without the opening and closing of sessions.
                time.sleep(1.5)
                start, cpu_before = time.monotonic(), cpu_seconds(daemon.pid)
                for second in range(2):
                    policy.write_text(f"{text}# {second}" if "reload" in option else text)
                    time.sleep(1)
                cores = (cpu_seconds(daemon.pid) - cpu_before) / (time.monotonic() - start)
                results = json.loads(generator.communicate()[0])
        finally:
            daemon.terminate()
    return 1e6 * cores * results["duration_s"] / results["ticks"], results["p50_ms"], results["p99_ms"]


def main() -> None:
    rid = Path(sys.argv[1]).resolve()
    options = [option for option in OPTIONS if option == "nothing" or "".join(sys.argv[2:]) in option]
    with tempfile.TemporaryDirectory() as directory:
        subprocess.run(CERTIFICATE.split(), cwd=directory, check=True, capture_output=True)
        rounds = [{option: measure(rid, Path(directory), option) for option in options} for _ in range(ROUNDS)]
    print("| with | CPU, µs a tick | against nothing | p50, ms | p99, ms |\n|---|---|---|---|---|")
    for option in options:
        cpu, p50, p99 = (statistics.median(figures[option][column] for figures in rounds) for column in range(3))
        ratio = statistics.median(figures[option][0] / figures["nothing"][0] for figures in rounds)
        print(f"| {option} | {cpu:.1f} | {ratio:.3f} | {p50:.2f} | {p99:.2f} |")


if __name__ == "__main__":
    main()
