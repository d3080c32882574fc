"""Small cases for the user's planning model. A kW that is shed for a period of 15 minutes costs 10 $."""

import pyomo.environ as pyo

import twin
from tests.builders import build
from tests.twin.scripted import Scripted

DIESEL = {"name": "diesel", "bus": 1, "p_max_kw": 600, "initial_kw": 600}
STORE = {"name": "store", "bus": 2, "p_max_kw": 400, "energy_kwh": 100}
RING = {
    "loads": {1: 0, 2: 100, 3: 200},
    "lines": [(1, 2), (2, 3), (1, 3, 1e-5, 1e-5, 0, False)],
    "generators": [],
}
"""Bus 3 hangs on bus 2, and has an open tie to the substation."""


def island(folder, **changes):
    """A generator of 600 kW feeds a load of 1,000 kW, with no losses and no margins."""
    parts = {"generators": [DIESEL], "planning": {"margins": False}, "time": {"grid_step_minutes": 15}}
    return build(folder, **parts | changes)


def solved(model):
    pyo.SolverFactory("highs").solve(model, options={"threads": 1, "mip_rel_gap": 0})
    return model


def is_infeasible(model):
    results = pyo.SolverFactory("highs").solve(model, options={"threads": 1}, load_solutions=False)
    return results.solver.termination_condition == pyo.TerminationCondition.infeasible


def over_time(model, name, index):
    return [pyo.value(period.component(name)[index]) for period in model.period.values()]


def observations(scenario, actions=None):
    twin.run(scenario, controller := Scripted(actions))
    return controller.seen


class Planned(twin.Controller):
    """Follows the model as it is given."""

    def __init__(self, periods=None, **keys):
        self.periods, self.keys, self.models = periods, keys, []

    def reset(self, scenario, seed):
        self.scenario = scenario

    def act(self, observation):
        self.models.append(twin.planning_model(self.scenario, self.periods, observation=observation, **self.keys))
        return twin.planned_action(solved(self.models[-1]))
