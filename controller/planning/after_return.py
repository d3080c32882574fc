"""Estimate the cost of the rest of the run after a random return of the substation, by the stocks that are left.

The return need not end all want: damage may keep the substation from an island, or a weak line from its load.
"""

from dataclasses import replace

import numpy as np

from controller.model.random_events import ending
from controller.model.stage import StageModel
from controller.planning.stocks import StockPlanner
from controller.planning.topology.schedule import meshed_schedule
from scenarios.arrays import Floats
from scenarios.events import effective
from scenarios.scenario import Scenario

_SHARES_LEFT = (1.0, 0.75, 0.5, 0.35, 0.2, 0.1, 0.02)


def return_cuts(model: StageModel, pay: Floats) -> Floats | None:
    """Return tangents to that cost, or None if no return is weighed.

    A row is for a return at the end of its period, and has each tangent's intercept followed by its slopes. They come
    from plans of the stocks that start with several shares of them, with every usable line closed.
    """
    if not (event := ending(model.scenario)):
        return None
    scenario = model.scenario
    events = effective(scenario.outages(), [*scenario.events, *event.changes_at(event.first)])
    returned = StageModel(_without_idling(replace(scenario, random_events=()).with_events(events)))
    planner = StockPlanner(returned, meshed_schedule(returned.scenario).ideal_stage, pay, event.first)
    state, stocks, (low, high) = planner.grid.initial_state(), model.stocks, model.stock_range()
    # A steeper slope is a slack's penalty at an empty or a full stock.
    steepest, tangents = model.dearest_stock_prices(), []
    for share in _SHARES_LEFT:
        state[stocks] = low + share * (high - low)
        plan = planner.plan(event.first, state)
        levels, slopes = plan.levels.copy(), plan.slopes[1:].clip(-steepest, steepest)
        levels[: event.first] = state[stocks]
        to_go = np.append(np.cumsum(plan.costs[::-1])[::-1][1:], 0.0)
        tangents += [to_go - (slopes * levels).sum(axis=1), slopes]
    # A flat one keeps an LP that may choose its stocks from gaining without end.
    pairs = zip(tangents[::2], tangents[1::2], strict=True)
    least = np.max([intercept + np.minimum(slopes * low, slopes * high).sum(axis=1) for intercept, slopes in pairs], 0)
    return np.column_stack([*tangents, least, np.zeros_like(slopes)])


def _without_idling(scenario: Scenario) -> Scenario:
    """A generator that is not needed then may as well run dry, so no fuel is kept for its idling."""
    generators = tuple(each.model_copy(update={"idle_l_per_hour": 0.0}) for each in scenario.settings.generators)
    return scenario.with_tables(generators=generators)
