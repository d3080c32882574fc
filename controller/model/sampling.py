"""Days as a planner expects them: Gaussian errors that persist, not held to the uncertainty set."""

import numpy as np

from controller.model.uncertainty import principal_axes, uncertainty_set
from scenarios.arrays import Floats
from scenarios.scenario import Scenario


def sampled_days(scenario: Scenario, count: int, random: np.random.Generator) -> Floats:
    """Return the uncertain inputs by day, period and input. As in (42), the first period is at its forecast.

    Days come in pairs with opposite errors, so that a few of them already have the right mean.
    """
    spread, sites = scenario.settings.uncertainty, len(scenario.settings.renewables)
    steps = random.standard_normal(((count + 1) // 2, scenario.time.periods, sites + 2))
    for period in range(1, scenario.time.periods):
        steps[:, period] = (
            spread.persistence * steps[:, period - 1] + np.sqrt(1 - spread.persistence**2) * steps[:, period]
        )
    steps, days = np.concatenate([steps, -steps])[:count], []
    for period in range(scenario.time.periods):
        points = uncertainty_set(scenario, period)
        days.append(
            np.clip(
                points.centre + bool(period) * steps[:, period] @ _spread(scenario, period), points.low, points.high
            )
        )
    return np.stack(days, axis=1)


def _spread(scenario: Scenario, period: int) -> Floats:
    """Return the symmetric root of the covariance, which keeps a step with its own input from period to period."""
    spread, sites = scenario.settings.uncertainty, len(scenario.settings.renewables)
    forecast = np.append(scenario.renewable_kw[period], [scenario.demand_factor[period]] * 2)
    root = np.diag(np.repeat([spread.renewable_std, spread.demand_std], [sites, 2]))
    for name, fit in principal_axes(scenario, period).items():
        group = np.arange(sites) if name == "renewables" else np.arange(sites, sites + 2)
        root[group, group] = 0
        root[np.ix_(group[fit.series], group[fit.series])] = fit.axes @ (fit.axes / np.linalg.norm(fit.axes, axis=0)).T
    return np.asarray(root * forecast)
