"""The Python client against bare grpcio, and a batch against one vehicle. Needs numpy and a release build.

python3 benches/clients.py target/release/rid
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import grpc
import numpy as np

from rid_client import Batch, Vehicle
from rid_client._messages import message_class

ROUNDS = 21
ROWS = 1024
SCAN = [5.0] * 61


def drive(_: Mapping[str, Any]) -> dict[str, float]:
    return {"steer": 0.0, "accel": 1.0}


def brake(_: Mapping[str, Any]) -> dict[str, float]:
    return {"steer": 0.0, "accel": -8.0}


def bare(address: str) -> Callable[[], object]:
    """A tick as grpcio's generated stubs would have it, with no checks, clock or explanations."""
    request, response = message_class("TickRequest"), message_class("TickResponse")
    requests: SimpleQueue[Any] = SimpleQueue()
    method: grpc.StreamStreamMultiCallable[Any, Any] = grpc.insecure_channel(address).stream_stream(
        "/rid.v1.InterchangeService/Tick", request.SerializeToString, response.FromString
    )
    answers, ticks = method(iter(requests.get, None)), iter(range(1 << 62))
    requests.put(request(open={"vehicle_id": "bare"}))
    next(answers)

    def step() -> object:
        tick = next(ticks)
        requests.put(request(input={"tick": tick, "values": [*SCAN, 1.0]}))
        next(answers)
        requests.put(request(outputs={"tick": tick, "groups": [{"values": [0, 1]}, {}, {"values": [0, -8]}]}))
        return next(answers), method

    return step


def seconds(step: Callable[[], object], times: int) -> float:
    start = time.perf_counter()
    for _ in range(times):
        step()
    return (time.perf_counter() - start) / times


def measure(address: str) -> dict[str, float]:
    groups = {"normal": drive, "cautious": brake, "stopping": brake}
    one, many = {"ranges": SCAN, "speed": 1.0}, {"ranges": np.tile(SCAN, (ROWS, 1)), "speed": np.ones(ROWS)}
    with Vehicle("car", address, groups=groups) as car, Batch(map(str, range(ROWS)), address, groups=groups) as fleet:
        steps = [(bare(address), 300), (lambda: car.step(one, 5), 300), (lambda: fleet.step(many, 5), 30)]
        rounds = [[seconds(*step) for step in steps] for _ in range(ROUNDS)]
        assert car.step(one, 5).mode == "normal" and (fleet.step(many, 5).mode == "normal").all()
    figures = {
        "bare_us": [1e6 * plain for plain, _, _ in rounds],
        "step_us": [1e6 * step for _, step, _ in rounds],
        "step_vs_bare": [step / plain for plain, step, _ in rounds],
        "batch_ticks_per_second": [ROWS / batch for _, _, batch in rounds],
        "batch_vs_vehicle": [ROWS * step / batch for _, step, batch in rounds],
    }
    return {key: round(statistics.median(values), 2) for key, values in figures.items()}


def main() -> None:
    flags = ["serve", "--listen=127.0.0.1:0", "--metrics-listen=127.0.0.1:0"]
    with tempfile.NamedTemporaryFile() as log, subprocess.Popen([sys.argv[1], *flags], stderr=log) as daemon:
        try:
            while ' listen="' not in (text := Path(log.name).read_text()) and daemon.poll() is None:
                time.sleep(0.05)
            print(json.dumps(measure(text.split(' listen="')[1].split('"')[0])))
        finally:
            daemon.kill()


if __name__ == "__main__":
    main()
