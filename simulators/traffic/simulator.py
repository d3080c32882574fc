"""The traffic simulator: the flow on the roads and the stations, on one SimPy clock, stepped by grid steps."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Generator
from dataclasses import replace

import numpy as np
import simpy

from scenarios.arrays import Floats, Ints, frozen
from scenarios.events import Outages
from scenarios.roads import Node, Traffic, choose_step_seconds
from scenarios.scenario import Scenario
from simulators.signals import Conditions, Event, Positions, TrafficCommand, TrafficReading
from simulators.traffic.cells import Cells, summed
from simulators.traffic.drivers import Departures, Driver
from simulators.traffic.evs import ROUNDING, Ev, EvAgents
from simulators.traffic.gridlock import locked_rings, standing_roads
from simulators.traffic.paths import OUT, PathCells
from simulators.traffic.routing import Paths
from simulators.traffic.stations import StationQueue

_COUNTS = ("sessions", "declined", "balked", "gave_up")


class TrafficSimulator:
    """Call `step` for each grid step, and `settle` with the power that the grid took in it."""

    def __init__(self, scenario: Scenario, seed: int, departures: type[Departures] = Departures) -> None:
        settings, traffic, time = scenario.settings, scenario.traffic, scenario.time
        roads = settings.roads
        self._scenario = scenario
        self._step_seconds = time.grid_step_seconds
        if roads:
            self._step_seconds = roads.step_seconds or choose_step_seconds(traffic, time.grid_step_seconds)
        self._period_seconds = time.grid_step_seconds * time.steps_per_period
        cells = Cells(traffic.network, self._step_seconds, roads.wave_speed_share if roads else 1)
        self.roads = RoadFlow(cells, traffic, {station.node for station in settings.stations}, self._stops)
        self._env = simpy.Environment()
        self._stations = [
            StationQueue(self._env, each, settings.drivers, self.roads.add_ev) for each in settings.stations
        ]
        self._stations_at: dict[Node, list[StationQueue]] = defaultdict(list)
        for station, queue in zip(settings.stations, self._stations, strict=True):
            self._stations_at[station.node].append(queue)
        self._departures = departures(scenario, seed, self._period_seconds // self._step_seconds)
        self._fluid_per_step = 0.0
        self._evs_by_step: dict[int, list[tuple[Driver, int]]] = {}
        self._departed = self._vehicle_hours = 0.0
        self._offered_kw: deque[Floats] = deque(maxlen=time.steps_per_period)
        self._locked: set[int] = set()

    def step(self, conditions: Conditions, command: TrafficCommand, outages: Outages) -> TrafficReading:
        """Advance by one grid step. Its arguments are read at the start of each period."""
        start, seconds = self._env.now, self._scenario.time.grid_step_seconds
        if start % self._period_seconds == 0:
            self._start_period(conditions, command, outages)
        self._departed = self._vehicle_hours = 0.0
        self.roads.reset_counts()
        for station in self._stations:
            station.counts.clear()
        if self._scenario.traffic.routes:
            self._env.process(self._drive(seconds // self._step_seconds))
        self._env.run(until=start + seconds)
        # SimPy stops short of events at that very moment, which would hide an EV whose session has just ended.
        while self._env.peek() == self._env.now:
            self._env.step()
        self._offered_kw.append(np.array([station.meter() for station in self._stations]) * 3600 / seconds)
        return self._with_gridlock(self.reading(start / 60))

    def settle(self, taken_kw: Floats) -> None:
        """Take from the batteries what the grid took in the last step, and no more."""
        for station, kw in zip(self._stations, taken_kw, strict=True):
            station.settle(kw * self._scenario.time.grid_step_minutes / 60)

    def reading(self, minute: float = 0.0) -> TrafficReading:
        """Return the present state, with the counts of the last step."""
        cells, vehicles = self.roads.cells, self.roads.by_cell()
        counts = {name: np.array([each.counts[name] for each in self._stations], float) for name in _COUNTS}
        return TrafficReading(
            minute=minute,
            departed=self._departed,
            arrived=self.roads.arrived,
            en_route=self._en_route(),
            vehicle_hours=self._vehicle_hours,
            road_vehicles=np.bincount(cells.road, vehicles, len(cells.entry)) - vehicles[cells.entry],
            road_entry_queue=vehicles[cells.entry],
            road_outflow=self.roads.outflow(),
            offered_kw=self._offered_kw[-1] if self._offered_kw else np.zeros(len(self._stations)),
            stations=tuple(
                station.reading(tuple(float(kw[index]) for kw in self._offered_kw))
                for index, station in enumerate(self._stations)
            ),
            positions=self.roads.positions(),
            gridlock_minutes=0.0,
            events=(),
            **counts,
        )

    def _with_gridlock(self, reading: TrafficReading) -> TrafficReading:
        """Return the reading of a step with its gridlock. A ring that stays locked is one event, at its first step."""
        time, names = self._scenario.time, self._scenario.traffic.network.road_names
        outflow_per_step = reading.road_outflow * self._step_seconds / time.grid_step_seconds
        standing = standing_roads(self.roads.cells, reading.road_vehicles, outflow_per_step)
        rings = locked_rings(standing, self.roads.turns()) if len(standing) > 1 else []
        events = tuple(
            Event(
                reading.minute,
                "gridlock",
                names[ring[0]],
                f"it is one of {len(ring)} full roads that wait for each other",
            )
            for ring in rings
            if self._locked.isdisjoint(ring)
        )
        self._locked = {road for ring in rings for road in ring}
        return replace(reading, gridlock_minutes=time.grid_step_minutes, events=events) if rings else reading

    def _start_period(self, conditions: Conditions, command: TrafficCommand, outages: Outages) -> None:
        self.roads.restrict(outages.road_share)
        fluid, self._evs_by_step = self._departures.plan(conditions, command)
        self.roads.set_departures(fluid)
        self._fluid_per_step = float(fluid.sum())
        for index, station in enumerate(self._stations):
            if outages.stations[index]:
                station.shut()
            else:
                invitations, price = float(command.v2g_invitations[index]), float(command.price_per_kwh[index])
                station.invite(invitations / self._period_seconds, price)

    def _drive(self, steps: int) -> Generator[simpy.Event, object, None]:
        routes, drivers = self.roads.paths.routes, self._scenario.settings.drivers
        for _ in range(steps):
            evs = self._evs_by_step.get(int(self._env.now % self._period_seconds) // self._step_seconds, [])
            self._departed += self._fluid_per_step + len(evs)
            self.roads.add_fluid()
            for driver, route in evs:
                ev = Ev(driver, drivers, route, routes[route].minutes)
                self.roads.steer(ev)
                if not self._stops(ev, routes[ev.route].nodes[0]):
                    self.roads.add_ev(ev)
            self.roads.advance()
            self._vehicle_hours += self._en_route() * self._step_seconds / 3600
            yield self._env.timeout(self._step_seconds)

    def _stops(self, ev: Ev, node: Node) -> bool:
        return node in self._stations_at and any(station.offer(ev) for station in self._stations_at[node])

    def _en_route(self) -> float:
        return self.roads.total + sum(station.visitors for station in self._stations)


class RoadFlow:
    """Everything that is on the roads: ordinary vehicles as a fluid, and EVs as individuals that the fluid carries.

    An EV is counted where it is, but the room that it takes up flows along its route as one vehicle's worth of fluid,
    its *footprint*. Whole vehicles jumping between cells would cost a full road about a tenth of its flow.

    `stops` is asked of each EV that can serve as it reaches one of `stop_nodes`, and takes it off the road.
    """

    def __init__(
        self, cells: Cells, traffic: Traffic, stop_nodes: Collection[Node], stops: Callable[[Ev, Node], bool]
    ) -> None:
        self.cells = cells
        self.paths = Paths(traffic)
        self._path_cells = PathCells(cells, self.paths, stop_nodes)
        self._agents = EvAgents(cells, self._path_cells)
        self._stops = stops
        self._fluid, self._footprints, self._passed = np.zeros((3, 0))
        self._stopped: dict[int, float] = {}
        """By path cell: the footprints still to be taken off it, for EVs that stopped at a station at its end."""
        self._joining: list[tuple[int, Ev]] = []
        self._origin = np.full(len(traffic.routes), -1)
        """By route: the path cell in which its departures queue, once it has had any."""
        self._departing: tuple[Ints, Floats] = (np.zeros(0, np.intp), np.zeros(0))
        self.reset_counts()

    @property
    def total(self) -> float:
        return float(self._fluid.sum()) + len(self._agents.ev) + len(self._joining)

    def reset_counts(self) -> None:
        """Start `arrived` and `outflow` from 0."""
        self.arrived = 0.0
        self._passed.fill(0)
        self._not_driven = np.zeros(len(self.cells.entry))

    def restrict(self, share: Floats) -> None:
        """Set the share of each road's capacity that may enter it. Vehicles bound for a closed road turn away."""
        self.cells.restrict(share)
        closed = frozenset(np.flatnonzero(share == 0).tolist())
        if changed := closed ^ self.paths.closed:
            self._join()
            self.paths.close(closed)
            self._path_cells.relink(changed)
            self._origin.fill(-1)
            self._divert()

    def set_departures(self, vehicles: Floats) -> None:
        """Set the ordinary vehicles, by route, that each call of `add_fluid` queues at their origins."""
        used = np.flatnonzero(vehicles)
        for route in used[self._origin[used] < 0].tolist():
            self._origin[route] = self._path_cells.queue(self.paths.onward(route, 0), 0)
        self._commit()
        self._departing = self._origin[used], vehicles[used]
        # What drains by a share each step would end among the subnormal numbers, on which arithmetic crawls.
        for each in (self._fluid, self._footprints):
            each[each < 1e-100] = 0

    def add_fluid(self) -> None:
        np.add.at(self._fluid, *self._departing)

    def steer(self, ev: Ev) -> None:
        """Put an EV that stands at a node on the path to take from there."""
        if self.paths.closed:
            path = self.paths.onward(ev.route, ev.node)
            ev.divert(path, self.paths.routes[path].minutes)

    def add_ev(self, ev: Ev) -> None:
        """Queue `ev` for the next road of its route, at its origin or at the station that it leaves."""
        self.steer(ev)
        if ev.node == len(self.paths.routes[ev.route].roads):
            self.arrived += 1
        else:
            self._joining.append((self._path_cells.queue(ev.route, ev.node), ev))

    def advance(self) -> None:
        """Move everything by one step."""
        cells, path_cells, movements = self.cells, self._path_cells, self._path_cells.movements
        self._join()
        self._lift_footprints()
        vehicles, flow = movements.flows(self._sum_by_movement(self._fluid + self._footprints))
        share = np.minimum(np.divide(flow, vehicles, out=cells.free_share.copy(), where=vehicles > ROUNDING), 1.0)
        share_by_path_cell = (share[movements.cell] * movements.weight)[path_cells.movement]
        moved = self._fluid * share_by_path_cell
        self._passed += moved
        self.arrived += path_cells.shift(self._fluid, moved)
        path_cells.shift(self._footprints, self._footprints * share_by_path_cell)
        if len(self._agents.ev):
            self._pass_nodes(*self._agents.carry(vehicles, flow, share))

    def by_cell(self) -> Floats:
        """Return the vehicles in each cell, entry queues included."""
        self._join()
        return self._sum_by_cell(self._fluid + np.bincount(self._agents.path_cell, minlength=len(self._fluid)))

    def outflow(self) -> Floats:
        """Return how many vehicles have left each road."""
        return self._path_cells.movements.outflow(self._sum_by_movement(self._passed)) - self._not_driven

    def turns(self) -> Ints:
        """Return a row for each two roads that vehicles are about to pass between."""
        return self._path_cells.movements.turns(self._sum_by_movement(self._fluid + self._footprints))

    def positions(self) -> Positions:
        self._join()
        agents = self._agents
        filled = np.flatnonzero(self._fluid > ROUNDING)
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

    def _commit(self) -> None:
        self._path_cells.commit()
        if added := len(self._path_cells.cell) - len(self._fluid):
            self._fluid, self._footprints, self._passed = (
                np.concatenate([each, np.zeros(added)]) for each in (self._fluid, self._footprints, self._passed)
            )

    def _join(self) -> None:
        """Put the EVs added since the last call at the back of their queues."""
        if not self._joining:
            return
        self._commit()
        queues = self._path_cells.queues
        load = self._fluid[queues] + self._footprints[queues]
        queued = summed(self._path_cells.cell[queues], load, len(self.cells.road))
        path_cells, ahead = [path_cell for path_cell, _ in self._joining], []
        for cell in self._path_cells.cell[path_cells].tolist():
            ahead.append(queued[cell])
            queued[cell] += 1
        np.add.at(self._footprints, path_cells, 1.0)
        self._agents.add([ev for _, ev in self._joining], path_cells, ahead)
        self._joining = []

    def _lift_footprints(self) -> None:
        """Take stopped EVs' footprints off before the junction, so that they use the next road's capacity only once."""
        if self._stopped:
            path_cells, owed = np.fromiter(self._stopped, np.intp), np.fromiter(self._stopped.values(), float)
            taken = np.minimum(owed, self._footprints[path_cells])
            self._footprints[path_cells] -= taken
            left = zip(self._stopped, (owed - taken).tolist(), strict=True)
            self._stopped = {path_cell: each for path_cell, each in left if each}

    def _pass_nodes(self, crossing: Ints, left: Ints) -> None:
        """Take off the road those of the EVs that left a path cell which stop at a station, or have arrived."""
        agents = self._agents
        np.add.at(self._passed, left, 1.0)
        gone = agents.path_cell[crossing] == OUT
        arrived = int(np.count_nonzero(gone))
        for index in (self._path_cells.passes_stop[left] & agents.can_serve[crossing]).nonzero()[0].tolist():
            if self._stops_after(agents.ev[crossing[index]], int(left[index])):
                arrived -= int(gone[index])
                gone[index] = True
        self.arrived += arrived
        if gone.any():
            agents.remove(crossing[gone])

    def _stops_after(self, ev: Ev, path_cell: int) -> bool:
        """Offer the EV to the stations at each node that it reaches on leaving `path_cell`, until one takes it."""
        route, reached = self.paths.routes[ev.route], int(self._path_cells.reaches[path_cell])
        for position in range(self._path_cells.position[path_cell] + 1, reached + 1):
            ev.reach(position)
            if self._stops(ev, route.nodes[position]):
                for road in route.roads[position:reached]:
                    self._not_driven[road] += 1
                if position < len(route.roads):
                    self._stopped[path_cell] = self._stopped.get(path_cell, 0) + 1
                return True
        return False

    def _divert(self) -> None:
        """Move the vehicles that have a closed road ahead to the path that they take from their next node."""
        path_cells, agents = self._path_cells, self._agents
        load = self._fluid + self._footprints
        in_use = (load > 0) | (np.bincount(agents.path_cell, minlength=len(load)) > 0)
        target = path_cells.diversions(in_use)
        self._commit()
        before = summed(path_cells.cell[: len(load)], load, len(self.cells.road))
        old_cell = path_cells.cell[agents.path_cell]
        self._fluid, self._footprints = (
            summed(target, each[: len(load)], len(path_cells.cell)) for each in (self._fluid, self._footprints)
        )
        agents.path_cell = target[agents.path_cell]
        for ev, path in zip(agents.ev, path_cells.path[agents.path_cell].tolist(), strict=True):
            ev.divert(path, self.paths.routes[path].minutes)
        # An EV keeps its relative place in a queue that others have left or joined.
        after = self._sum_by_cell(self._fluid + self._footprints)[path_cells.cell[agents.path_cell]]
        agents.to_go *= np.where(self.cells.is_queue[old_cell], after / np.maximum(before[old_cell], ROUNDING), 1)
