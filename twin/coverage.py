"""Measure how much of the twin's own weather lies in the uncertainty sets for which a bound is proven."""

import warnings

import numpy as np

from controller.model.uncertainty import forecast_points, uncertainty_set
from controller.multistage.uncertainty import BudgetSet
from controller.store.coverage import SetCoverage
from scenarios.arrays import Bools, Floats
from scenarios.errors import InputWarning
from scenarios.history import within_budget
from scenarios.scenario import Scenario
from twin.cosim.foresight import real_day

DAYS = 100


def set_coverage(scenario: Scenario, days: int = DAYS) -> SetCoverage:
    """Judge the days of the first seeds. Period 0 is left out: a bound starts from its forecast, and has no set there.

    A day that `uncertainty.day` fixes is no part of a policy, so the days are sampled as if there were none.
    """
    scenario, periods = scenario.foreseen(), range(1, scenario.time.periods)
    with warnings.catch_warnings():
        # The training has already warned of sets that are cut, and a hole in one replayed day is a matter for its run.
        warnings.simplefilter("ignore", InputWarning)
        inputs = np.array([forecast_points(scenario, real_day(scenario, seed)) for seed in range(days)])
        sets = [uncertainty_set(scenario, period) for period in periods]
    inside = np.ones((days, len(periods)), bool)
    for period, points in zip(periods, sets, strict=True):
        if not scenario.traffic.pairs:
            inputs[:, period, -2:] = points.centre[-2:]  # An error in the number of trips is none where nobody drives.
        inside[:, period - 1] = _contains(points, inputs[:, period])
    return SetCoverage(
        days=days, days_in_set=int(inside.all(axis=1).sum()), periods=inside.size, periods_in_set=int(inside.sum())
    )


def _contains(points: BudgetSet, inputs: Floats) -> Bools:
    """Judge each row. The weather already keeps the set's `low` and `high`.

    A dropped component has no axis, nor has a site of a pool on its own. A row in which one moves is outside.
    """
    groups = [(columns, np.diag(points.scale[columns])) for columns in points.groups]
    groups += [(each.columns, each.axes) for each in points.turned]
    moves = inputs - points.centre
    inside = [within_budget(moves[:, columns], axes, points.budget, points.bound) for columns, axes in groups]
    return np.asarray(np.all(inside, axis=0))
