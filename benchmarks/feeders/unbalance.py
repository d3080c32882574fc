"""What unbalance costs `rddp` on a day of IEEE 123.

The same days are run on the three phases, and on the balanced equivalent as if that were the whole truth: once
as it is, and once without the tie that has only one phase.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import twin
from benchmarks.measuring import print_table
from twin.results.study import CAUSES
from twin.studies.statistics import mean

CASE = Path(__file__).parents[1] / "cases" / "sioux123.toml"
SAMPLES = 10
SINGLE_PHASE_TIE = "54-94"
FIGURES = (
    "cost.score",
    "energy_kwh.losses",
    "energy_kwh.shed_planned",
    "energy_kwh.shed_emergency",
    "voltage_pu.min",
    "voltage_pu.max",
)
COUNTS = (
    "rejected_actions",
    "protection_trips",
    "violations.voltage",
    "violations.line_loading",
    "phases.phase_overload",
)


def with_interval(value: float, interval: list[float] | tuple[float, float]) -> str:
    return f"{value:+.4g} ({interval[0]:.4g} to {interval[1]:.4g})"


def row(name: str, balanced: pd.DataFrame, unbalanced: pd.DataFrame) -> list[str]:
    gap = mean((unbalanced[name] - balanced[name]).to_numpy(), 0.95)
    means = (f"{days[name].mean():.6g}" for days in (balanced, unbalanced))
    return [name, *means, with_interval(gap.value, gap.interval or (gap.value, gap.value))]


def report() -> None:
    scenario = twin.load(CASE)
    study = twin.study(scenario, ["rddp"], samples=SAMPLES, reality_gap=True)
    equivalent = replace(scenario, feeder=replace(scenario.feeder, phases=None))
    tie = np.array(scenario.feeder.line_names) == SINGLE_PHASE_TIE
    unbalanced = study.samples
    for title, each in (
        ("Balanced", equivalent),
        ("Without the tie", equivalent.with_switches(scenario.has_switch & ~tie)),
    ):
        balanced = twin.study(each, ["rddp"], samples=SAMPLES).samples
        print_table(
            ["Mean", title, "Three phases", "Difference"], (row(name, balanced, unbalanced) for name in FIGURES)
        )
    print({name: float(unbalanced[name].mean()) for name in COUNTS})
    gap = study.summary["points"][0]["controllers"]["rddp"]["reality_gap"]["figures"]["cost.score"]
    print(f"The reality gap from {gap['model']:,.0f} $ to {gap['twin']:,.0f} $:")
    print_table(
        ["Cause", "$"],
        ([name, with_interval(gap[key]["mean"], gap[key]["ci"])] for key, name in CAUSES.items() if key in gap),
    )
