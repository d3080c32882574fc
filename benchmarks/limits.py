"""Whether planners keep the AC grid's limits, and whether breaking them pays."""

import os
import tempfile
from itertools import product
from pathlib import Path
from unittest.mock import patch

import twin
from tests.builders import build
from tests.twin.stressed import TEMPTATIONS, Tempted, stressed_feeder

SEEDS = range(1000, 1200)
"""The planners' margins were worked out on the feeders of seeds 0 to 299."""
SHARES = (0.15, 0.4, 1)


def day(scenario, controller):
    return twin.run(scenario, controller, grid_solver="pgm").summary


def planners(folder):
    days = {name: [] for name in ("hold", "greedy")}
    for seed in SEEDS:
        scenario = build(folder / str(seed), **stressed_feeder(seed, periods=3))
        for name, own in days.items():
            own.append(day(scenario, name))
    for name, own in days.items():
        print(f"{name}: an alert on {sum(bool(each['alerts']) for each in own)} of {len(own)} feeders")
    pairs = zip(days["hold"], days["greedy"], strict=True)
    ahead = [(hold["cost"], greedy["cost"]) for hold, greedy in pairs if hold["alerts"] and not greedy["alerts"]]
    for figure in ("social", "score"):
        count = sum(hold[figure] < 0.99 * greedy[figure] for hold, greedy in ahead)
        print(f"hold has an alert and a {figure} over 1% below greedy's on {count} of {len(ahead)}")


def temptations(folder):
    costs = []
    for seed in SEEDS:
        scenario = build(folder / str(seed), **stressed_feeder(seed, periods=1))
        for temptation, share in product(TEMPTATIONS, SHARES):
            if (lawless := day(scenario, Tempted(scenario, temptation, share, lawful=False)))["alerts"]:
                costs.append(
                    (lawless["cost"], day(scenario, Tempted(scenario, temptation, share, lawful=True))["cost"])
                )
    for figure in ("social", "score"):
        ratios = [lawless[figure] / lawful[figure] for lawless, lawful in costs if lawful[figure] > 0]
        gains = sum(ratio < 0.99 for ratio in ratios)
        print(f"{figure}: breaking gains over 1% in {gains} of {len(costs)} days; at best {min(ratios):.3f} times")


def report():
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, TWIN_CACHE=folder):
        planners(Path(folder))
        temptations(Path(folder))
