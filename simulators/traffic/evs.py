"""Individual EVs: the battery and the trip of each, and the places of all those that are on the roads."""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.settings.general import Drivers
from simulators.traffic.cells import Cells
from simulators.traffic.drivers import Driver
from simulators.traffic.paths import PathCells

ROUNDING = 1e-9
"""Fewer vehicles than this are an error of rounding."""
_SHORTEST_SESSION_MINUTES = 1.0


class Ev:
    """One trip. `route` is the index of its path, and `node` the place on it of the last node where it could stop."""

    def __init__(self, driver: Driver, drivers: Drivers, route: int, route_minutes: tuple[float, ...]) -> None:
        self.driver = driver
        self.route = route
        self.node = 0
        self.charge_kwh = driver.battery_kwh * driver.charge_share
        self.can_serve = driver.opted_in
        self._drivers = drivers
        self._route_minutes = route_minutes

    @property
    def spare_kwh(self) -> float:
        """The charge beyond the reserve and what the rest of the trip needs."""
        reserve_kwh = self.driver.battery_kwh * self._drivers.reserve_share
        return self.charge_kwh - reserve_kwh - self._driving_kwh(len(self._route_minutes) - 1)

    def reach(self, node: int) -> None:
        self.charge_kwh -= self._driving_kwh(node)
        self.node = node

    def divert(self, route: int, route_minutes: tuple[float, ...]) -> None:
        """Change to a route that is the same as far as the EV has come."""
        self.route, self._route_minutes = route, route_minutes

    def session_minutes(self, plug_kw: float) -> float:
        """How long it would discharge; 0 if it has next to nothing to spare."""
        until_reserve = 60 * self.spare_kwh / plug_kw
        return min(self.driver.dwell_minutes, until_reserve) if until_reserve >= _SHORTEST_SESSION_MINUTES else 0.0

    def _driving_kwh(self, to_node: int) -> float:
        return self._drivers.driving_kw * (self._route_minutes[to_node] - self._route_minutes[self.node]) / 60


class EvAgents:
    """The EVs on the roads, as arrays. Each waits its turn in an entry queue, then moves at the speed of its cell."""

    def __init__(self, cells: Cells, path_cells: PathCells) -> None:
        self.ev = np.zeros(0, object)
        self.path_cell = np.zeros(0, np.intp)
        self.to_go = np.zeros(0)
        """The vehicles ahead in an entry queue, and the distance to the end of the path cell on a road."""
        self.can_serve = np.zeros(0, bool)
        self._cells, self._path_cells = cells, path_cells
        self._end = np.where(cells.is_queue, -ROUNDING, ROUNDING)

    def add(self, evs: list[Ev], path_cells: list[int], ahead: list[float]) -> None:
        self.ev = np.concatenate([self.ev, np.fromiter(evs, object, len(evs))])
        self.path_cell = np.concatenate([self.path_cell, path_cells])
        self.to_go = np.concatenate([self.to_go, ahead])
        self.can_serve = np.concatenate([self.can_serve, [ev.can_serve for ev in evs]])

    def remove(self, indices: Ints) -> None:
        kept: Bools = np.ones(len(self.ev), bool)
        kept[indices] = False
        self.ev, self.path_cell = self.ev[kept], self.path_cell[kept]
        self.to_go, self.can_serve = self.to_go[kept], self.can_serve[kept]

    def carry(self, vehicles: Floats, flow: Floats, share: Floats) -> tuple[Ints, Ints]:
        """Move on by a step in which `flow`, a `share` of its `vehicles`, leaves each cell.

        Return which EVs left a path cell, and the path cells that they left.
        """
        cells, path_cells = self._cells, self._path_cells
        speed = share * cells.length
        # Nobody is ahead in a queue that is empty and open, whatever an EV counted when it joined.
        queue_flow = np.where((vehicles <= ROUNDING) & (share > 0), np.inf, flow)
        cell = path_cells.cell[self.path_cell]
        self.to_go -= np.where(cells.is_queue, queue_flow, speed)[cell]
        crossing = (self.to_go < self._end[cell]).nonzero()[0]
        left, cell = self.path_cell[crossing], cell[crossing]
        # The rest of the step is driven in the next cell. Half a step from a queue rounds a trip to the nearest step.
        rest = np.minimum(np.maximum(-self.to_go[crossing], 0) / np.maximum(speed[cell], ROUNDING), 1)
        rest[cells.is_queue[cell]] = 0.5
        self.path_cell[crossing] = entered = path_cells.next[left]
        cell = path_cells.cell[entered]
        self.to_go[crossing] = np.where(
            cells.is_queue[cell], vehicles[cell], path_cells.length[entered] - rest * speed[cell]
        )
        return crossing, left
