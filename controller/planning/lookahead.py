"""The online problem (51): the measured state, a few periods at their forecasts, then what the horizon adds."""

from dataclasses import replace

import numpy as np

from controller.model.configuration import Configuration
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.multistage.stage import Stage, chain
from controller.planning.day_ahead import DayAhead, grid_outages
from controller.planning.horizons import LEAST_WINDOW, Horizon, RollingHorizon, TrainedHorizon
from controller.planning.margins import Decision, Margins
from controller.planning.stocks import StockPlan, StockPlanner
from controller.planning.topology.costs import priced_stocks, unpaid, with_stations_up_to
from controller.planning.topology.schedule import Schedule
from scenarios.arrays import Floats
from simulators.signals import Forecast, Observation

_STALE_HOURS = 2.0
"""How often the stocks are planned again once a training no longer holds."""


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
        stale = now < self._stale_until
        horizon, hours = (self._untrained, _STALE_HOURS) if stale else (self._horizon, self._replan_hours)
        periods = self._window(now, horizon.length(on_schedule=unchanged and self._as_trained))
        window = self._measured(stages := [self._stage(period) for period in periods], observation)
        if hours is not None and len(self._model.stocks):
            plan = self.stock_plan(observation, switching_plan, hours)
            window = plan.steering(self._model, window, periods[-1])
        program = horizon.program(window, stages, observation)
        return self._margins.settle(self._model.scenario.during(now), observation, self._acceptance[now], program)

    def stock_plan(self, observation: Observation, switching_plan: Schedule, hours: float = 0.0) -> StockPlan:
        """Return a plan of the stocks under `switching_plan`: a new one, unless the last is younger than `hours`."""
        now, ahead = observation.period, switching_plan.configurations
        if not (self._stocks and self._stocks[1][now:] == ahead[now:]):
            planner = StockPlanner(self._model, switching_plan.stage, self._day_ahead.price_per_kwh, now)
            self._stocks, self._stock_plan = (planner, ahead), None
        planner, period_hours = self._stocks[0], self._model.scenario.time.period_hours
        if not self._stock_plan or (now - self._stock_plan[0]) * period_hours >= max(hours, period_hours) - 1e-9:
            state, points = planner.grid.measured_state(observation), forecast_points(observation.forecast)
            self._stock_plan = now, planner.plan(now, state, points)
        return self._stock_plan[1]

    def trial(self, observation: Observation, switching_plan: Schedule, station_kw: Floats) -> tuple[float, int]:
        """Return the cost of the next periods of `switching_plan` from the measured state, and how many those are.

        It leaves out the horizon, which knows only the schedule, and pays the plan's prices for what it takes from the
        stocks. `station_kw` is the most that each station gives.
        """
        model, now, stages = self._model, observation.period, []
        for period in self._window(now, max(model.scenario.settings.planning.lookahead_periods, LEAST_WINDOW)):
            stage = unpaid(model, switching_plan.stage(model, period, self._day_ahead.price_per_kwh[period]))
            cost, prices = stage.cost.copy(), stage.weight * priced_stocks(model, switching_plan.stock_prices)[period]
            cost[stage.incoming[model.stocks]] += prices
            cost[stage.outgoing[model.stocks]] -= prices
            stages.append(with_stations_up_to(model, replace(stage, cost=cost), station_kw))
        value = Program(self._measured(stages, observation), f"period {now}").value()
        return value / (stages[0].weight or 1.0), len(stages)

    def _adopt(self, model: StageModel, day_ahead: DayAhead, *, as_trained: bool) -> None:
        self._model, self._day_ahead, self._as_trained = model, day_ahead, as_trained
        self._acceptance = model.drivers.acceptance(day_ahead.price_per_kwh)
        self._stages: dict[int, Stage] = {}
        self._stocks: tuple[StockPlanner, tuple[Configuration, ...]] | None = None
        self._stock_plan: tuple[int, StockPlan] | None = None
        self._stale_until = _last_difference(self._trained, model) if isinstance(self._horizon, TrainedHorizon) else 0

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


def _last_difference(trained: StageModel, believed: StageModel) -> int:
    """Return the period from which the two agree on all that sets what a state is worth."""
    differing = trained.weights != believed.weights
    for period in range(len(differing) * bool(len(trained.stocks))):
        supplies = {
            (grid_outages(each.scenario, period), each.scenario.deliveries(period)) for each in (trained, believed)
        }
        differing[period] |= len(supplies) > 1
    return int(np.flatnonzero(differing).max(initial=-1)) + 1


def forecast_points(forecast: Forecast) -> Floats:
    """Return the uncertain inputs of a stage, by period of the forecast."""
    return np.column_stack([forecast.renewable_kw, forecast.ev_demand, forecast.other_demand])
