"""The traffic simulator: the flow on the roads and the stations, on one SimPy clock, stepped by grid steps."""

from collections import defaultdict, deque
from collections.abc import Generator
from dataclasses import replace

import numpy as np
import simpy

from scenarios.arrays import Floats
from scenarios.events import Outages
from scenarios.roads import Node, choose_step_seconds
from scenarios.scenario import Scenario
from simulators.signals import Conditions, Event, TrafficCommand, TrafficReading
from simulators.traffic.drivers import Departure, Departures
from simulators.traffic.evs import Ev
from simulators.traffic.flow import RoadFlow
from simulators.traffic.gridlock import locked_rings, stands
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
        self.roads = RoadFlow(scenario, self._step_seconds, self._stops)
        self._env = simpy.Environment()
        self._stations = [
            StationQueue(self._env, each, settings.drivers, self.roads.add_ev) for each in settings.stations
        ]
        self._stations_at: dict[Node, list[StationQueue]] = defaultdict(list)
        for station, queue in zip(settings.stations, self._stations, strict=True):
            self._stations_at[station.node].append(queue)
        self._departures = departures(scenario, seed, self._period_seconds // self._step_seconds)
        self._fluid_per_step = 0.0
        self._evs_by_step: dict[int, list[Departure]] = {}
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
        for station, kw in zip(self._stations, taken_kw.tolist(), strict=True):
            station.settle(kw * self._scenario.time.grid_step_minutes / 60)

    def reading(self, minute: float = 0.0) -> TrafficReading:
        """Return the present state, with the counts of the last step."""
        cells, vehicles = self.roads.cells, self.roads.by_cell()
        counts = {name: np.array([each.counts.get(name, 0) for each in self._stations], float) for name in _COUNTS}
        queued, offered_kw = vehicles[cells.entry], zip(*(each.tolist() for each in self._offered_kw), strict=True)
        return TrafficReading(
            minute=minute,
            departed=self._departed,
            arrived=self.roads.arrived,
            en_route=self._en_route(),
            vehicle_hours=self._vehicle_hours,
            road_vehicles=np.bincount(cells.road, vehicles, len(cells.entry)) - queued,
            road_entry_queue=queued,
            road_outflow=self.roads.outflow(),
            offered_kw=self._offered_kw[-1] if self._offered_kw else np.zeros(len(self._stations)),
            stations=tuple(station.reading(next(offered_kw, ())) for station in self._stations),
            positions=self.roads.positions(),
            gridlock_minutes=0.0,
            released=self.roads.release.vehicles,
            counts=tuple(self.roads.counts),
            crews=(),
            events=(),
            **counts,
        )

    def _with_gridlock(self, reading: TrafficReading) -> TrafficReading:
        """Return the reading of a step with its gridlock. A ring that stays locked is one event, at its first step."""
        time, names = self._scenario.time, self._scenario.traffic.network.road_names
        outflow_per_step = reading.road_outflow * self._step_seconds / time.grid_step_seconds
        standing = stands(self.roads.cells, reading.road_vehicles, outflow_per_step)
        rings = locked_rings(self.roads.cells, standing, *self.roads.occupancy()) if np.count_nonzero(standing) else []
        told = {
            "gridlock": [ring for ring in rings if self._locked.isdisjoint(ring)],
            "release": self.roads.release.rings,
        }
        events = tuple(
            Event(reading.minute, kind, names[ring[0]], f"it is one of {len(ring)} full roads that wait for each other")
            for kind, own in told.items()
            for ring in own
        )
        self._locked = {road for ring in rings for road in ring}
        if not (rings or events):
            return reading
        return replace(reading, gridlock_minutes=time.grid_step_minutes * bool(rings), events=events)

    def _start_period(self, conditions: Conditions, command: TrafficCommand, outages: Outages) -> None:
        self.roads.restrict(outages.road_share)
        by_route, rerouting, self._evs_by_step = self._departures.plan(conditions, command)
        self.roads.set_departures(by_route, rerouting)
        self._fluid_per_step = float(by_route.sum() + rerouting.sum())
        for index, station in enumerate(self._stations):
            if outages.stations[index]:
                station.shut()
            else:
                invitations, price = float(command.v2g_invitations[index]), float(command.price_per_kwh[index])
                station.invite(invitations / self._period_seconds, price)

    def _drive(self, steps: int) -> Generator[simpy.Event, object, None]:
        drivers = self._scenario.settings.drivers
        for _ in range(steps):
            evs = self._evs_by_step.get(int(self._env.now % self._period_seconds) // self._step_seconds, [])
            self._departed += self._fluid_per_step + len(evs)
            self.roads.add_fluid()
            for driver, pair, route in evs:
                ev = Ev(driver, drivers, self.roads.origin(pair, route))
                if not self._stops(ev):
                    self.roads.add_ev(ev)
            self.roads.advance()
            self._vehicle_hours += self._en_route() * self._step_seconds / 3600
            yield self._env.timeout(self._step_seconds)

    def _stops(self, ev: Ev) -> bool:
        for station in self._stations_at.get(ev.place.node, ()):  # noqa: SIM110 (a generator costs more than an offer)
            if station.offer(ev):
                return True
        return False

    def _en_route(self) -> float:
        return self.roads.total + sum([station.visitors for station in self._stations])
