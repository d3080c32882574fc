"""Station queues and V2G sessions: equations (32)-(39)."""

import math
from collections import defaultdict

import numpy as np
import pyomo.core as pyo

from controller.model.compiler import Expression, Model, Relations, bounded, constrain, variables
from controller.model.traffic.queues import GateNetwork, Source, consecutive
from controller.model.traffic.roads import total
from scenarios.arrays import Floats


class Sessions:
    """Invitations are paced, so sessions start evenly through a period unless the EVs come too late for that."""

    def __init__(self, network: GateNetwork) -> None:
        self.network = network
        self.stations = network.scenario.settings.stations
        self.periods = network.behaviour.session_minutes / network.scenario.time.period_minutes
        """By station: a session's length."""
        self.slots = consecutive(math.ceil(length) + 1 for length in self.periods)
        """By station: its places in the state. One to spare takes measured sessions that are longer than the mean."""
        self._gates = [
            [number for number, gate in enumerate(network.gates) if gate.station == station]
            for station in range(len(self.stations))
        ]
        self.in_time = [self._in_time(station) for station in range(len(self.stations))]
        """By station and lag: the plug time that a unit of each source could fill in the period of its arrival."""
        self.in_time_slots = consecutive(max([1, *lags]) for lags in self.in_time)

    def plugged(self, station: int, lag: int) -> float:
        """Return the mean share of a period's sessions that is plugged in during the period `lag` after it."""
        ends = np.array([lag + 1.0, lag])
        since_start, since_end = _mean_time_since(ends), _mean_time_since(ends - self.periods[station])
        return round(float(np.subtract(*(since_start - since_end))), 9)

    def staying(self, station: int, lag: int) -> float:
        """Return the share that is still plugged in at the end of that period."""
        return round(min(max(float(self.periods[station]) - lag, 0.0), 1.0), 9)

    def gates(self, station: int) -> list[int]:
        return self._gates[station]

    def _in_time(self, station: int) -> dict[int, dict[Source, float]]:
        """A flow delayed by a fraction of a period comes in the end of one period and the beginning of the next."""
        lags: dict[int, dict[Source, float]] = defaultdict(lambda: defaultdict(float))
        for leg in self.network.legs:
            if self.network.gates[leg.gate].station == station:
                whole, fraction = int(leg.periods // 1), leg.periods % 1
                left = np.array([1 - fraction, 1])
                late, both = _mean_time_since(left) - _mean_time_since(left - self.periods[station])
                for lag, plug_time in ((whole, late), (whole + 1, both - late)):
                    if plug_time > 1e-9:
                        lags[lag][leg.source] += float(leg.weight * plug_time)
        return lags


def _mean_time_since(times: Floats) -> Floats:
    """Return the mean of max(0, time - start), for a start that is uniform between 0 and 1."""
    return np.where(times > 1, times - 0.5, np.maximum(times, 0) ** 2 / 2)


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
