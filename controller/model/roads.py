"""Dynamic traffic assignment: equations (21)-(31), on the network of gates."""

from collections import defaultdict
from collections.abc import Mapping

from controller.model.compiling import Expression, Model, Relations, constrain, variables
from controller.model.gates import GateNetwork, Source
from controller.model.steering import comfortable_load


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
