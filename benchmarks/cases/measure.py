"""Measure the two large days of docs/figures/speed.md: python benchmarks/cases/measure.py [SCENARIO ...]

Each scenario is trained and then run on an empty cache, by separate `twin` processes. Memory needs Linux.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

LARGE_DAYS = [Path(__file__).with_name(name) for name in ("anaheim118.toml", "sioux_oberrhein.toml")]


def twin(folder: str, *arguments: str) -> tuple[dict, float, float]:
    """Return the command's answer, its seconds of processor time, and its peak memory in MB."""
    environment = os.environ | {"TWIN_CACHE": folder, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "twin", *arguments, "--json"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        answer = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"twin {' '.join(arguments)} failed")
    return json.loads(answer), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def measure(scenario: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        report, seconds, megabytes = twin(folder, "train", str(scenario))
        print(f"{scenario.stem}, train: {seconds:.0f} s, {megabytes:.0f} MB, gap {report['gap']}", flush=True)
        for controller in ("rddp", "hold"):
            options = ("--controller", controller, "--out", f"{folder}/{controller}")
            summary, seconds, megabytes = twin(folder, "run", str(scenario), *options)
            served = summary["energy_kwh"]["served"] / summary["energy_kwh"]["demand"]
            print(
                f"{scenario.stem}, {controller}: {seconds:.0f} s, {megabytes:.0f} MB, {served:.1%} served, "
                f"{summary['rejected_actions']} refused, {summary['alerts']}, {summary['vehicles']}",
                flush=True,
            )


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else LARGE_DAYS:
        measure(path)
