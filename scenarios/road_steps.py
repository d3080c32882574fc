"""The time step of the traffic model, and how many cells it cuts the roads into."""

import numpy as np

from scenarios.arrays import Floats
from scenarios.roads import RoadNetwork, Traffic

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
