"""Choose the schedule where fuel or stored energy can run out.

A steady state cannot know what a stock is worth, and the plan of the whole run cannot choose topologies. So they take
turns: the plan prices the stocks, and the schedule is chosen at those prices.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from controller.interface import Progress
from controller.model.stage import StageModel
from controller.planning.after_return import return_cuts
from controller.planning.commitment import Tanks
from controller.planning.cycling import cycling_costs
from controller.planning.margins.losses import estimate_losses
from controller.planning.stocks import StockPlan, StockPlanner
from controller.planning.topology.schedule import Schedule, choose_schedule, least_pay, meshed_schedule
from scenarios.arrays import Floats
from scenarios.devices.generators import GENERATORS
from scenarios.events import Change

_MOST_ROUNDS = 3
_AGREEMENT = 0.25
"""The turns end once a schedule's own prices differ by no more than this share from those that it was chosen at."""


def rationed_schedule(model: StageModel, progress: Progress) -> Schedule:
    """Return the schedule, with the prices of the stocks if there are any."""
    if not len(model.stocks):
        return choose_schedule(model, progress)
    progress("Pricing fuel and stored energy", 0, 1)
    pay = np.tile(least_pay(model.scenario), (model.scenario.time.periods, 1))
    returns = return_cuts(model, pay)
    prices, found = _ideal_plan(model, pay, returns).prices, []
    progress("Pricing fuel and stored energy", 1, 1)
    for _ in range(_MOST_ROUNDS):
        found.append(_committed(model, choose_schedule(model, progress, prices), pay, returns))
        own, weights = found[-1][1].prices, model.weights[:, None]
        if (weights * np.abs(own - prices)).sum() <= _AGREEMENT * (weights * np.abs(own)).sum():
            break
        prices = (prices + own) / 2
    schedule, plan = min(found, key=lambda each: each[1].cost)
    if outages := _dry_periods(model, schedule):
        other = _committed(model, _chosen_with(outages, model, progress, plan.prices), pay, returns)
        schedule, plan = min((schedule, plan), other, key=lambda each: round(each[1].cost))
    grid = model.without_traffic()
    # At a price that equals that of shedding, a steady state may burn anything, so its losses say little.
    losses = [estimate_losses(grid.at(t).scenario, grid.by_variable(each)) for t, each in enumerate(plan.values)]
    schedule = replace(schedule, losses=np.array(losses) * (model.weights[:, None] > 0), stock_prices=plan.prices)
    return replace(schedule, cycling_costs=cycling_costs(grid, schedule.stage))


def _ideal_plan(model: StageModel, pay: Floats, returns: Floats | None) -> StockPlan:
    """Return the plan with every usable line closed."""
    meshed = meshed_schedule(model.scenario)
    meshed = replace(
        meshed, configurations=Tanks(model.scenario).within_fuel(meshed.configurations), return_cuts=returns
    )
    return StockPlanner(model, meshed.ideal_stage, pay).plan()


def _committed(
    model: StageModel, schedule: Schedule, pay: Floats, returns: Floats | None
) -> tuple[Schedule, StockPlan]:
    """Return the schedule with the running hours that suit its tanks, and its plan of the stocks."""
    schedule = Tanks(model.scenario).best_commitment(model, replace(schedule, return_cuts=returns))
    return schedule, StockPlanner(model, schedule.stage, pay).plan()


def _dry_periods(model: StageModel, schedule: Schedule) -> tuple[Change, ...]:
    """Return the outages and returns that stand for the periods in which a grid-forming generator lacks fuel."""
    scenario, changes = model.scenario, []
    for g, generator in enumerate(scenario.settings.generators):
        if generator.grid_forming and generator.fuel_l is not None:
            off = [not each.committed[g] for each in schedule.configurations]
            able = [float(not (dry or scenario.outages(period).generators[g])) for period, dry in enumerate(off)]
            steps = enumerate(pairwise([1.0, *able])) if any(off) else ()
            changes += [Change(period, GENERATORS.name, g, now) for period, (before, now) in steps if now != before]
    return tuple(changes)


def _chosen_with(changes: tuple[Change, ...], model: StageModel, progress: Progress, prices: Floats) -> Schedule:
    """Choose a schedule with these outages of generators. No price can say that an island goes dark without fuel."""
    replaced = {(each.element, each.index) for each in changes}
    others = [each for each in model.scenario.events if (each.element, each.index) not in replaced]
    return choose_schedule(model.expecting(model.scenario.with_events([*others, *changes])), progress, prices)
