"""How far `twin train` closes the gap of the paper's two cases, and when it gets there."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.commands import measured
from benchmarks.measuring import print_table
from controller.multistage.bounds import relative_gap

_GAPS = {"ieee33": 0.002, "city91": 0.005}
_SECONDS = 330
"""The time limit. An iteration that has begun may go on after it."""


def _rows() -> Iterator[list[str]]:
    for name, gap in _GAPS.items():
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "policy")
            run = measured(Path(folder), "train", name, "--gap", gap, "--time-limit", _SECONDS, "--out", out)
            log = pd.read_csv(f"{out}.log.csv")
        bounded = log.dropna().round().drop_duplicates(["lower_bound", "upper_bound"]).index
        for _, seconds, lower, upper in log.loc[[bounded[0] - 1, *bounded]].itertuples(index=False):
            above = ["", ""] if pd.isna(upper) else [f"{upper:,.0f}", f"{relative_gap(lower, upper):.2%}"]
            yield [f"`{name}`", f"{seconds:.0f}", f"{lower:,.0f}", *above, ""]
        report = run.answer
        ending = f"stopped by {report['stopped_by']}, certified: {report['certified']}, {run.megabytes:,.0f} MB"
        yield [
            "",
            f"{run.seconds:.0f}",
            f"{report['lower_bound_all_topologies']:,.0f} over all topologies",
            "",
            "",
            ending,
        ]


def report() -> None:
    print_table(["Scenario", "Seconds", "Lower bound, $", "Upper bound, $", "Gap", ""], _rows())
