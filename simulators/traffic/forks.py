"""The path cells of drivers who choose as they go: a row on each road for each destination, which ends in a fork."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.roads import Node, Traffic
from simulators.traffic.cells import summed
from simulators.traffic.drivers import GOLDEN_RATIO
from simulators.traffic.path_cells import OUT, Passage, PathCells
from simulators.traffic.route_choice import RouteChoice
from simulators.traffic.travel_times import Congestion
from simulators.traffic.whereabouts import Whereabouts


class Fork(NamedTuple):
    """Vehicles arrive in its `inlet`, and are shared out among its *lanes*: a path cell for each option.

    Those of a fork at the end of a road are in that road's last cell. Where a trip starts or resumes, there is no road,
    and each lane is in the entry queue of its option. Drivers whose lanes are all in one cell choose as they leave it.
    If the lanes are *apart*, they choose as they come, and stay in their queue until nobody chooses it any more.
    """

    inlet: int
    junction: int
    road: int | None
    steps_before: float
    """The time of the short roads that are counted in its lanes, on a road of one cell."""
    lanes: list[int]


class Forks:
    """`start`, `close` and `update` reserve path cells. Call `link`, commit the path cells, and then call `commit`."""

    def __init__(self, path_cells: PathCells, traffic: Traffic) -> None:
        steps = path_cells.cells.steps
        destinations = list(dict.fromkeys(pair.destination for pair in traffic.pairs))
        self.choice = RouteChoice(traffic.network, destinations, steps < 1)
        self._fork_of: Ints = np.zeros(0, np.intp)
        """By path cell: the fork of which it is the inlet or a lane, or -1."""
        self.is_left: Bools = np.zeros(0, bool)
        """By path cell, for forks that are apart: whether it is their inlet, or a lane that nobody chooses now."""
        self.is_mixed: Bools = np.zeros(0, bool)
        """By path cell: whether it is the inlet or a lane of any other fork."""
        self.needed_minutes: Floats = np.zeros(0)
        """By path cell: for a lane that is a detour, the free-flow time from the start of its road to the end of
        the trip, and else 0. An inlet has the most of its lanes in use."""
        self.has_detours = False
        """Whether any of those times is above 0."""
        self.inlets: Ints = np.zeros(0, np.intp)
        self._path_cells, self._traffic, self._roads = path_cells, traffic, traffic.network.roads
        self._steps: list[float] = steps.tolist()
        self._closed: frozenset[int] = frozenset()
        self._forks: list[Fork] = []
        self._at_junction: dict[int, list[int]] = defaultdict(list)
        self._starts: dict[tuple[Node, Node], int] = {}
        self._rows: dict[tuple[int, Node, float], int] = {}
        self.whereabouts = Whereabouts(traffic, self.choice, self._closed)
        self._reserved: list[tuple[int, int, int, Node]] = []
        """The first path cell, size, road and destination of each row, inlet and lane."""
        self._unfinished: list[int] = []
        self._added: list[tuple[int, int, int, int, float]] = []
        self._lanes = self._fork = self._option = self._first_road = np.zeros(0, np.intp)
        self._road_minutes, self._phase, self._bounds, self._held, self._moving = np.zeros((5, 0))
        """The arrays by lane are in the order of their forks. `_phase` is by fork."""
        self._apart: Bools = np.zeros(0, bool)
        """By lane: whether those of its fork are apart."""
        self._stale = False

    def start(self, node: Node, destination: Node) -> int:
        """Return the inlet for trips that start or resume at `node`."""
        if (node, destination) not in self._starts:
            junction = self.choice.junction(node, destination)
            road = self.choice.options[self.choice.junctions[junction].options[0]][0]
            inlet = self._reserve(road, range(1), destination)
            self._starts[node, destination] = self._add_fork(Fork(inlet, junction, None, 0.0, []))
        return self._starts[node, destination]

    def close(self, closed: Bools) -> None:
        """Close these roads, and open all others."""
        if not self._traffic.pairs:
            return
        changed = self._closed ^ (now := frozenset(np.flatnonzero(closed).tolist()))
        self._closed = now
        self._grow(self.choice.close(closed))
        self.whereabouts = Whereabouts(self._traffic, self.choice, now)
        for first, size, road, destination in self._reserved:
            self._path_cells.report(first, size, self.whereabouts.report(road, destination))
        for fork in self._forks.copy():
            for lane, option in zip(fork.lanes, self.choice.junctions[fork.junction].options, strict=False):
                if not changed.isdisjoint(self.choice.options[option]):
                    self._link(fork, lane, self.choice.options[option])

    def update(self, congestion: Congestion, elapsed_minutes: float) -> bool:
        """Choose again by the roads' delays. Return whether any share may have moved."""
        if (grown := self.choice.update(congestion, elapsed_minutes)) is not None:
            self._grow(grown)
        return grown is not None

    def link(self) -> None:
        """Give each fork the lanes that it lacks, and lay out the rows to which they lead."""
        while self._unfinished:
            fork = self._forks[index := self._unfinished.pop()]
            _, destination, options = self.choice.junctions[fork.junction]
            for option in options[len(fork.lanes) :]:
                roads = self.choice.options[option]
                road, place = (roads[0], 0) if fork.road is None else (fork.road, self._size(fork.road))
                lane = self._reserve(road, range(place, place + 1), destination)
                fork.lanes.append(lane)
                self._link(fork, lane, roads)
                minutes = 0.0 if fork.road is None else self._roads[road].free_flow_minutes
                self._added.append((lane, index, option, road, minutes))

    def commit(self) -> None:
        """Bring the arrays up to date with the lanes and the shares."""
        count = len(self._path_cells.cell)
        if not (self._stale or self._added or count > len(self._fork_of)):
            return
        self._stale = False
        self.choice.commit()
        if self._added or count > len(self._fork_of):
            self._extend()
            self._lay_out(count)
        lanes, fork = self._lanes, self._fork
        shares = self.choice.shares[self._option]
        self._bounds, chosen = shares.cumsum(), shares > 0.0
        # A lane that short roads make longer must hold more vehicles for the same flow.
        held = shares * self._path_cells.length[lanes]
        self._path_cells.length[self.inlets] = mean_length = summed(fork, held, len(self._forks))
        self._held = held / mean_length[fork]
        self._moving = np.where(self._apart & chosen, 0.0, 1.0)
        self.is_left[lanes] = self._apart & (shares == 0.0)
        self.needed_minutes, detour_minutes = np.zeros(count), self.choice.detour_minutes[self._option]
        self.has_detours = bool(np.count_nonzero(detour_minutes))
        if self.has_detours:
            self.needed_minutes[lanes] = needed = (self._road_minutes + detour_minutes) * (detour_minutes > 0.0)
            np.maximum.at(self.needed_minutes, self.inlets[fork], needed * chosen)

    def share_out(self, vehicles: Floats) -> None:
        """Move the vehicles of each inlet into its lanes, and those who choose again between the lanes, in place."""
        if not len(self.inlets):
            return
        in_lanes = vehicles[self._lanes]
        moving = in_lanes * self._moving
        total = vehicles[self.inlets] + summed(self._fork, moving, len(self.inlets))
        vehicles[self._lanes] = in_lanes - moving + total[self._fork] * self._held
        vehicles[self.inlets] = 0

    def on_entering(self, path_cells: Ints) -> Ints:
        """Return the path cells that EVs take which come to these, or are in them as the shares move."""
        return self._with_lanes(path_cells, self.is_left)

    def on_leaving(self, path_cells: Ints) -> Ints:
        """Return the path cells by which EVs go on that are at the end of these."""
        return self._with_lanes(path_cells, self.is_mixed)

    def entrance_of(self, path_cell: int) -> int:
        """Return the path cell by which all footprints come that may leave by this one."""
        return int(self.inlets[self._fork_of[path_cell]]) if self.is_mixed[path_cell] else path_cell

    def _with_lanes(self, path_cells: Ints, choosing: Bools) -> Ints:
        if len(self.inlets) and len(evs := (choosing[path_cells] & (path_cells != OUT)).nonzero()[0]):
            path_cells[evs] = self._pick(path_cells[evs])
        return path_cells

    def _pick(self, path_cells: Ints) -> Ints:
        """The EVs of a fork keep close to its shares, as their footprints do."""
        order = (fork := self._fork_of[path_cells]).argsort(kind="stable")
        fork = fork[order]
        draw = (self._phase[fork] + GOLDEN_RATIO * (np.arange(1, len(fork) + 1) - fork.searchsorted(fork))) % 1.0
        self._phase[fork] = draw
        lanes = np.empty(len(fork), np.intp)
        lanes[order] = self._lanes[self._bounds.searchsorted(fork + 1e-6 + draw * (1 - 2e-6))]
        return lanes

    def _grow(self, junctions: list[int]) -> None:
        self._unfinished += [fork for junction in junctions for fork in self._at_junction[junction]]
        self._stale = True

    def _size(self, road: int) -> int:
        return max(int(self._steps[road]), 1)

    def _reserve(self, road: int, places: range, destination: Node) -> int:
        first = self._path_cells.reserve(road, places, self.whereabouts.report(road, destination))
        self._reserved.append((first, len(places), road, destination))
        return first

    def _add_fork(self, fork: Fork) -> int:
        self._at_junction[fork.junction].append(len(self._forks))
        self._unfinished.append(len(self._forks))
        self._forks.append(fork)
        return fork.inlet

    def _row(self, road: int, destination: Node, before: float) -> int:
        """Return the first path cell on `road`, in which short roads of `before` steps are counted too."""
        if (road, destination, before) not in self._rows:
            size, node = self._size(road), self._roads[road].to_node
            first = self._reserve(road, range(1, 1 + size), destination)
            self._rows[road, destination, before] = first
            if before and size > 1:
                self._path_cells.lengthen(first, before)
            last, extra = first + size - 1, before * (size == 1)
            if node == destination:
                self._path_cells.link(last, OUT, extra, (), Passage((road,), destination))
            else:
                self._add_fork(Fork(last, self.choice.junction(node, destination), road, extra, []))
        return self._rows[road, destination, before]

    def _link(self, fork: Fork, lane: int, roads: tuple[int, ...]) -> None:
        """Short roads count on the long road before them, or else on the one after. Without any, on the last."""
        destination = self.choice.junctions[fork.junction].destination
        own = () if fork.road is None else (fork.road,)
        barred = next((at for at, road in enumerate(roads) if road in self._closed and (at or own)), None)
        if barred is not None:
            # They pull over at the closed road, where they hold up nobody else.
            enters = passed = roads[:barred]
            following = self.start(self._roads[roads[barred]].from_node, destination)
        elif own and self._steps[roads[-1]] < 1:
            enters, passed, following = roads, roads, OUT
        else:
            enters, passed = roads, roads[:-1]
            before = 0.0 if own else sum(self._steps[road] for road in passed) + min(self._steps[roads[-1]] - 1, 0)
            following = self._row(roads[-1], destination, max(before, 0.0))
        extra = fork.steps_before + sum(self._steps[road] for road in passed) if own else 0.0
        self._path_cells.link(lane, following, extra, enters, Passage(own + passed, destination))

    def _lay_out(self, count: int) -> None:
        """Set what the shares have no part in, for so many path cells."""
        lanes, fork, forks = self._lanes, self._fork, len(self._forks)
        apart = summed(fork, self._first_road != self._first_road[np.searchsorted(fork, fork)], forks) > 0
        self._apart = apart[fork]
        self._fork_of, (self.is_left, self.is_mixed) = np.full(count, -1), np.zeros((2, count), bool)
        self._fork_of[self.inlets], self._fork_of[lanes] = np.arange(forks), fork
        self.is_left[self.inlets] = apart
        self.is_mixed[self.inlets], self.is_mixed[lanes] = ~apart, ~self._apart

    def _extend(self) -> None:
        if not self._added:
            return
        old = (self._lanes, self._fork, self._option, self._first_road, self._road_minutes)
        columns: list[Any] = list(map(np.append, old, zip(*self._added, strict=True)))
        order = np.argsort(columns[1], kind="stable")
        self._lanes, self._fork, self._option, self._first_road, self._road_minutes = (each[order] for each in columns)
        new = self._forks[len(self.inlets) :]
        self._phase = np.append(self._phase, [fork.inlet * 2**0.5 % 1 for fork in new])
        self.inlets = np.append(self.inlets, np.array([fork.inlet for fork in new], np.intp))
        self._added = []
