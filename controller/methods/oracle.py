"""`oracle`: the planner that knows the day."""

from dataclasses import fields, replace

from controller.interface import Clairvoyant, Controller, Options, Progress, silent
from controller.methods.mpc import WholeDay
from controller.model.random_events import expected
from controller.model.stage import StageModel, stage_model
from controller.model.uncertainty import forecast_points
from controller.multistage.stage import WINDOW, too_long
from controller.planning.day_ahead import DayAhead, Repricer
from controller.planning.horizons import RollingHorizon
from controller.planning.planner import Planner
from controller.planning.rationing import rationed_schedule
from controller.store.cache import cached_day_ahead
from scenarios.scenario import Scenario
from simulators.signals import Action, Forecast, Observation

_REPLAN_HOURS = 1.0
"""A long run with stocks is too slow to solve whole in each period. A plan of the stocks then steers a window."""


class Oracle(Clairvoyant):
    """Knows the renewables, the load, the trips and every event, but no single driver and no crew's time of work.

    It pays the prices of `day_ahead`, moved by surprises, as all planners do: with its own it would solve another
    problem. `foreseen` is the scenario for which `day_ahead` was made.
    """

    def __init__(self, day_ahead: DayAhead, foreseen: Scenario) -> None:
        self._foreseen = foreseen
        self._day_ahead = day_ahead
        self._day: Forecast | None = None
        self._bounds: dict[str, float] | None = None

    def foresee(self, day: Forecast) -> None:
        self._day, self._bounds = day, None

    def bounds(self) -> dict[str, float] | None:
        return self._bounds

    def reset(self, scenario: Scenario, seed: int) -> None:
        if self._day is None:
            raise ValueError("the oracle has not been shown the day; run it by its name, 'oracle'")
        points = forecast_points(scenario, self._day)
        model = StageModel(scenario, day=points)
        # The choice is a heuristic, so the schedule made for the forecast can be the better one.
        repricer = Repricer(
            stage_model(self._foreseen), self._day_ahead.price_per_kwh, self._day_ahead.schedule.stock_prices
        )
        prices = repricer.prices(model.scenario)
        own = DayAhead(schedule=rationed_schedule(model, silent), price_per_kwh=prices)
        rivals = (self._day_ahead, own) if model.scenario.events == self._foreseen.events else (own,)
        plans = {each.schedule.configurations: each for each in rivals}
        costs = {each: each.cost_with_foresight(model) for each in plans.values()}
        best = min(costs, key=lambda each: round(costs[each], 2))
        # Where no switching could gain, the two differ by the solver's tolerance alone.
        least = min(best.cost_over_all_topologies(model, points), costs[best])
        # The plan has no repair by a crew, so a run with crews can cost less than it.
        self._bounds = None if scenario.settings.crews else {"planned_cost": costs[best], "lower_bound": least}
        if len(model.stocks) and too_long(scenario.time.periods, model.width):
            self._planner = Planner(model, best, RollingHorizon(WINDOW), _REPLAN_HOURS)
        else:
            self._planner = Planner(model, best, WholeDay(scenario.time.periods))

    def act(self, observation: Observation) -> Action:
        rest = {each.name: getattr(self._day, each.name)[observation.period :] for each in fields(Forecast)}
        return self._planner.act(replace(observation, forecast=Forecast(**rest), possible_events=()))


def build(scenario: Scenario, options: Options, progress: Progress) -> Controller:
    return Oracle(cached_day_ahead(scenario, progress), expected(scenario))
