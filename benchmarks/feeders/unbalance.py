"""What unbalance costs `rddp` on a day of IEEE 123: python -m benchmarks.feeders.unbalance

The same days are run on the three phases, and on the balanced equivalent as if that were the whole truth.
"""

from dataclasses import replace
from pathlib import Path

import twin
from benchmarks.measuring import print_table
from twin.results.study import CAUSES
from twin.studies.statistics import mean

CASE = Path(__file__).parents[1] / "cases" / "sioux123.toml"
SAMPLES = 10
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


def main() -> None:
    scenario = twin.load(CASE)
    study = twin.study(scenario, ["rddp"], samples=SAMPLES, reality_gap=True)
    equivalent = replace(scenario, feeder=replace(scenario.feeder, phases=None))
    unbalanced, balanced = study.samples, twin.study(equivalent, ["rddp"], samples=SAMPLES).samples
    rows = []
    for name in FIGURES:
        gap = mean((unbalanced[name] - balanced[name]).to_numpy(), 0.95)
        means = (f"{days[name].mean():.6g}" for days in (balanced, unbalanced))
        rows.append([name, *means, with_interval(gap.value, gap.interval or (gap.value, gap.value))])
    print_table(["Mean", "Balanced", "Three phases", "Difference"], rows)
    print({name: float(unbalanced[name].mean()) for name in COUNTS})
    gap = study.summary["points"][0]["controllers"]["rddp"]["reality_gap"]["figures"]["cost.score"]
    print(f"The reality gap from {gap['model']:,.0f} $ to {gap['twin']:,.0f} $:")
    print_table(
        ["Cause", "$"], ([name, with_interval(gap[key]["mean"], gap[key]["ci"])] for key, name in CAUSES.items())
    )


if __name__ == "__main__":
    main()
