"""What drivers are paid: a share of the marginal prices of the grid-only dispatch."""

import numpy as np

from controller.model.power import shed_price
from controller.model.stage_model import StageModel
from controller.rddp.schedule import Schedule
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
