"""Measure how a study scales, for docs/figures/controllers.md: python benchmarks/studies.py workers|memory

Each study is a separate `twin` process, as a user would start it. Run this on an idle machine.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from twin.results.study import TIMED


def started(options: argparse.Namespace, samples: int, workers: int, out: Path) -> psutil.Popen:
    command = [sys.executable, "-m", "twin", "study", options.scenario, "--controllers", options.controller]
    command += ["--samples", str(samples), "--workers", str(workers), "--out", str(out)]
    return psutil.Popen(command, stdout=subprocess.DEVNULL)


def timed(options: argparse.Namespace, samples: int, workers: int, out: Path) -> float:
    start = time.perf_counter()
    if started(options, samples, workers, out).wait():
        sys.exit("The study failed.")
    return time.perf_counter() - start


def compare_workers(options: argparse.Namespace, folder: Path) -> None:
    timed(options, 1, 0, folder / "training")
    seconds = {count: timed(options, options.samples or 60, count, folder / str(count)) for count in (1, 2)}
    one, two = (pd.read_csv(folder / str(count) / "samples.csv").drop(columns=list(TIMED)) for count in seconds)
    print(
        f"{len(one)} days: one worker {seconds[1]:.0f} s, two {seconds[2]:.0f} s; {seconds[1] / seconds[2]:.2f} times"
    )
    print("The figures are identical." if one.equals(two) else "THE FIGURES DIFFER.")


def watch_memory(options: argparse.Namespace, folder: Path) -> None:
    samples, journal, readings = options.samples or 1000, folder / "journal.jsonl", []
    start, study = time.perf_counter(), started(options, samples, 2, folder)
    while study.poll() is None:
        with contextlib.suppress(OSError, psutil.Error):
            workers = max((each.memory_info().rss for each in study.children()), default=0)
            readings.append((journal.read_bytes().count(b"\n"), study.memory_info().rss / 1e6, workers / 1e6))
        time.sleep(1)
    table = pd.DataFrame(readings, columns=["days", "study, MB", "largest worker, MB"])
    print(table.groupby(table["days"] * 10 // samples).max().round().to_string(index=False))
    print(f"{samples:,} days in {time.perf_counter() - start:.0f} s, exit status {study.returncode}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["workers", "memory"])
    parser.add_argument("--scenario", default="ieee33")
    parser.add_argument("--controller", default="rddp")
    parser.add_argument("--samples", type=int, help="60 for workers, 1,000 for memory")
    parser.add_argument("--out", type=Path, help="keeps the studies")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        {"workers": compare_workers, "memory": watch_memory}[given.part](given, given.out or Path(scratch))
