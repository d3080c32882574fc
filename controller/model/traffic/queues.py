"""Traffic as the planner sees it: point queues, where something can happen to a vehicle, joined by free-flow delays.

A point queue stands at the entry of a road that can fill up, or of a station. Its arrivals either pass or are held. A
held ordinary vehicle waits for a period. A held EV stops at the station, or at a road joins the ordinary queue. A delay
that is no whole number of periods is split between the two nearest, so the mean travel time is kept on short roads too.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from controller.model.traffic.drivers import DriverModel
from controller.model.traffic.rerouting import OwnRoutes, road_use
from controller.model.uncertainty import uncertainty_set
from scenarios.arrays import Floats
from scenarios.scenario import Scenario

Source = tuple[str, int]
"""A flow of the model: a variable's name and index."""

EV_DEMAND: Source = ("ev_demand", 0)
OTHER_DEMAND: Source = ("other_demand", 0)
AT_PEAK: dict[Source, Source] = {EV_DEMAND: ("at_peak", 0), OTHER_DEMAND: ("at_peak", 1)}
"""The part of each demand whose drivers, without advice, share their routes as they do at the peak."""

_COMFORTABLE_LOAD = 0.85
_PEAK_FACTORS: WeakKeyDictionary[Scenario, float] = WeakKeyDictionary()


@dataclass(frozen=True)
class PointQueue:
    stream: str
    """Whose queue it is: one class on one steered route, or all the others that share it."""
    steered: bool
    for_evs: bool
    road: int | None = None
    station: int | None = None

    @property
    def name(self) -> str:
        return f"{self.stream} at " + (f"road {self.road}" if self.station is None else f"station {self.station}")


class Stop(NamedTuple):
    """A queue, and the free-flow time to it from a route's origin."""

    queue: int
    minutes: float


class Approach(NamedTuple):
    """A vehicle of this class that is on `route`, past `after` and not past `minutes`, is bound for `queue`."""

    route: int
    can_serve: bool
    after: float
    minutes: float
    queue: int


class Leg(NamedTuple):
    """`weight` times the flow of `source` reaches `queue` this many `periods` later."""

    source: Source
    queue: int
    periods: float
    weight: float


class QueueNetwork:
    """Steered pairs have queues of their own. The others take their `own_routes`, and share theirs."""

    def __init__(self, scenario: Scenario, drivers: DriverModel) -> None:
        self.scenario = scenario
        self.drivers = drivers
        self.own_routes = OwnRoutes.of(scenario)
        self.pairs = steered_pairs(scenario)
        self.routes = [route for pair in self.pairs for route in scenario.traffic.pairs[pair].routes]
        """The steered routes, in the order of `ev_departing` and `other_departing`."""
        self._approaches: list[Approach] = []
        self.legs: list[Leg] = []
        self._numbers: dict[PointQueue, int] = {}
        self._congestible = congestible_roads(scenario, self.pairs)
        for position, route in enumerate(self.routes):
            self._add_steered(position, route)
        self._add_others()
        self.queues = list(self._numbers)
        approaches = sorted(self._approaches, key=lambda each: (each.route, each.can_serve))
        self.approaches: Floats = np.reshape(approaches, (-1, len(Approach._fields))).T
        """A row for each field of `Approach`, sorted by route and class."""
        self.arrivals: list[dict[int, dict[Source, float]]] = [defaultdict(dict) for _ in self.queues]
        """By queue and by lag in periods: the share of each source that arrives then."""
        for source, queue, periods, weight in self.legs:
            for lag, share in ((int(periods // 1), 1 - periods % 1), (int(periods // 1) + 1, periods % 1)):
                if share:
                    self.arrivals[queue][lag][source] = self.arrivals[queue][lag].get(source, 0) + weight * share
        self.cells = consecutive(max([1, *lags]) for lags in self.arrivals)
        """By queue: its entries of the state `due`. The k-th holds the vehicles due k periods from now."""
        self.queued_roads = sorted({queue.road for queue in self.queues if queue.road is not None})
        """The roads that have a point queue, in the order of `crowding`."""

    def demand(self, pair: int) -> tuple[dict[Source, float], dict[Source, float]]:
        """Return a period's trips of the EVs that may serve, and of all other vehicles, in terms of the inputs."""
        trips = self.scenario.traffic.pairs[pair].trips_per_hour * self.scenario.time.period_hours
        evs, opt_in = trips * self.scenario.v2g_share, self.drivers.opt_in
        return {EV_DEMAND: evs * opt_in}, {EV_DEMAND: evs * (1 - opt_in), OTHER_DEMAND: trips - evs}

    def unadvised(self, route: int) -> tuple[dict[Source, float], dict[Source, float]]:
        """Return the same for a route, if no driver of its pair follows advice."""
        calm, peak = float(self.own_routes.calm[route]), float(self.own_routes.peak[route])
        evs, others = (
            ({source: calm * trips for source, trips in demand.items()} if calm else {})
            | ({AT_PEAK[source]: (peak - calm) * trips for source, trips in demand.items()} if peak != calm else {})
            for demand in self.demand(self.scenario.traffic.routes[route].pair)
        )
        return evs, others

    def _add_steered(self, position: int, route: int) -> None:
        sites = self._sites(route)
        ordinary_queue = partial(PointQueue, f"route {route}", steered=True, for_evs=False)
        ordinary = {
            place: Stop(self._number(ordinary_queue(road=road)), minutes)
            for place, (minutes, road, _) in enumerate(sites)
            if road is not None
        }
        # Past its last station an EV is an ordinary vehicle.
        served_until = max((place + 1 for place, site in enumerate(sites) if site[1] is None), default=0)
        ev_queue = partial(PointQueue, f"EVs of route {route}", steered=True, for_evs=True)
        evs = [
            Stop(self._number(ev_queue(road=road, station=station)), minutes)
            for minutes, road, station in sites[:served_until]
        ]

        def ordinary_from(place: int) -> list[Stop]:
            return [stop for later, stop in ordinary.items() if later >= place]

        for source, stops, can_serve in (
            (("other_departing", position), ordinary_from(0), False),
            (("ev_offering", position), evs + ordinary_from(served_until)[:1], True),
        ):
            self._feed_next(source, 0.0, stops)
            for stop, following in pairwise(stops):
                self._feed_next(("passed", stop.queue), stop.minutes, [following])
            self._mark(route, can_serve, evs + ordinary_from(served_until) if can_serve else stops)
        self._feed_next(("ev_plain", position), 0.0, ordinary_from(0))
        for place, stop in enumerate(evs):
            station = sites[place][2]
            dwell = 0.0 if station is None else self.drivers.session_minutes[station]
            self._feed_next(("held", stop.queue), stop.minutes - dwell, ordinary_from(place))

    def _add_others(self) -> None:
        """Their queues at one road are taken not to delay them at the next."""
        next_stops: dict[int, list[tuple[float, float, int]]] = defaultdict(list)
        traffic, shares = self.scenario.traffic, (self.own_routes.calm + self.own_routes.peak) / 2
        for route in np.flatnonzero(shares).tolist():
            index = traffic.routes[route].pair
            trips_per_hour = float(shares[route]) * traffic.pairs[index].trips_per_hour
            if index in self.pairs or not trips_per_hour:
                continue
            evs, others = self.unadvised(route)
            sites = self._sites(route)
            for minutes, road, _ in sites:
                if road is not None:
                    queue = self._number(PointQueue("others", steered=False, for_evs=False, road=road))
                    for source, trips in (*evs.items(), *others.items()):
                        self._feed(source, queue, minutes, trips)
                    self._approaches += [Approach(route, each, -1.0, minutes, queue) for each in (False, True)]
            stations = [(minutes, station) for minutes, _, station in sites if station is not None]
            stops = []
            for place, (at, station) in enumerate(stations):
                stream = f"other EVs for {[each for _, each in stations[place:]]}"
                stops.append(Stop(self._number(PointQueue(stream, steered=False, for_evs=True, station=station)), at))
            for source, trips in evs.items() if stops else ():
                self._feed(source, stops[0].queue, stops[0].minutes, trips)
            for stop, following in pairwise(stops):
                next_stops[stop.queue].append((trips_per_hour, following.minutes - stop.minutes, following.queue))
            self._mark(route, True, stops)
        for queue, legs in next_stops.items():
            total = sum(trips for trips, _, _ in legs)
            for trips, minutes, following_queue in legs:
                self._feed(("passed", queue), following_queue, minutes, trips / total)

    def _sites(self, index: int) -> list[tuple[float, int | None, int | None]]:
        """Return the minutes, road and station of each place along a route that needs a queue."""
        route = self.scenario.traffic.routes[index]
        stations = self.scenario.settings.stations if self.drivers.can_serve[index] else ()
        sites: list[tuple[float, int | None, int | None]] = []
        for node, minutes, road in zip(route.nodes, route.minutes, (*route.roads, None), strict=True):
            sites += [(minutes, None, number) for number, station in enumerate(stations) if station.node == node]
            if road in self._congestible:
                sites.append((minutes, road, None))
        return sites

    def _number(self, queue: PointQueue) -> int:
        """Return the place of a queue, and add it if it is new."""
        if queue not in self._numbers:
            self._numbers[queue] = number = len(self._numbers)
            if not queue.for_evs:
                self._feed(("held", number), number, self.scenario.time.period_minutes)
        return self._numbers[queue]

    def _feed_next(self, source: Source, minutes: float, stops: list[Stop]) -> None:
        if stops:
            self._feed(source, stops[0].queue, stops[0].minutes - minutes)

    def _feed(self, source: Source, queue: int, minutes: float, weight: float = 1.0) -> None:
        if weight:
            self.legs.append(Leg(source, queue, round(float(minutes) / self.scenario.time.period_minutes, 6), weight))

    def _mark(self, route: int, can_serve: bool, stops: list[Stop]) -> None:
        """Note for which of its `stops` a vehicle is bound on each stretch of a route."""
        queues, after = list(self._numbers), -1.0
        for stop in stops:
            # A vehicle that queues at its origin is past a station there, but not yet on its first road.
            reach = stop.minutes if queues[stop.queue].station is None else stop.minutes - 1e-9
            self._approaches.append(Approach(route, can_serve, after, reach, stop.queue))
            after = max(after, reach)


def consecutive(lengths: Iterable[int]) -> list[range]:
    """Return ranges of these lengths, each beginning where the one before ends."""
    return [range(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0))]


def comfortable_load(scenario: Scenario) -> float:
    """Return the share of a road's capacity above which it counts as full.

    The model's queues take up no room, but real ones spill back and block other routes, so margins keep some spare.
    """
    return _COMFORTABLE_LOAD if scenario.settings.planning.margins else 1.0


def congestible_roads(scenario: Scenario, steered: Collection[int]) -> set[int]:
    """Return the roads that some choice of routes would fill, at the highest demand that is planned for."""
    return set(np.flatnonzero(_excess_per_hour(scenario, steered) > 0).tolist())


def steered_pairs(scenario: Scenario) -> list[int]:
    """Return the pairs that can relieve full roads, then the busiest, preferring those with a detour to a station.

    Relief comes first because a queue that spills back stops the EVs of every pair behind it.
    """
    traffic, count = scenario.traffic, scenario.settings.planning.steered_pairs
    station_nodes = {station.node for station in scenario.settings.stations}

    def rank(index: int) -> tuple[bool, float]:
        quickest, *others = (set(traffic.routes[route].nodes) for route in traffic.pairs[index].routes)
        return not any(station_nodes & other - quickest for other in others), -traffic.pairs[index].trips_per_hour

    busiest = sorted((index for index, pair in enumerate(traffic.pairs) if pair.trips_per_hour), key=rank)
    return sorted(list(dict.fromkeys([*_relieving_pairs(scenario, count), *busiest]))[:count])


def _relieving_pairs(scenario: Scenario, count: int) -> list[int]:
    """Move one pair after another to the route that takes the most excess off the roads, while any does."""
    traffic, chosen = scenario.traffic, list[int]()
    if not traffic.routes:
        return chosen
    pair_of = np.array([route.pair for route in traffic.routes])
    uses, routes = road_use(traffic), np.arange(len(pair_of))
    own = csr_array((OwnRoutes.of(scenario).peak, (pair_of, routes))) @ uses
    moves = (uses - own[pair_of]).tocoo()
    route, road = moves.coords
    moved = moves.data * _peak_trips_per_hour(scenario)[pair_of[route]]
    excess = _excess_per_hour(scenario, ())
    while len(chosen) < count:
        relief = np.bincount(route, np.maximum(excess[road], 0) - np.maximum(excess[road] + moved, 0), len(pair_of))
        relief[np.isin(pair_of, chosen)] = 0
        if relief[best := relief.argmax()] <= 0:
            break
        chosen.append(int(pair_of[best]))
        excess[road[route == best]] += moved[route == best]
    return chosen


def _peak_trips_per_hour(scenario: Scenario) -> Floats:
    if scenario not in _PEAK_FACTORS:
        sets = [uncertainty_set(scenario, period) for period in range(scenario.time.periods)]
        axes = np.eye(len(sets[0].centre))[-2:]
        _PEAK_FACTORS[scenario] = max(axis @ each.furthest(axis) for each in sets for axis in axes)
    factor = _PEAK_FACTORS[scenario]
    return np.array([factor * pair.trips_per_hour for pair in scenario.traffic.pairs], float)


def _excess_per_hour(scenario: Scenario, steered: Collection[int]) -> Floats:
    """Return, by road, how far demand can overfill it if only the `steered` leave their own routes."""
    traffic, shares = scenario.traffic, OwnRoutes.of(scenario).peak.tolist()
    excess: Floats = -comfortable_load(scenario) * np.array(
        [road.capacity_per_hour for road in traffic.network.roads], float
    )
    for index, (pair, trips) in enumerate(zip(traffic.pairs, _peak_trips_per_hour(scenario), strict=True)):
        if index in steered:
            excess[list({road for route in pair.routes for road in traffic.routes[route].roads})] += trips
        else:
            for route in filter(shares.__getitem__, pair.routes):
                excess[list(traffic.routes[route].roads)] += shares[route] * trips
    return excess
