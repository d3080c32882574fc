"""Gridlock is a ring of full roads, in which the first vehicles on each wait for room on the next."""

import networkx as nx
import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from simulators.traffic.cells import Cells, Turns

_FULL = 0.5
"""As a share of what a road holds in a jam."""
_STANDING = 0.01
"""As a share of a road's capacity. The flow round a locked ring fades, but never quite ends."""
_STUCK = 0.05
"""Likewise, for a release. A jam then moves at about 1% of the free speed, which SUMO too counts as standing."""


def stands(cells: Cells, vehicles: Floats, outflow_per_step: Floats, most: float = _STANDING) -> Bools:
    """Return whether each road is full and lets next to nothing out. The arguments are by road."""
    return (outflow_per_step < most * cells.road_capacity) & (vehicles > _FULL * cells.road_storage)


def locked_rings(cells: Cells, standing: Bools, vehicles: Floats, turns: Turns) -> list[list[int]]:
    """Return the roads of each ring among the `standing` ones, given the vehicles in each cell."""
    road = cells.road[turns.cell]
    waiting = (vehicles[turns.cell] * turns.fraction > 1e-9) & ~cells.is_queue[turns.cell]
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_edges_from(np.column_stack([road, turns.road])[waiting & standing[road] & standing[turns.road]].tolist())
    parts = map(sorted, nx.strongly_connected_components(graph))
    return sorted(part for part in parts if len(part) > 1 or graph.has_edge(part[0], part[0]))


class Release:
    """Once a ring has stood for `stuck_minutes`, the vehicles on it move on, although their next road is full."""

    def __init__(self, cells: Cells, stuck_minutes: float) -> None:
        self.roads: Ints = np.zeros(0, np.intp)
        """Those that are being released."""
        self.rings: list[list[int]] = []
        """The rings whose release has begun, until their reader clears them."""
        self.vehicles = 0.0
        """Likewise: how many have entered a road that had no room for them."""
        self._cells, self._stuck_minutes = cells, stuck_minutes
        self._stood_minutes, self._to_release = np.zeros((2, len(cells.entry)))

    def watch(self, vehicles: Floats, flow: Floats, turns: Turns, elapsed_minutes: float) -> None:
        """Look for stuck rings, given the vehicles in each cell and the flow out of it."""
        if self._stuck_minutes == np.inf:
            return
        cells, on_roads = self._cells, self._cells.on_roads(vehicles)
        if not np.count_nonzero(on_roads > _FULL * cells.road_storage):
            self._stood_minutes.fill(0)
            return
        standing = stands(cells, on_roads, flow[cells.last], _STUCK) & (self._to_release == 0)
        self._stood_minutes = (self._stood_minutes + elapsed_minutes) * standing
        if np.count_nonzero(stuck := self._stood_minutes > self._stuck_minutes - 1e-9):
            for ring in locked_rings(cells, stuck, vehicles, turns):
                self._to_release[ring] = on_roads[ring]
                self.rings.append(ring)
            self.roads = np.flatnonzero(self._to_release)

    def count(self, vehicles: Floats, flow: Floats, turns: Turns) -> None:
        """Take note of a step's flows."""
        if not len(self.roads):
            return
        cells = self._cells
        self._to_release[self.roads] -= flow[cells.last[self.roads]]
        # A road's last vehicles leave it ever more slowly, so the release ends a little before they have.
        self._to_release[self._to_release < _STANDING * cells.road_storage] = 0
        self.roads = np.flatnonzero(self._to_release)
        self.vehicles += float(np.maximum(cells.inflow(flow, turns) - cells.receiving(vehicles)[cells.first], 0).sum())
