"""What the state of the grid costs, in $ an hour."""

from scenarios.scenario import Scenario
from simulators.signals import GridReading


def shedding_per_hour(scenario: Scenario, grid: GridReading) -> float:
    costs = scenario.settings.costs
    weighted_kw = grid.shed_planned_kw + costs.emergency_factor * grid.shed_emergency_kw
    return costs.shed_per_kwh * float(scenario.priority @ weighted_kw)


def curtailment_per_hour(scenario: Scenario, grid: GridReading) -> float:
    return scenario.settings.costs.curtail_per_kwh * float((grid.available_kw - grid.renewable_kw).sum())
