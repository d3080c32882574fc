"""Station queues and V2G sessions: equations (32)-(39)."""

import pyomo.core as pyo

from controller.model.compiling import Expression, Model, Relations, bounded, constrain, variables
from controller.model.roads import total
from controller.model.sessions import Sessions


def add_stations(m: Model, sessions: Sessions) -> Expression:
    """Add the stations to a model that has roads and `v2g_kw`, and return the vehicle-hours spent at them."""
    count = len(sessions.stations)
    m.acceptance = pyo.Param(range(count), initialize=1.0, mutable=True)
    m.stopping, m.starting, m.queue, m.next_queue, m.even_kw, m.timely_kw = (variables(count) for _ in range(6))
    m.standing_by = variables(count, 0, None if sessions.network.behaviour.wary else 0)
    m.in_time, m.next_in_time = (variables(sum(map(len, sessions.in_time_slots))) for _ in range(2))
    plugs = [(0, each.plugs) for each, slots in zip(sessions.stations, sessions.slots, strict=True) for _ in slots]
    m.plugged, m.next_plugged, m.staying, m.next_staying = (bounded(plugs) for _ in range(4))
    rules = (willing_drivers, spare_evs, station_queue, plug_limit, session_lines, discharge, timely_arrivals)
    constrain(m, sessions, *rules)
    periods = sum(float(sessions.periods[s]) * m.stopping[s] + m.next_queue[s] for s in range(count))
    return sessions.network.scenario.time.period_hours * periods


def willing_drivers(m: Model, sessions: Sessions) -> Relations:
    """(36), (37): only EVs that have not served reach a station, and no more stop than accept its price."""
    for s in m.stopping:
        yield m.stopping[s] == sum(m.held[gate] for gate in sessions.gates(s))
        if sessions.network.behaviour.wary:
            for gate in sessions.gates(s):
                yield m.held[gate] <= m.acceptance[s] * (m.passed[gate] + m.held[gate])


def spare_evs(m: Model, sessions: Sessions) -> Relations:
    """A margin: willing EVs that pass unneeded stand by for those that fail, up to one for each session."""
    if sessions.network.behaviour.wary:
        for s in m.stopping:
            arriving = sum(m.passed[gate] + m.held[gate] for gate in sessions.gates(s))
            yield m.standing_by[s] <= m.acceptance[s] * arriving - m.stopping[s]
            yield m.standing_by[s] <= m.starting[s]


def station_queue(m: Model, sessions: Sessions) -> Relations:
    """(33): an EV that has stopped starts its session, waits or gives up."""
    for s in m.queue:
        waiting = m.queue[s] + m.stopping[s] - m.starting[s]
        yield waiting >= 0
        yield m.next_queue[s] <= sessions.network.behaviour.patience * waiting


def plug_limit(m: Model, sessions: Sessions) -> Relations:
    """(35): sessions need plugs, on average over the period and at its end."""
    for s, (station, slots) in enumerate(zip(sessions.stations, sessions.slots, strict=True)):
        yield m.even_kw[s] <= station.plugs * station.plug_kw
        yield m.staying[slots[0]] + sessions.staying(s, 0) * m.starting[s] <= station.plugs


def session_lines(m: Model, sessions: Sessions) -> Relations:
    """(32), (34): running sessions are part of the state, by the plugs that they hold in each period to come."""
    for s, slots in enumerate(sessions.slots):
        for lag, slot in enumerate(slots, start=1):
            plugged, staying = (m.plugged[slot + 1], m.staying[slot + 1]) if slot + 1 in slots else (0, 0)
            yield m.next_plugged[slot] == plugged + sessions.plugged(s, lag) * m.starting[s]
            yield m.next_staying[slot] == staying + sessions.staying(s, lag) * m.starting[s]


def discharge(m: Model, sessions: Sessions) -> Relations:
    """(38): a station gives up to the power of its plugged EVs. (39), like (5), is part of the balance."""
    for s, (station, slots) in enumerate(zip(sessions.stations, sessions.slots, strict=True)):
        yield m.even_kw[s] == station.plug_kw * (m.plugged[slots[0]] + sessions.plugged(s, 0) * m.starting[s])
        yield m.v2g_kw[s] <= m.even_kw[s]


def timely_arrivals(m: Model, sessions: Sessions) -> Relations:
    """Nor can it give more than if each willing EV plugged in on arrival, which is less if they come late."""
    for s, (station, slots) in enumerate(zip(sessions.stations, sessions.in_time_slots, strict=True)):
        arriving = m.acceptance[s] * (m.in_time[slots[0]] + total(m, sessions.in_time[s].get(0, {})))
        present = m.plugged[sessions.slots[s][0]] + sessions.staying(s, 0) * m.queue[s]
        yield m.timely_kw[s] == station.plug_kw * (present + arriving)
        yield m.v2g_kw[s] <= m.timely_kw[s]
        for lag, slot in enumerate(slots, start=1):
            earlier = m.in_time[slot + 1] if slot + 1 in slots else 0
            yield m.next_in_time[slot] == earlier + total(m, sessions.in_time[s].get(lag, {}))
