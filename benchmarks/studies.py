"""How a study of `ieee33` under `rddp` scales with its workers and its days."""

import contextlib
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.commands import measured, started
from twin.results.study import TIMED

_STUDY = ("study", "ieee33", "--controllers", "rddp")


def report_workers(samples: int = 60) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        measured(folder, *_STUDY, "--samples", 1, "--out", folder / "training")
        one, two = (
            measured(folder, *_STUDY, "--samples", samples, "--workers", count, "--out", folder / count).seconds
            for count in "12"
        )
        first, second = (pd.read_csv(folder / count / "samples.csv").drop(columns=list(TIMED)) for count in "12")
    print(f"{samples} days: one worker {one:.0f} s, two {two:.0f} s; {one / two:.2f} times")
    print("The figures are identical." if first.equals(second) else "THE FIGURES DIFFER.")


def report_long(samples: int) -> None:
    """The time includes the training."""
    with tempfile.TemporaryDirectory() as scratch:
        out, readings, start = Path(scratch, "study"), [], time.perf_counter()
        with started(Path(scratch), *_STUDY, "--samples", samples, "--workers", 2, "--out", out) as process:
            study = psutil.Process(process.pid)
            while process.poll() is None:
                with contextlib.suppress(OSError, psutil.Error):
                    workers = max((each.memory_info().rss for each in study.children()), default=0)
                    days = (out / "journal.jsonl").read_bytes().count(b"\n")
                    readings.append((days, study.memory_info().rss / 1e6, workers / 1e6))
                time.sleep(2)
        print(f"{samples:,} days in {time.perf_counter() - start:.0f} s, exit status {process.returncode}\n")
        table, days = (
            pd.DataFrame(readings, columns=["days", "study, MB", "largest worker, MB"]),
            pd.read_csv(out / "samples.csv"),
        )
    print(table.groupby(table["days"] * 5 // samples).max().round().to_string(index=False), end="\n\n")
    print(days[["cost.social", "load_served.critical"]].agg(["mean", "sem", "min", "max"]).to_string())
