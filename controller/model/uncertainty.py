"""The set (41) of a period, over the available power of each site and the two multiples of trips."""

import numpy as np

from controller.multistage.uncertainty import BudgetSet
from scenarios.scenario import Scenario


def uncertainty_set(scenario: Scenario, period: int) -> BudgetSet:
    """Return the product of the renewables' set, with an axis for each site, and that of the two traffic classes."""
    settings = scenario.settings
    sites, spread = len(settings.renewables), settings.uncertainty
    centre = np.append(scenario.renewable_kw[period], [scenario.demand_factor[period]] * 2)
    return BudgetSet(
        centre=centre,
        scale=centre * np.repeat([spread.renewable_std, spread.demand_std], [sites, 2]),
        low=np.zeros(sites + 2),
        high=np.array([*(site.capacity_kw for site in settings.renewables), np.inf, np.inf]),
        groups=(np.arange(sites), np.arange(sites, sites + 2)),
        budget=spread.budget,
        bound=spread.bound,
    )
