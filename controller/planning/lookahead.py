"""The online problem (51): the measured state, a few periods at their forecasts, then what the horizon adds."""

from functools import lru_cache

import numpy as np

from controller.model.devices.generators import burn_l
from controller.model.stage import StageModel
from controller.model.uncertainty import forecast_points
from controller.multistage.program import Program
from controller.multistage.stage import Stage, chain, priced
from controller.planning.commitment import always_burning
from controller.planning.day_ahead import DayAhead, grid_outages
from controller.planning.horizons import LEAST_WINDOW, Horizon, RollingHorizon, TrainedHorizon
from controller.planning.margins import Decision, Margins
from controller.planning.stocks import StockPlan, StockPlanner
from controller.planning.topology.costs import priced_stocks, unpaid, with_stations_up_to
from controller.planning.topology.schedule import Schedule
from scenarios.arrays import Floats
from simulators.signals import Observation

_STALE_HOURS = 2.0
"""How often the stocks are planned again once a training no longer holds."""
_TANK_TIE = 0.001
"""As a share of the price of shedding."""
_Stages = dict[tuple[int, bool], Stage]
"""By period, and by whether the feeder is whole."""


class Lookahead:
    """Decides each period by solving a window of stages from the measured state. It serves one run.

    With `replan_hours`, a plan of the stocks to the end of the run steers the window, and is made again that often.
    Such a plan also takes the place of a training, for as long as the supply ahead is not what that was made for.
    """

    def __init__(
        self, model: StageModel, day_ahead: DayAhead, horizon: Horizon, replan_hours: float | None = None
    ) -> None:
        self._horizon, self._replan_hours, self._trained = horizon, replan_hours, model
        self._untrained = RollingHorizon(horizon.length(on_schedule=False))
        self._stock_planner: StockPlanner | None = None
        self._stocks_planned_for = day_ahead.schedule.configurations
        self._margins = Margins(model)
        self._switching_plan = day_ahead.schedule
        self._adopt(model, day_ahead, as_trained=True)
        self._stages: _Stages = _scheduled_stages(model, day_ahead.digest)
        # Only a new switching plan or news of an event makes a stage be built during the day. A storm is such news.
        for period in range(0 if model.scenario.storm else model.scenario.time.periods):
            self._stage(period, whole=False)

    def update(self, model: StageModel, day_ahead: DayAhead) -> None:
        """Plan from now on with events and prices that the horizon was not made for."""
        self._adopt(model, day_ahead, as_trained=False)

    def decide(self, observation: Observation, switching_plan: Schedule) -> Decision:
        now = observation.period
        if switching_plan is not self._switching_plan:
            self._switching_plan = switching_plan
            self._stages = {}
        unchanged = switching_plan.configurations[now:] == self._day_ahead.schedule.configurations[now:]
        stale = now < self._stale_until or (not unchanged and self._burns_otherwise(switching_plan, now))
        horizon, hours = (self._untrained, _STALE_HOURS) if stale else (self._horizon, self._replan_hours)
        periods = self._window(now, length := horizon.length(on_schedule=unchanged and self._as_trained))
        # The margins need every bus of the period in hand. A plan of the whole day keeps one LP for all periods.
        whole = length >= self._model.scenario.time.periods
        stages = [self._stage(period, whole=whole or period == now) for period in periods]
        window = self._measured(stages, observation)
        if hours is not None and len(self._model.stocks):
            plan = self.stock_plan(observation, switching_plan, hours)
            window = plan.steering(self._model, window, periods[-1])
        program = horizon.program(window, stages, observation)
        _even_out_tanks(self._model, program, observation)
        return self._margins.settle(self._model.scenario.during(now), observation, self._acceptance[now], program)

    def stock_plan(self, observation: Observation, switching_plan: Schedule, hours: float = 0.0) -> StockPlan:
        """Return a plan of the stocks under `switching_plan`: a new one, unless the last is younger than `hours`."""
        now, planner = observation.period, self._stock_planner
        if planner is None or self._stocks_planned_for[now:] != switching_plan.configurations[now:]:
            planner = StockPlanner(self._model, switching_plan.stage, self._day_ahead.price_per_kwh, now)
            self._stock_planner, self._stocks_planned_for = planner, switching_plan.configurations
        periods = max(round(hours / self._model.scenario.time.period_hours), 1)
        if planner.last and now < planner.last.first + periods:
            return planner.last
        return planner.plan(now, planner.grid.measured_state(observation), self._points(observation))

    def trial(self, observation: Observation, switching_plan: Schedule, station_kw: Floats) -> tuple[float, int]:
        """Return the cost of the next periods of `switching_plan` from the measured state, and how many those are.

        It leaves out the horizon, which knows only the schedule, and pays the plan's prices for what it takes from the
        stocks. `station_kw` is the most that each station gives.
        """
        model, now, stages = self._model, observation.period, []
        for period in self._window(now, max(model.scenario.settings.planning.lookahead_periods, LEAST_WINDOW)):
            stage = unpaid(model, switching_plan.stage(model, period, self._day_ahead.price_per_kwh[period]))
            prices = stage.weight * priced_stocks(model, switching_plan.stock_prices)[period]
            stages.append(with_stations_up_to(model, priced(stage, model.stocks, prices), station_kw))
        value = Program(self._measured(stages, observation), f"period {now}").value()
        return value / (stages[0].weight or 1.0), len(stages)

    def _adopt(self, model: StageModel, day_ahead: DayAhead, *, as_trained: bool) -> None:
        self._model, self._day_ahead, self._as_trained = model, day_ahead, as_trained
        self._acceptance = model.drivers.acceptance(day_ahead.price_per_kwh)
        self._stages = {}
        self._stock_planner = None
        self._stale_until = _last_difference(self._trained, model) if isinstance(self._horizon, TrainedHorizon) else 0

    def _burns_otherwise(self, switching_plan: Schedule, now: int) -> bool:
        """Return whether a training keeps fuel for other running hours than those that are now meant."""
        burning = always_burning(self._model.scenario)
        meant, trained = (
            np.array([each.committed for each in plan.configurations[now:]], bool)[:, burning]
            for plan in (switching_plan, self._day_ahead.schedule)
        )
        return isinstance(self._horizon, TrainedHorizon) and bool((meant != trained).any())

    def _points(self, observation: Observation) -> Floats:
        return forecast_points(self._model.scenario, observation.forecast)

    def _window(self, first: int, length: int) -> range:
        return range(self._model.scenario.time.periods)[first : first + length]

    def _stage(self, period: int, *, whole: bool) -> Stage:
        if (period, whole) not in self._stages:
            model, prices = self._model, self._day_ahead.price_per_kwh[period]
            self._stages[period, whole] = (
                model.tidied(self._switching_plan.whole_stage(model, period, prices))
                if whole
                else model.reduced(self._stage(period, whole=True), period)
            )
        return self._stages[period, whole]

    def _measured(self, stages: list[Stage], observation: Observation) -> Stage:
        """Return the chain of `stages`, with the measured state and the forecasts filled in."""
        window = chain(stages)
        window = window.fixed(window.uncertain, self._points(observation)[: len(stages)].ravel())
        return window.fixed(window.incoming, self._model.measured_state(observation))


def _even_out_tanks(model: StageModel, program: Program, observation: Observation) -> None:
    """Of tanks whose fuel is worth the same, burn from that which would last longest.

    Else some run dry early, and the last generator has more left than it can burn in time.
    """
    scenario = model.scenario
    tanks = [(g, each) for g, each in enumerate(scenario.settings.generators) if each.name in observation.fuel_l]
    periods = np.array([observation.fuel_l[each.name] / burn_l(scenario, each, each.p_max_kw) for _, each in tanks])
    if len(tanks) > 1 and periods.any():
        small = _TANK_TIE * scenario.settings.costs.shed_per_kwh * scenario.time.period_hours * program.stage.weight
        program.add_costs(model.columns["generator_kw"][[g for g, _ in tanks]], small * (1 - periods / periods.mean()))


@lru_cache(1)
def _scheduled_stages(model: StageModel, day_ahead_digest: str) -> _Stages:
    """The days of a study fill and share one table."""
    return {}


def _last_difference(trained: StageModel, believed: StageModel) -> int:
    """Return the period from which the two agree on all that sets what a state is worth."""
    differing = trained.weights != believed.weights
    for period in range(len(differing) * bool(len(trained.stocks))):
        supplies = {
            (grid_outages(each.scenario, period), each.scenario.deliveries(period)) for each in (trained, believed)
        }
        differing[period] |= len(supplies) > 1
    return int(np.flatnonzero(differing).max(initial=-1)) + 1
