"""The road network, its trips, and the routes that they can take."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import yen

from scenarios.feeder import names_by_ends


@dataclass(frozen=True)
class Road:
    """A one-way road."""

    from_node: int
    to_node: int
    capacity_per_hour: float
    free_flow_minutes: float


@dataclass(frozen=True)
class RoadNetwork:
    roads: tuple[Road, ...] = ()
    zones: frozenset[int] = frozenset()
    """Nodes where a route may start or end, but which it may not pass through."""
    positions: Mapping[int, tuple[float, float]] = field(default_factory=dict, compare=False)
    """By node, where known: x to the east and y to the north, in the file's own units. Only drawings use them."""

    @cached_property
    def nodes(self) -> tuple[int, ...]:
        return tuple(sorted({node for road in self.roads for node in (road.from_node, road.to_node)}))

    @cached_property
    def road_names(self) -> tuple[str, ...]:
        return names_by_ends((road.from_node, road.to_node) for road in self.roads)


@dataclass(frozen=True)
class Route:
    pair: int
    """The index of its origin-destination pair."""
    roads: tuple[int, ...]
    nodes: tuple[int, ...]
    minutes: tuple[float, ...]
    """Free-flow time from the origin to each of `nodes`."""

    @classmethod
    def along(cls, network: RoadNetwork, pair: int, taken: tuple[int, ...]) -> "Route":
        roads = [network.roads[road] for road in taken]
        nodes = (roads[0].from_node, *(road.to_node for road in roads))
        return cls(pair, taken, nodes, tuple(accumulate((road.free_flow_minutes for road in roads), initial=0.0)))


@dataclass(frozen=True)
class Pair:
    origin: int
    destination: int
    trips_per_hour: float
    routes: tuple[int, ...]
    """Indices of its routes, the quickest first; none where the destination cannot be reached."""


@dataclass(frozen=True)
class Traffic:
    """Roads with their demand. A scenario without roads has an empty one."""

    network: RoadNetwork = RoadNetwork()
    pairs: tuple[Pair, ...] = ()
    routes: tuple[Route, ...] = ()

    @cached_property
    def pair_index(self) -> dict[tuple[int, int], int]:
        return {(pair.origin, pair.destination): index for index, pair in enumerate(self.pairs)}


def route_trips(network: RoadNetwork, trips_per_hour: Mapping[tuple[int, int], float], routes_per_pair: int) -> Traffic:
    """Give each pair its quickest loop-free routes at free flow."""
    graph, leaving, reaching = search_graph(network)
    pairs: list[Pair] = []
    routes: list[Route] = []
    for (origin, destination), trips in sorted(trips_per_hour.items()):
        source, sink = leaving[origin], reaching[destination]
        _, paths = yen(graph, source, sink, routes_per_pair, return_predecessors=True)
        pairs.append(Pair(origin, destination, trips, tuple(range(len(routes), len(routes) + len(paths)))))
        for predecessors in paths:
            taken: list[int] = []
            vertex = sink
            while vertex != source:
                taken.insert(0, int(predecessors[vertex]))
                vertex = predecessors[taken[0]]
            routes.append(Route.along(network, len(pairs) - 1, tuple(taken)))
    return Traffic(network, tuple(pairs), tuple(routes))


def search_graph(
    network: RoadNetwork, closed: Collection[int] = ()
) -> tuple[csr_array, dict[int, int], dict[int, int]]:
    """Return a graph, and the vertices by which each node is left and reached.

    Each road is the vertex of its own index, so that parallel roads stay apart. Zones are split, so none is passed.
    """
    count = len(network.roads)
    roads = {index: road for index, road in enumerate(network.roads) if index not in closed}
    reaching = {node: count + index for index, node in enumerate(network.nodes)}
    leaving = {node: vertex + len(reaching) * (node in network.zones) for node, vertex in reaching.items()}
    tails = [*(leaving[road.from_node] for road in roads.values()), *roads]
    heads = [*roads, *(reaching[road.to_node] for road in roads.values())]
    # A weight of zero would read as no edge; the small extra also breaks ties in favour of fewer roads.
    weights = [road.free_flow_minutes / 2 + 1e-9 for road in roads.values()] * 2
    size = count + 2 * len(reaching)
    graph = csr_array((weights, (np.array(tails, np.int32), np.array(heads, np.int32))), shape=(size, size))
    return graph, leaving, reaching
