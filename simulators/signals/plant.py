"""What passes between the parts of the plant. Arrays follow the scenario's order of buses, lines, sites and so on."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.devices import LEVERS
from scenarios.devices.kind import values_of
from scenarios.scenario import Scenario
from simulators.signals.observation import CrewReading, Forecast, Positions, StationReading

ROUTE_LEVERS = ("route_shares", "ev_route_shares")
CREW_LEVER, NO_LINE = "crew_targets", -1
Levers = Mapping[str, Floats]
"""The setting of every lever but the switches, by its name in `Action`: an array by device, route or crew.

The shares of a pair that has no advice are all 0. A crew's target is the index of a line, or `NO_LINE`.
"""


def initial_levers(scenario: Scenario) -> Levers:
    own = {lever.name: values_of(lever.start, scenario.devices(kind)) for kind, lever in LEVERS}
    own[CREW_LEVER] = np.full(len(scenario.settings.crews), float(NO_LINE))
    return own | dict.fromkeys(ROUTE_LEVERS, np.zeros(len(scenario.traffic.routes)))


@dataclass(frozen=True)
class Event:
    minute: float
    kind: str
    target: str
    reason: str


@dataclass(frozen=True)
class Conditions:
    """The weather and demand of one period."""

    period: int
    load_kw: Floats
    load_kvar: Floats
    renewable_kw: Floats
    ev_demand: float
    other_demand: float
    forecast: Forecast
    extra_load_kw: Floats | float = 0.0
    """By bus: what other simulators add to the demand of one grid step, as is the next."""
    extra_load_kvar: Floats | float = 0.0


@dataclass(frozen=True)
class TrafficCommand:
    """The levers that the roads and the stations' queues follow."""

    route_shares: Floats
    ev_route_shares: Floats
    v2g_invitations: Floats
    price_per_kwh: Floats

    @classmethod
    def of(cls, levers: Levers) -> "TrafficCommand":
        return cls(*(levers[each.name] for each in fields(cls)))


@dataclass(frozen=True, kw_only=True)
class GridReading:
    """One solved grid step. Voltages are NaN where dark, loadings where a line has no rating."""

    minute: float
    closed: Bools
    vm_pu: Floats
    va_degree: Floats
    injection_kw: Floats
    injection_kvar: Floats
    island: Floats
    """By bus: the index of its island's slack bus, NaN where dark."""
    phase_vm_pu: Floats | None = None
    """By bus and phase, if the flow has phases; as is the next."""
    phase_va_degree: Floats | None = None
    line_kw: Floats
    loading_percent: Floats
    devices: Mapping[str, Floats]
    """The devices' declared readings by name, but those of the traffic."""
    substation_kw: float
    losses_kw: float
    violations: frozenset[str]
    violations_per_hour: float
    """What the score charges for them, in $/h."""
    phase_troubles: frozenset[str] = frozenset()
    """The kinds of those that the step had."""
    blackout: bool
    """Whether an island's flow had no solution with all that was asked of it."""
    tripped: frozenset[str]
    """As in `Measurements`, as is the next."""
    reconnecting: frozenset[str]
    events: tuple[Event, ...]


class RoadCounts(NamedTuple):
    """The vehicles of one step of the traffic model, by road. The first two are counted at its start."""

    queueing: Floats
    """In its entry queue."""
    driving: Floats
    entered: Floats
    """From its entry queue."""
    left: Floats


@dataclass(frozen=True, kw_only=True)
class TrafficReading:
    """One grid step of traffic: flows and counts during it, stocks at its end."""

    minute: float
    departed: float
    arrived: float
    en_route: float
    vehicle_hours: float
    road_vehicles: Floats
    road_entry_queue: Floats
    road_outflow: Floats
    offered_kw: Floats
    """By station: the mean power that the plugged EVs could give."""
    sessions: Floats
    declined: Floats
    balked: Floats
    gave_up: Floats
    stations: tuple[StationReading, ...]
    positions: Positions
    gridlock_minutes: float
    """The step's length if a ring of roads is locked at its end, else 0."""
    released: float
    """The vehicles that were moved on to a full road, to drain such a ring."""
    counts: tuple[RoadCounts, ...] = ()
    """For each step of the traffic model in this grid step, if there are crews to be held up."""
    crews: tuple[CrewReading, ...] = ()
    events: tuple[Event, ...] = ()

    @property
    def plugged(self) -> list[int]:
        return [len(station.minutes_left) for station in self.stations]

    @property
    def queued(self) -> list[int]:
        return [station.queued for station in self.stations]
