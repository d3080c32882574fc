"""Measure the figures of docs/figures/speed.md, side by side on one core: python -m benchmarks [PART ...]

Times are those of the processor. Policies are trained once, into the usual cache. Memory needs Linux.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

PARTS = {
    "start": ("Starting up", lambda options: _module("start").report(options.repeats)),
    "day": ("A day of ieee33", lambda options: _module("day").report(options.repeats)),
    "decisions": ("Decisions of rddp", lambda _: _module("decisions").report()),
    "traffic": ("Traffic alone", lambda options: _script("traffic", *filter(None, [options.sioux_falls]))),
    "scaling": ("Ten times the size: the plant", lambda _: _module("scaling").report_plant()),
    "scaling-rddp": ("Ten times the size: rddp", lambda _: _module("scaling").report_rddp()),
}


def _module(name: str) -> ModuleType:
    return import_module(f"benchmarks.{name}")


def _script(name: str, *arguments: str) -> None:
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True)


def keep_to_one_core() -> None:
    """Child processes inherit this. It must come before NumPy is imported."""
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def machine() -> str:
    described = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("pandapower", "power-grid-model", "highspy", "mosaik"))
    processor = model[1] if model else platform.processor() or platform.machine()
    return f"{processor}, {platform.system()}, Python {platform.python_version()}, {libraries}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; else all")
    parser.add_argument("--repeats", type=int, default=3, help="of `start` and `day`, which give the median")
    parser.add_argument("--sioux-falls", metavar="FOLDER", help="for `traffic`: where that network's TNTP files are")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part '{unknown[0]}'. Choose from {', '.join(PARTS)}.")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1.")
    keep_to_one_core()
    print(machine())
    for part in options.parts or PARTS:
        title, measure = PARTS[part]
        print(f"\n## {title}\n", flush=True)
        measure(options)


if __name__ == "__main__":
    main()
