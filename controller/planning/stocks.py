"""Plan fuel and stored energy to the end of the run, on forecasts, to learn what they are worth.

The roads make a model of the whole run slow. So they are left out, and each station is a source of what it can give in
a steady state.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.multistage.stage import Stage, chain, relaxed, steered
from scenarios.arrays import Floats

_STEERING_MARGIN = 0.1
"""Leaving the planned level of a stock must gain this share of its worth."""
_ACCEPTANCE_STEP = 0.05

Staging = Callable[[StageModel, int, Floats], Stage]
"""Makes the configured stage of a model for a period, at these prices for the drivers."""


@dataclass(frozen=True, eq=False)
class StockPlan:
    """Its arrays are by period of the whole run, and mean nothing before `first`."""

    first: int
    cost: float
    values: Floats
    """By column of the model without traffic."""
    levels: Floats
    """By stock: what the period leaves."""
    slopes: Floats
    """By stock: what one more unit at the start of the period adds to the cost. It has a last row of zeros."""
    weights: Floats

    @property
    def prices(self) -> Floats:
        """By stock: what a unit is worth in the period, if the outage lasts that long."""
        weights = self.weights[:, None]
        return np.divide(-self.slopes[:-1], weights, out=np.zeros_like(self.levels), where=weights > 0)

    def steering(self, model: StageModel, window: Stage, last: int) -> Stage:
        """Return a window that ends with period `last`, drawn to this plan's stocks and paying what they are worth."""
        return steered(window, model.stocks, self.levels[last], self.slopes[last + 1], _STEERING_MARGIN)


class StockPlanner:
    """Keeps the periods from `first` on as one LP, so that each later plan starts from the basis of the one before."""

    def __init__(self, model: StageModel, staging: Staging, price_per_kwh: Floats, first: int = 0) -> None:
        self.grid = grid = StageModel(model.scenario, traffic=False, day=model.day)
        self._first, self._periods = first, range(first, model.scenario.time.periods)
        buses = [model.scenario.feeder.bus_index[each.bus] for each in model.scenario.settings.stations]
        self._stages, supply = [], _StationSupply(model)
        for period in self._periods:
            stage = grid.tidied(staging(grid, period, price_per_kwh[period]))
            high, live = stage.high.copy(), stage.high[grid.columns["energised"][buses]]
            high[grid.columns["v2g_kw"]] = live * supply.kw(period, price_per_kwh[period])
            self._stages.append(replace(stage, high=high))
        self._whole = chain(self._stages)
        self._program = Program(self._whole, "the plan of the stocks")
        self._links = np.arange(sum(len(each.row_low) for each in self._stages), len(self._whole.row_low))
        self.last: StockPlan | None = None

    def plan(self, now: int = 0, state: Floats | None = None, points: Floats | None = None) -> StockPlan:
        """Plan from `state` in period `now`, at `points` from then on. Without them it is the day at its forecast."""
        grid, program, done, stage = self.grid, self._program, now - self._first, self._stages[0]
        state, width, entries = grid.initial_state() if state is None else state, grid.width, len(stage.incoming)
        if self.last is None or not done:
            program.fix(stage.incoming, state)
        else:
            # The past keeps the end that was planned, and the link makes up the difference to what came.
            left = self.last.values[now - 1, stage.outgoing]
            program.fix((done - 1) * width + stage.outgoing, left)
            program.fix_rows(self._links[(done - 1) * entries :][:entries], state - left)
        if points is not None:
            program.fix(self._whole.uncertain[done * len(stage.uncertain) :], points.ravel())
        solution = program.solve()
        links = program.row_slopes()[self._links].reshape(-1, entries)
        values, slopes = np.zeros((self._periods.stop, width)), np.zeros((self._periods.stop + 1, entries))
        values[self._first :] = solution.values.reshape(-1, width)
        slopes[self._first : -1] = np.vstack([solution.slopes[stage.incoming], links])
        levels = values[:, stage.outgoing[grid.stocks]]
        self.last = StockPlan(now, solution.value, values, levels, slopes[:, grid.stocks], grid.weights)
        return self.last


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
