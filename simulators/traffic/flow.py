"""Everything that is on the roads: ordinary vehicles as a fluid, and EVs as individuals that the fluid carries."""

from collections.abc import Callable

import numpy as np

from scenarios.arrays import Floats, Ints, frozen
from scenarios.roads import Node, Traffic
from scenarios.scenario import Scenario
from simulators.signals import Positions, RoadCounts
from simulators.traffic.cells import Cells, Turns, summed
from simulators.traffic.evs import ROUNDING, Ev, EvAgents
from simulators.traffic.forks import Forks
from simulators.traffic.gridlock import Release
from simulators.traffic.path_cells import OUT, PathCells
from simulators.traffic.paths import PathRows
from simulators.traffic.routing import Paths, Place
from simulators.traffic.travel_times import CongestionMeter

_LOOK_SECONDS = 60
"""How often drivers learn the travel times, and how often stuck rings are looked for."""


class RoadFlow:
    """An EV is counted where it is, but the room that it takes up flows along its way as one vehicle's worth of fluid,
    its *footprint*. Whole vehicles jumping between cells would cost a full road about a tenth of its flow.

    `stops` is asked of each EV that can serve as it reaches a station's node, and takes it off the road.
    """

    def __init__(self, scenario: Scenario, step_seconds: int, stops: Callable[[Ev], bool]) -> None:
        settings, traffic, roads = scenario.settings, scenario.traffic, scenario.settings.roads
        self.cells = Cells(traffic.network, step_seconds, roads.wave_speed_share if roads else 1)
        self._traffic, self._stops = traffic, stops
        self._paths = Paths(traffic)
        self._path_cells = PathCells(self.cells, traffic.network, {station.node for station in settings.stations})
        self._rows = PathRows(self._path_cells, self._paths)
        self._forks = Forks(self._path_cells, traffic if settings.drivers.reroute_share else Traffic())
        self.release = Release(self.cells, roads.stuck_minutes if roads and roads.stuck_minutes != "never" else np.inf)
        self._meter = CongestionMeter(self.cells, step_seconds / 60)
        self._agents = EvAgents(self._path_cells, self._forks)
        self._kwh_per_minute = settings.drivers.driving_kw / 60
        self._step_minutes, self._steps_per_look = step_seconds / 60, max(round(_LOOK_SECONDS / step_seconds), 1)
        self._steps, self._counting = 0, bool(settings.crews)
        self._fluid, self._footprints, self._passed = np.zeros((3, 0))
        self._stopped: dict[int, float] = {}
        """By path cell: the footprints still to be taken off it, for EVs that left the road at its end."""
        self._joining: list[tuple[int, Ev]] = []
        self._places: dict[tuple[Node, Node, int | None, int], Place] = {}
        """The answers of `_place`, which hold until a road closes or opens."""
        self._first = np.full(len(traffic.routes) + len(traffic.pairs), -1)
        """By route, and then by pair for those who reroute: the path cell that departures enter, once there are any."""
        self._departing: tuple[Ints, Floats] = (np.zeros(0, np.intp), np.zeros(0))
        self.reset_counts()

    @property
    def total(self) -> float:
        return float(np.add.reduce(self._fluid)) + len(self._agents.ev) + len(self._joining)

    def reset_counts(self) -> None:
        """Start `arrived`, `outflow`, `counts` and the counts of `release` from 0."""
        self.counts: list[RoadCounts] = []
        self.arrived = self.release.vehicles = 0.0
        self.release.rings = []
        self._passed.fill(0)
        self._not_driven = np.zeros(len(self.cells.entry))

    def restrict(self, share: Floats) -> None:
        """Set the share of each road's capacity that may enter it. Vehicles bound for a closed road turn away."""
        self.cells.restrict(share)
        closed = frozenset(np.flatnonzero(share == 0).tolist())
        if changed := closed ^ self._paths.closed:
            self._join()
            self._paths.close(closed)
            self._rows.relink(changed)
            self._forks.close(share == 0)
            self._first.fill(-1)
            self._places = {}
            self._divert()
            self._change_lanes()

    def origin(self, pair: int, route: int | None) -> Place:
        """Return where a trip starts: on a route of the pair, or on none for a driver who reroutes."""
        ends = self._traffic.pairs[pair]
        return self._place(ends.origin, ends.destination, route, 0)

    def set_departures(self, by_route: Floats, rerouting: Floats) -> None:
        """Set the ordinary vehicles that each `add_fluid` queues at their origins; those who reroute are by pair."""
        vehicles, routes = np.concatenate([by_route, rerouting]), self._traffic.routes
        used = np.flatnonzero(vehicles)
        for way in used[self._first[used] < 0].tolist():
            place = self.origin(routes[way].pair, way) if way < len(routes) else self.origin(way - len(routes), None)
            self._first[way] = self._entrance(place)
        self._commit()
        self._departing = self._first[used], vehicles[used]
        # What drains by a share each step would end among the subnormal numbers, on which arithmetic crawls.
        for each in (self._fluid, self._footprints):
            each[each < 1e-100] = 0

    def add_fluid(self) -> None:
        np.add.at(self._fluid, *self._departing)

    def add_ev(self, ev: Ev) -> None:
        """Queue `ev` for its next road, at its origin or at the station that it leaves."""
        node, destination, _, path, position = ev.place
        if node == destination:
            self.arrived += 1
            return
        if self._paths.closed:
            ev.place = self._place(node, destination, path, position)
        self._joining.append((self._entrance(ev.place), ev))

    def advance(self) -> None:
        """Move everything by one step."""
        cells, path_cells, movements = self.cells, self._path_cells, self._path_cells.movements
        self._forks.share_out(self._fluid)
        self._join()
        self._lift_footprints()
        self._forks.share_out(self._footprints)
        vehicles, turns = self.occupancy()
        flow = cells.flows(vehicles, turns, self.release.roads)
        self.release.count(vehicles, flow, turns)
        if self._counting:
            entry = cells.entry
            self.counts.append(RoadCounts(vehicles[entry], cells.on_roads(vehicles), flow[entry], flow[cells.last]))
        share = np.minimum(np.divide(flow, vehicles, out=cells.free_share.copy(), where=vehicles > ROUNDING), 1.0)
        share_by_path_cell = (share[movements.cell] * movements.weight)[path_cells.movement]
        moved = self._fluid * share_by_path_cell
        self._passed += moved
        self.arrived += float(np.add.reduce(moved[path_cells.ends]))
        path_cells.shift(self._fluid, moved)
        path_cells.shift(self._footprints, self._footprints * share_by_path_cell)
        if self._agents.ev:
            self._pass_nodes(*self._agents.carry(vehicles, flow, share))
        self._steps += 1
        if self._steps % self._steps_per_look == 0:
            self._look(vehicles, flow, turns)

    def occupancy(self) -> tuple[Floats, Turns]:
        """Return the room that is taken in each cell, in vehicles, and where those turn."""
        return self._path_cells.movements.occupancy(self._sum_by_movement(self._fluid + self._footprints))

    def by_cell(self) -> Floats:
        """Return the vehicles in each cell, entry queues included."""
        self._join()
        return self._sum_by_cell(self._fluid + np.bincount(self._agents.path_cell, minlength=len(self._fluid)))

    def outflow(self) -> Floats:
        """Return how many vehicles have left each road."""
        return self._path_cells.movements.outflow(self._sum_by_movement(self._passed)) - self._not_driven

    def positions(self) -> Positions:
        self._join()
        agents = self._agents
        filled = (self._fluid > ROUNDING).nonzero()[0]
        path_cells = np.concatenate([filled, agents.path_cell])
        return Positions(
            route=frozen(self._path_cells.route[path_cells]),
            minutes=frozen(self._path_cells.minutes[path_cells]),
            vehicles=frozen(np.concatenate([self._fluid[filled], np.ones(len(agents.ev))])),
            can_serve=frozen(np.concatenate([np.zeros(len(filled), bool), agents.can_serve])),
        )

    def _sum_by_cell(self, by_path_cell: Floats) -> Floats:
        return summed(self._path_cells.cell, by_path_cell, len(self.cells.road))

    def _sum_by_movement(self, by_path_cell: Floats) -> Floats:
        return summed(self._path_cells.movement, by_path_cell, len(self._path_cells.movements.cell))

    def _place(self, node: Node, destination: Node, path: int | None, position: int) -> Place:
        """Return the place at a node, on the way that is taken from there."""
        if (place := self._places.get(key := (node, destination, path, position))) is None:
            place = self._places[key] = (
                Place(node, destination, self._forks.choice.free_minutes(node, destination))
                if path is None
                else self._paths.place(self._paths.onward(path, position), position)
            )
        return place

    def _entrance(self, place: Place) -> int:
        node, destination, _, path, position = place
        return self._forks.start(node, destination) if path is None else self._rows.queue(path, position)

    def _commit(self) -> None:
        self._rows.link()
        self._forks.link()
        self._path_cells.commit()
        self._forks.commit()
        if added := len(self._path_cells.cell) - len(self._fluid):
            self._fluid, self._footprints, self._passed = (
                np.concatenate([each, np.zeros(added)]) for each in (self._fluid, self._footprints, self._passed)
            )

    def _look(self, vehicles: Floats, flow: Floats, turns: Turns) -> None:
        elapsed_minutes = self._steps_per_look * self._step_minutes
        self.release.watch(vehicles, flow, turns, elapsed_minutes)
        if len(self._forks.inlets):
            congestion = self._meter.measure(vehicles, flow, turns, self._steps_per_look)
            if self._forks.update(congestion, elapsed_minutes):
                self._change_lanes()

    def _change_lanes(self) -> None:
        """Move those who queue for a road that nobody chooses any more to the queues of the others."""
        self._commit()
        agents, is_left = self._agents, self._forks.is_left
        if not any(map(np.count_nonzero, (self._fluid[is_left], self._footprints[is_left], is_left[agents.path_cell]))):
            return
        before = self._sum_by_cell(self._fluid + self._footprints)
        self._forks.share_out(self._fluid)
        self._forks.share_out(self._footprints)
        target = self._forks.on_entering(agents.path_cell.copy())
        agents.move(target, before, self._sum_by_cell(self._fluid + self._footprints))

    def _join(self) -> None:
        """Put the EVs added since the last call at the back of their queues."""
        if not self._joining:
            return
        self._commit()
        evs = [ev for _, ev in self._joining]
        path_cells = np.array([path_cell for path_cell, _ in self._joining])
        if turning := self._too_far(path_cells, [ev.range_kwh for ev in evs]):
            for index in turning:
                path_cells[index] = self._entrance(self._straight_home(evs[index]))
            self._commit()
        path_cells, queues = self._forks.on_entering(path_cells), self._path_cells.queues
        load = self._fluid[queues] + self._footprints[queues]
        queued = summed(self._path_cells.cell[queues], load, len(self.cells.road))
        ahead, footprints = [], self._footprints
        for path_cell, cell in zip(path_cells.tolist(), self._path_cells.cell[path_cells].tolist(), strict=True):
            ahead.append(before := queued[cell])
            queued[cell] = before + 1.0
            footprints[path_cell] += 1.0
        self._agents.add(evs, path_cells, ahead)
        self._joining = []

    def _too_far(self, path_cells: Ints, range_kwh: Floats | list[float]) -> list[int]:
        """Return which of these lanes are detours that would take their EVs below the reserve."""
        if not (self._forks.has_detours and np.count_nonzero(needed := self._forks.needed_minutes[path_cells])):
            return []
        too_far: list[int] = ((needed > 0.0) & (needed * self._kwh_per_minute > range_kwh)).nonzero()[0].tolist()
        return too_far

    def _straight_home(self, ev: Ev) -> Place:
        """Put an EV on the quickest path at free flow, which is what it has kept charge for."""
        node, destination, *_ = ev.place
        roads = tuple(self._forks.choice.free_roads(node, destination))
        ev.place = self._paths.place(
            self._paths.detour(roads, self._forks.whereabouts.report(roads[0], destination).route), 0
        )
        return ev.place

    def _lift_footprints(self) -> None:
        """Take stopped EVs' footprints off before the junction, so that they use the next road's capacity only once."""
        footprints = self._footprints
        for path_cell, owed in list(self._stopped.items()):
            if (there := footprints.item(path_cell)) >= owed:
                footprints[path_cell] = there - owed
                del self._stopped[path_cell]
            elif there:
                footprints[path_cell], self._stopped[path_cell] = 0.0, owed - there

    def _pass_nodes(self, crossing: Ints, left: Ints) -> None:
        """Take off the road those of the EVs that left a path cell which stop, turn for home, or have arrived."""
        agents, path_cells = self._agents, self._path_cells
        np.add.at(self._passed, left, 1.0)
        arriving = set(crossing[agents.path_cell[crossing] == OUT].tolist())
        range_kwh = agents.range_kwh[crossing]
        agents.range_kwh[crossing] = range_kwh - path_cells.driven_minutes[left] * self._kwh_per_minute
        too_far = self._too_far(left, range_kwh)
        may_stop = (path_cells.passes_stop[left] & agents.can_serve[crossing]).nonzero()[0].tolist()
        leaving = set()
        for index in sorted({*may_stop, *too_far}) if too_far else may_stop:
            agent = crossing.item(index)
            if self._leaves_after(agents.ev[agent], left.item(index), range_kwh.item(index), index in too_far):
                leaving.add(agent)
        self.arrived += len(arriving - leaving)
        if arriving or leaving:
            agents.remove(list(arriving | leaving))

    def _leaves_after(self, ev: Ev, path_cell: int, range_kwh: float, too_far: bool) -> bool:
        """Offer the EV to the stations at each node that it reaches on leaving `path_cell`, until one takes it.

        If its lane goes `too_far`, it turns for home at the fork instead of going on.
        """
        (passed, destination, path, position), roads = self._path_cells.passages[path_cell], self._traffic.network.roads
        in_queue = too_far and self.cells.is_queue[self._path_cells.cell[path_cell]]
        for count in range(not in_queue, len(passed) + 1):
            if count:
                road = roads[passed[count - 1]]
                node, range_kwh = road.to_node, range_kwh - road.free_flow_minutes * self._kwh_per_minute
            else:
                node = roads[self.cells.road[self._path_cells.cell[path_cell]]].from_node
            ev.reach(self._place(node, destination, path, position + count), range_kwh)
            stops = count and self._stops(ev)
            if too_far and not stops:
                self._straight_home(ev)
                self.add_ev(ev)
            if stops or too_far:
                for skipped in passed[count:]:
                    self._not_driven[skipped] += 1
                if node != destination:
                    owing = self._forks.entrance_of(path_cell)
                    self._stopped[owing] = self._stopped.get(owing, 0) + 1
                return True
        return False

    def _divert(self) -> None:
        """Move the vehicles that have a closed road ahead to the path that they take from their next node."""
        path_cells, agents = self._path_cells, self._agents
        load = self._fluid + self._footprints
        in_use = (load > 0) | (np.bincount(agents.path_cell, minlength=len(load)) > 0)
        target = self._rows.diversions(in_use)
        self._commit()
        before = summed(path_cells.cell[: len(load)], load, len(self.cells.road))
        self._fluid, self._footprints = (
            summed(target, each[: len(load)], len(path_cells.cell)) for each in (self._fluid, self._footprints)
        )
        after = self._sum_by_cell(self._fluid + self._footprints)
        agents.move(target[agents.path_cell], before, after)
