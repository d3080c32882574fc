"""What a controller is shown: only what could be measured or forecast at the time. Nothing here can be changed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress, groupby
from types import MappingProxyType
from typing import Any

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.devices import KINDS
from scenarios.events import EVENT_KINDS, Change, Outages
from scenarios.random_events import RandomEvent
from scenarios.roads import Node
from scenarios.scenario import Scenario
from simulators.signals.action import Action


@dataclass(frozen=True)
class Forecast:
    """The rest of the day. Row 0 is the current period, as measured; later rows are expectations."""

    load_factor: Floats
    """The multiple of each bus's load. Where the buses follow different profiles it is their mean by kW."""
    renewable_kw: Floats
    """Available power, with a column for each site."""
    ev_demand: Floats
    """The multiple of each pair's EV trips."""
    other_demand: Floats
    """The multiple of each pair's other trips."""
    load_error: Floats = field(default_factory=lambda: np.zeros(0))
    """By what share every bus's load differs from its profile. It is part of `load_factor`."""


@dataclass(frozen=True)
class StationReading:
    queued: int
    minutes_left: tuple[float, ...]
    """How long each EV on a plug will stay, as its driver stated."""
    offered_kw: tuple[float, ...]
    """What the plugged EVs could give, in each grid step of the last period's length of time; the latest last."""


@dataclass(frozen=True)
class Positions:
    """Groups of vehicles that are driving or queueing on the roads, one entry each."""

    route: Ints
    """An index into `scenario.traffic.routes`."""
    minutes: Floats
    """How far along the route, in free-flow time."""
    vehicles: Floats
    can_serve: Bools
    """True for an EV that has opted in to V2G and not yet served."""


@dataclass(frozen=True, kw_only=True)
class CrewReading:
    activity: str
    """One of "idle", "driving", "working" and "waiting": for a road to open, or beside another crew on its line."""
    target: str | None = None
    """The damaged line that it has been sent to."""
    node: Node | None = None
    """The node at which it stands, or at which its `road` ends. It is None in a scenario without roads."""
    road: str | None = None
    """The road that it is on, or queues for."""
    road_share: float = 0.0
    """How much of that road is behind it."""
    worked_minutes: float = 0.0
    """The work that has been done on its target. How much more that will take is not known."""


@dataclass(frozen=True)
class Operation:
    """The move of one line, which has been ordered and is under way."""

    minute: float
    """When the line moves."""
    line: str
    closes: bool


@dataclass(frozen=True, kw_only=True)
class Announcement:
    """An event that is to come."""

    period: int
    minute: float
    kind: str
    """As in the scenario file, such as "line_repair"."""
    target: str
    """The name of a line, road or device, or a substation's bus."""
    capacity_share: float
    """What will be left of it: 1 in service, 0 out of it, and for a road anything between."""
    fuel_l: float | None = None
    """The litres that a "refuel" brings. None fills the tank up."""


@dataclass(frozen=True, kw_only=True)
class PossibleEvent:
    """A random event as the scenario states it. Its range and probability take no account of the time that has gone."""

    kind: str
    targets: tuple[str, ...]
    """It comes to all of them at once."""
    first_minute: float
    last_minute: float
    """Every start of a period from the first minute to the last is as likely. One beyond the run never comes."""
    probability: float = 1.0
    notice_minutes: float = 0.0
    capacity_share: float
    """As in an `Announcement`, as is the next."""
    fuel_l: float | None = None
    number: int = 0
    """Its place among the scenario's random entries."""


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """What is read in one grid step. An observation and a trial both have these fields."""

    closed_lines: frozenset[str]
    """Names have the lower bus first. In an observation, a line that an event has just tripped is already open."""
    voltage_pu: Mapping[Any, float] = field(default_factory=dict)
    """By energised bus. On an unbalanced feeder it is the mean of its phases."""
    phase_voltage_pu: Mapping[Any, Mapping[int, float]] = field(default_factory=dict)
    """By energised bus of an unbalanced feeder, and by its live phases 1, 2 and 3."""
    island: Mapping[Any, Any] = field(default_factory=dict)
    """By energised bus: the slack bus of its island."""
    line_kw: Mapping[str, float] = field(default_factory=dict)
    """By line: the power entering at its `from_bus`."""
    line_loading_percent: Mapping[str, float] = field(default_factory=dict)
    """By line that has a rating."""
    substation_kw: float = 0.0
    losses_kw: float = 0.0
    tripped: frozenset[str] = frozenset()
    """The names of the lines that protection has opened, and of the sources that it has stopped."""
    reconnecting: frozenset[str] = frozenset()
    """Those of the stopped sources that come back as the next grid step begins."""

    # The devices' readings, by bus or by name. scenarios/devices declares what each means.
    served_kw: Mapping[Any, float] = field(default_factory=dict)
    shed_planned_kw: Mapping[Any, float] = field(default_factory=dict)
    shed_emergency_kw: Mapping[Any, float] = field(default_factory=dict)
    served_share: Mapping[Any, float] = field(default_factory=dict)
    cold_factor: Mapping[Any, float] = field(default_factory=dict)
    pick_up_factor: Mapping[Any, float] = field(default_factory=dict)
    generator_kw: Mapping[str, float] = field(default_factory=dict)
    generator_kvar: Mapping[str, float] = field(default_factory=dict)
    renewable_used_kw: Mapping[str, float] = field(default_factory=dict)
    station_kw: Mapping[str, float] = field(default_factory=dict)
    fuel_l: Mapping[str, float] = field(default_factory=dict)
    battery_kw: Mapping[str, float] = field(default_factory=dict)
    battery_kvar: Mapping[str, float] = field(default_factory=dict)
    battery_kwh: Mapping[str, float] = field(default_factory=dict)
    extra_load_kw: Mapping[Any, float] = field(default_factory=dict)
    extra_load_kvar: Mapping[Any, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Observation(Measurements):
    """The start of a period. The measurements are of the last grid step before it, so most are empty in period 0."""

    period: int
    minute: float
    load_kw: Mapping[Any, float]
    """By bus: the demand in this period, as is the next."""
    load_kvar: Mapping[Any, float] = field(default_factory=dict)
    renewable_kw: Mapping[str, float]
    """By site: the power available in this period."""
    forecast: Forecast
    switch_operations_left: int
    stations: Mapping[str, StationReading]
    road_vehicles: Mapping[str, float]
    positions: Positions
    levers: Action = field(default_factory=Action)
    """The present setting of every lever but the switches, as the action that would change nothing."""
    refusals: Mapping[str, str] = field(default_factory=dict)
    """Why parts of the last action were not carried out: by lever, by "switching", or by "action" for the whole."""
    damaged_lines: frozenset[str]
    generators_out: frozenset[str] = frozenset()
    """Out of service in this period, as are the next."""
    stations_out: frozenset[str] = frozenset()
    batteries_out: frozenset[str] = frozenset()
    substation_available: Mapping[Any, bool] = field(default_factory=dict)
    """By the bus of each substation: whether it supplies in this period."""
    road_capacity_share: Mapping[str, float] = field(default_factory=dict)
    """By road that is cut: what is left of its capacity, 0 where it is closed."""
    announcements: tuple[Announcement, ...] = ()
    """The events of later periods that are known by now, in order of time."""
    possible_events: tuple[PossibleEvent, ...] = ()
    """The random events that have neither come nor been announced, and still could come."""
    crews: Mapping[str, CrewReading] = field(default_factory=dict)
    """By crew: where it is, and what it does."""
    switching: tuple[Operation, ...] = ()
    """With `grid.switching_minutes`: the operations under way, in order. New ones are judged as if these were done."""
    age_periods: int = 0
    """With `[communication]`: how many periods ago all this was read. Only `period` and `minute` are always of now, and
    the forecast's row 0, `load_kw` and `renewable_kw` are then what was expected of this period."""


def observed_outages(scenario: Scenario, observation: Observation) -> Outages:
    def left(element: str, out: frozenset[str]) -> Floats:
        return np.array([name not in out for name in scenario.names(element)], float)

    supplying = (
        observation.substation_available.get(each.bus, each in scenario.substations)
        for each in scenario.feeder.substations
    )
    shares = {
        "line": left("line", observation.damaged_lines),
        "road": np.array([observation.road_capacity_share.get(name, 1) for name in scenario.names("road")], float),
        "substation": np.fromiter(supplying, float),
    }
    return Outages(shares | {kind.name: left(kind.name, getattr(observation, kind.out)) for kind in KINDS if kind.out})


def outage_fields(scenario: Scenario, outages: Outages) -> dict[str, Any]:
    """Return the fields of an observation that tell what is out of service."""
    cut, substations = outages.road_share < 1, (each.bus for each in scenario.feeder.substations)
    shares = zip(compress(scenario.names("road"), cut.tolist()), outages.road_share[cut].tolist(), strict=True)
    return {
        "damaged_lines": frozenset(compress(scenario.names("line"), outages.lines.tolist())),
        "substation_available": MappingProxyType(dict(zip(substations, (~outages.substations).tolist(), strict=True))),
        "road_capacity_share": MappingProxyType(dict(shares)),
        **{
            kind.out: frozenset(compress(scenario.names(kind.name), outages.out(kind.name)))
            for kind in KINDS
            if kind.out
        },
    }


def brought_forward(scenario: Scenario, observation: Observation, period: int) -> Observation:
    """Return what an observation tells of a later period: the same readings, and what its forecast expected."""
    if not (ahead := period - observation.period):
        return observation
    forecast = Forecast(**{name: rows[ahead:] for name, rows in vars(observation.forecast).items()})
    profiles, buses = scenario.load_profiles, scenario.feeder.bus_index
    load_kva = scenario.feeder.load_kva * profiles.factors[period, profiles.of_bus] * (1 + forecast.load_error[0])
    by_name = {
        "load_kw": (buses, load_kva.real),
        "load_kvar": (buses, load_kva.imag),
        "renewable_kw": (scenario.names("renewable"), forecast.renewable_kw[0]),
    }
    expected: dict[str, Any] = {
        name: MappingProxyType(dict(zip(keys, values.tolist(), strict=True)))
        for name, (keys, values) in by_name.items()
    }
    minute, age = period * scenario.time.period_minutes, observation.age_periods + ahead
    return replace(observation, period=period, minute=minute, age_periods=age, forecast=forecast, **expected)


def tripped_lines(scenario: Scenario, observation: Observation) -> Bools:
    """Return, by line, whether protection has opened it."""
    opened = observation.tripped - observation.closed_lines
    return np.array([name in opened for name in scenario.feeder.line_names], bool)


def after_operations(now: Scenario, closed: Bools, operations: Iterable[Operation]) -> Bools:
    """Return the lines that are closed once these operations are done, as things stand at the start of `now`.

    Since they were ordered, damage may have made them void, or a repair may have laid a loop in their way.
    """
    for _, together in groupby(operations, lambda each: each.minute):
        closed = closed.copy()
        for each in together:
            closed[now.feeder.find_line(each.line)] = each.closes
        closed = now.after_trips(closed, np.zeros_like(closed))
    return closed


def announced_changes(scenario: Scenario, observation: Observation) -> list[Change]:
    elements = [EVENT_KINDS[each.kind][0] for each in observation.announcements]
    return [
        Change(
            each.period, element, scenario.names(element).index(each.target), each.capacity_share, litres=each.fuel_l
        )
        for each, element in zip(observation.announcements, elements, strict=True)
    ]


def announcement(scenario: Scenario, change: Change) -> Announcement:
    return Announcement(
        period=change.period,
        minute=change.period * scenario.time.period_minutes,
        kind=change.kind,
        target=scenario.names(change.element)[change.index],
        capacity_share=change.share,
        fuel_l=change.litres,
    )


def pending_events(scenario: Scenario, observation: Observation) -> tuple[RandomEvent, ...]:
    """Return the observation's `possible_events` in periods and places.

    They equal those of `scenario.random_events`, but for one that was held back so as not to give a surprise away.
    """
    minutes = scenario.time.period_minutes
    elements = [EVENT_KINDS[each.kind][0] for each in observation.possible_events]
    return tuple(
        RandomEvent(
            first=round(each.first_minute / minutes),
            last=round(each.last_minute / minutes),
            probability=each.probability,
            notice_periods=round(each.notice_minutes / minutes),
            element=element,
            indices=tuple(map(scenario.names(element).index, each.targets)),
            share=each.capacity_share,
            litres=each.fuel_l,
            number=each.number,
        )
        for each, element in zip(observation.possible_events, elements, strict=True)
    )


def possible_event(scenario: Scenario, event: RandomEvent) -> PossibleEvent:
    minutes = scenario.time.period_minutes
    return PossibleEvent(
        kind=event.kind,
        targets=tuple(scenario.names(event.element)[index] for index in event.indices),
        first_minute=event.first * minutes,
        last_minute=event.last * minutes,
        probability=event.probability,
        notice_minutes=event.notice_periods * minutes,
        capacity_share=event.share,
        fuel_l=event.litres,
        number=event.number,
    )
