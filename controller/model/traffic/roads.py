"""Dynamic traffic assignment, equations (21)-(31), and road cuts as limits on route advice.

A cut adds no point queue, so one policy's states fit whatever happens. Drivers find their own way round a closed road:
the model advises none onto it, counts on none of the EVs that meet it, and leaves out their delay.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from controller.model.compiler import ColumnsByName, Expression, Model, Relations, parameters, variables
from controller.model.parts import NEGLIGIBLE, Part, State, StateKind
from controller.model.traffic.queues import AT_PEAK, QueueNetwork, Source, comfortable_load
from controller.multistage.stage import Stage, with_rows
from scenarios.arrays import Floats, Ints
from scenarios.roads import Route
from scenarios.scenario import Scenario
from simulators.signals import Observation, Positions

_TIE_HOURS = 1 / 3600
"""Routes whose times differ by less than this count as equally quick."""


@dataclass(frozen=True)
class Tracked(Positions):
    """The positions in the model as a plant. It has no single vehicles to show, but its state needs no measuring."""

    state: Floats
    """The entries of `StageModel.traffic_states`."""


@dataclass(frozen=True)
class Inbound:
    """Groups of vehicles, each with the point queue that it is bound for and its free-flow time there, in periods."""

    queue: Ints
    periods: Floats
    vehicles: Floats

    def towards(self, queues: list[int]) -> "Inbound":
        chosen = (self.queue[:, None] == queues).any(axis=1)
        return Inbound(self.queue[chosen], self.periods[chosen], self.vehicles[chosen])


class Roads(Part):
    """The roads of a model that has the inputs `ev_demand` and `other_demand`.

    `ev_worth` gives the most that an EV less can cost, from the same arguments as `State.lipschitz`.
    """

    def __init__(self, network: QueueNetwork, ev_worth: Callable[[float, int], float]) -> None:
        self._network = network
        self._scenario = network.scenario
        self._traffic = network.scenario.traffic
        self._compliance = network.drivers.compliance
        self._ev_worth = ev_worth
        self._first, self._last = (np.array([cells[end] for cells in network.cells], np.intp) for end in (0, -1))
        self._cell_count = sum(map(len, network.cells))
        self.places = {
            pair: [network.routes.index(route) for route in self._traffic.pairs[pair].routes] for pair in network.pairs
        }
        """By steered pair: its routes' entries of `ev_departing` and `other_departing`, the quickest first."""

    def declare(self, m: Model) -> None:
        network = self._network
        m.ev_departing, m.other_departing, m.ev_offering, m.ev_plain = (
            variables(len(network.routes)) for _ in range(4)
        )
        m.passed, m.held = variables(len(network.queues)), variables(len(network.queues))
        m.due, m.next_due = variables(self._cell_count), variables(self._cell_count)
        m.crowding = variables(len(network.queued_roads))
        m.at_peak, m.peak_extent = variables(len(AT_PEAK) * bool(network.own_routes.extent.any())), parameters(1, 0.0)

    def constraints(self, m: Model) -> Relations:
        for rule in (self._departures, self._conservation, self._under_way, self._road_capacity):
            yield from rule(m)

    def vehicle_hours(self, m: Model) -> Expression:
        """Return the time on the roads. A trip's free-flow time counts when it starts, and queueing when it happens.

        Crowding counts as nearly a period's wait: worth a detour to avoid, but never a reason to hold a vehicle back.
        """
        network, traffic = self._network, self._traffic
        minutes = sum(
            traffic.routes[route].minutes[-1] * (m.ev_departing[place] + m.other_departing[place])
            for place, route in enumerate(network.routes)
        )
        for index, route in enumerate(traffic.routes):
            if route.pair not in self.places and any(flows := network.unadvised(index)):
                minutes += route.minutes[-1] * sum(total(m, each) for each in flows)
        queued = sum(m.held[q] for q, queue in enumerate(network.queues) if not queue.for_evs)
        return minutes / 60 + self._scenario.time.period_hours * (queued + 0.9 * sum(m.crowding.values()))

    def states(self) -> list[State]:
        by_queue = zip(self._network.queues, self._network.cells, strict=True)
        due = State(
            kind=StateKind.FLOW,
            incoming="due",
            outgoing="next_due",
            names=[f"due {queue.name} +{lag}" for queue, cells in by_queue for lag in range(len(cells))],
            measure=self._measured_due,
            lipschitz=self._lipschitz,
        )
        return [due]

    def in_period(self, stage: Stage, columns: ColumnsByName, scenario: Scenario, period: int) -> Stage:
        """Limit the advice for road cuts. A limit binds only pairs with a way round, so the stage stays feasible."""
        if not scenario.events:
            return stage
        network, routes, shares = self._network, self._traffic.routes, scenario.outages(period).road_share
        barred = {each: at for each in network.routes if (at := _barred_at(scenario, routes[each], period)) is not None}
        avoidable = self._avoidable(barred, barred)
        lost = [each for each, at in barred.items() if each in avoidable or at < _last_station(scenario, routes[each])]
        stage = stage.fixed(columns["ev_offering"][[network.routes.index(route) for route in lost]], 0.0)
        stage = self._with_advice_up_to(stage, columns, avoidable, 0.0)
        cut = np.flatnonzero((shares > 0) & (shares < 1)).tolist()
        without_queue = set(cut) - set(network.queued_roads)
        hindered = {route for route in network.routes if not without_queue.isdisjoint(routes[route].roads)}
        for road in cut:
            capacity = shares[road] * self._traffic.network.roads[road].capacity_per_hour * scenario.time.period_hours
            if road in without_queue:
                using = self._avoidable((each for each in hindered if road in routes[each].roads), {*hindered, *barred})
                room = comfortable_load(scenario) * capacity - self._unsteerable(road, using, period)
                stage = self._with_advice_up_to(stage, columns, using, max(room, 0.0))
            else:
                stage = self._with_capacity(stage, columns, road, capacity)
        return stage

    def tidied(self, stage: Stage, columns: ColumnsByName, tie_break: float) -> Stage:
        """Keep every EV available to the stations on its route, unless a road cut bars it.

        Of equally quick routes prefer those with fewer narrow roads. A short window does not see them fill.
        """
        cost = stage.cost.copy()
        for departing in ("ev_departing", "other_departing"):
            cost[columns[departing]] += self._narrowness
        return replace(stage, cost=cost).fixed(columns["ev_plain"][stage.high[columns["ev_offering"]] > 0], 0.0)

    @cached_property
    def _narrowness(self) -> Floats:
        """By steered route: a tiny cost, which grows with the share that a trip takes of each road that can fill."""
        roads, queued = self._traffic.network.roads, set(self._network.queued_roads)
        used = (queued.intersection(self._traffic.routes[route].roads) for route in self._network.routes)
        shares = np.array([sum(1 / roads[road].capacity_per_hour for road in sorted(own)) for own in used], float)
        per_hour = self._scenario.settings.costs.travel_per_vehicle_hour
        return np.asarray(_TIE_HOURS * per_hour * shares / (shares.max(initial=0) or 1), float)

    def advice(self, departing: Floats, period: int) -> dict[tuple[int | str, int | str], list[float]]:
        """Return the route shares that lead to these departures. Those who ignore advice take their own routes."""
        advice, own = {}, self._network.own_routes.shares(period)
        for index, places in self.places.items():
            pair, flows = self._traffic.pairs[index], departing[places]
            flows -= (1 - self._compliance) * flows.sum() * own[list(pair.routes)]
            flows[flows < NEGLIGIBLE] = 0
            flows[0] += not flows.any()
            advice[pair.origin, pair.destination] = (flows / flows.sum()).tolist()
        return advice

    def _departures(self, m: Model) -> Relations:
        """(21): each pair's trips take one of its routes. Those who ignore advice take their own.

        An EV that no station needs may travel as a plain vehicle from the start.
        """
        for place in m.ev_departing:
            yield m.ev_departing[place] == m.ev_offering[place] + m.ev_plain[place]
        for pair, places in self.places.items():
            own = [self._network.unadvised(route) for route in self._traffic.pairs[pair].routes]
            for kind, departing in enumerate((m.ev_departing, m.other_departing)):
                yield sum(departing[place] for place in places) == total(m, self._network.demand(pair)[kind])
                for place, flows in zip(places, own, strict=True):
                    if self._compliance < 1 and len(places) > 1 and flows[kind]:
                        yield departing[place] >= (1 - self._compliance) * total(m, flows[kind])
        for demand, part in AT_PEAK.items() if len(m.at_peak) else ():
            yield total(m, {part: 1}) == m.peak_extent[0] * total(m, {demand: 1})

    def _conservation(self, m: Model) -> Relations:
        """(22), (26)-(31): whatever reaches a point queue in this period passes it or is held."""
        for q, cells in enumerate(self._network.cells):
            yield m.passed[q] + m.held[q] == m.due[cells[0]] + self._arriving(m, q, 0)

    def _under_way(self, m: Model) -> Relations:
        """(23), (24): vehicles under way are part of the state, by the period in which they reach their next queue."""
        for q, cells in enumerate(self._network.cells):
            yield from delay_line(m.due, m.next_due, cells, partial(self._arriving, m, q))

    def _road_capacity(self, m: Model) -> Relations:
        """(25): all classes and routes share what a road admits in a period. Its last part is `crowding`."""
        comfortable = comfortable_load(self._scenario)
        for place, road in enumerate(self._network.queued_roads):
            capacity = self._traffic.network.roads[road].capacity_per_hour * self._scenario.time.period_hours
            yield sum(m.passed[q] for q in self._queues_at(road)) <= comfortable * capacity + m.crowding[place]
            yield m.crowding[place] <= (1 - comfortable) * capacity

    def _arriving(self, m: Model, queue: int, lag: int) -> Expression:
        return total(m, self._network.arrivals[queue].get(lag, {}))

    def _queues_at(self, road: int) -> list[int]:
        return [q for q, queue in enumerate(self._network.queues) if queue.road == road]

    def _measured_due(self, observation: Observation) -> Floats:
        coming, due = inbound(self._network, observation.positions), np.zeros(self._cell_count)
        cell = self._first[coming.queue] + coming.periods.astype(np.intp)
        np.add.at(due, np.minimum(cell, self._last[coming.queue]), coming.vehicles)
        return due

    def _lipschitz(self, slack: float, periods_left: int) -> tuple[Floats, Floats]:
        """One vehicle more can wait at its next road for the rest of the day. One EV less is lost to the stations."""
        queues, sizes, costs = self._network.queues, self._last - self._first + 1, self._scenario.settings.costs
        waiting = costs.travel_per_vehicle_hour * self._scenario.time.period_hours * periods_left
        ev = self._ev_worth(slack, periods_left)
        up = [waiting if queue.steered or not queue.for_evs else 0.0 for queue in queues]
        return np.repeat(up, sizes), np.repeat([ev if queue.for_evs else 0.0 for queue in queues], sizes)

    def _avoidable(self, routes: Iterable[int], shunned: Collection[int]) -> list[int]:
        """Return those `routes` whose pair has a route that is not `shunned`."""
        traffic = self._traffic
        return sorted(
            route
            for route in routes
            if any(each not in shunned for each in traffic.pairs[traffic.routes[route].pair].routes)
        )

    def _with_advice_up_to(self, stage: Stage, columns: ColumnsByName, routes: list[int], most: float) -> Stage:
        """Limit the trips that are advised to take `routes`. Those who ignore advice do not count."""
        if not routes:
            return stage
        network, row = self._network, np.zeros(len(stage.cost))
        for route in routes:
            for departing in ("ev_departing", "other_departing"):
                row[columns[departing][network.routes.index(route)]] = 1
            for (name, index), trips in (term for flows in network.unadvised(route) for term in flows.items()):
                row[columns[name][index]] -= (1 - self._compliance) * trips
        return with_rows(stage, -np.inf, most, (row[None], np.arange(len(row))))

    def _unsteerable(self, road: int, steerable: list[int], period: int) -> float:
        """Return the forecast trips whose own routes take `road`, and that advice cannot move."""
        traffic, own = self._traffic, self._network.own_routes.shares(period).tolist()
        per_hour = sum(
            share * traffic.pairs[route.pair].trips_per_hour * (1 - self._compliance * (index in steerable))
            for index, (route, share) in enumerate(zip(traffic.routes, own, strict=True))
            if share and road in route.roads
        )
        return float(per_hour * self._scenario.demand_factor[period] * self._scenario.time.period_hours)

    def _with_capacity(self, stage: Stage, columns: ColumnsByName, road: int, capacity: float) -> Stage:
        """(25) for what is left of a road that has point queues."""
        comfortable, entering = comfortable_load(self._scenario), columns["passed"][self._queues_at(road)]
        crowding = columns["crowding"][[self._network.queued_roads.index(road)]]
        high = stage.high.copy()
        high[crowding] = (1 - comfortable) * capacity
        terms = (np.ones((1, len(entering))), entering), (-np.ones((1, 1)), crowding)
        return with_rows(replace(stage, high=high), -np.inf, comfortable * capacity, *terms)


def total(m: Model, weights: Mapping[Source, float]) -> Expression:
    """Return a weighted sum of the model's flows."""
    return sum(weight * m.component(name)[index] for (name, index), weight in weights.items())


def delay_line(incoming: Any, outgoing: Any, cells: range, added: Callable[[int], Expression]) -> Relations:
    """Move a state's `cells` on by a period. `added(lag)` is what this period adds to the one `lag` periods later."""
    for lag, cell in enumerate(cells, start=1):
        yield outgoing[cell] == (incoming[cell + 1] if cell + 1 in cells else 0) + added(lag)


def inbound(network: QueueNetwork, positions: Positions) -> Inbound:
    """Return the point queues that the vehicles on the roads are bound for."""
    route, can_serve, after, minutes, queue = network.approaches
    known, seen = 2 * route + can_serve, 2 * positions.route + positions.can_serve
    first = np.searchsorted(known, seen)
    counts = np.searchsorted(known, seen, side="right") - first
    # Each group is paired with every approach of its route and class.
    group = np.repeat(np.arange(len(seen)), counts)
    approach = np.arange(len(group)) + (first - np.cumsum(counts) + counts)[group]
    at = positions.minutes[group]
    bound = (after[approach] < at) & (at <= minutes[approach])
    periods = (minutes[approach] - at) / network.scenario.time.period_minutes
    return Inbound(queue[approach][bound].astype(np.intp), periods[bound], positions.vehicles[group][bound])


def within_reach(scenario: Scenario, positions: Positions, road_share: Floats) -> Positions:
    """Return the positions without counting on the EVs that meet a closed road before any station."""
    can_serve, nodes = positions.can_serve.copy(), {station.node for station in scenario.settings.stations}
    for index in np.unique(positions.route[can_serve]):
        route, passed = scenario.traffic.routes[index], -np.inf
        for node, minutes, road in zip(route.nodes, route.minutes, route.roads, strict=False):
            passed = minutes - 1e-9 if node in nodes else passed
            if not road_share[road]:
                can_serve &= ~(
                    (positions.route == index) & (positions.minutes > passed) & (positions.minutes <= minutes + 1e-9)
                )
    return replace(positions, can_serve=can_serve)


def _barred_at(scenario: Scenario, route: Route, period: int) -> float | None:
    """Return the minutes to the route's first road that is closed when a trip of `period` starts, or gets there."""
    for road, minutes in zip(route.roads, route.minutes, strict=False):
        arrival = period + round(minutes / scenario.time.period_minutes)
        if not (scenario.outages(period).road_share[road] and scenario.outages(arrival).road_share[road]):
            return minutes
    return None


def _last_station(scenario: Scenario, route: Route) -> float:
    nodes = {station.node for station in scenario.settings.stations}
    return max((minutes for node, minutes in zip(route.nodes, route.minutes, strict=True) if node in nodes), default=0)
