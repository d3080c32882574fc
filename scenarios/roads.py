"""The road network, its trips, the routes that they can take, and the time step that its cells need."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import suggest
from scenarios.feeder import names_by_ends

Node = int | str
"""A node's id in the user's file: a whole number where it is one, or else its text."""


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


LONGEST_STEP_SECONDS = 60
_STEPS_SECONDS = (LONGEST_STEP_SECONDS, 30, 20, 15, 10, 6, 5)
_SHARE_ON_SHORT_ROADS = 0.25


def crossing_steps(network: RoadNetwork, step_seconds: int) -> Floats:
    """Return each road's free-flow time in steps. One that is a whole number but for rounding is made whole."""
    steps = np.array([road.free_flow_minutes * 60 / step_seconds for road in network.roads])
    return np.where(np.abs(steps - np.rint(steps)) < 1e-9, np.rint(steps), steps)


def choose_step_seconds(traffic: Traffic, grid_step_seconds: int) -> int:
    """Return the longest step at which roads shorter than a step carry at most a quarter of free-flow travel."""
    volume = np.zeros(len(traffic.network.roads))
    for pair in traffic.pairs:
        volume[list(traffic.routes[pair.routes[0]].roads)] += pair.trips_per_hour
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
