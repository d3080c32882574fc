"""`greedy`, `mpc` and `mpc-guided`: model predictive control over a window of forecasts.

Only the last looks beyond its window, with a plan of the stocks.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from controller.interface import Controller, Options, Progress
from controller.model.stage import stage_model
from controller.multistage.program import Program, Statuses
from controller.multistage.stage import Columns, Stage, Vector
from controller.planning.day_ahead import DayAhead
from controller.planning.horizons import LEAST_WINDOW, ColdHorizon, Horizon, RollingHorizon, started, warm_starts
from controller.planning.planner import Planner
from controller.store.cache import cache_path, cached, cached_day_ahead
from controller.store.files import read_arrays, read_starts, start_arrays, write_arrays
from controller.store.policy import Policy
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation


class MpcOptions(Options):
    horizon_hours: float = Field(default=4.0, gt=0, le=1e6, description="a number of hours above 0")
    rehearsed: bool = Field(default=True, description="true or false")


class GuidedOptions(MpcOptions):
    replan_hours: float = Field(default=1.0, gt=0, le=1e6, description="a number of hours above 0")


def build(scenario: Scenario, options: MpcOptions, progress: Progress, replan_hours: float | None = None) -> Controller:
    periods = max(1, math.ceil(options.horizon_hours / scenario.time.period_hours - 1e-9))
    day_ahead = cached_day_ahead(scenario, progress)
    stocks = day_ahead.schedule.stock_prices is not None
    guided = bool(replan_hours) and stocks and periods < scenario.time.periods
    # With stocks a long window has many plans that tie, and the forecast day's is a worse start than the last period's.
    rehearsed = options.rehearsed and not (guided or (stocks and periods > LEAST_WINDOW) or _cold(scenario, periods))
    starts = _cached_starts(scenario, day_ahead, periods, progress) if rehearsed else ()
    return Mpc(day_ahead, periods, starts, replan_hours if guided else None)


def build_guided(scenario: Scenario, options: GuidedOptions, progress: Progress) -> Controller:
    """Without stocks, or with a window of the whole run, there is nothing to guide, and it is `mpc`."""
    return build(scenario, options, progress, options.replan_hours)


def build_greedy(scenario: Scenario, options: Options, progress: Progress) -> Controller:
    return build(scenario, MpcOptions(horizon_hours=scenario.time.period_hours), progress)


def _cold(scenario: Scenario, periods: int) -> bool:
    return bool(scenario.storm or scenario.worksites) and periods > LEAST_WINDOW


class Mpc(Controller):
    """Plans the next `periods`. Where there are `starts`, each is the basis from which its period is solved."""

    def __init__(
        self, day_ahead: DayAhead, periods: int, starts: Sequence[Statuses] = (), replan_hours: float | None = None
    ) -> None:
        self._day_ahead = day_ahead
        self._replan_hours = replan_hours
        self._periods = periods
        self._starts = starts

    def reset(self, scenario: Scenario, seed: int) -> None:
        horizon: Horizon = RollingHorizon(self._periods, self._starts)
        if self._periods >= scenario.time.periods:
            horizon = WholeDay(self._periods)
        elif _cold(scenario, self._periods):
            horizon = ColdHorizon(self._periods)
        self._planner = Planner(stage_model(scenario), self._day_ahead, horizon, self._replan_hours)

    def act(self, observation: Observation) -> Action:
        return self._planner.act(observation)


class WholeDay:
    """Keeps one LP with its past periods fixed. Only bounds change, so each period starts from a dual feasible basis.

    Dropping the past would break the basis, and mending it takes many times as long.
    """

    def __init__(self, periods: int) -> None:
        self._periods = periods
        self._program: _Remainder | None = None

    def length(self, *, on_schedule: bool) -> int:
        return self._periods

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        if self._program and self._program.ahead[1:] == list(stages):
            self._program.advance(window)
        else:
            self._program = _Remainder(window, stages)
            started(self._program, len(stages))
        return self._program


class _Remainder(Program):
    """A chain of stages, of which the first few are past. Columns are counted from the present stage."""

    def __init__(self, window: Stage, stages: Sequence[Stage]) -> None:
        super().__init__(window, "the rest of the day")
        self.ahead = list(stages)
        self._past = 0
        self._held: Vector = np.zeros(len(window.cost))
        self._first_row = 0
        self._solved: Vector = np.zeros(0)
        self._links = sum(len(stage.row_low) for stage in stages) + np.arange(len(window.incoming))
        """The rows that hand the present stage's state on."""

    def advance(self, window: Stage) -> None:
        """Hold the present stage as it was solved, and go on to `window`, which has the stages after it."""
        stage, done = self.ahead.pop(0), self._solved
        self.fix(np.arange(len(done)), done)
        self._held[self._past : self._past + len(done)] = done
        # A solution keeps its rows only up to rounding, and once its columns are held nothing could mend that.
        rows = self._first_row + np.arange(len(stage.row_low))
        settled = np.append(rows, self._links - len(self._links)) if self._past else rows
        self.fix_rows(settled, self.stage.matrix[settled] @ self._held)
        self._past, self._first_row = self._past + len(done), self._first_row + len(rows)
        # The links make up the difference between the state that was planned and the one that came.
        self.fix_rows(self._links, window.low[window.incoming] - done[stage.outgoing])
        self._links = self._links + len(self._links)
        self.fix(window.uncertain, window.low[window.uncertain])

    def bound(self, columns: Columns, low: ArrayLike, high: ArrayLike) -> None:
        super().bound(columns + self._past, low, high)

    def bounds(self, columns: Columns) -> tuple[Vector, Vector]:
        return super().bounds(columns + self._past)

    def add_costs(self, columns: Columns, amounts: Vector) -> None:
        super().add_costs(columns + self._past, amounts)

    def add_entries(self, columns: Columns, beside: Columns, amounts: Vector) -> None:
        super().add_entries(columns + self._past, beside + self._past, amounts)

    def values(self, count: int) -> Vector:
        solved = super().values(self._past + max(count, len(self.ahead[0].cost)))[self._past :]
        self._solved = solved[: len(self.ahead[0].cost)]
        return solved[:count]


def _cached_starts(scenario: Scenario, day_ahead: DayAhead, periods: int, progress: Progress) -> tuple[Statuses, ...]:
    """Return a warm start for each window of `periods`, as `rddp` has. A window of the whole day needs none."""

    def make() -> tuple[Statuses, ...]:
        progress("Finding warm starts", 0, 1)
        starts = warm_starts(stage_model(scenario), day_ahead, periods, lambda: RollingHorizon(periods).posed)
        progress("Finding warm starts", 1, 1)
        return starts

    if periods >= scenario.time.periods:
        return ()
    return cached(
        cache_path("starts.npz", Policy.trained_on(scenario), periods),
        lambda path: read_starts(read_arrays(path), scenario.time.periods),
        make,
        lambda starts, path: write_arrays(path, start_arrays(starts)),
        progress,
    )
