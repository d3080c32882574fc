"""Measure the bounds of docs/figures.md: python benchmarks/bounds.py [SCENARIO] [--gap G] [--time-limit S]

It starts `twin train` on an empty cache, as a user would. Memory needs Linux.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile

import pandas as pd


def measure(scenario: str, gap: str, time_limit: str, folder: str) -> None:
    command = [sys.executable, "-m", "twin", "train", scenario, "--gap", gap, "--time-limit", time_limit, "--json"]
    done = subprocess.run(command, env=os.environ | {"TWIN_CACHE": folder}, stdout=subprocess.PIPE, check=True)
    report = json.loads(done.stdout)
    log = pd.read_csv(report["log"])
    print("| Seconds | Lower bound, $ | Upper bound, $ | Gap |\n|---:|---:|---:|---:|")
    # The last row without an upper bound is where the policy is written.
    for row in log[log.upper_bound.shift(-1, fill_value=0).notna()].itertuples():
        gap_share = (row.upper_bound - row.lower_bound) / max(abs(row.upper_bound), abs(row.lower_bound), 1)
        proven = " | " if pd.isna(row.upper_bound) else f"{row.upper_bound:,.0f} | {gap_share:.2%}"
        print(f"| {row.seconds:.0f} | {row.lower_bound:,.0f} | {proven} |")
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB")
    print({key: value for key, value in report.items() if key not in ("policy", "log")})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="ieee33")
    parser.add_argument("--gap", default="0.001")
    parser.add_argument("--time-limit", default="570")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(options.scenario, options.gap, options.time_limit, scratch)
