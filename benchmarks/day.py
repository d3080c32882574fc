"""A whole day of ieee33 beside plain `runpp` calls, where its time goes, and how far the two solvers agree."""

import time
from importlib.util import find_spec

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd

import twin
from benchmarks.measuring import print_table, timing
from simulators.grid.power_flow import BALANCED, power_flow_for
from simulators.grid.power_flow.ac import AcFlow
from twin import runner
from twin.cosim.decider import Decider
from twin.cosim.parts import Parts

YARDSTICK_CALLS = 288
_SEED = 0
_WATCHED = {
    "run": (twin, "run"),
    "loop": (runner, "simulate"),
    "decide": (Decider, "decide"),
    "reset": (Decider, "reset"),
    "flow": (AcFlow, "solve"),
    "build": (runner.Recipe, "build"),
    **{part: (Parts, part) for part in ("__init__", "weather", "controller", "traffic", "grid", "recorder")},
}


class Compared:
    """A power flow that puts every question to both solvers, and goes on with the reference's answer."""

    name = "compared"

    def __init__(self, scenario: twin.Scenario) -> None:
        self._flows = [power_flow_for(scenario.feeder, solver) for solver in BALANCED]
        self.apart_pu: list[float] = []

    def solve(self, *question):
        flows = [flow.solve(*question) for flow in self._flows]
        first, second = (np.nan_to_num(flow.vm_pu * np.exp(1j * np.radians(flow.va_degree))) for flow in flows)
        self.apart_pu.append(np.abs(first - second).max())
        return flows[0]


def runpp_seconds(calls: int) -> float:
    # Asked for numba that is not there, every call logs a warning.
    net, numba = pandapower.networks.case33bw(), find_spec("numba") is not None
    pandapower.runpp(net, numba=numba)
    started = time.process_time()
    for _ in range(calls):
        pandapower.runpp(net, numba=numba)
    return time.process_time() - started


def day(controller: str, solver: str) -> dict[str, float]:
    """Return the seconds of a call of `twin.run`, whole and by part, and the day's cost."""
    scenario = twin.load("ieee33")  # A scenario that has run before has some of its set-up done.
    with timing(_WATCHED) as calls:
        result = twin.run(scenario, controller, seed=_SEED, grid_solver=solver)
    spent = pd.Series({label: sum(seconds) for label, seconds in calls.items()})
    parts = spent[["__init__", "weather", "controller", "traffic", "grid", "recorder"]].sum()
    return {
        "whole": spent.run,
        "cost": result.summary["cost"]["total"],
        "Reading the policy, setting up": spent.build + spent["reset"] + spent["__init__"],
        "Decisions": spent.decide,
        "Traffic": spent.traffic,
        "Power flows": spent.flow,
        "Islands, balancing, limits": spent.grid - spent.flow,
        "Weather, observing, refereeing": spent.weather + spent.controller - spent.decide - spent["reset"],
        "mosaik": spent.loop - parts,
        "Recording, tables, summary": spent.recorder + spent.run - spent.loop - spent.build,
    }


def report(repeats: int) -> None:
    scenario = twin.load("ieee33")
    # This day also trains the policy and imports the libraries, so that no timed one does.
    compared = Compared(scenario)
    twin.run(scenario, "rddp", seed=_SEED, grid_solver=compared)
    kinds = [(controller, solver) for controller in ("rddp", "hold") for solver in BALANCED]
    references, days = [], {kind: [] for kind in kinds}
    for _ in range(repeats):
        references.append(0.0)
        for kind in kinds:
            # The calls are spread between the days, so that a change in the machine's load bears on both.
            references[-1] += runpp_seconds(YARDSTICK_CALLS // len(kinds))
            days[kind].append(day(*kind))
    reference = np.median(references)
    medians = pd.DataFrame({kind: pd.DataFrame(each).median() for kind, each in days.items()})
    print(f"{YARDSTICK_CALLS} calls of `runpp` on case33bw take {reference:.2f} s.\n")
    parts = medians.drop(["whole", "cost"])
    print_table(
        ["Seconds", *(f"`{controller}`, {solver}" for controller, solver in kinds)],
        [
            *([label, *map("{:.2f}".format, row)] for label, row in parts.iterrows()),
            ["**The day**", *map("**{:.2f}**".format, medians.loc["whole"])],
            ["**Over the `runpp` calls**", *map("**{:.2f}**".format, medians.loc["whole"] / reference)],
        ],
    )
    apart_pu, flows = max(compared.apart_pu), len(compared.apart_pu)
    print(f"\nOn the same injections, in the day's {flows} flows, the solvers' voltages are within {apart_pu:.0e} pu.")
    for controller in ("rddp", "hold"):
        first, second = medians.loc["cost", controller]
        print(f"Under `{controller}` the day's costs differ by {abs(second / first - 1):.0e} of the total.")
