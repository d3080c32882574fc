"""Choose the schedule where fuel or stored energy can run out.

A steady state cannot know what a stock is worth, and the plan of the whole run cannot choose topologies. So they take
turns: the plan prices the stocks, and the schedule is chosen at those prices.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from controller.interface import Progress
from controller.model.configuration import Configuration
from controller.model.devices.generators import burn_l, can_run, kept_l
from controller.model.stage import StageModel
from controller.multistage.stage import Stage
from controller.planning.cycling import cycling_costs
from controller.planning.margins.losses import estimate_losses
from controller.planning.stocks import StockPlan, StockPlanner
from controller.planning.topology.costs import idealised
from controller.planning.topology.schedule import Schedule, choose_schedule, least_pay
from scenarios.arrays import Floats
from scenarios.scenario import Scenario

_MOST_ROUNDS = 3
_AGREEMENT = 0.25
"""The turns end once a schedule's own prices differ by no more than this share from those that it was chosen at."""
_PACES = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0)
"""The shares of its range at which a generator is taken to run, to find when its tank is given up."""
_Path = tuple[Configuration, ...]


def rationed_schedule(model: StageModel, progress: Progress) -> Schedule:
    """Return the schedule, with the prices of the stocks if there are any."""
    if not len(model.stocks):
        return choose_schedule(model, progress)
    progress("Pricing fuel and stored energy", 0, 1)
    pay = np.tile(least_pay(model.scenario), (model.scenario.time.periods, 1))
    prices, found = _ideal_plan(model, pay).prices, []
    progress("Pricing fuel and stored energy", 1, 1)
    for _ in range(_MOST_ROUNDS):
        found.append(_best_commitment(model, choose_schedule(model, progress, prices), pay))
        own, weights = found[-1][1].prices, model.weights[:, None]
        if (weights * np.abs(own - prices)).sum() <= _AGREEMENT * (weights * np.abs(own)).sum():
            break
        prices = (prices + own) / 2
    schedule, plan = min(found, key=lambda each: each[1].cost)
    grid = model.without_traffic()
    # At a price that equals that of shedding, a steady state may burn anything, so its losses say little.
    losses = [estimate_losses(grid.at(t).scenario, grid.by_variable(each)) for t, each in enumerate(plan.values)]
    schedule = replace(schedule, losses=np.array(losses) * (model.weights[:, None] > 0), stock_prices=plan.prices)
    return replace(schedule, cycling_costs=cycling_costs(grid, schedule.stage))


def _ideal_plan(model: StageModel, pay: Floats) -> StockPlan:
    """Return the plan with every usable line closed."""
    scenario, periods = model.scenario, range(model.scenario.time.periods)
    spans, on = map(scenario.during, periods), (True,) * len(scenario.settings.generators)
    path = _within_fuel(
        scenario, tuple(Configuration(tuple((each.switchable | each.initially_closed).tolist()), on) for each in spans)
    )
    meshed = Schedule(path, np.zeros((len(periods), 2 * len(scenario.feeder.buses))))

    def staging(grid: StageModel, period: int, price_per_kwh: Floats) -> Stage:
        return idealised(grid, meshed.stage(grid, period, price_per_kwh))

    return StockPlanner(model, staging, pay).plan()


def _best_commitment(model: StageModel, schedule: Schedule, pay: Floats) -> tuple[Schedule, StockPlan]:
    """Running takes fuel even at the least output. Try stopping ever sooner, for as long as that is cheaper."""
    scenario, tried = model.scenario, dict[_Path, tuple[Schedule, StockPlan]]()
    on = (True,) * len(scenario.settings.generators)
    for path in (schedule.configurations, tuple(replace(each, committed=on) for each in schedule.configurations)):
        cheapest = np.inf
        for variant in dict.fromkeys(_within_fuel(scenario, path, pace) for pace in _PACES):
            if variant not in tried:
                own = replace(schedule, configurations=variant)
                tried[variant] = own, StockPlanner(model, own.stage, pay).plan()
            if (cost := tried[variant][1].cost) > cheapest:
                break
            cheapest = cost
    return min(tried.values(), key=lambda each: round(each[1].cost))


def _within_fuel(scenario: Scenario, path: _Path, pace: float = 0.0) -> _Path:
    """Return `path` without the generators whose tanks would be empty at this pace."""
    return tuple(_fuelled(scenario, path, pace))


def _fuelled(scenario: Scenario, path: _Path, pace: float) -> Iterator[Configuration]:
    generators = scenario.settings.generators
    fuel_l, kept = np.array([each.tank_l for each in generators]), np.array([kept_l(scenario, g) for g in generators])
    least_l = np.array([burn_l(scenario, each, each.p_min_kw) for each in generators])
    most_l = np.array([burn_l(scenario, each, each.p_max_kw) for each in generators])
    # One that burns nothing while it stands by need never be given up.
    paced_l = np.where(least_l > 0, least_l + pace * (most_l - least_l), 0.0)
    for period, configuration in enumerate(path):
        fuel_l = scenario.refuelled(period, fuel_l)
        usable_l = np.where(least_l > 0, fuel_l - kept, fuel_l)
        able = [can_run(scenario, each, left_l) for each, left_l in zip(generators, usable_l, strict=True)]
        configuration = replace(configuration, committed=tuple(np.logical_and(configuration.committed, able).tolist()))
        if paced_l.any():
            fuel_l = np.maximum(fuel_l - paced_l * configuration.running(scenario.during(period)), 0.0)
        yield configuration
