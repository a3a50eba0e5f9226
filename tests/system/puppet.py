"""The Python client on strings, for the simulation of a fleet: `puppet.py IDS STATE_FILE ADDRESS...`.

With one id it is a vehicle, and with several, between commas, a batch. It prints `[]` once it has connected. Then it
reads a line `[BUDGET, {INPUT: [a value or null for each vehicle]}]` for each step, and answers with
`[SPEED, whether the daemon released it]` for each vehicle.
"""

import json
import math
import sys

from rid_client import Batch, RidError, Vehicle


def step_vehicle(car, inputs, budget):
    try:
        decision = car.step({name: rows[0] for name, rows in inputs.items()}, budget)
    except RidError:
        return [[car.fallback["v"], False]]
    return [[decision.command["v"], not decision.local]]


def step_batch(fleet, inputs, budget):
    try:
        return [[decision.command["v"], not decision.local] for decision in fleet.step(inputs, budget)]
    except RidError:
        return [[speed, False] for speed in fleet.fallback["v"].tolist()]


def main(ids, state_file, *addresses):
    options = {"groups": {"planner": lambda _: {"v": 1}}, "state_file": state_file, "connect_timeout": 2}
    if "," in ids:
        client, step = Batch(ids.split(","), addresses, **options), step_batch
    else:
        client, step = Vehicle(ids, addresses, **options), step_vehicle
    print([], flush=True)
    for line in sys.stdin:
        budget, inputs = json.loads(line)
        inputs = {name: [math.nan if it is None else it for it in rows] for name, rows in inputs.items()}
        print(json.dumps(step(client, inputs, budget)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
