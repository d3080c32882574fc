"""The uncertain inputs of a stage: their set (41), and sampled days.

The inputs are each site's available power, then each load factor if the load has an error, and last the multiples of
EV trips and of other trips.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np

from controller.multistage.uncertainty import BudgetSet, TooManyVerticesError
from scenarios.arrays import Floats, Ints, frozen
from scenarios.errors import warn
from scenarios.history import Components
from scenarios.scenario import Scenario
from simulators.signals import Forecast

MOST_VERTICES = 2000
"""Of one period's set. An upper bound solves a stage at each of them."""
_MOST_POOLS = 8


@dataclass
class _Built:
    periods: dict[int, tuple[BudgetSet, dict[str, Components]]] = field(default_factory=dict)
    warned: bool = False


_BUILT: WeakKeyDictionary[Scenario, _Built] = WeakKeyDictionary()


def uncertainty_set(scenario: Scenario, period: int) -> BudgetSet:
    """Return the product of the renewables' set, the load's and that of the two traffic classes.

    A group with a history moves along its principal components, around its mean error; in period 0 it is at its
    forecast, as in (42). A group without has an axis for each member, or for each pool of many sites.
    """
    return _built(scenario, period)[0]


def uncertain_profiles(scenario: Scenario) -> Floats:
    """Return the forecast, by period, of the load factors that are uncertain: all of them, or none."""
    factors = scenario.load_profiles.factors
    return factors if scenario.settings.uncertainty.load_std else factors[:, :0]


def forecast_points(scenario: Scenario, forecast: Forecast) -> Floats:
    """Return the uncertain inputs of a stage, by period of the forecast."""
    loads = uncertain_profiles(scenario)[scenario.time.periods - len(forecast.ev_demand) :]
    loads = loads * (1 + forecast.load_error[:, None]) if loads.size else loads
    return np.column_stack([forecast.renewable_kw, loads, forecast.ev_demand, forecast.other_demand])


def principal_axes(scenario: Scenario, period: int) -> dict[str, Components]:
    """Return the components behind the period's set, for those of "renewables" and "traffic" that have any."""
    return _built(scenario, period)[1]


def sampled_days(scenario: Scenario, count: int, random: np.random.Generator) -> Floats:
    """Return the uncertain inputs by day, period and input. As in (42), the first period is at its forecast.

    Days come in pairs with opposite errors, so that a few of them already have the right mean.
    """
    spread = scenario.settings.uncertainty
    steps = random.standard_normal(((count + 1) // 2, scenario.time.periods, len(_forecast(scenario, 0))))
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


def _forecast(scenario: Scenario, period: int) -> Floats:
    trips = [scenario.demand_factor[period]] * 2
    return np.concatenate([scenario.renewable_kw[period], uncertain_profiles(scenario)[period], trips])


def _groups(scenario: Scenario) -> dict[str, Ints]:
    sites, loads = len(scenario.settings.renewables), uncertain_profiles(scenario).shape[1]
    return dict(
        zip(("renewables", "load", "traffic"), np.split(np.arange(sites + loads + 2), [sites, -2]), strict=True)
    )


def _own_deviations(scenario: Scenario) -> Floats:
    """Return the standard deviation of each input's own error. The load factors have one error between them."""
    spread, sizes = scenario.settings.uncertainty, [len(each) for each in _groups(scenario).values()]
    return np.repeat([spread.renewable_std, 0, spread.demand_std], sizes)


def _built(scenario: Scenario, period: int) -> tuple[BudgetSet, dict[str, Components]]:
    built = _BUILT.setdefault(scenario, _Built())
    if period not in built.periods:
        points, fits, loss = _build(scenario, period)
        built.periods[period] = points, fits
        if loss and not built.warned:
            built.warned = True
            warn(
                f"the uncertainty set of period {period} has over {MOST_VERTICES:,} vertices, so it {loss}; "
                "other periods are treated alike, and bounds hold for the smaller sets. "
                "They have fewest vertices where uncertainty.budget is no larger than uncertainty.bound"
            )
    return built.periods[period]


def _build(scenario: Scenario, period: int) -> tuple[BudgetSet, dict[str, Components], str]:
    settings = scenario.settings
    sites, spread = len(settings.renewables), settings.uncertainty
    forecast, groups = _forecast(scenario, period), _groups(scenario)
    high = np.append([site.capacity_kw for site in settings.renewables], np.full(len(forecast) - sites, np.inf))
    loads = groups.pop("load")
    centre, fits = forecast.copy(), {}
    for name, history in (("renewables", scenario.renewable_history), ("traffic", scenario.traffic_history)):
        if history and period:
            fits[name] = history.components(period, forecast[groups[name]])
            centre[groups[name][fits[name].series]] *= 1 + fits[name].mean
    points = BudgetSet(
        centre=frozen(np.clip(centre, 0, high)),
        scale=frozen(forecast * _own_deviations(scenario)),
        low=frozen(np.zeros(len(forecast))),
        high=frozen(high),
        groups=tuple(columns for name, columns in groups.items() if name not in fits),
        budget=spread.budget,
        bound=spread.bound,
    )
    if "traffic" in fits:
        points = _turned(points, groups["traffic"], forecast, fits["traffic"], MOST_VERTICES)[0]
        most = MOST_VERTICES // len(points.turned[0].moves)
    else:
        most = MOST_VERTICES // len(points.group_vertices(groups["traffic"]))
    if forecast[loads].any():
        points, most = points.with_turned(loads, spread.load_std * forecast[loads, None]), most // 2
    if fit := fits.get("renewables"):
        points, kept = _turned(points, groups["renewables"], forecast, fit, most)
        fits["renewables"], variances = replace(fit, kept=kept), (fit.axes**2).sum(axis=0)
        share = variances[:kept].sum() / (variances.sum() or 1)
        loss = f"keeps only the leading {kept} of the renewables' {len(variances)} components"
        return points, fits, f"{loss} ({share:.0%} of the variance)" * (kept < len(variances))
    try:
        points.group_vertices(uncertain := np.flatnonzero(points.scale[:sites]), most)
    except TooManyVerticesError:
        points, pools = _pooled(scenario, points, most)
        return points, fits, f"lets its {len(uncertain)} renewables move in {pools} pools, and none on its own"
    return points, fits, ""


def _turned(points: BudgetSet, group: Ints, forecast: Floats, fit: Components, most: int) -> tuple[BudgetSet, int]:
    columns = group[fit.series]
    axes = forecast[columns, None] * fit.axes
    return _leading(lambda kept: points.with_turned(columns, axes[:, :kept], most), fit.kept)


def _pooled(scenario: Scenario, points: BudgetSet, most: int) -> tuple[BudgetSet, int]:
    """Return the set with an axis for each of a few pools of neighbouring sites, and their number.

    The sites of a pool move together. Its total has the standard deviation that their own errors add up to, and each
    site has the share of a move that it is expected to have, which is that of its variance.
    """
    sites = _neighbours(scenario)
    sites = sites[points.scale[sites] > 0]
    variances, scale = points.scale[sites] ** 2, points.scale.copy()
    scale[sites] = 0

    def keeping(count: int) -> BudgetSet:
        pool = (count * (np.cumsum(variances) - variances / 2) / variances.sum()).astype(int)
        axes = variances[:, None] * (pool[:, None] == np.unique(pool)[:count])
        return replace(points, scale=frozen(scale)).with_turned(sites, axes / np.sqrt(axes.sum(axis=0)), most)

    pooled = _leading(keeping, _MOST_POOLS)[0]
    return pooled, pooled.turned[-1].axes.shape[1]


@lru_cache(1)
def _neighbours(scenario: Scenario) -> Ints:
    """Return the sites in the order of a walk through each island, so that those near each other follow each other."""
    graph = scenario.feeder.to_networkx(scenario.closed_lines, only_closed=True)
    place = {bus: place for place, bus in enumerate(nx.dfs_preorder_nodes(graph))}
    return np.argsort([place[site.bus] for site in scenario.settings.renewables], kind="stable")


def _leading(keeping: Callable[[int], BudgetSet], components: int) -> tuple[BudgetSet, int]:
    """Try all the components, then bisect for as many as can be enumerated."""
    best, fitting, failing, kept = None, 0, components + 1, components
    while kept > fitting:
        try:
            best, fitting = keeping(kept), kept
        except TooManyVerticesError:
            failing = kept
        kept = (fitting + failing) // 2
    return best or keeping(0), fitting


def _spread(scenario: Scenario, period: int) -> Floats:
    """Return the symmetric root of the covariance, which keeps a step with its own input from period to period."""
    root, groups = np.diag(_own_deviations(scenario)), _groups(scenario)
    loads = groups["load"]
    root[np.ix_(loads, loads)] = scenario.settings.uncertainty.load_std / np.sqrt(max(len(loads), 1))
    for name, fit in principal_axes(scenario, period).items():
        group = groups[name]
        root[group, group] = 0
        root[np.ix_(group[fit.series], group[fit.series])] = fit.axes @ (fit.axes / np.linalg.norm(fit.axes, axis=0)).T
    return np.asarray(root * _forecast(scenario, period))
