"""The quickest loop-free routes of each pair, at free flow."""

from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, yen

from scenarios.arrays import Floats
from scenarios.roads import Node, Pair, RoadNetwork, Route, Traffic, in_order

_SEARCHED_WHOLE = 1000
"""Roads. In a larger network it pays to search only near the quickest route."""
_DISTANCES_KEPT = 20_000_000


def route_trips(
    network: RoadNetwork, trips_per_hour: Mapping[tuple[Node, Node], float], routes_per_pair: int
) -> Traffic:
    """Give each pair its routes, and none where its destination cannot be reached."""
    graph, leaving, reaching = search_graph(network)
    corridors = Corridors(graph) if len(network.roads) > _SEARCHED_WHOLE else None
    pairs: list[Pair] = []
    routes: list[Route] = []
    for origin, destination in sorted(trips_per_hour, key=lambda pair: tuple(map(in_order, pair))):
        ends = leaving[origin], reaching[destination], routes_per_pair
        paths = corridors.quickest(*ends) if corridors else _quickest(graph, *ends)[1]
        indices = tuple(range(len(routes), len(routes) + len(paths)))
        routes += [Route.along(network, len(pairs), tuple(path)) for path in paths]
        pairs.append(Pair(origin, destination, trips_per_hour[origin, destination], indices))
    return Traffic(network, tuple(pairs), tuple(routes))


def quickest_minutes(network: RoadNetwork, pairs: Collection[tuple[Node, Node]]) -> dict[tuple[Node, Node], float]:
    """Return each pair's least free-flow time, which is infinite if no route joins it."""
    graph, leaving, reaching = search_graph(network)
    by_origin: dict[Node, list[Node]] = {}
    for origin, destination in pairs:
        by_origin.setdefault(origin, []).append(destination)
    minutes = dict.fromkeys(pairs, np.inf)
    for origin in by_origin.keys() & leaving.keys():
        distance = dijkstra(graph, indices=[leaving[origin]])[0]
        minutes |= {(origin, end): float(distance[reaching[end]]) for end in by_origin[origin] if end in reaching}
    return minutes


def search_graph(
    network: RoadNetwork, closed: Collection[int] = ()
) -> tuple[csr_array, dict[Node, int], dict[Node, int]]:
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


class Corridors:
    """Searches only the vertices that some path within a given time passes, and widens that until it holds enough."""

    def __init__(self, graph: csr_array) -> None:
        self._graph, self._backwards = graph, graph.T.tocsr()
        self._distances = lru_cache(maxsize=_DISTANCES_KEPT // graph.shape[0])(self._measure)

    def quickest(self, source: int, sink: int, count: int) -> list[list[int]]:
        through = self._distances(source, False) + self._distances(sink, True)
        if not np.isfinite(through[sink]):
            return []
        bound = through[sink]
        while True:
            kept = np.flatnonzero(through <= bound * (1 + 1e-12))
            start, end = np.searchsorted(kept, [source, sink]).tolist()
            times, paths = _quickest(self._graph[kept][:, kept], start, end, count)
            outside = through[np.isfinite(through) & (through > bound * (1 + 1e-12))]
            if not len(outside) or (len(paths) == count and times[-1] <= outside.min()):
                return [kept[path].tolist() for path in paths]
            doubled = min(len(kept), len(outside) - 1)
            bound = np.partition(outside, doubled)[doubled]
            if len(paths) == count:
                bound = min(bound, times[-1])

    def _measure(self, vertex: int, backwards: bool) -> Floats:
        distances: Floats = dijkstra(self._backwards if backwards else self._graph, indices=[vertex])[0]
        return distances


def _quickest(graph: csr_array, source: int, sink: int, count: int) -> tuple[Floats, list[list[int]]]:
    """Return the times of the quickest paths, and the roads of each: every other vertex is one."""
    times, trees = yen(graph, source, sink, count, return_predecessors=True)
    paths = []
    for before in trees:
        roads, vertex = [], sink
        while vertex != source:
            roads.append(int(before[vertex]))
            vertex = before[roads[-1]]
        paths.append(roads[::-1])
    return times, paths
