"""The cell transmission model: roads cut into cells of one free-flow step, with a triangular fundamental diagram."""

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.roads import RoadNetwork, Traffic
from simulators.traffic.nodes import node_flows

_STEPS_SECONDS = (60, 30, 20, 15, 10, 6, 5)


def choose_step_seconds(traffic: Traffic, grid_step_seconds: int) -> int:
    """Return the longest step at which roads shorter than a step add at most 1% to free-flow travel, down to 5 s."""
    seconds = np.array([road.free_flow_minutes * 60 for road in traffic.network.roads])
    volume = np.zeros(len(seconds))
    for pair in traffic.pairs:
        volume[list(traffic.routes[pair.routes[0]].roads)] += pair.trips_per_hour
    steps = [step for step in _STEPS_SECONDS if grid_step_seconds % step == 0] or [1]
    return next(
        (step for step in steps if volume @ np.maximum(step - seconds, 0) <= 0.01 * volume @ seconds), steps[-1]
    )


class Cells:
    """The cells of all roads in one array. Each road has an entry queue of unlimited size, then its own cells.

    The last cell of a road is between one and two steps long, so that the road keeps its free-flow time.
    """

    def __init__(self, network: RoadNetwork, step_seconds: int, wave_speed_share: float) -> None:
        steps = np.array([max(1.0, road.free_flow_minutes * 60 / step_seconds) for road in network.roads])
        counts = np.floor(steps + 1e-9).astype(np.intp)
        self.last: Ints = np.cumsum(counts + 1) - 1
        self.entry: Ints = self.last - counts
        self.road: Ints = np.repeat(np.arange(len(counts)), counts + 1)
        self.length: Floats = np.ones(len(self.road))
        self.length[self.last] = np.maximum(1.0, 1 + steps - counts)
        self._capacity = np.array([road.capacity_per_hour for road in network.roads])[self.road] * step_seconds / 3600
        self._wave = wave_speed_share
        self._storage = self._capacity * self.length * (1 + 1 / wave_speed_share)
        self._inner = np.setdiff1d(np.arange(len(self.road)), np.concatenate([self.entry, self.last]))

    def flows(self, vehicles: Floats, turn_cell: Ints, turn_road: Ints, turning: Floats) -> Floats:
        """Return the flow out of each cell in this step. `turning` vehicles in `turn_cell` want `turn_road`."""
        sending = np.minimum(vehicles / self.length, self._capacity)
        receiving = np.clip(self._wave * (self._storage - vehicles) / self.length, 0, self._capacity)
        fraction = turning / np.maximum(vehicles[turn_cell], 1e-300)
        flow = node_flows(sending, self._capacity, receiving[self.entry + 1], turn_cell, turn_road, fraction)
        flow[self._inner] = np.minimum(sending[self._inner], receiving[self._inner + 1])
        return flow
