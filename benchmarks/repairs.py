"""Compare the planners' order of repairs with the best of all orders, on random small cases."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import print_table
from tests.twin.repair_orders import SmallCase

CASES = 100
SIZES = ((1, 6), (2, 5), (2, 6), (3, 5))
"""Crews, and damaged lines."""


def row(folder: Path, crews: int, damaged: int) -> list[str]:
    cases = (SmallCase(folder, seed, crews, damaged) for seed in range(CASES))
    excess = np.array([case.planned() / case.best() - 1 for case in cases])
    return [
        str(crews),
        str(damaged),
        f"{(excess < 1e-9).sum()} of {CASES}",
        f"{excess.mean():.2%}",
        f"{excess.max():.2%}",
    ]


def report() -> None:
    with TemporaryDirectory() as folder:
        headings = ["Crews", "Damaged lines", "Best order found", "Mean excess", "Worst excess"]
        print_table(headings, (row(Path(folder), *size) for size in SIZES))
