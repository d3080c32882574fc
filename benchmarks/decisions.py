"""How long `rddp` takes to decide, over one day of each of the paper's cases."""

import numpy as np

import twin
from benchmarks.measuring import print_table, timing
from twin.cosim.decider import Decider


def row(name: str) -> list[str]:
    scenario = twin.load(name)
    with timing({"decide": (Decider, "decide")}) as calls:
        twin.run(scenario, "rddp", grid_solver="pgm")
    milliseconds = 1e3 * np.array(calls["decide"])
    figures = (milliseconds.mean(), np.median(milliseconds), milliseconds.max())
    return [f"`{name}`", str(len(scenario.feeder.buses)), *map("{:.0f}".format, figures), str(milliseconds.argmax())]


def report() -> None:
    rows = map(row, ("ieee33", "city91"))
    print_table(["Scenario", "Buses", "Mean, ms", "Median, ms", "Slowest, ms", "In period"], rows)
