"""The road network, its trips, their quickest loop-free routes, and the time step that its cells need."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, yen

from scenarios.arrays import Floats
from scenarios.errors import suggest
from scenarios.feeder import names_by_ends

Node = int | str
"""A node's id in the user's file: a whole number where it is one, or else its text."""
LONGEST_STEP_SECONDS = 60
TIE_MINUTES = 1e-6
"""Routes whose times differ by no more than this tie."""

_FAR_BEYOND = 7
"""A multiple of a road's capacity. Published networks put up to six on their quickest routes, and count on detours."""
_STEPS_SECONDS = (LONGEST_STEP_SECONDS, 30, 20, 15, 10, 6, 5)
_SHARE_ON_SHORT_ROADS = 0.25
_SEARCHED_WHOLE = 1000
"""In a network of more roads than this it pays to search only near the quickest route."""
_DISTANCES_KEPT = 20_000_000


def in_order(node: Node) -> tuple[bool, Node]:
    """A key that sorts numbers before names."""
    return isinstance(node, str), node


@dataclass(frozen=True)
class Road:
    """A one-way road."""

    from_node: Node
    to_node: Node
    capacity_per_hour: float
    free_flow_minutes: float


@dataclass(frozen=True)
class RoadNetwork:
    """One-way roads in the order of the file. Arrays throughout the twin follow that order."""

    roads: tuple[Road, ...] = ()
    zones: frozenset[Node] = frozenset()
    """Nodes where a route may start or end, but which it may not pass through."""
    positions: Mapping[Node, tuple[float, float]] = field(default_factory=dict, compare=False)
    """By node, where known: x to the east and y to the north, in the file's own units. Only drawings use them."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """How its files were understood, for `twin check`."""

    def __repr__(self) -> str:
        return f"<RoadNetwork: {len(self.nodes)} nodes, {len(self.roads)} roads>"

    def road(self, name: str) -> Road:
        """Return the road called `name`, such as "1-2" from node 1 to node 2. Raises `KeyError` if there is none."""
        if (index := self.find_road(str(name))) is None:
            raise KeyError(f"there is no road {name!r}. {suggest(name, self.road_names)}")
        return self.roads[index]

    def find_road(self, name: str) -> int | None:
        """Return the index of the road called `name`. Spaces around the dash and a closing "#1" do no harm."""
        return self._road_index.get(name, self._road_index.get(name.replace(" ", "").removesuffix("#1")))

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        return tuple(sorted({node for road in self.roads for node in (road.from_node, road.to_node)}, key=in_order))

    @property
    def has_named_nodes(self) -> bool:
        return any(isinstance(node, str) for node in self.nodes)

    @cached_property
    def road_names(self) -> tuple[str, ...]:
        return names_by_ends((road.from_node, road.to_node) for road in self.roads)

    @cached_property
    def _road_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.road_names)}


@dataclass(frozen=True)
class Route:
    """A chain of roads, by their indices, from an origin to a destination."""

    pair: int
    """The index of its origin-destination pair."""
    roads: tuple[int, ...]
    nodes: tuple[Node, ...]
    minutes: tuple[float, ...]
    """Free-flow time from the origin to each of `nodes`."""

    @classmethod
    def along(cls, network: RoadNetwork, pair: int, taken: tuple[int, ...]) -> "Route":
        roads = [network.roads[road] for road in taken]
        nodes = (roads[0].from_node, *(road.to_node for road in roads))
        return cls(pair, taken, nodes, tuple(accumulate((road.free_flow_minutes for road in roads), initial=0.0)))


@dataclass(frozen=True)
class Pair:
    """An origin and a destination, with the trips between them before the demand profile multiplies those."""

    origin: Node
    destination: Node
    trips_per_hour: float
    routes: tuple[int, ...]
    """Indices of its routes, the quickest first; none where the destination cannot be reached."""


@dataclass(frozen=True)
class Traffic:
    """Roads with their demand. A scenario without roads has an empty one."""

    network: RoadNetwork = RoadNetwork()
    pairs: tuple[Pair, ...] = ()
    routes: tuple[Route, ...] = ()

    def __repr__(self) -> str:
        sizes = f"{len(self.network.roads)} roads, {len(self.pairs)} pairs, {len(self.routes)} routes"
        return f"<Traffic: {sizes}, {sum(pair.trips_per_hour for pair in self.pairs):,.0f} trips an hour>"

    @cached_property
    def pair_index(self) -> dict[tuple[Node, Node], int]:
        return {(pair.origin, pair.destination): index for index, pair in enumerate(self.pairs)}

    def usual_shares(self, share_ties: bool) -> Floats:
        """Return, by route, its share of a pair's drivers who take the quickest route, or one of those that tie."""
        shares = np.zeros(len(self.routes))
        for pair in self.pairs:
            least = self.routes[pair.routes[0]].minutes[-1]
            routes = pair.routes if share_ties else pair.routes[:1]
            tied = [route for route in routes if self.routes[route].minutes[-1] <= least + TIE_MINUTES]
            shares[tied] = 1 / len(tied)
        return shares

    def volume_per_hour(self) -> Floats:
        """Return the trips on each road if all take their quickest route, before the demand profile."""
        volume = np.zeros(len(self.network.roads))
        for pair in self.pairs:
            volume[list(self.routes[pair.routes[0]].roads)] += pair.trips_per_hour
        return volume


@dataclass(frozen=True)
class Overload:
    """The roads that the quickest routes load far beyond their capacity at the peak, the worst first."""

    roads: tuple[tuple[str, float, float], ...]
    """The name of each, and its demand and capacity in vehicles an hour."""

    @classmethod
    def of(cls, traffic: Traffic, peak_factor: float) -> "Overload":
        network, demands = traffic.network, (peak_factor * traffic.volume_per_hour()).tolist()
        roads = zip(network.road_names, demands, (road.capacity_per_hour for road in network.roads), strict=True)
        over = (road for road in roads if road[1] > _FAR_BEYOND * road[2])
        return cls(tuple(sorted(over, key=lambda road: road[2] / road[1])))

    def described(self) -> str:
        if not self.roads:
            return ""
        name, demand, capacity = self.roads[0]
        return (
            f"The quickest routes put {demand:,.6g} trips an hour on road {name}, whose capacity is {capacity:,.6g}, "
            "so its queue will rule the travel cost. Check the capacities and the demand, or set roads.capacity_scale "
            "or roads.demand_scale."
        )


def crossing_steps(network: RoadNetwork, step_seconds: int) -> Floats:
    """Return each road's free-flow time in steps. One that is a whole number but for rounding is made whole."""
    steps = np.array([road.free_flow_minutes * 60 / step_seconds for road in network.roads])
    return np.where(np.abs(steps - np.rint(steps)) < 1e-9, np.rint(steps), steps)


def choose_step_seconds(traffic: Traffic, grid_step_seconds: int) -> int:
    """Return the longest step at which roads shorter than a step carry at most a quarter of free-flow travel."""
    volume = traffic.volume_per_hour()
    choices = [step for step in _STEPS_SECONDS if grid_step_seconds % step == 0] or [1]
    for step in choices:
        steps = crossing_steps(traffic.network, step)
        if volume @ (steps * (steps < 1)) <= _SHARE_ON_SHORT_ROADS * volume @ steps:
            return step
    return choices[-1]


def cell_count(traffic: Traffic, step_seconds: int) -> float:
    """Return the cells of the roads, and again those of each route, as flows are kept by route."""
    cells = np.floor(crossing_steps(traffic.network, step_seconds)) + 1
    return float(cells.sum() + cells[[road for route in traffic.routes for road in route.roads]].sum())


def route_trips(
    network: RoadNetwork, trips_per_hour: Mapping[tuple[Node, Node], float], routes_per_pair: int
) -> Traffic:
    """Give each pair its routes, and none where its destination cannot be reached."""
    graph, leaving, reaching = search_graph(network)
    corridors = _Corridors(graph) if len(network.roads) > _SEARCHED_WHOLE else None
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


def roads_along(tree: NDArray[np.integer], start: int, root: int) -> list[int]:
    """Return the roads from `start` to the `root` of a shortest-path tree of the search graph that holds `start`."""
    roads = []
    while start != root:
        roads.append(int(tree[start]))  # Nodes and roads take turns along a path.
        start = int(tree[roads[-1]])
    return roads


class _Corridors:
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
    """Return the times of the quickest paths, and the roads of each."""
    times, trees = yen(graph, source, sink, count, return_predecessors=True)
    return times, [roads_along(before, sink, source)[::-1] for before in trees]
