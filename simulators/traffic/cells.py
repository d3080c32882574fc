"""The cell transmission model: cells of one free-flow step, the movements between them, and junctions.

Scarce room on a road is shared between the approaches in proportion to their capacities, and what one does not need
goes to the others. An approach is held back as a whole by the tightest road that any of its vehicles wants.
"""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.roads import RoadNetwork, crossing_steps


def node_flows(
    sending: Floats, capacity: Floats, receiving: Floats, approach: Ints, road: Ints, fraction: Floats
) -> Floats:
    """Return the flow out of each approach.

    `sending` and `capacity` are by approach and `receiving` by road. The last three list the turns: the `fraction`
    of the vehicles of `approach` that want `road`. Vehicles that leave the network need no turn.
    """
    flow = sending.copy()
    wanted = np.bincount(road, sending[approach] * fraction, len(receiving))
    if not np.count_nonzero(scarce := wanted > receiving):
        return flow
    undecided, room = scarce[road] & (fraction > 1e-12), receiving.copy()
    while np.count_nonzero(undecided):
        approach, road, fraction = approach[undecided], road[undecided], fraction[undecided]
        # The share of its capacity that each road can grant every approach; it only rises from round to round.
        grant = np.maximum(room, 0)[road] / np.bincount(road, capacity[approach] * fraction, len(room))[road]
        tightest = np.full(len(flow), np.inf)
        np.minimum.at(tightest, approach, grant)
        satisfied = sending <= tightest * capacity
        may_rise = np.bincount(road, satisfied[approach] | (tightest[approach] < grant), len(room)) > 0
        held = approach[~may_rise[road]]
        flow[held] = tightest[held] * capacity[held]
        satisfied[held] = True
        decided = satisfied[approach]
        room -= np.bincount(road, decided * flow[approach] * fraction, len(room))
        undecided = ~decided
    return flow


class Turns(NamedTuple):
    """This `fraction` of the vehicles in `cell` want to enter `road` as they leave it."""

    cell: Ints
    road: Ints
    fraction: Floats


class Cells:
    """The cells of all roads in one array. Each road has an entry queue of unlimited size, then its own cells.

    The last cell of a road is between one and two steps long, so that the road keeps its free-flow time.
    """

    def __init__(self, network: RoadNetwork, step_seconds: int, wave_speed_share: float) -> None:
        self.steps = crossing_steps(network, step_seconds)
        """By road: its free-flow time."""
        counts = np.maximum(self.steps, 1).astype(np.intp)
        self.last: Ints = np.cumsum(counts + 1) - 1
        self.entry: Ints = self.last - counts
        self.road: Ints = np.repeat(np.arange(len(counts)), counts + 1)
        self.is_queue: Bools = np.zeros(len(self.road), bool)
        self.is_queue[self.entry] = True
        self._on_road = 1.0 * ~self.is_queue
        self.length: Floats = np.ones(len(self.road))
        self.length[self.last] = np.maximum(1.0, 1 + self.steps - counts)
        self._capacity = np.array([road.capacity_per_hour for road in network.roads])[self.road] * step_seconds / 3600
        self._wave = wave_speed_share
        self._storage = self._capacity * self.length * (1 + 1 / wave_speed_share)
        self.road_capacity: Floats = self._capacity[self.last]
        """By road: the vehicles that can leave it in a step; and next those that it holds in a jam."""
        self.road_storage: Floats = self.on_roads(self._storage)
        self.first: Ints = self.entry + 1
        self._inner = ~self.is_queue
        self._inner[self.last] = False
        self.restrict(np.ones(len(counts)))

    def restrict(self, capacity_share: Floats) -> None:
        """Let only this share of each road's capacity enter it."""
        self._intake = self._capacity.copy()
        self._intake[self.first] *= capacity_share
        self.intake: Floats = self._intake[self.first]
        """By road: the vehicles that may enter it in a step."""
        self.free_share: Floats = 1 / self.length
        """By cell: the share that leaves in a step when it is all but empty."""
        self.free_share[self.entry[capacity_share == 0]] = 0

    def on_roads(self, vehicles: Floats) -> Floats:
        """Return the vehicles on each road, without its entry queue, given those in each cell."""
        return summed(self.road, vehicles * self._on_road, len(self.entry))

    def sending(self, vehicles: Floats) -> Floats:
        most: Floats = np.minimum(vehicles / self.length, self._capacity)
        return most

    def receiving(self, vehicles: Floats) -> Floats:
        most: Floats = np.minimum(np.maximum(self._wave * (self._storage - vehicles) / self.length, 0), self._intake)
        return most

    def inflow(self, flow: Floats, turns: Turns) -> Floats:
        """Return the flow into each road, given the flow out of each cell."""
        return summed(turns.road, flow[turns.cell] * turns.fraction, len(self.entry))

    def flows(self, vehicles: Floats, turns: Turns, released: Ints) -> Floats:
        """Return the flow out of each cell in this step.

        The vehicles at the end of the `released` roads go first, and enter their next road however full it is.
        """
        sending, receiving = self.sending(vehicles), self.receiving(vehicles)
        room = receiving[self.first]
        if len(released):
            ends, forced = self.last[released], np.zeros(len(vehicles))
            forced[ends], sending[ends] = sending[ends], 0
            forced = node_flows(forced, self._capacity, self.intake, *turns)
            room = np.maximum(room - self.inflow(forced, turns), 0)
            flow: Floats = node_flows(sending, self._capacity, room, *turns) + forced
        else:
            flow = node_flows(sending, self._capacity, room, *turns)
        np.minimum(sending[:-1], receiving[1:], out=flow[:-1], where=self._inner[:-1])
        return flow


class Movements:
    """The ways out of each cell. The first, one for each cell, stay on their road; turns are added as paths need them.

    A road shorter than a step is crossed within a movement. It limits that movement by its capacity, and its time
    lengthens the cell for those who use it. So each of them takes up, and moves by, only a `weight` of the cell.
    """

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self.cell: Ints = np.arange(len(cells.road))
        self.weight: Floats = np.ones(len(cells.road))
        self._entering, self._leaving = np.zeros((2, 0), np.intp), np.zeros((2, 0), np.intp)
        self._turn_cell = np.zeros(0, np.intp)
        self._known: dict[tuple[int, float, tuple[int, ...], tuple[int, ...]], int] = {}
        self._new: list[tuple[int, float, tuple[int, ...], tuple[int, ...]]] = []

    def index(self, cell: int, extra_steps: float, enters: tuple[int, ...], leaves: tuple[int, ...]) -> int:
        """Return the movement out of `cell` that enters and leaves these roads. `commit` must follow."""
        key = (cell, extra_steps, enters, leaves)
        if key not in self._known:
            self._known[key] = len(self.cell) + len(self._new)
            self._new.append(key)
        return self._known[key]

    def commit(self) -> None:
        """Add the new movements to the arrays."""
        if not self._new:
            return
        cell, extra_steps, enters, leaves = zip(*self._new, strict=True)
        self._entering = np.hstack([self._entering, _listed(enters, len(self.cell))])
        self._leaving = np.hstack([self._leaving, _listed(leaves, len(self.cell))])
        length = self._cells.length[list(cell)]
        self.weight = np.append(self.weight, length / (length + extra_steps))
        self.cell = np.append(self.cell, cell)
        self._turn_cell = self.cell[self._entering[0]]
        self._new = []

    def occupancy(self, load: Floats) -> tuple[Floats, Turns]:
        """Return the vehicles in each cell and where they turn, given the vehicles of each movement."""
        load = load * self.weight
        vehicles = summed(self.cell, load, len(self._cells.road))
        movement, road = self._entering[0], self._entering[1]
        return vehicles, Turns(self._turn_cell, road, load[movement] / np.maximum(vehicles[self._turn_cell], 1e-300))

    def outflow(self, moved: Floats) -> Floats:
        """Return how many left each road, given how many made each movement."""
        movement, road = self._leaving
        return summed(road, moved[movement], len(self._cells.entry))


def summed(index: Ints, values: Floats, size: int) -> Floats:
    """Return the sum of `values` at each index."""
    return np.bincount(index, values, size) if len(index) else np.zeros(size)  # type: ignore[return-value]


def _listed(roads: tuple[tuple[int, ...], ...], first: int) -> Ints:
    pairs = [(movement, road) for movement, each in enumerate(roads, first) for road in each]
    return np.array(pairs, np.intp).reshape(-1, 2).T
