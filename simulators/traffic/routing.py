"""The paths that vehicles take: the scenario's routes, and the detours that closed roads force."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from scenarios.arrays import Ints
from scenarios.roads import Node, Route, Traffic, roads_along, search_graph


class Place(NamedTuple):
    """Where an EV stands on its trip."""

    node: Node
    destination: Node
    minutes_left: float
    """The free-flow time of the way that it counts on."""
    path: int | None = None
    """None for a driver who chooses as they go."""
    position: int = 0
    """That of the node on the path."""


class Paths:
    """The first paths are the scenario's routes, under their own indices. Detours follow as they are needed."""

    def __init__(self, traffic: Traffic) -> None:
        self.routes = list(traffic.routes)
        self.reported = [(index, route.minutes) for index, route in enumerate(traffic.routes)]
        """By path: the scenario's route on which its vehicles are reported, and how far along that each node is."""
        self.closed: frozenset[int] = frozenset()
        self._network = traffic.network
        self._known = {route.roads: index for index, route in enumerate(traffic.routes)}
        self._towards: dict[int, Ints] = {}

    def close(self, roads: frozenset[int]) -> None:
        """Close these roads, and open all others."""
        self.closed, self._towards = roads, {}
        graph, self._leaving, self._reaching = search_graph(self._network, roads)
        self._backwards = graph.T.tocsr()

    def onward(self, path: int, position: int) -> int:
        """Return the path to take from the node at `position`. It stays the same if it is open, or if no other is."""
        route = self.routes[path]
        if not self.closed or self.closed.isdisjoint(route.roads[position:]):
            return path
        rest = self._quickest(route.nodes[position], route.nodes[-1])
        if rest is None:
            return path
        return self.detour(route.roads[:position] + rest, self.reported[path][0])

    def detour(self, roads: tuple[int, ...], planned: int) -> int:
        """Return the path along `roads`. A new one is reported on the `planned` route, which has the same end."""
        if roads not in self._known:
            self._known[roads] = len(self.routes)
            self.routes.append(Route.along(self._network, self.routes[planned].pair, roads))
            self.reported.append(self._report(self.routes[-1], planned))
        return self._known[roads]

    def place(self, path: int, position: int) -> Place:
        route = self.routes[path]
        return Place(
            route.nodes[position], route.nodes[-1], route.minutes[-1] - route.minutes[position], path, position
        )

    def _quickest(self, node: Node, destination: Node) -> tuple[int, ...] | None:
        vertex, sink = self._leaving[node], self._reaching[destination]
        if node == destination:
            return ()
        if sink not in self._towards:
            _, trees = dijkstra(self._backwards, indices=[sink], return_predecessors=True)
            self._towards[sink] = trees[0].astype(np.intp)
        tree = self._towards[sink]
        return tuple(roads_along(tree, vertex, sink)) if tree[vertex] >= 0 else None

    def _report(self, detour: Route, planned: int) -> tuple[int, tuple[float, ...]]:
        """Place a detour's vehicles where they will rejoin, so that no station which they miss expects them."""
        route = self.routes[planned]
        alike = zip(reversed(route.roads), reversed(detour.roads), strict=False)
        shared = next((count for count, (old, new) in enumerate(alike) if old != new), 0)
        rejoined = route.minutes[-1 - shared :]
        return planned, rejoined[:1] * (len(detour.nodes) - len(rejoined)) + rejoined
