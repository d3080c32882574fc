"""Plan fuel and stored energy to the end of the run, on forecasts, to learn what they are worth.

A full model of the whole run is slow. So this one goes in steps of several periods, each a steady state. It has no
roads, and each station is a source of what it can give in such a state.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from controller.model.stage import StageModel
from controller.multistage.program import Program, Solution
from controller.multistage.stage import Stage, chain, relaxed, repeated, steered
from scenarios.arrays import Floats

_STEERING_MARGIN = 0.1
"""Leaving the planned level of a stock must gain this share of its worth."""
_MOST_STEPS = 72
"""Of the whole run, unless events or switching cut them shorter."""
_ACCEPTANCE_STEP = 0.05

Staging = Callable[[StageModel, int, Floats], Stage]
"""Makes the configured stage of a model for a period, at these prices for the drivers."""


@dataclass(frozen=True, eq=False)
class StockPlan:
    """Its arrays are by period of the whole run, and mean nothing before `first`."""

    first: int
    costs: Floats
    values: Floats
    """By column of the model without traffic."""
    levels: Floats
    """By stock: what the period leaves."""
    slopes: Floats
    """By stock: what one more unit at the start of the period adds to the cost. It has a last row of zeros."""
    weights: Floats
    dearest: Floats
    """By stock: more than a unit can save, short of a slack."""

    @property
    def cost(self) -> float:
        return float(self.costs[self.first :].sum())

    @property
    def prices(self) -> Floats:
        """By stock: what a unit is worth in the period, if the outage lasts that long.

        The slope of an empty tank may be that of the slack which stands in for fuel. At such a price a steady state
        would gain without end by making fuel from that slack.
        """
        weights = self.weights[:, None]
        worth = np.divide(-self.slopes[:-1], weights, out=np.zeros_like(self.levels), where=weights > 0)
        return np.minimum(worth, self.dearest)

    def steering(self, model: StageModel, window: Stage, last: int) -> Stage:
        """Return a window that ends with period `last`, drawn to this plan's stocks and paying what they are worth."""
        return steered(window, model.stocks, self.levels[last], self.slopes[last + 1], _STEERING_MARGIN)


class StockPlanner:
    """Keeps the periods from `first` on as one LP, so that each later plan starts from the basis of the one before."""

    def __init__(self, model: StageModel, staging: Staging, price_per_kwh: Floats, first: int = 0) -> None:
        self.grid = grid = model.without_traffic()
        stages = {t: staging(grid, t, price_per_kwh[t]) for t in range(first, model.scenario.time.periods)}
        buses = [model.scenario.feeder.bus_index[each.bus] for each in model.scenario.settings.stations]
        self._steps, self._stages, supply = list(_steps(grid, stages)), [], _StationSupply(model)
        for step in self._steps:
            stage = grid.tidied(stages[middle := step[(len(step) - 1) // 2]])
            high, live = stage.high.copy(), stage.high[grid.columns["energised"][buses]]
            high[grid.columns["v2g_kw"]] = live * supply.kw(middle, price_per_kwh[middle])
            stage = replace(stage, high=high).weighted(grid.weights[step].sum() / (stage.weight or 1.0))
            self._stages.append(repeated(stage, grid.stocks, len(step)))
        self._whole = chain(self._stages)
        self._program = Program(self._whole, "the plan of the stocks")
        self._links = np.arange(sum(len(each.row_low) for each in self._stages), len(self._whole.row_low))
        self._values: Floats = np.zeros(0)
        """The last solution, by step and column."""
        self.last: StockPlan | None = None

    def plan(self, now: int = 0, state: Floats | None = None, points: Floats | None = None) -> StockPlan:
        """Plan from `state` in period `now`, at `points` from then on. Without them it is the day at its forecast."""
        grid, program, stage, steps = self.grid, self._program, self._stages[0], self._steps
        done, width = next(n for n, step in enumerate(steps) if now in step), len(stage.cost)
        stocks = (grid.initial_state() if state is None else state)[grid.stocks]
        if self.last and now > steps[done].start:
            # The step is planned whole, so what it was meant to have used by now is put back.
            stocks = stocks + self._values[done, stage.incoming] - self.last.levels[now - 1]
            stocks = stocks.clip(stage.low[stage.incoming], stage.high[stage.incoming])
        if done:
            # The past keeps the end that was planned, and the link makes up the difference to what came.
            left = self._values[done - 1, stage.outgoing]
            program.fix((done - 1) * width + stage.outgoing, left)
            program.fix_rows(self._links.reshape(-1, len(stocks))[done - 1], stocks - left)
        else:
            program.fix(stage.incoming, stocks)
        if points is not None:
            means = [points[max(step.start - now, 0) : step.stop - now].mean(axis=0) for step in steps[done:]]
            program.fix(self._whole.uncertain[done * len(stage.uncertain) :], np.concatenate(means))
        self.last = self._by_period(now, program.solve(), program.row_slopes()[self._links])
        return self.last

    def _by_period(self, now: int, solution: Solution, links: Floats) -> StockPlan:
        stage, lengths, before = self._stages[0], list(map(len, self._steps)), self._steps[0].start
        self._values = solution.values.reshape(len(lengths), -1)
        starts = self._values[:, stage.incoming]
        slopes = np.append(solution.slopes[stage.incoming], links).reshape(len(lengths), -1)
        shares = np.concatenate([np.arange(1, length + 1) / length for length in lengths])[:, None]

        def spread(by_step: Floats, after: int = 0) -> Floats:
            return np.pad(np.repeat(by_step, lengths, axis=0), [(before, after), (0, 0)])

        moved = np.pad(shares, [(before, 0), (0, 0)]) * spread(self._values[:, stage.outgoing] - starts)
        values = spread(self._values[:, : self.grid.width])
        costs = spread(((self._whole.cost * solution.values).reshape(len(lengths), -1).sum(axis=1) / lengths)[:, None])
        levels, dearest = spread(starts) + moved, self.grid.dearest_stock_prices()
        return StockPlan(now, costs[:, 0], values, levels, spread(slopes, 1), self.grid.weights, dearest)


def _steps(grid: StageModel, stages: Mapping[int, Stage]) -> Iterator[range]:
    """Yield the periods in runs that are alike in their outages, configuration and chance of being the last.

    One that ends with a delivery stands alone.
    """
    scenario, chosen = grid.scenario, grid.named("closed", "running")
    length = math.ceil(scenario.time.periods / _MOST_STEPS)

    def kind(period: int) -> object:
        alone = period if scenario.deliveries(period + 1) else None
        ending = round(grid.return_chance(period), 9)
        return period // length, alone, ending, scenario.during(period), stages[period].low[chosen].tobytes()

    for _, group in groupby(stages, kind):
        periods = list(group)
        yield range(periods[0], periods[-1] + 1)


class _StationSupply:
    """Finds the most that the stations can give together, period after period, if the grid takes it all."""

    def __init__(self, model: StageModel) -> None:
        self._model = model
        self._programs: dict[tuple[StageModel, bytes], Program] = {}

    def kw(self, period: int, price_per_kwh: Floats) -> Floats:
        model, columns = self._model.at(period), self._model.columns["v2g_kw"]
        if not len(columns):
            return np.zeros(0)
        # Acceptance is a coefficient, so prices at which about as many accept share one program.
        key = model, np.ceil(model.drivers.acceptance(price_per_kwh) / _ACCEPTANCE_STEP).tobytes()
        if key not in self._programs:
            stage = relaxed(model.steady(model.stage(period, price_per_kwh)))
            cost, low = np.zeros(len(stage.cost)), stage.low.copy()
            cost[columns], low[model.columns["extra_kw"]] = -1.0, 0.0
            high = stage.high.copy()
            high[model.columns["extra_kw"]] = np.inf
            self._programs[key] = Program(replace(stage, cost=cost, low=low, high=high), "the stations' supply")
        program = self._programs[key]
        program.fix(program.stage.uncertain, self._model.uncertainty(period).centre)
        return program.values(columns.max() + 1)[columns]
