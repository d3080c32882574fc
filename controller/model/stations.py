"""Station queues and V2G sessions: equations (32)-(39)."""

import math

import numpy as np
import pyomo.core as pyo

from controller.model.compiling import Expression, Model, Relations, bounded, constrain, variables
from controller.model.gates import GateNetwork
from scenarios.arrays import Floats


class Sessions:
    """How sessions that start evenly through a period hold their plugs in that period and the following ones."""

    def __init__(self, network: GateNetwork) -> None:
        self.network = network
        self.stations = network.scenario.settings.stations
        self.periods = network.behaviour.session_minutes / network.scenario.time.period_minutes
        """By station: a session's length."""
        self.slots: list[range] = []
        """By station: its places in the state. One to spare takes measured sessions that are longer than the mean."""
        for length in self.periods:
            start = self.slots[-1].stop if self.slots else 0
            self.slots.append(range(start, start + math.ceil(length) + 1))

    def plugged(self, station: int, lag: int) -> float:
        """Return the mean share of them that is plugged in during the period `lag` after their start."""
        ends = np.array([lag + 1.0, lag])
        since_start, since_end = _mean_time_since(ends), _mean_time_since(ends - self.periods[station])
        return round(float(np.subtract(*(since_start - since_end))), 9)

    def staying(self, station: int, lag: int) -> float:
        """Return the share that is still plugged in at the end of that period."""
        return round(float(np.clip(self.periods[station] - lag, 0, 1)), 9)

    def gates(self, station: int) -> list[int]:
        return [number for number, gate in enumerate(self.network.gates) if gate.station == station]


def _mean_time_since(times: Floats) -> Floats:
    """Return the mean of max(0, time - start), for a start that is uniform between 0 and 1."""
    return np.where(times > 1, times - 0.5, np.maximum(times, 0) ** 2 / 2)


def add_stations(m: Model, sessions: Sessions) -> Expression:
    """Add the stations to a model that has roads and `v2g_kw`, and return the vehicle-hours spent at them."""
    count = len(sessions.stations)
    m.acceptance = pyo.Param(range(count), initialize=1.0, mutable=True)
    m.stopping, m.starting, m.queue, m.next_queue, m.offered_kw = (variables(count) for _ in range(5))
    plugs = [(0, each.plugs) for each, slots in zip(sessions.stations, sessions.slots, strict=True) for _ in slots]
    m.plugged, m.next_plugged, m.staying, m.next_staying = (bounded(plugs) for _ in range(4))
    constrain(m, sessions, willing_drivers, station_queue, plug_limit, session_lines, discharge)
    periods = sum(float(sessions.periods[s]) * m.stopping[s] + m.next_queue[s] for s in range(count))
    return sessions.network.scenario.time.period_hours * periods


def willing_drivers(m: Model, sessions: Sessions) -> Relations:
    """(36), (37): only EVs that have not served reach a station, and no more stop than accept its price."""
    for s in m.stopping:
        yield m.stopping[s] == sum(m.held[gate] for gate in sessions.gates(s))
        if sessions.network.behaviour.wary or not sessions.periods[s]:
            for gate in sessions.gates(s):
                yield m.held[gate] <= m.acceptance[s] * (m.passed[gate] + m.held[gate])


def station_queue(m: Model, sessions: Sessions) -> Relations:
    """(33): an EV that has stopped starts its session, waits or gives up."""
    for s in m.queue:
        waiting = m.queue[s] + m.stopping[s] - m.starting[s]
        yield waiting >= 0
        yield m.next_queue[s] <= sessions.network.behaviour.patience * waiting


def plug_limit(m: Model, sessions: Sessions) -> Relations:
    """(35): sessions need plugs, on average over the period and at its end."""
    for s, (station, slots) in enumerate(zip(sessions.stations, sessions.slots, strict=True)):
        yield m.offered_kw[s] <= station.plugs * station.plug_kw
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
        yield m.offered_kw[s] == station.plug_kw * (m.plugged[slots[0]] + sessions.plugged(s, 0) * m.starting[s])
        yield m.v2g_kw[s] <= m.offered_kw[s]
