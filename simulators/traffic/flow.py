"""Everything that is on the roads: ordinary vehicles as a fluid, and EVs as individuals that the fluid carries."""

from collections.abc import Callable, Sequence

import numpy as np

from scenarios.arrays import Floats, frozen
from scenarios.roads import Route
from simulators.signals import Positions
from simulators.traffic.cells import Cells
from simulators.traffic.drivers import Ev
from simulators.traffic.slots import Slots

_PLACE = np.dtype([("slot", np.intp), ("cell", np.intp), ("turn", np.intp), ("progress", float), ("ev", object)])


class RoadFlow:
    """An EV counts as one vehicle in its cell, and moves at the cell's speed: its outflow over its content."""

    def __init__(self, cells: Cells, routes: Sequence[Route]) -> None:
        self.cells = cells
        self.arrived = 0.0
        self.outflow = np.zeros(len(cells.last))
        """By road. Like `arrived`, it counts up until its reader resets it."""
        self._routes = routes
        self._slots = Slots(cells, routes)
        self._fluid = np.zeros(0)
        self._evs = np.zeros(0, _PLACE)
        self._joining: list[tuple[int, int, int, float, Ev]] = []

    @property
    def total(self) -> float:
        return float(self._fluid.sum()) + len(self._evs) + len(self._joining)

    def add_fluid(self, vehicles: Floats) -> None:
        """Queue `vehicles`, given by route, at their origins."""
        used = np.flatnonzero(vehicles)
        self._open(used[self._slots.first[used] < 0].tolist())
        self._fluid[self._slots.first[used]] += vehicles[used]

    def add_ev(self, ev: Ev) -> None:
        """Queue `ev` for the next road of its route, at its origin or at the station that it leaves."""
        slots, roads = self._slots, self._routes[ev.route].roads
        if ev.node == len(roads):
            self.arrived += 1
            return
        if slots.first[ev.route] < 0:
            self._open([ev.route])
        behind = list(roads[: ev.node])
        slot = slots.first[ev.route] + int((self.cells.last[behind] - self.cells.entry[behind]).sum())
        self._joining.append((slot, self.cells.entry[roads[ev.node]], 1 + roads[ev.node], 0.0, ev))

    def advance(self, stops: Callable[[Ev], bool]) -> None:
        """Move everything by one step. `stops` is asked of each EV that reaches a node, and takes it off the road."""
        slots = self._slots
        vehicles = self.by_cell()
        turns = 1 + len(slots.turn_cell)
        turning = np.bincount(slots.turn, self._fluid, turns) + np.bincount(self._evs["turn"], minlength=turns)
        flow = self.cells.flows(vehicles, slots.turn_cell, slots.turn_road, turning[1:])
        self.outflow += flow[self.cells.last]
        share = np.minimum(flow / np.maximum(vehicles, 1e-300), 1.0)
        moved = self._fluid * share[slots.cell]
        self._fluid -= moved
        self.arrived += float(moved[slots.ends].sum())
        moved[slots.ends] = 0
        self._fluid[1:] += moved[:-1]
        self._carry(share, stops)

    def by_cell(self) -> Floats:
        """Return the vehicles in each cell, entry queues included."""
        size = len(self.cells.road)
        evs = np.bincount(self._all_evs()["cell"], minlength=size).astype(float)
        return evs + np.bincount(self._slots.cell, self._fluid, size)

    def positions(self) -> Positions:
        evs = self._all_evs()
        filled = np.flatnonzero(self._fluid > 1e-9)
        slots = np.concatenate([filled, evs["slot"]])
        return Positions(
            route=frozen(self._slots.route[slots]),
            minutes=frozen(self._slots.minutes[slots]),
            vehicles=frozen(np.concatenate([self._fluid[filled], np.ones(len(evs))])),
            can_serve=frozen(np.array([False] * len(filled) + [ev.can_serve for ev in evs["ev"]], bool)),
        )

    def _all_evs(self) -> "np.typing.NDArray[np.void]":
        if self._joining:
            self._evs = np.concatenate([self._evs, np.array(self._joining, _PLACE)])
            self._joining = []
        return self._evs

    def _open(self, routes: list[int]) -> None:
        if routes:
            self._slots.lay_out(routes)
            self._fluid = np.pad(self._fluid, (0, len(self._slots.cell) - len(self._fluid)))

    def _carry(self, share: Floats, stops: Callable[[Ev], bool]) -> None:
        evs, slots = self._evs, self._slots
        length = self.cells.length[evs["cell"]]
        evs["progress"] += share[evs["cell"]] * length
        crossing = evs["progress"] >= length - 1e-9
        staying = np.ones(len(evs), bool)
        on_road = evs["cell"] == slots.cell[evs["slot"]]
        for index in np.flatnonzero(crossing & on_road & (slots.node[evs["slot"]] > 0)):
            ev = evs["ev"][index]
            ev.reach(int(slots.node[evs["slot"][index]]))
            if stops(ev):
                staying[index] = False
            elif ev.node == len(self._routes[ev.route].roads):
                staying[index] = False
                self.arrived += 1
        moving = crossing & staying
        evs["progress"][moving] -= length[moving]
        evs["slot"][moving] += 1
        evs["cell"][moving] = slots.cell[evs["slot"][moving]]
        evs["turn"][moving] = slots.turn[evs["slot"][moving]]
        if not staying.all():
            self._evs = evs[staying]
