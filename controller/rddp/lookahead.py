"""The online problem (51): the measured state, a few periods at their forecasts, then what the horizon adds."""

from dataclasses import dataclass

import numpy as np

from controller.model.losses import estimate_losses
from controller.model.measuring import Inbound, StateMeter
from controller.model.stage_model import StageModel
from controller.multistage.joining import chain
from controller.multistage.program import Program
from controller.multistage.stage import Stage
from controller.rddp.appraisal import forecast_points, with_stations_up_to
from controller.rddp.day_ahead import DayAhead
from controller.rddp.horizon import LEAST_WINDOW, Horizon
from controller.rddp.invitations import Forecourt, forecourts, free_plugs
from controller.rddp.reserve import Reserve
from controller.rddp.schedule import Schedule, unpaid
from scenarios.arrays import Floats
from simulators.signals import Observation

_MOST_ROUNDS = 4
_SETTLED_KW = 0.5


@dataclass(frozen=True)
class Decision:
    """The first period of a solved lookahead."""

    values: Floats
    """By column of the stage."""
    reserve: Floats
    """The part of `extra_kw`, then of `extra_kvar`, that is held back for stations that fall short."""
    courts: list[Forecourt]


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
        courts = forecourts(self._model, observation, inbound, self._day_ahead.price_per_kwh[observation.period])
        decision = settle(self._model, self._reserve, courts, program, program.values(width))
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
        window = window.fixed(window.uncertain, forecast_points(observation)[: len(stages)].ravel())
        return window.fixed(window.incoming, self._meter.state(observation, inbound))


def settle(model: StageModel, reserve: Reserve, courts: list[Forecourt], program: Program, values: Floats) -> Decision:
    """Mend what the linear model cannot know beforehand in the first stage, whose `values` are given, and solve again.

    That is its losses, its reserve, and queues beside free plugs, which no station has.
    """
    extra, queues = model.named("extra_kw", "extra_kvar"), model.columns["next_queue"]
    held = np.zeros(len(extra))
    for _ in range(_MOST_ROUNDS):
        idle = (values[queues] > 1e-3) & (free_plugs(model, values) > 0.5)
        wanted = reserve.size(values, courts)
        drawn = estimate_losses(model, values) + wanted
        if not idle.any() and np.abs(drawn - values[extra]).sum() <= _SETTLED_KW:
            break
        held = wanted
        program.fix(queues[idle], 0.0)
        program.fix(extra, drawn)
        values = program.values(len(values))
    return Decision(values, held, courts)
