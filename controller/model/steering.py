"""Choose what is worth modelling: the roads that can fill up, and the pairs whose routes matter most."""

from collections.abc import Collection
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from controller.model.uncertainty import uncertainty_set
from scenarios.arrays import Floats
from scenarios.scenario import Scenario

_COMFORTABLE_LOAD = 0.85
_PEAK_FACTORS: WeakKeyDictionary[Scenario, float] = WeakKeyDictionary()


def comfortable_load(scenario: Scenario) -> float:
    """Return the share of a road's capacity above which it counts as full.

    The model's queues take up no room, but real ones spill back and block other routes, so margins keep some spare.
    """
    return _COMFORTABLE_LOAD if scenario.settings.planning.margins else 1.0


def congestible_roads(scenario: Scenario, steered: Collection[int]) -> set[int]:
    """Return the roads that some choice of routes would fill, at the highest demand that is planned for."""
    return set(np.flatnonzero(_excess_per_hour(scenario, steered) > 0).tolist())


def steered_pairs(scenario: Scenario) -> list[int]:
    """Return the pairs that can relieve full roads, then the busiest, preferring those with a detour to a station.

    Relief comes first because a queue that spills back stops the EVs of every pair behind it.
    """
    traffic, count = scenario.traffic, scenario.settings.planning.steered_pairs
    station_nodes = {station.node for station in scenario.settings.stations}

    def rank(index: int) -> tuple[bool, float]:
        quickest, *others = (set(traffic.routes[route].nodes) for route in traffic.pairs[index].routes)
        return not any(station_nodes & other - quickest for other in others), -traffic.pairs[index].trips_per_hour

    busiest = sorted((index for index, pair in enumerate(traffic.pairs) if pair.trips_per_hour), key=rank)
    return sorted(list(dict.fromkeys([*_relieving_pairs(scenario, count), *busiest]))[:count])


def _relieving_pairs(scenario: Scenario, count: int) -> list[int]:
    """Move one pair after another to the route that takes the most excess off the roads, while any does."""
    traffic, chosen = scenario.traffic, list[int]()
    if not traffic.routes:
        return chosen
    pair_of = np.array([route.pair for route in traffic.routes])
    entries = [(index, road) for index, route in enumerate(traffic.routes) for road in route.roads]
    shape = (len(traffic.routes), len(traffic.network.roads))
    uses = csr_array((np.ones(len(entries)), tuple(np.array(entries).T)), shape=shape)
    moves = (uses - uses[np.array([pair.routes[0] for pair in traffic.pairs])[pair_of]]).tocoo()
    route, road = moves.coords
    moved = moves.data * _peak_trips_per_hour(scenario)[pair_of[route]]
    excess = _excess_per_hour(scenario, ())
    while len(chosen) < count:
        relief = np.bincount(route, np.maximum(excess[road], 0) - np.maximum(excess[road] + moved, 0), len(pair_of))
        relief[np.isin(pair_of, chosen)] = 0
        if relief[best := relief.argmax()] <= 0:
            break
        chosen.append(int(pair_of[best]))
        excess[road[route == best]] += moved[route == best]
    return chosen


def _peak_trips_per_hour(scenario: Scenario) -> Floats:
    if scenario not in _PEAK_FACTORS:
        sets = [uncertainty_set(scenario, period) for period in range(scenario.time.periods)]
        axes = np.eye(len(sets[0].centre))[-2:]
        _PEAK_FACTORS[scenario] = max(axis @ each.furthest(axis) for each in sets for axis in axes)
    factor = _PEAK_FACTORS[scenario]
    return np.array([factor * pair.trips_per_hour for pair in scenario.traffic.pairs], float)


def _excess_per_hour(scenario: Scenario, steered: Collection[int]) -> Floats:
    """Return, by road, how far demand can overfill it if only the `steered` leave their quickest route."""
    traffic = scenario.traffic
    excess: Floats = -comfortable_load(scenario) * np.array(
        [road.capacity_per_hour for road in traffic.network.roads], float
    )
    for index, (pair, trips) in enumerate(zip(traffic.pairs, _peak_trips_per_hour(scenario), strict=True)):
        routes = pair.routes if index in steered else pair.routes[:1]
        excess[list({road for route in routes for road in traffic.routes[route].roads})] += trips
    return excess
