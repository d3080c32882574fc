"""What drivers are paid: a share of the marginal prices of the grid-only dispatch, moved by surprises."""

from functools import cached_property

import numpy as np

from controller.model.configuration import Configuration
from controller.model.power import shed_price
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.multistage.stage import steady
from controller.planning.topology.costs import idealised
from controller.planning.topology.schedule import Schedule
from scenarios.arrays import Floats
from scenarios.scenario import Scenario


def station_prices(scenario: Scenario, schedule: Schedule) -> Floats:
    """Return $ per kWh by period and station, from the whole day at its forecast with no V2G.

    A dark bus has no price. A marginal price is kept between 0 and the dearest shedding, which ramps can make it pass.
    """
    periods, stations = scenario.time.periods, scenario.settings.stations
    if not stations:
        return np.zeros((periods, 0))
    model = StageModel(scenario, traffic=False)
    slopes = schedule.dispatch(model).slopes.reshape(periods, -1)
    buses = [scenario.feeder.bus_index[station.bus] for station in stations]
    marginal = slopes[:, model.columns["extra_kw"][buses]] / scenario.time.period_hours
    live = np.array(
        [each.energised(model.scenario.during(period))[buses] for period, each in enumerate(schedule.configurations)]
    )
    prices: Floats = scenario.settings.costs.compensation_share * live * np.clip(marginal, 0, max(shed_price(scenario)))
    return prices.round(6)


class Repricer:
    """A period's price depends on its outages alone, and on no controller's course, so all planners pay alike."""

    def __init__(self, foreseen: Scenario, price_per_kwh: Floats) -> None:
        self._foreseen = foreseen
        self._prices = price_per_kwh
        self._known: dict[tuple[int, bytes], Floats] = {}

    def prices(self, believed: Scenario, first: int = 0) -> Floats:
        """Return them by period and station. From `first` on, each follows its ideal price where that has moved."""
        prices = self._prices.copy()
        for period in range(first, len(prices) if prices.size else 0):
            if _grid_outages(believed, period) != _grid_outages(self._foreseen, period):
                before, after = self._ideal(self._foreseen, period), self._ideal(believed, period)
                prices[period] = np.where(after > before, np.maximum(prices[period], after), prices[period])
                prices[period] = np.where(after < before, np.minimum(prices[period], after), prices[period])
        return prices

    @cached_property
    def _grid(self) -> StageModel:
        return StageModel(self._foreseen, traffic=False)

    def _ideal(self, scenario: Scenario, period: int) -> Floats:
        """Return the drivers' share of the marginal prices at the forecast, with every usable line closed."""
        if (key := (period, _grid_outages(scenario, period))) not in self._known:
            then, settings = scenario.during(period), scenario.settings
            model, buses = self._grid.expecting(then), [then.feeder.bus_index[each.bus] for each in settings.stations]
            closed = tuple((then.switchable | then.initially_closed).tolist())
            meshed = Configuration(closed, (True,) * len(settings.generators))
            stage = idealised(
                model, model.configured(steady(model.stage(period, np.zeros(len(buses)))), meshed, meshed)
            )
            slopes = Program(stage, f"the prices of period {period}").solve().slopes
            marginal = np.clip(
                slopes[model.columns["extra_kw"][buses]] / then.time.period_hours, 0, max(shed_price(then))
            )
            self._known[key] = (settings.costs.compensation_share * meshed.energised(then)[buses] * marginal).round(6)
        return self._known[key]


def _grid_outages(scenario: Scenario, period: int) -> bytes:
    outages = scenario.outages(period)
    return np.concatenate([outages.lines, outages.generators, outages.substations]).tobytes()
