"""The time and memory of a run at ten times the size. Each run has a process of its own."""

import math
import multiprocessing
import os
import re
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

import twin
from benchmarks.enlarging import enlarged
from benchmarks.measuring import print_table
from controller.registry import build

_SIZES = ("periods", "vehicles", "roads", "buses")


class Inviting(twin.Controller):
    """Keeps the stations busy and takes no time itself, so that the plant is what gets measured."""

    def act(self, observation: twin.Observation) -> twin.Action:
        stations = observation.stations
        return twin.Action(v2g_invitations=dict.fromkeys(stations, math.inf), price_per_kwh=dict.fromkeys(stations, 1))


def megabytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(work: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Return the seconds of `work`, and the most memory that it adds to that of the libraries."""
    os.environ["TWIN_CACHE"] = str(path.parent)
    warnings.simplefilter("ignore", twin.InputWarning)  # Forty renewables are pooled.
    import_module("controller.methods.rddp.training")
    twin.run(twin.load("ieee33", {"time.periods": 1}), "hold", grid_solver="pgm")
    before, started = megabytes("VmRSS"), time.process_time()
    work(path)
    return time.process_time() - started, megabytes("VmHWM") - before


def run_plant(path: Path) -> None:
    twin.run(path, Inviting, grid_solver="pgm")


def train_rddp(path: Path) -> None:
    build("rddp", twin.load(path))


def run_rddp(path: Path) -> None:
    twin.run(path, "rddp", grid_solver="pgm")


def compare(span: slice, works: Mapping[str, Callable[[Path], object]]) -> None:
    """Each size does `works` in turn, with one cache."""
    sizes = {"As it is": {}, **{f"Ten times the {size}": {size: 10} for size in _SIZES}}
    sizes |= {"With a battery": {"batteries": 1}, "Ten times the batteries": {"batteries": 10}}

    def rows() -> Iterator[list[str]]:
        base = {}
        for label, factors in sizes.items():
            cells = [label]
            if factors.get("batteries") == 1:
                base.clear()
            with tempfile.TemporaryDirectory() as folder:
                path = enlarged(Path(folder), span, **factors)
                for name, work in works.items():
                    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                        seconds, memory = process.submit(measure, work, path).result()
                    base_seconds, base_memory = base.setdefault(name, (seconds, memory))
                    cells += [
                        f"{seconds:.2f} ({seconds / base_seconds:.1f})",
                        f"{memory:.0f} ({memory / base_memory:.1f})",
                    ]
            yield cells

    print_table(["", *(f"{name}, {unit} (ratio)" for name in works for unit in ("s", "MB"))], rows())


def report_plant() -> None:
    compare(slice(None), {"Run": run_plant})


def report_rddp() -> None:
    """Two hours from 09:00, when power is short. Whole days would take too long to train."""
    compare(slice(36, 44), {"Training": train_rddp, "Run": run_rddp})
