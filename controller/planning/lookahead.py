"""The online problem (51): the measured state, a few periods at their forecasts, then what the horizon adds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.interface import Progress, silent
from controller.model.stage import StageModel, estimate_losses
from controller.model.states import Inbound, StateMeter
from controller.multistage.program import Cuts, Program, Statuses
from controller.multistage.stage import Stage, chain
from controller.planning.day_ahead import DayAhead
from controller.planning.margins import Reserve, StationState, free_plugs, station_states
from controller.planning.topology.costs import with_stations_up_to
from controller.planning.topology.schedule import Schedule, unpaid
from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from simulators.signals import Forecast, Observation

Posing = Callable[[Stage, Sequence[Stage], int], Program]
"""Makes the problem of a period from its window, the window's stages, and the period."""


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
        progress("Rehearsing the day", period + 1, len(tidied))
    return tuple(starts)


LEAST_WINDOW = 4
"""In periods, where nothing was trained for the topologies ahead."""


class Horizon(Protocol):
    def length(self, *, on_schedule: bool) -> int:
        """Return how many periods to plan, the present one included."""

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        """Return the problem of a period. `window` is the chain of `stages`, with the state and forecasts filled in."""


class TrainedHorizon(ABC):
    """`planning.lookahead_periods`, after which something trained prices the state.

    A window starts from the basis of its rehearsal in `starts`, if that fits.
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


_MOST_ROUNDS = 4
_SETTLED_KW = 0.5


@dataclass(frozen=True)
class Decision:
    """The first period of a solved lookahead."""

    values: Floats
    """By column of the stage."""
    reserve: Floats
    """The part of `extra_kw`, then of `extra_kvar`, that is held back for stations that fall short."""
    stations: list[StationState]


class Lookahead:
    def __init__(self, model: StageModel, day_ahead: DayAhead, horizon: Horizon) -> None:
        self._model = model
        self._day_ahead = day_ahead
        self._horizon = horizon
        self._meter = StateMeter(model)
        self._reserve = Reserve(model)
        self._planned: Floats | None = None
        self._course = day_ahead.schedule
        self._as_trained = True
        self._stages: dict[int, Stage] = {}
        # Only a new course or news of an event makes a stage be built during the day.
        for period in range(model.scenario.time.periods):
            self._stage(period)

    def heed(self, model: StageModel, day_ahead: DayAhead) -> None:
        """Plan from now on with events and prices that the horizon was not made for."""
        self._model, self._day_ahead, self._stages, self._as_trained = model, day_ahead, {}, False

    def decide(self, observation: Observation, course: Schedule | None = None) -> Decision:
        """A `course` replaces the schedule from now on."""
        if course is not None and course is not self._course:
            self._course, self._stages = course, {}
        if self._planned is not None:
            self._reserve.learn(self._planned, observation)
        inbound = self._meter.inbound(observation.positions)
        program, width = self._program(observation, inbound), len(self._stage(observation.period).cost)
        stations = station_states(self._model, observation, inbound, self._day_ahead.price_per_kwh[observation.period])
        decision = settle(self._model, self._reserve, stations, program, program.values(width))
        self._planned = decision.values
        return decision

    def trial(self, observation: Observation, course: Schedule, station_kw: Floats) -> tuple[float, int]:
        """Return the cost of the next periods of `course` from the measured state, and how many those are.

        It leaves out the horizon, which knows one course only. `station_kw` is the most that each station gives.
        """
        model, stages = self._model, []
        for period in self._window(
            observation.period, max(model.scenario.settings.planning.lookahead_periods, LEAST_WINDOW)
        ):
            stage = unpaid(model, course.stage(model, period, self._day_ahead.price_per_kwh[period]))
            stages.append(with_stations_up_to(model, stage, station_kw))
        inbound = self._meter.inbound(observation.positions)
        return Program(self._measured(stages, observation, inbound), f"period {observation.period}").value(), len(
            stages
        )

    def _program(self, observation: Observation, inbound: Inbound) -> Program:
        first = observation.period
        on_schedule = self._course.configurations[first:] == self._day_ahead.schedule.configurations[first:]
        on_schedule &= self._as_trained
        stages = [self._stage(period) for period in self._window(first, self._horizon.length(on_schedule=on_schedule))]
        return self._horizon.program(self._measured(stages, observation, inbound), stages, observation)

    def _window(self, first: int, length: int) -> range:
        return range(self._model.scenario.time.periods)[first : first + length]

    def _stage(self, period: int) -> Stage:
        if period not in self._stages:
            stage = self._course.stage(self._model, period, self._day_ahead.price_per_kwh[period])
            self._stages[period] = self._model.tidied(stage)
        return self._stages[period]

    def _measured(self, stages: list[Stage], observation: Observation, inbound: Inbound) -> Stage:
        window = chain(stages)
        window = window.fixed(window.uncertain, forecast_points(observation.forecast)[: len(stages)].ravel())
        return window.fixed(window.incoming, self._meter.state(observation, inbound))


def settle(
    model: StageModel, reserve: Reserve, stations: list[StationState], program: Program, values: Floats
) -> Decision:
    """Mend what the linear model cannot know beforehand in the first stage, whose `values` are given, and solve again.

    That is its losses, its reserve, and queues beside free plugs, which no station has.
    """
    extra, queues = model.named("extra_kw", "extra_kvar"), model.columns["next_queue"]
    held = np.zeros(len(extra))
    for _ in range(_MOST_ROUNDS):
        idle = (values[queues] > 1e-3) & (free_plugs(model, values) > 0.5)
        wanted = reserve.size(values, stations)
        drawn = estimate_losses(model, values) + wanted
        if not idle.any() and np.abs(drawn - values[extra]).sum() <= _SETTLED_KW:
            break
        held = wanted
        program.fix(queues[idle], 0.0)
        program.fix(extra, drawn)
        values = program.values(len(values))
    return Decision(values, held, stations)


def forecast_points(forecast: Forecast) -> Floats:
    """Return the uncertain inputs of a stage, by period of the forecast."""
    return np.column_stack([forecast.renewable_kw, forecast.ev_demand, forecast.other_demand])
