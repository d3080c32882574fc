"""Choose what is worth modelling: the roads that can fill up, and the pairs whose routes matter most."""

from collections.abc import Collection

import numpy as np

from scenarios.scenario import Scenario


def congestible_roads(scenario: Scenario, steered: Collection[int]) -> set[int]:
    """Return the roads whose capacity some choice of routes would pass, at the highest demand that is planned for."""
    traffic, uncertainty = scenario.traffic, scenario.settings.uncertainty
    most = np.zeros(len(traffic.network.roads))
    for index, pair in enumerate(traffic.pairs):
        routes = pair.routes if index in steered else pair.routes[:1]
        most[list({road for route in routes for road in traffic.routes[route].roads})] += pair.trips_per_hour
    most *= scenario.demand_factor.max() * (1 + uncertainty.demand_std * uncertainty.bound)
    return {index for index, road in enumerate(traffic.network.roads) if most[index] > road.capacity_per_hour}


def steered_pairs(scenario: Scenario) -> list[int]:
    """Return the busiest pairs, first those that another route brings to a new station or round a full road."""
    traffic = scenario.traffic
    full = congestible_roads(scenario, ())
    station_nodes = {station.node for station in scenario.settings.stations}

    def rank(index: int) -> tuple[bool, float]:
        pair = traffic.pairs[index]
        quickest, *others = (traffic.routes[route] for route in pair.routes)
        gains = any(
            station_nodes & set(other.nodes) - set(quickest.nodes) or full & set(quickest.roads) - set(other.roads)
            for other in others
        )
        return not gains, -pair.trips_per_hour

    travelled = (index for index, pair in enumerate(traffic.pairs) if pair.trips_per_hour)
    return sorted(sorted(travelled, key=rank)[: scenario.settings.planning.steered_pairs])
