"""What a controller is shown: only what could be measured or forecast at the time. Nothing here can be changed."""

from collections.abc import Mapping
from dataclasses import dataclass

from scenarios.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Forecast:
    """The rest of the day. Row 0 is the current period, as measured; later rows are expectations."""

    load_factor: Floats
    renewable_kw: Floats
    """Available power, with a column for each site."""
    ev_demand: Floats
    """The multiple of each pair's EV trips."""
    other_demand: Floats
    """The multiple of each pair's other trips."""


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
class Observation:
    """The start of a period. Grid readings are those of the last step before it."""

    period: int
    minute: float
    load_kw: Mapping[int, float]
    """By bus: the demand in this period."""
    renewable_kw: Mapping[str, float]
    """By site: the power available in this period."""
    forecast: Forecast
    closed_lines: frozenset[str]
    """Names have the lower bus first."""
    damaged_lines: frozenset[str]
    switch_operations_left: int
    generator_kw: Mapping[str, float]
    voltage_pu: Mapping[int, float]
    """By energised bus; empty in period 0."""
    stations: Mapping[str, StationReading]
    road_vehicles: Mapping[str, float]
    positions: Positions
