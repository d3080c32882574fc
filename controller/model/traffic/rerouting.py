"""Which routes the planner expects of drivers who follow no advice.

Those who reroute are taken to be in a static user equilibrium over their pair's routes. The plant's drivers answer the
queues of the moment on any road, so this is an estimate.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from scenarios.arrays import Floats
from scenarios.roads import TIE_MINUTES, Traffic
from scenarios.scenario import Scenario

_OVERLOAD_MINUTES = 60.0
"""A road is taken to be overloaded for this long. Its drivers then wait for half of it, times the overload's share."""
_LEVELS = 6
_ITERATIONS = 100
_LEAST_SHARE = 0.02
_KNOWN: "WeakKeyDictionary[Scenario, OwnRoutes]" = WeakKeyDictionary()


@dataclass(frozen=True)
class OwnRoutes:
    """Each route's share of such drivers of its pair. In any period the shares lie between `calm` and `peak`."""

    calm: Floats
    """On empty roads."""
    peak: Floats
    """At the highest demand of the forecast."""
    extent: Floats
    """By period: how far the shares have moved from the first to the second, from 0 to 1."""

    @classmethod
    def of(cls, scenario: Scenario) -> "OwnRoutes":
        if scenario not in _KNOWN:
            _KNOWN[scenario] = cls._assigned(scenario)
        return _KNOWN[scenario]

    def shares(self, period: int) -> Floats:
        return self.calm + float(self.extent[period]) * (self.peak - self.calm)

    @classmethod
    def _assigned(cls, scenario: Scenario) -> "OwnRoutes":
        traffic, rerouting, factor = scenario.traffic, scenario.settings.drivers.reroute_share, scenario.demand_factor
        kept = (1 - rerouting) * scenario.usual_route_shares
        if not (rerouting and traffic.routes):
            return cls(kept, kept, np.zeros(len(factor)))
        levels = np.linspace(0, factor.max(), _LEVELS)
        calm, *_, peak = shares = [kept + rerouting * _equilibrium(traffic, level, kept, rerouting) for level in levels]
        moved = np.array([traffic.pairs[route.pair].trips_per_hour for route in traffic.routes]) * (peak - calm)
        if not moved.any():
            return cls(calm, calm, np.zeros(len(factor)))
        extents = (np.array(shares) - calm) @ moved / ((peak - calm) @ moved)
        # Each different extent costs the model another matrix.
        return cls(calm, peak, np.interp(factor, levels, extents).clip(0, 1).round(1))


def road_use(traffic: Traffic) -> csr_array:
    """Return a row for each route, with a 1 for each of its roads."""
    entries = [(index, road) for index, route in enumerate(traffic.routes) for road in route.roads]
    shape = (len(traffic.routes), len(traffic.network.roads))
    return csr_array((np.ones(len(entries)), tuple(np.array(entries).T)), shape=shape)


def _equilibrium(traffic: Traffic, level: float, kept: Floats, rerouting: float) -> Floats:
    """Return the shares of those who reroute, at this multiple of the trips, by the method of successive averages."""
    uses, pair = road_use(traffic), np.array([route.pair for route in traffic.routes])
    first = np.array([each.routes[0] for each in traffic.pairs])
    trips = level * np.array([each.trips_per_hour for each in traffic.pairs])[pair]
    capacity = np.array([road.capacity_per_hour for road in traffic.network.roads])
    free_minutes = np.array([route.minutes[-1] for route in traffic.routes])
    shares = traffic.usual_shares(share_ties=True)
    for iteration in range(_ITERATIONS):
        overload = np.maximum((trips * (kept + rerouting * shares)) @ uses / capacity - 1, 0)
        if not (iteration or overload.any()):
            return shares
        minutes = free_minutes + uses @ (_OVERLOAD_MINUTES / 2 * overload)
        quickest = minutes <= np.minimum.reduceat(minutes, first)[pair] + TIE_MINUTES
        shares += (quickest / np.bincount(pair, quickest)[pair] - shares) / (iteration + 2)
    shares[shares < _LEAST_SHARE] = 0
    shares /= np.bincount(pair, shares)[pair]
    return shares
