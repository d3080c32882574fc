"""Choose a configuration for each period: a pool from a few MILPs, then a shortest path through it.

The choice is a heuristic. It judges each period alone, in a steady state, at its forecast and at low supply.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from controller.interface import Progress
from controller.model.configuration import Configuration
from controller.model.stage import StageModel
from controller.multistage.cores import on_all_cores, segments
from controller.multistage.program import COST_UNIT, Program, Solution, kept_program
from controller.multistage.stage import Stage, chain, with_rows
from controller.planning.margins.losses import estimate_losses
from controller.planning.topology.candidates import best_configuration, post_event_candidates
from controller.planning.topology.costs import TopologyCost, operation_price, priced_stocks, unpaid
from controller.planning.topology.switchgear import Switchgear
from scenarios.arrays import Floats, Ints
from scenarios.scenario import Scenario

_SAMPLED_PERIODS = 5
_PERIODS_WITH_STOCKS = 96
_PERIODS_TO_A_CORE = 24


@dataclass(frozen=True, eq=False)
class Schedule:
    """A configuration for each period of the day."""

    configurations: tuple[Configuration, ...]
    losses: Floats
    """By period: the expected `extra_kw`, then `extra_kvar`."""
    stock_prices: Floats | None = None
    """By period and stock, if there are any: what a unit is expected to be worth."""
    cycling_costs: Floats | None = None
    """By period: what a plan pays for each kWh of `discharge_kw`, then of `charge_kw`."""
    return_cuts: Floats | None = None
    """By period: tangents to the cost of all that follows, if the substation returns at its end."""

    def stage(self, model: StageModel, period: int, price_per_kwh: Floats) -> Stage:
        """Return the LP of `period` under this schedule, with the period's weight. A large feeder is reduced."""
        return model.reduced(self.whole_stage(model, period, price_per_kwh), period)

    def whole_stage(self, model: StageModel, period: int, price_per_kwh: Floats) -> Stage:
        before = self.configurations[period - 1] if period else Configuration.initial(model.scenario)
        stage = model.configured(model.stage(period, price_per_kwh), self.configurations[period], before, period)
        stage = self.weighted(model, stage.fixed(model.named("extra_kw", "extra_kvar"), self.losses[period]), period)
        if self.cycling_costs is not None:
            hours = stage.weight * model.scenario.time.period_hours
            stage.cost[model.named("discharge_kw", "charge_kw")] += hours * self.cycling_costs[period]
        return stage

    def ideal_stage(self, model: StageModel, period: int, price_per_kwh: Floats) -> Stage:
        return model.idealised(self.stage(model, period, price_per_kwh))

    def weighted(self, model: StageModel, stage: Stage, period: int) -> Stage:
        """Return the stage with the period's weight, and with the cost after a return by the chance of one."""
        stage = stage.weighted(model.weights[period])
        if self.return_cuts is None or not (chance := model.return_chance(period)):
            return stage
        cuts, after = self.return_cuts[period].reshape(-1, 1 + len(model.stocks)), model.columns["after_return"]
        low, high, cuts = stage.low.copy(), stage.high.copy(), np.unique(cuts.round(6), axis=0) / COST_UNIT
        low[after], high[after], stage.cost[after] = -np.inf, np.inf, chance * COST_UNIT
        terms = (np.ones((len(cuts), 1)), after), (-cuts[:, 1:], stage.outgoing[model.stocks])
        return with_rows(replace(stage, low=low, high=high), cuts[:, 0], np.inf, *terms)

    def paid_for_cycling(self, model: StageModel, path: Sequence[Floats] | Floats) -> float:
        """Return the part of a plan's cost that is its `cycling_costs`. `path` has the solution of each stage."""
        if self.cycling_costs is None:
            return 0.0
        kw = np.array([values[model.named("discharge_kw", "charge_kw")] for values in path])
        return float(model.scenario.time.period_hours * model.weights @ (kw * self.cycling_costs).sum(axis=1))

    def dispatch(self, grid: StageModel) -> Solution:
        """Solve the whole day at its forecast, on a model without traffic."""
        return self.grid_only(grid, 0, grid.initial_state()).solve()

    def grid_only(self, grid: StageModel, first: int, state: Floats) -> Program:
        """Return the problem of the periods from `first` on, at their forecast, on a model without traffic."""
        no_pay = np.zeros(len(grid.scenario.settings.stations))
        day = chain([self.stage(grid, period, no_pay) for period in range(first, len(self.configurations))])
        return Program(day.fixed(day.incoming, state), "the grid-only dispatch")


def meshed_schedule(scenario: Scenario) -> Schedule:
    """Return the schedule with every usable line closed and every generator committed. It need not be radial."""
    on, switching = (True,) * len(scenario.settings.generators), scenario.settings.grid.max_switch_operations > 0
    spans = map(scenario.during, range(scenario.time.periods))
    path = tuple(
        Configuration(tuple((each.switchable & switching | each.initially_closed).tolist()), on) for each in spans
    )
    return Schedule(path, np.zeros((len(path), 2 * len(scenario.feeder.buses))))


def choose_schedule(model: StageModel, progress: Progress, stock_prices: Floats | None = None) -> Schedule:
    scenario, prices = model.scenario, priced_stocks(model, stock_prices)
    pool = _pool(model, prices, progress)
    candidates, most = list(pool), scenario.settings.grid.max_switch_operations
    operations = np.array([[after.operations_from(before) for after in candidates] for before in candidates])
    costs = np.array([each.costs for each in pool.values()]).T
    for number, candidate in enumerate(candidates):
        costs[: _earliest_stops(scenario)[~np.array(candidate.committed, bool)].max(initial=0), number] = np.inf
    tripped = Switchgear.initial(scenario).tripped_operations(candidates)
    path = tuple(
        candidates[each] for each in cheapest_path(costs, operations, most, operation_price(scenario), tripped)
    )
    # A steady state has no ramps, so it may stop a generator that the day cannot spare. The whole day decides.
    unchanging = (candidates[0].committed, (True,) * len(scenario.settings.generators))
    schedules = []
    for each in dict.fromkeys([path, *(tuple(replace(one, committed=on) for one in path) for on in unchanging)]):
        pool |= {new: _evaluate(model, prices, new) for new in set(each) - set(pool)}
        schedules.append(Schedule(each, np.array([pool[one].losses[period] for period, one in enumerate(each)])))
    if len(schedules) == 1:
        return schedules[0]
    grid = model.without_traffic()
    return min(schedules, key=lambda schedule: round(schedule.dispatch(grid).value))


def cheapest_path(
    costs: Floats, operations: Ints, most: int, price: float, tripped: Mapping[int, Ints] | None = None
) -> list[int]:
    """Return a candidate for each period, starting from candidate 0, with at most `most` operations in all.

    `costs` is by period and candidate, and `operations` by the candidate before and the one after. `tripped` replaces
    `operations` in the periods that begin with an event.
    """
    periods, count = costs.shape
    tripped = tripped or {}
    most = min(most, periods * max(int(each.max()) for each in (operations, *tripped.values())))
    best = np.full((count, most + 1), np.inf)
    best[0, 0] = 0
    came_from = np.zeros((periods, count, most + 1), np.intp)
    for period in range(periods):
        used = tripped.get(period, operations)
        # Changing a generator's state takes no operation, but should not happen for nothing either.
        paid = price * (used if period in tripped else np.maximum(used, 1 - np.eye(count)))
        spent_before = np.arange(most + 1) - used[:, :, None]
        via = best[np.arange(count)[:, None, None], spent_before.clip(0)] + paid[:, :, None]
        via[spent_before < 0] = np.inf
        came_from[period], best = via.argmin(axis=0), via.min(axis=0) + costs[period][:, None]
    candidate, spent = map(int, np.unravel_index(best.argmin(), best.shape))
    path = []
    for period in reversed(range(periods)):
        path.append(candidate)
        earlier = int(came_from[period, candidate, spent])
        candidate, spent = earlier, spent - int(tripped.get(period, operations)[earlier, candidate])
    return path[::-1]


def _pool(model: StageModel, prices: Floats, progress: Progress) -> dict[Configuration, TopologyCost]:
    """Return the candidates, the initial configuration first."""
    scenario = model.scenario
    chooser, most = model.with_switching(), scenario.settings.grid.max_switch_operations
    gear = Switchgear.initial(scenario)
    initial, periods = gear.present, _sampled_periods(model, gear.spans[0])
    progress("Choosing topologies", 0, 2 * len(periods))
    pool = {initial: _evaluate(model, prices, initial)}
    # The second round starts from the best of the first, so that there are candidates a few operations apart.
    start = initial
    for round_ in range(2):
        search = partial(_best, chooser, prices, start, most - start.operations_from(initial))
        for done, found in enumerate(on_all_cores(search, periods), start=1 + round_ * len(periods)):
            still_running = np.array(found.committed, bool) | (_earliest_stops(scenario) > 0)
            for candidate in (found, replace(found, committed=tuple(still_running.tolist()))):
                if candidate not in pool:
                    pool[candidate] = _evaluate(model, prices, candidate)
            progress("Choosing topologies", done, 2 * len(periods))
        if (start := min(pool, key=lambda each: pool[each].costs[gear.spans[0]].sum())) == initial:
            break
    if len(gear.spans) > 1:
        later = _after_events(chooser, prices, gear, list(pool))
        pool |= {each: _evaluate(model, prices, each) for each in later if each not in pool}
    progress("Choosing topologies", 1, 1)
    return pool


def _after_events(
    chooser: StageModel, prices: Floats, gear: Switchgear, found: list[Configuration]
) -> list[Configuration]:
    """Return candidates for every span of the day: what becomes of those `found`, and the best for each span's peak."""

    def best(then: Switchgear) -> Configuration:
        return _best(chooser, prices, then.present, then.operations_left, then.period)

    return gear.variants(
        [*found, *post_event_candidates(gear, [_sampled_periods(chooser, span)[0] for span in gear.spans], best)]
    )


def _best(chooser: StageModel, prices: Floats, start: Configuration, operations: int, period: int) -> Configuration:
    return best_configuration(chooser, _steady_stage(chooser, period, prices), start, operations, period)


def _earliest_stops(scenario: Scenario) -> Ints:
    """Return, by generator, the first period by which it can have ramped down from its initial output and be off."""
    periods = [
        math.ceil((each.initial_kw - max(each.p_min_kw, each.ramp_kw)) / each.ramp_kw - 1e-9) if each.p_min_kw else 0
        for each in scenario.settings.generators
    ]
    return np.maximum(np.array(periods, np.intp), 0)


def _sampled_periods(model: StageModel, span: range) -> list[int]:
    """Return periods of `span` that range from the greatest net load to the least."""
    scenario = model.scenario
    load_kw = sum(bus.load_kw for bus in scenario.feeder.buses) * scenario.load_factor
    renewable_kw = scenario.renewable_kw if model.day is None else model.day[:, : len(scenario.settings.renewables)]
    net_kw, periods = np.unique((load_kw - renewable_kw.sum(axis=1))[span], return_index=True)
    periods += span.start
    return list(dict.fromkeys(periods[np.linspace(len(net_kw) - 1, 0, _SAMPLED_PERIODS).round().astype(int)].tolist()))


def least_pay(scenario: Scenario) -> Floats:
    """Prices follow from the schedule, so until then drivers are offered those of shedding the least critical load."""
    costs = scenario.settings.costs
    return np.full(
        len(scenario.settings.stations), costs.compensation_share * costs.shed_per_kwh * scenario.priority.min()
    )


def _steady_stage(model: StageModel, period: int, stock_prices: Floats) -> Stage:
    stage = unpaid(model, model.at(period).stage(period, least_pay(model.scenario)))
    return model.steady(stage, stock_prices[period])


def _evaluate(model: StageModel, stock_prices: Floats, configuration: Configuration) -> TopologyCost:
    allowed = Switchgear.initial(model.scenario).allowed(configuration)
    extra, periods = model.named("extra_kw", "extra_kvar"), np.flatnonzero(allowed)
    # With stocks the losses are found anew for the chosen schedule, so a long run need only be sampled.
    step = math.ceil(len(allowed) / _PERIODS_WITH_STOCKS) if len(model.stocks) else 1
    solved = np.intersect1d(periods, [*periods[::step], *(each.period for each in model.scenario.events)])
    costs, losses = np.full(len(allowed), np.inf), np.zeros((len(allowed), len(extra)))

    def solve(run: range) -> None:
        program = None
        for period in solved[run].tolist():
            then, name = model.at(period), f"the steady state of period {period}"
            stage = then.configured(_steady_stage(model, period, stock_prices), configuration, configuration)
            program = kept_program(program, model.tidied(then.reduced(stage)), name)
            losses[period] = estimate_losses(then.scenario, model.by_variable(program.solve().values))
            program.fix(extra, losses[period])
            expected = program.value()
            program.fix(stage.uncertain, model.extreme(period))
            costs[period] = (expected + program.value()) / 2

    on_all_cores(solve, segments(len(solved), len(solved) // _PERIODS_TO_A_CORE))
    latest = solved[np.searchsorted(solved, periods, side="right") - 1]
    costs[periods], losses[periods] = model.weights[periods] * costs[latest], losses[latest]
    return TopologyCost(costs, losses)
