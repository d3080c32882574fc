"""Individual EVs: the battery and the trip of each, and the places of all those that are on the roads."""

from itertools import compress

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.settings.general import Drivers
from simulators.traffic.drivers import Driver
from simulators.traffic.forks import Forks
from simulators.traffic.path_cells import PathCells
from simulators.traffic.routing import Place

ROUNDING = 1e-9
"""Fewer vehicles than this are an error of rounding."""
_SHORTEST_SESSION_MINUTES = 1.0


class Ev:
    """One trip. Its `place` and its charge are those at the last node where it could stop."""

    __slots__ = ("_driving_kw", "_reserve_kwh", "can_serve", "charge_kwh", "driver", "place", "range_kwh")

    def __init__(self, driver: Driver, drivers: Drivers, place: Place) -> None:
        self.driver = driver
        self.place = place
        self.charge_kwh = driver.battery_kwh * driver.charge_share
        self.can_serve = driver.opted_in
        self._reserve_kwh = driver.battery_kwh * drivers.reserve_share
        self._driving_kw = drivers.driving_kw
        self.range_kwh = self.charge_kwh - self._reserve_kwh
        """What it has for driving above its reserve, even if the grid takes all that its session offers."""

    @property
    def spare_kwh(self) -> float:
        """The charge beyond the reserve and what the rest of the trip needs."""
        return self.charge_kwh - self._reserve_kwh - self._driving_kw * self.place.minutes_left / 60

    def reach(self, place: Place, range_kwh: float) -> None:
        """Arrive at `place`, with that much left for driving."""
        self.charge_kwh -= self.range_kwh - range_kwh
        self.place, self.range_kwh = place, range_kwh

    def plug_in(self, session_kwh: float) -> None:
        self.can_serve = False
        self.range_kwh -= session_kwh

    def session_minutes(self, plug_kw: float) -> float:
        """How long it would discharge; 0 if it has next to nothing to spare."""
        until_reserve = 60 * self.spare_kwh / plug_kw
        return min(self.driver.dwell_minutes, until_reserve) if until_reserve >= _SHORTEST_SESSION_MINUTES else 0.0


class EvAgents:
    """The EVs on the roads, as arrays. Each waits its turn in an entry queue, then moves at the speed of its cell."""

    def __init__(self, path_cells: PathCells, forks: Forks) -> None:
        self.ev: list[Ev] = []
        self.path_cell = np.zeros(0, np.intp)
        self.to_go = np.zeros(0)
        """The vehicles ahead in an entry queue, and the distance to the end of the path cell on a road."""
        self.can_serve = np.zeros(0, bool)
        self.range_kwh = np.zeros(0)
        """As in `Ev`, at the start of the road that each is on."""
        self._cells, self._path_cells, self._forks = path_cells.cells, path_cells, forks
        self._end = np.where(self._cells.is_queue, -ROUNDING, ROUNDING)

    def add(self, evs: list[Ev], path_cells: Ints, ahead: list[float]) -> None:
        self.ev += evs
        self.path_cell = np.concatenate([self.path_cell, path_cells])
        self.to_go = np.concatenate([self.to_go, np.array(ahead)])
        self.can_serve = np.concatenate([self.can_serve, np.array([ev.can_serve for ev in evs])])
        self.range_kwh = np.concatenate([self.range_kwh, np.array([ev.range_kwh for ev in evs])])

    def remove(self, indices: list[int]) -> None:
        kept: Bools = np.ones(len(self.ev), bool)
        kept[indices] = False
        self.ev = list(compress(self.ev, kept.tolist()))
        self.path_cell, self.to_go = self.path_cell[kept], self.to_go[kept]
        self.can_serve, self.range_kwh = self.can_serve[kept], self.range_kwh[kept]

    def move(self, target: Ints, before: Floats, after: Floats) -> None:
        """Put each EV at the same place in its `target`, given the vehicles in each cell before and after.

        In a queue an EV keeps its relative place, whether it changes queues itself or others do.
        """
        old, new = self._path_cells.cell[self.path_cell], self._path_cells.cell[target]
        self.to_go *= np.where(self._cells.is_queue[old], after[new] / np.maximum(before[old], ROUNDING), 1)
        self.path_cell = target

    def carry(self, vehicles: Floats, flow: Floats, share: Floats) -> tuple[Ints, Ints]:
        """Move on by a step in which `flow`, a `share` of its `vehicles`, leaves each cell.

        Return which EVs left a path cell, and the path cells that they left.
        """
        cells, path_cells = self._cells, self._path_cells
        speed = share * cells.length
        progress = np.where(cells.is_queue, flow, speed)
        # Nobody is ahead in a queue that is empty and open, whatever an EV counted when it joined.
        progress[cells.is_queue & (vehicles <= ROUNDING) & (share > 0.0)] = np.inf
        cell = path_cells.cell[self.path_cell]
        self.to_go -= progress[cell]
        crossing = (self.to_go < self._end[cell]).nonzero()[0]
        left, cell = self._forks.on_leaving(self.path_cell[crossing]), cell[crossing]
        # The rest of the step is driven in the next cell. Half a step from a queue rounds a trip to the nearest step.
        rest = np.minimum(np.maximum(-self.to_go[crossing], 0.0) / np.maximum(speed[cell], ROUNDING), 1.0)
        rest[cells.is_queue[cell]] = 0.5
        self.path_cell[crossing] = entered = self._forks.on_entering(path_cells.next[left])
        cell = path_cells.cell[entered]
        self.to_go[crossing] = np.where(
            cells.is_queue[cell], vehicles[cell], path_cells.length[entered] - rest * speed[cell]
        )
        return crossing, left
