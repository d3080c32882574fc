"""Everything that is on the roads: ordinary vehicles as a fluid, and EVs as individuals that the fluid carries."""

from collections.abc import Callable, Sequence

import numpy as np

from scenarios.arrays import Bools, Floats, frozen
from scenarios.roads import Route
from simulators.signals import Positions
from simulators.traffic.cells import Cells
from simulators.traffic.drivers import Ev
from simulators.traffic.slots import Slots

# `to_go` is the vehicles ahead in an entry queue, and the distance to the end of the cell on a road.
_PLACE = np.dtype([("slot", np.intp), ("to_go", float), ("ev", object)])
_ROUNDING = 1e-9


class RoadFlow:
    """An EV waits its turn in an entry queue, then moves at the speed of its cell. It is counted where it is.

    The room that it takes up flows along its route as one vehicle's worth of fluid, its *footprint*. Whole vehicles
    jumping between cells would disturb a road at capacity, and cost it about a tenth of its flow.
    """

    def __init__(self, cells: Cells, routes: Sequence[Route]) -> None:
        self.cells = cells
        self.arrived = 0.0
        self.outflow = np.zeros(len(cells.last))
        """By road. Like `arrived`, it counts up until its reader resets it."""
        self._routes = routes
        self._slots = Slots(cells, routes)
        self._fluid = np.zeros(0)
        self._footprints = np.zeros(0)
        self._stopped = np.zeros(0)
        """By slot: the footprints still to be taken off the road, for EVs that stopped at a station at its end."""
        self._evs = np.zeros(0, _PLACE)
        self._joining: list[tuple[int, Ev]] = []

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
        if ev.node == len(self._routes[ev.route].roads):
            self.arrived += 1
            return
        if self._slots.first[ev.route] < 0:
            self._open([ev.route])
        self._joining.append((self._slots.queue(ev.route, ev.node), ev))

    def advance(self, stops: Callable[[Ev], bool]) -> None:
        """Move everything by one step. `stops` is asked of each EV that reaches a node, and takes it off the road."""
        cells, slots = self.cells, self._slots
        self._join()
        load = self._fluid + self._footprints
        vehicles = self._sum_by_cell(load)
        turning = np.bincount(slots.turn, load, 1 + len(slots.turn_cell))[1:].astype(float)
        flow = cells.flows(vehicles, slots.turn_cell, slots.turn_road, turning)
        share = np.minimum(np.divide(flow, vehicles, out=1 / cells.length, where=vehicles > _ROUNDING), 1.0)
        moved = slots.shift(self._fluid, share[slots.cell])
        self.arrived += float(moved[slots.ends].sum())
        self.outflow += self._sum_by_cell(moved)[cells.last]
        slots.shift(self._footprints, share[slots.cell])
        self._carry(flow, share * cells.length, stops)
        # Taken off before the junction, so that an EV that stops does not use the next road's capacity twice.
        taken = np.minimum(self._stopped, self._footprints)
        self._footprints -= taken
        self._stopped -= taken

    def by_cell(self) -> Floats:
        """Return the vehicles in each cell, entry queues included."""
        self._join()
        return self._sum_by_cell(self._fluid + np.bincount(self._evs["slot"], minlength=len(self._fluid)))

    def positions(self) -> Positions:
        self._join()
        evs = self._evs
        filled = np.flatnonzero(self._fluid > _ROUNDING)
        slots = np.concatenate([filled, evs["slot"]])
        return Positions(
            route=frozen(self._slots.route[slots]),
            minutes=frozen(self._slots.minutes[slots]),
            vehicles=frozen(np.concatenate([self._fluid[filled], np.ones(len(evs))])),
            can_serve=frozen(np.array([False] * len(filled) + [ev.can_serve for ev in evs["ev"]], bool)),
        )

    def _sum_by_cell(self, by_slot: Floats) -> Floats:
        return np.bincount(self._slots.cell, by_slot, len(self.cells.road)).astype(float)

    def _open(self, routes: list[int]) -> None:
        if routes:
            self._slots.lay_out(routes)
            grown = (0, len(self._slots.cell) - len(self._fluid))
            self._fluid, self._footprints, self._stopped = (
                np.pad(each, grown) for each in (self._fluid, self._footprints, self._stopped)
            )

    def _join(self) -> None:
        """Put the EVs added since the last call at the back of their queues."""
        if not self._joining:
            return
        queued = self._sum_by_cell(self._fluid + self._footprints)
        places = []
        for slot, ev in self._joining:
            cell = self._slots.cell[slot]
            places.append((slot, queued[cell], ev))
            queued[cell] += 1
            self._footprints[slot] += 1
        self._evs = np.concatenate([self._evs, np.array(places, _PLACE)])
        self._joining = []

    def _carry(self, flow: Floats, speed: Floats, stops: Callable[[Ev], bool]) -> None:
        """Move the EVs. `speed` is by cell, as a share of the free-flow speed."""
        evs, slots, cells = self._evs, self._slots, self.cells
        cell = slots.cell[evs["slot"]]
        queueing = cell == cells.entry[cells.road[cell]]
        evs["to_go"] -= np.where(queueing, flow[cell], speed[cell])
        crossing = evs["to_go"] < np.where(queueing, -_ROUNDING, _ROUNDING)
        leaving = self._pass_nodes(crossing & (slots.node[evs["slot"]] > 0), stops)
        moving = crossing & ~leaving
        # The rest of the step is driven in the next cell. Half a step from a queue rounds a trip to the nearest step.
        rest = np.where(queueing, 0.5, np.clip(-evs["to_go"] / np.maximum(speed[cell], _ROUNDING), 0, 1))[moving]
        evs["slot"][moving] = slots.next[evs["slot"][moving]]
        entered = slots.cell[evs["slot"][moving]]
        evs["to_go"][moving] = cells.length[entered] - rest * speed[entered]
        if leaving.any():
            self._evs = evs[~leaving]

    def _pass_nodes(self, reaching: Bools, stops: Callable[[Ev], bool]) -> Bools:
        """Return which EVs leave the road, for a station or at their destination."""
        evs = self._evs
        leaving = np.zeros(len(evs), bool)
        for index in np.flatnonzero(reaching):
            slot, ev = evs["slot"][index], evs["ev"][index]
            self.outflow[self._routes[ev.route].roads[ev.node]] += 1
            ev.reach(int(self._slots.node[slot]))
            at_destination = ev.node == len(self._routes[ev.route].roads)
            if stops(ev):
                leaving[index] = True
                self._stopped[slot] += not at_destination
            elif at_destination:
                leaving[index] = True
                self.arrived += 1
        return leaving
