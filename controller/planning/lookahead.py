"""The online problem (51): the measured state, a few periods at their forecasts, then what the horizon adds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from controller.interface import Progress, silent
from controller.model.stage import StageModel
from controller.multistage.program import Cuts, Program, Statuses
from controller.multistage.stage import Stage, chain
from controller.planning.day_ahead import DayAhead
from controller.planning.margins import Decision, Margins
from controller.planning.topology.costs import unpaid, with_stations_up_to
from controller.planning.topology.schedule import Schedule
from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from simulators.signals import Forecast, Observation

LEAST_WINDOW = 4
"""In periods, where nothing was trained for the topologies ahead."""

Posing = Callable[[Stage, Sequence[Stage], int], Program]
"""Makes the problem of a period from its window, the window's stages, and the period."""


class Horizon(Protocol):
    def length(self, *, on_schedule: bool) -> int:
        """Return how many periods to plan, the present one included."""

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        """Return the problem of a period. `window` is the chain of `stages`, with the state and forecasts filled in."""


class TrainedHorizon(ABC):
    """`planning.lookahead_periods`, after which something trained prices the state.

    A window starts from its warm start in `starts`, if that fits.
    """

    def __init__(self, scenario: Scenario, starts: Sequence[Statuses]) -> None:
        self._periods = scenario.settings.planning.lookahead_periods
        self._starts = starts

    def length(self, *, on_schedule: bool) -> int:
        """Off the schedule the training is only a guide. A longer window keeps it further from the decision."""
        return self._periods if on_schedule else max(self._periods, LEAST_WINDOW)

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        program = self.posed(window, stages, observation.period)
        if observation.period < len(self._starts):
            program.resume(self._starts[observation.period])
        return program

    @abstractmethod
    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        """Return the window with the price of the state that it leaves."""

    def warm_starts(self, model: StageModel, stages: Sequence[Stage]) -> tuple[Statuses, ...]:
        """`planning.lookahead_periods` is no part of a policy, so the windows have its default length."""
        return warm_starts(model, stages, LEAST_WINDOW, self.posed)


class CutHorizon(TrainedHorizon):
    def __init__(self, scenario: Scenario, cuts: Sequence[Cuts], starts: Sequence[Statuses] = ()) -> None:
        super().__init__(scenario, starts)
        self._cuts = cuts

    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        program = Program(window, f"period {now}")
        program.add(self._cuts[now + len(stages) - 1])
        return program


class Lookahead:
    """Decides each period by solving a window of stages from the measured state. It serves one run."""

    def __init__(self, model: StageModel, day_ahead: DayAhead, horizon: Horizon) -> None:
        self._horizon = horizon
        self._margins = Margins(model)
        self._switching_plan = day_ahead.schedule
        self._adopt(model, day_ahead, as_trained=True)
        # Only a new switching plan or news of an event makes a stage be built during the day.
        for period in range(model.scenario.time.periods):
            self._stage(period)

    def update(self, model: StageModel, day_ahead: DayAhead) -> None:
        """Plan from now on with events and prices that the horizon was not made for."""
        self._adopt(model, day_ahead, as_trained=False)

    def decide(self, observation: Observation, switching_plan: Schedule) -> Decision:
        now = observation.period
        if switching_plan is not self._switching_plan:
            self._switching_plan = switching_plan
            self._stages.clear()
        unchanged = switching_plan.configurations[now:] == self._day_ahead.schedule.configurations[now:]
        length = self._horizon.length(on_schedule=unchanged and self._as_trained)
        stages = [self._stage(period) for period in self._window(now, length)]
        program = self._horizon.program(self._measured(stages, observation), stages, observation)
        return self._margins.settle(self._model.scenario.during(now), observation, self._acceptance[now], program)

    def trial(self, observation: Observation, switching_plan: Schedule, station_kw: Floats) -> tuple[float, int]:
        """Return the cost of the next periods of `switching_plan` from the measured state, and how many those are.

        It leaves out the horizon, which knows only the schedule. `station_kw` is the most that each station gives.
        """
        model, now, stages = self._model, observation.period, []
        for period in self._window(now, max(model.scenario.settings.planning.lookahead_periods, LEAST_WINDOW)):
            stage = unpaid(model, switching_plan.stage(model, period, self._day_ahead.price_per_kwh[period]))
            stages.append(with_stations_up_to(model, stage, station_kw))
        return Program(self._measured(stages, observation), f"period {now}").value(), len(stages)

    def _adopt(self, model: StageModel, day_ahead: DayAhead, *, as_trained: bool) -> None:
        self._model, self._day_ahead, self._as_trained = model, day_ahead, as_trained
        self._acceptance = model.drivers.acceptance(day_ahead.price_per_kwh)
        self._stages: dict[int, Stage] = {}

    def _window(self, first: int, length: int) -> range:
        return range(self._model.scenario.time.periods)[first : first + length]

    def _stage(self, period: int) -> Stage:
        if period not in self._stages:
            stage = self._switching_plan.stage(self._model, period, self._day_ahead.price_per_kwh[period])
            self._stages[period] = self._model.tidied(stage)
        return self._stages[period]

    def _measured(self, stages: list[Stage], observation: Observation) -> Stage:
        """Return the chain of `stages`, with the measured state and the forecasts filled in."""
        window = chain(stages)
        window = window.fixed(window.uncertain, forecast_points(observation.forecast)[: len(stages)].ravel())
        return window.fixed(window.incoming, self._model.measured_state(observation))


def forecast_points(forecast: Forecast) -> Floats:
    """Return the uncertain inputs of a stage, by period of the forecast."""
    return np.column_stack([forecast.renewable_kw, forecast.ev_demand, forecast.other_demand])


def warm_starts(
    model: StageModel, stages: Sequence[Stage], length: int, posed: Posing, progress: Progress = silent
) -> tuple[Statuses, ...]:
    """Return the optimal basis of each period's window of `length` periods, on the day that follows the forecast.

    A real day changes only bounds, so the basis stays dual feasible.
    """
    tidied, state, starts = [model.tidied(stage) for stage in stages], model.initial_state(), []
    for period, stage in enumerate(tidied):
        ahead = tidied[period : period + length]
        window = chain(ahead)
        program = posed(window.fixed(window.incoming, state), ahead, period)
        state = stage.state(program.values(len(stage.cost)))
        starts.append(program.statuses())
        progress("Finding warm starts", period + 1, len(tidied))
    return tuple(starts)
