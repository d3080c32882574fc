"""Dynamic traffic assignment, equations (21)-(31), and road cuts as limits on route advice.

A cut adds no gate, so one policy's states fit whatever happens. Drivers find their own way round a closed road: the
model advises none onto it, counts on none of the EVs that meet it, and leaves out their delay.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from controller.model.compiler import Expression, Model, Relations, constrain, variables
from controller.model.traffic.queues import GateNetwork, Source, comfortable_load
from controller.multistage.stage import Stage, with_rows
from scenarios.arrays import Floats
from scenarios.roads import Route
from scenarios.scenario import Scenario
from simulators.signals import Positions


def add_roads(m: Model, network: GateNetwork) -> Expression:
    """Add the roads to a model that has the two demand inputs, and return the vehicle-hours."""
    slots = sum(map(len, network.slots))
    m.ev_departing, m.other_departing = variables(len(network.routes)), variables(len(network.routes))
    m.ev_offering, m.ev_plain = variables(len(network.routes)), variables(len(network.routes))
    m.passed, m.held = variables(len(network.gates)), variables(len(network.gates))
    m.due, m.next_due = variables(slots), variables(slots)
    m.crowding = variables(len(gated_roads(network)))
    constrain(m, network, departures, conservation, delay_lines, road_capacity)
    return _vehicle_hours(m, network)


def departures(m: Model, network: GateNetwork) -> Relations:
    """(21): each pair's trips take one of its routes. Those who ignore advice take the quickest.

    An EV that no station needs may travel as a plain vehicle from the start.
    """
    for place in m.ev_departing:
        yield m.ev_departing[place] == m.ev_offering[place] + m.ev_plain[place]
    for pair in network.pairs:
        places = [network.routes.index(route) for route in network.scenario.traffic.pairs[pair].routes]
        for departing, demand in zip((m.ev_departing, m.other_departing), network.demand(pair), strict=True):
            yield sum(departing[place] for place in places) == total(m, demand)
            if network.behaviour.compliance < 1 and len(places) > 1:
                yield departing[places[0]] >= (1 - network.behaviour.compliance) * total(m, demand)


def conservation(m: Model, network: GateNetwork) -> Relations:
    """(22), (26)-(31): whatever reaches a gate in this period passes it or is held."""
    for gate, slots in enumerate(network.slots):
        yield m.passed[gate] + m.held[gate] == m.due[slots[0]] + total(m, network.arrivals[gate].get(0, {}))


def delay_lines(m: Model, network: GateNetwork) -> Relations:
    """(23), (24): vehicles under way are part of the state, by the period in which they are due at their next gate."""
    for gate, slots in enumerate(network.slots):
        for lag, slot in enumerate(slots, start=1):
            earlier = m.due[slot + 1] if slot + 1 in slots else 0
            yield m.next_due[slot] == earlier + total(m, network.arrivals[gate].get(lag, {}))


def road_capacity(m: Model, network: GateNetwork) -> Relations:
    """(25): all classes and routes share what a road admits in a period. Its last part is `crowding`."""
    scenario, comfortable = network.scenario, comfortable_load(network.scenario)
    entering = defaultdict(list)
    for number, gate in enumerate(network.gates):
        if gate.road is not None:
            entering[gate.road].append(m.passed[number])
    for place, road in enumerate(gated_roads(network)):
        capacity = scenario.traffic.network.roads[road].capacity_per_hour * scenario.time.period_hours
        yield sum(entering[road]) <= comfortable * capacity + m.crowding[place]
        yield m.crowding[place] <= (1 - comfortable) * capacity


def gated_roads(network: GateNetwork) -> list[int]:
    return sorted({gate.road for gate in network.gates if gate.road is not None})


def total(m: Model, weights: Mapping[Source, float]) -> Expression:
    """Return a weighted sum of the model's flows."""
    return sum(weight * m.component(name)[index] for (name, index), weight in weights.items())


def _vehicle_hours(m: Model, network: GateNetwork) -> Expression:
    """A trip's free-flow time counts when it starts, and queueing when it happens.

    Crowding counts as nearly a period's wait: worth a detour to avoid, but never a reason to hold a vehicle back.
    """
    traffic = network.scenario.traffic
    minutes = sum(
        traffic.routes[route].minutes[-1] * (m.ev_departing[place] + m.other_departing[place])
        for place, route in enumerate(network.routes)
    )
    for index, pair in enumerate(traffic.pairs):
        if index not in network.pairs:
            minutes += traffic.routes[pair.routes[0]].minutes[-1] * sum(
                total(m, each) for each in network.demand(index)
            )
    queued = sum(m.held[number] for number, gate in enumerate(network.gates) if not gate.for_evs)
    return minutes / 60 + network.scenario.time.period_hours * (queued + 0.9 * sum(m.crowding.values()))


if TYPE_CHECKING:
    from controller.model.stage import StageModel


def with_road_cuts(model: "StageModel", stage: Stage, period: int) -> Stage:
    """No limit can make a stage infeasible, since each binds only the pairs that have a way round."""
    scenario, network = model.scenario, model.network
    routes, shares, gated = scenario.traffic.routes, scenario.outages(period).road_share, gated_roads(network)
    barred = {route: at for route in network.routes if (at := _barred_at(scenario, routes[route], period)) is not None}
    avoidable = _avoidable(model, barred, barred)
    lost = [route for route, at in barred.items() if route in avoidable or at < _last_station(scenario, routes[route])]
    stage = stage.fixed(model.columns["ev_offering"][[network.routes.index(route) for route in lost]], 0.0)
    stage = _with_advice_up_to(model, stage, avoidable, 0.0)
    cut = np.flatnonzero((shares > 0) & (shares < 1)).tolist()
    hindered = {
        route for route in network.routes if any(road in cut and road not in gated for road in routes[route].roads)
    }
    for road in cut:
        capacity = shares[road] * scenario.traffic.network.roads[road].capacity_per_hour * scenario.time.period_hours
        if road in gated:
            stage = _with_capacity(model, stage, road, capacity)
        else:
            using = _avoidable(
                model, (route for route in hindered if road in routes[route].roads), {*hindered, *barred}
            )
            room = comfortable_load(scenario) * capacity - _unsteerable(model, road, using, period)
            stage = _with_advice_up_to(model, stage, using, max(room, 0.0))
    return stage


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


def _avoidable(model: "StageModel", routes: Iterable[int], shunned: Collection[int]) -> list[int]:
    """Return those `routes` whose pair has a route that is not `shunned`."""
    traffic = model.scenario.traffic
    return sorted(
        route
        for route in routes
        if any(each not in shunned for each in traffic.pairs[traffic.routes[route].pair].routes)
    )


def _with_advice_up_to(model: "StageModel", stage: Stage, routes: list[int], most: float) -> Stage:
    """Limit the trips that are advised to take `routes`. Those who ignore advice do not count."""
    if not routes:
        return stage
    network, traffic, row = model.network, model.scenario.traffic, np.zeros(len(stage.cost))
    for route in routes:
        for departing in ("ev_departing", "other_departing"):
            row[model.columns[departing][network.routes.index(route)]] = 1
        if route == traffic.pairs[pair := traffic.routes[route].pair].routes[0]:
            for (name, _), trips in (term for demand in network.demand(pair) for term in demand.items()):
                row[model.columns[name]] -= (1 - network.behaviour.compliance) * trips
    return with_rows(stage, -np.inf, most, (row[None], np.arange(len(row))))


def _unsteerable(model: "StageModel", road: int, steerable: list[int], period: int) -> float:
    """Return the forecast trips whose quickest route takes `road`, and that advice cannot move."""
    scenario, following = model.scenario, model.behaviour.compliance
    per_hour = sum(
        pair.trips_per_hour * (1 - following * (pair.routes[0] in steerable))
        for pair in scenario.traffic.pairs
        if pair.routes and road in scenario.traffic.routes[pair.routes[0]].roads
    )
    return float(per_hour * scenario.demand_factor[period] * scenario.time.period_hours)


def _with_capacity(model: "StageModel", stage: Stage, road: int, capacity: float) -> Stage:
    """(25) for what is left of a road that has gates."""
    network, comfortable = model.network, comfortable_load(model.scenario)
    entering = model.columns["passed"][[number for number, gate in enumerate(network.gates) if gate.road == road]]
    crowding = model.columns["crowding"][[gated_roads(network).index(road)]]
    high = stage.high.copy()
    high[crowding] = (1 - comfortable) * capacity
    terms = (np.ones((1, len(entering))), entering), (-np.ones((1, 1)), crowding)
    return with_rows(replace(stage, high=high), -np.inf, comfortable * capacity, *terms)
