"""The cell transmission model: roads cut into cells of one free-flow step, with a triangular fundamental diagram."""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.road_steps import crossing_steps
from scenarios.roads import RoadNetwork
from simulators.traffic.nodes import node_flows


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
        self.length: Floats = np.ones(len(self.road))
        self.length[self.last] = np.maximum(1.0, 1 + self.steps - counts)
        self._capacity = np.array([road.capacity_per_hour for road in network.roads])[self.road] * step_seconds / 3600
        self._wave = wave_speed_share
        self._storage = self._capacity * self.length * (1 + 1 / wave_speed_share)
        self._first = self.entry + 1
        self._inner = ~self.is_queue
        self._inner[self.last] = False
        self.restrict(np.ones(len(counts)))

    def restrict(self, capacity_share: Floats) -> None:
        """Let only this share of each road's capacity enter it."""
        self._intake = self._capacity.copy()
        self._intake[self._first] *= capacity_share
        self.free_share: Floats = 1 / self.length
        """By cell: the share that leaves in a step when it is all but empty."""
        self.free_share[self.entry[capacity_share == 0]] = 0

    def flows(self, vehicles: Floats, turn_cell: Ints, turn_road: Ints, turning: Floats) -> Floats:
        """Return the flow out of each cell in this step. `turning` vehicles in `turn_cell` want `turn_road`."""
        sending = np.minimum(vehicles / self.length, self._capacity)
        receiving = np.minimum(np.maximum(self._wave * (self._storage - vehicles) / self.length, 0), self._intake)
        fraction = turning / np.maximum(vehicles[turn_cell], 1e-300)
        flow = node_flows(sending, self._capacity, receiving[self._first], turn_cell, turn_road, fraction)
        np.minimum(sending[:-1], receiving[1:], out=flow[:-1], where=self._inner[:-1])
        return flow
