"""Measure the figures of docs/figures.md: python benchmarks/closed_loop.py [SCENARIO] [--seeds N]

Every run is a separate `twin` process on an empty cache, as a user would start it. Memory needs Linux.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

CERTAIN = ["drivers.behaviour=ideal", "uncertainty.renewable_std=0", "uncertainty.demand_std=0"]
PAPERS_COST = ["costs.emergency_factor=1"]
FIGURES = {
    "Shedding cost, $": "cost.shedding",
    "Social cost, $": "cost.social",
    "Emergency shedding, kWh": "energy_kwh.shed_emergency",
    "V2G, kWh": "energy_kwh.v2g",
    "V2G planned, kWh": "planned_v2g_kwh",
    "Vehicles en route at the end": "vehicles.en_route",
}


def run(scenario: str, folder: Path, controller: str, seed: int, assignments: list[str]) -> pd.Series:
    command = [sys.executable, "-m", "twin", "run", scenario, "--controller", controller, "--seed", str(seed), "--json"]
    command += ["--out", str(folder / "run"), *(f"--set={each}" for each in assignments)]
    started = time.perf_counter()
    done = subprocess.run(command, env=os.environ | {"TWIN_CACHE": str(folder)}, capture_output=True, check=True)
    seconds = time.perf_counter() - started
    figures = pd.json_normalize(json.loads(done.stdout)).iloc[0]
    totals = pd.read_csv(folder / "run" / "periods.csv").sum(numeric_only=True, skipna=False)
    hours = figures["energy_kwh.demand"] / totals.demand_kw
    planned = {f"planned_{name}_kwh": totals[f"planned_{name}_kw"] * hours for name in ("v2g", "served")}
    return pd.concat([figures, pd.Series(planned | {"process_seconds": seconds})])


def spread(values: pd.Series) -> str:
    return "" if values.isna().any() else f"{statistics.mean(values):,.0f} ± {statistics.stdev(values):,.0f}"


def measure(scenario: str, seeds: int, folder: Path) -> None:
    first = run(scenario, folder, "rddp", 0, [])
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"First run, training included: {first.process_seconds:.0f} s, {megabytes:.0f} MB")
    variants = {
        "`hold`": ("hold", []),
        "`rddp`": ("rddp", []),
        "`rddp`, no margins": ("rddp", ["planning.margins=false"]),
        "`hold`, paper's cost": ("hold", PAPERS_COST),
        "`rddp`, paper's cost": ("rddp", PAPERS_COST),
    }
    runs = {
        label: pd.DataFrame([run(scenario, folder, controller, seed, assignments) for seed in range(seeds)])
        for label, (controller, assignments) in variants.items()
    }
    print(f"\n| | {' | '.join(FIGURES)} |\n|---|{'---:|' * len(FIGURES)}")
    for label, table in runs.items():
        print(f"| {label} | {' | '.join(spread(table[key]) for key in FIGURES.values())} |")
    print()
    for label, table in runs.items():
        violations, refused = table.filter(like="violations.").sum().to_dict(), table.rejected_actions.sum()
        timing = (
            f"{table.process_seconds.median():.0f} s a run, {table['decision_seconds.mean'].median():.3f} s a decision"
        )
        print(f"{label}: {timing}, {refused} refused, {violations}")
    for label, assignments in {"Ideal": CERTAIN, "Ideal, no margins": [*CERTAIN, "planning.margins=false"]}.items():
        ideal = run(scenario, folder, "rddp", 0, assignments)
        ratios = {name: ideal[f"energy_kwh.{name}"] / ideal[f"planned_{name}_kwh"] for name in ("v2g", "served")}
        print(f"{label}: delivered over planned is {ratios['v2g']:.2%} for V2G, {ratios['served']:.2%} for served load")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="ieee33")
    parser.add_argument("--seeds", type=int, default=10, help="at least 2")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(options.scenario, options.seeds, Path(scratch))
