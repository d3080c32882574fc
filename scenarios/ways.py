"""The quickest ways at free flow over the roads that are open, as crews take them and planners expect them."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from scenarios.arrays import Bools, Floats, Ints
from scenarios.roads import Node, RoadNetwork, search_graph


class Ways:
    def __init__(self, network: RoadNetwork, closed: Collection[int] = ()) -> None:
        self._network, self._closed = network, frozenset(closed)
        self._trees: dict[Node, tuple[Floats, Ints]] = {}

    def with_closed(self, closed: Bools) -> "Ways":
        """Return the ways while just these roads are closed."""
        roads = frozenset(np.flatnonzero(closed).tolist())
        return self if roads == self._closed else Ways(self._network, roads)

    def minutes(self, start: Node | None, end: Node | None) -> float:
        """Return the time of the quickest way, which is infinite if there is none. Without roads the nodes are None."""
        if start == end or start is None or end is None:
            return 0.0 if start == end else np.inf
        return round(float(self._towards(end)[0][self._graph[1][start]]), 6)

    def first_road(self, start: Node, end: Node) -> int | None:
        """Return the road with which the quickest way begins, if there is any way to go."""
        road = int(self._towards(end)[1][self._graph[1][start]])
        return road if road >= 0 and start != end else None

    @cached_property
    def _graph(self) -> tuple[csr_array, dict[Node, int], dict[Node, int]]:
        graph, leaving, reaching = search_graph(self._network, self._closed)
        return graph.T.tocsr(), leaving, reaching

    def _towards(self, end: Node) -> tuple[Floats, Ints]:
        if end not in self._trees:
            backwards, _, reaching = self._graph
            minutes, trees = dijkstra(backwards, indices=[reaching[end]], return_predecessors=True)
            self._trees[end] = minutes[0], trees[0].astype(np.intp)
        return self._trees[end]
