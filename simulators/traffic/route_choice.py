"""Route choice by current travel times: the share of drivers that takes each way on from a node.

Drivers with the same destination choose alike at a node, wherever they come from. They start from what has been usual
of late, and move away from each option in proportion to the time that it would lose. So they do not all swing together,
and the shares come to rest only where no option in use is slower than another, which is Wardrop's equilibrium.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from scenarios.arrays import Bools, Floats, Ints
from scenarios.roads import TIE_MINUTES, Node, RoadNetwork, search_graph
from simulators.traffic.cells import summed
from simulators.traffic.travel_times import Congestion

_LEAST_SPREAD_MINUTES = 5.0
"""Of two like options, one loses half of all drivers if it is slower by the rest of the trip's time, or by this."""
_MEMORY_MINUTES = 10.0
"""A choice becomes the usual one in the rest of the trip's time, or in this. Both grow with the trip because a choice
takes that long to show in the travel times, and drivers who answered more quickly would swing to and fro."""
_CLOSED_MINUTES = 1e6
"""Added to the time of a closed road, so that drivers head for one only if there is no other way."""
_NOTICED = 0.01
"""A new option is taken up once it saves this share of the rest of the trip."""
_MOST_TIES = 8


class Junction(NamedTuple):
    """A node as seen by the drivers who are bound for one destination."""

    node: Node
    destination: Node
    options: list[int]


class RouteChoice:
    """An *option* is a way on from a junction: any roads that are shorter than a step, and then one that is not.

    It may also end at the destination. Options and junctions are added as drivers come to need them.
    """

    def __init__(self, network: RoadNetwork, destinations: Sequence[Node], is_short: Bools) -> None:
        self.junctions: list[Junction] = []
        self.options: list[tuple[int, ...]] = []
        self.shares = np.zeros(0)
        """By option. This and `detour_minutes` take in new options at `commit`."""
        self.detour_minutes = np.zeros(0)
        """By option: the free-flow time to the destination if that makes it a detour, and else 0."""
        self._roads, self._is_short = network.roads, is_short.tolist()
        graph, self._leaving, reaching = search_graph(network)
        self._backwards = graph.T.tocsr()
        self._backwards.data[:] = 1e-9
        self._row = {node: row for row, node in enumerate(destinations)}
        self._sinks = [reaching[node] for node in destinations]
        self._exits: dict[Node, list[int]] = {node: [] for node in network.nodes}
        for index, road in enumerate(network.roads):
            self._exits[road.from_node].append(index)
        self._known: dict[tuple[Node, Node], int] = {}
        self._usual = np.zeros(0)
        self._added: list[tuple[int, int, int, int, float]] = []
        self._junction = self._destination = self._start = self._end = self._owner = self._road = np.zeros(0, np.intp)
        """By option: its junction, its row of `_to_go`, and its first and last vertex. Then each of its roads."""
        self._first_road = np.zeros(0, np.intp)
        """By option: where its roads begin in `_road`."""
        self._open_minutes = np.array([road.free_flow_minutes for road in network.roads])
        self._free_minutes = self._minutes = self._open_minutes
        self._search(self._free_minutes)
        self._free_to_go, self._free_tree = self._to_go, self._tree
        self._congestion = Congestion(*(np.full(len(network.roads), each) for each in (0.0, 1.0, 0.0)))
        self._tails = np.array([self._leaving[road.from_node] for road in network.roads], np.intp)
        self._at_rest = True

    def junction(self, node: Node, destination: Node) -> int:
        """Return the index of a junction. At a new one, the options that are quickest now share the drivers."""
        if (node, destination) not in self._known:
            self._known[node, destination] = index = len(self.junctions)
            self.junctions.append(Junction(node, destination, []))
            ties = list(islice(self._quickest(node, destination), _MOST_TIES))
            for roads in ties:
                self._add(index, roads, 1 / len(ties))
        return self._known[node, destination]

    def free_minutes(self, node: Node, destination: Node) -> float:
        """Return the least free-flow time between two nodes, round the closed roads where there is a way."""
        if node == destination:
            return 0.0
        return float(self._free_to_go[self._row[destination], self._leaving[node]]) % _CLOSED_MINUTES

    def is_cut_off(self, node: Node, destination: Node) -> bool:
        """Return whether there is no such way."""
        return bool(self._free_to_go[self._row[destination], self._leaving[node]] >= _CLOSED_MINUTES)

    def free_roads(self, node: Node, destination: Node) -> Iterator[int]:
        """Yield the roads of that way."""
        while node != destination:
            yield (road := int(self._free_tree[self._row[destination], self._leaving[node]]))
            node = self._roads[road].to_node

    def close(self, closed: Bools) -> list[int]:
        """Close these roads and open all others. Return the junctions that have a new option.

        Where that changes the quickest way at free flow, what was usual is forgotten.
        """
        self.commit()
        before, delay = self._free_to_go[self._destination, self._start], self._minutes - self._free_minutes
        self._free_minutes = self._open_minutes + _CLOSED_MINUTES * closed
        self._search(self._free_minutes)
        self._free_to_go, self._free_tree = self._to_go, self._tree
        changed = np.unique(self._junction[np.abs(self._to_go[self._destination, self._start] - before) > TIE_MINUTES])
        self._search(self._free_minutes + delay)
        grown = self._discover(0.0)
        anew = np.isin(self._junction, changed)
        quickest = self._lost <= TIE_MINUTES
        self._usual[anew] = (quickest / np.maximum(np.bincount(self._junction, quickest), 1)[self._junction])[anew]
        self._choose(0.0)
        self._note_detours()
        return grown

    def update(self, congestion: Congestion, elapsed_minutes: float) -> list[int] | None:
        """Choose again by the roads' delays. Return the junctions that have a new option, or None if nothing moves."""
        minutes, self._congestion = self._free_minutes + congestion.delay_minutes, congestion
        if np.count_nonzero(minutes != self._minutes):
            self._search(minutes)
        elif self._at_rest:
            return None
        grown = self._discover(_NOTICED)
        self._choose(elapsed_minutes)
        return grown

    def commit(self) -> None:
        """Put the new options in the arrays."""
        if not self._added:
            return
        new = range(len(self.shares), len(self.options))
        *columns, shares = map(np.array, zip(*self._added, strict=True))
        self._junction, self._destination, self._start, self._end = map(
            np.append, (self._junction, self._destination, self._start, self._end), columns
        )
        self._owner = np.append(self._owner, [option for option in new for _ in self.options[option]])
        self._road = np.append(self._road, [road for option in new for road in self.options[option]])
        self.shares, self._usual = np.append(self.shares, shares), np.append(self._usual, shares)
        self._first_road = np.searchsorted(self._owner, np.arange(len(self._junction)))
        self._added = []
        self._compare()
        self._note_detours()

    def _search(self, minutes: Floats) -> None:
        """Find the least time to each destination from the start of every node and the end of every road."""
        # Seen backwards each road has one edge, to the node where it starts, and the roads are the first vertices.
        self._backwards.data[: len(minutes)] = minutes + 1e-9
        self._minutes = minutes
        self._to_go, self._tree = dijkstra(self._backwards, indices=self._sinks, return_predecessors=True)
        self._compare()

    def _compare(self) -> None:
        """Set each option against the quickest way from its junction, by the last search."""
        from_start, from_end = self._to_go[self._destination, self._start], self._to_go[self._destination, self._end]
        self._least: Floats = from_start % _CLOSED_MINUTES
        """The least time from its junction."""
        self._lost: Floats = self._own_minutes(self._minutes) + from_end - from_start
        """How much longer it takes."""
        self._nearer: Bools = from_end < from_start
        """Whether it brings drivers nearer in time. Others could send them round in a circle (Dial's rule)."""

    def _quickest(self, node: Node, destination: Node) -> Iterator[tuple[int, ...]]:
        """Yield the options that tie for the least time. None runs in a circle, even on roads that take no time."""
        to_go, vertex = self._to_go[self._row[destination]], self._leaving[node]
        least, first = to_go[vertex], int(self._tree[self._row[destination], vertex])
        ties = (
            road
            for road in self._exits[node]
            if road != first and to_go[road] + TIE_MINUTES < least >= to_go[road] + self._minutes[road] - TIE_MINUTES
        )
        for road in (first, *ties):
            end = self._roads[road].to_node
            rests = self._quickest(end, destination) if self._is_short[road] and end != destination else [()]
            yield from ((road, *rest) for rest in rests)

    def _add(self, junction: int, roads: tuple[int, ...], share: float) -> None:
        node, destination, options = self.junctions[junction]
        options.append(len(self.options))
        self.options.append(roads)
        self._added.append((junction, self._row[destination], self._leaving[node], roads[-1], share))

    def _discover(self, saving: float) -> list[int]:
        """Add the quickest options to each junction at which they save more than this share of the time."""
        self.commit()
        lost = np.full(len(self.junctions), np.inf)
        np.minimum.at(lost, self._junction[self._nearer], self._lost[self._nearer])
        if not np.count_nonzero(noticed := lost[self._junction] > saving * self._least + TIE_MINUTES):
            return []
        grown: list[int] = np.unique(self._junction[noticed]).tolist()
        for index in grown:
            node, destination, _ = self.junctions[index]
            for roads in islice(self._quickest(node, destination), _MOST_TIES):
                self._add(index, roads, 0.0)
        self.commit()
        return grown

    def _choose(self, elapsed_minutes: float) -> None:
        least, junction = self._least, self._junction
        # A road with room for less than half of its node's traffic is soon overrun, so its share moves by less.
        _, room, inflow = self._congestion
        room = np.minimum.reduceat(room[self._road], self._first_road)
        give = room / np.maximum(summed(self._tails, inflow, self._to_go.shape[1])[self._start] / 2, room)
        lost = self._lost / np.maximum(least, _LEAST_SPREAD_MINUTES)
        self.shares = _nearest_shares(self._usual - give * lost, give * self._nearer, junction)
        change = self.shares - self._usual
        self._at_rest = not np.count_nonzero(np.abs(change) >= 1e-6)
        self._usual = self._usual + change * -np.expm1(-elapsed_minutes / np.maximum(least, _MEMORY_MINUTES))

    def _own_minutes(self, minutes: Floats) -> Floats:
        """Return the time of each option's own roads, given that of each road."""
        return summed(self._owner, minutes[self._road], len(self._junction))

    def _note_detours(self) -> None:
        from_start, from_end = (self._free_to_go[self._destination, each] for each in (self._start, self._end))
        lost = self._own_minutes(self._free_minutes) + from_end - from_start
        least = (lost + from_start) % _CLOSED_MINUTES
        self.detour_minutes = np.where(lost > TIE_MINUTES, least, 0.0)


def _nearest_shares(wanted: Floats, give: Floats, group: Ints) -> Floats:
    """Return the shares nearest to `wanted` that add up to 1 in each group (Michelot's projection on a simplex).

    Each moves in proportion to its `give`, and is 0 where that is.
    """
    while True:
        giving = give > 0.0
        excess = (np.bincount(group, wanted * giving) - 1.0) / np.bincount(group, give)
        shares: Floats = (wanted - give * excess[group]) * giving
        if not np.count_nonzero(shares < 0.0):
            return shares
        give = give * (shares > 0)
