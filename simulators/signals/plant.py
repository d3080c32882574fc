"""What passes between the parts of the plant. Arrays follow the scenario's order of buses, lines, sites and so on."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.scenario import Scenario
from simulators.signals.observation import Forecast, Positions, StationReading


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
    road_capacity_share: Floats | None = None
    """By road: what is left of its capacity, 0 where it is closed. None where all roads are whole."""
    station_out: Bools | None = None
    """By station: whether it is out of service. None where none is."""


@dataclass(frozen=True)
class GridCommand:
    """The setting of every lever of the grid."""

    closed: Bools
    generator_kw: Floats
    generator_kvar: Floats
    voltage_pu: Floats
    renewable_limit_kw: Floats
    load_share: Floats
    station_limit_kw: Floats

    @classmethod
    def initial(cls, scenario: Scenario) -> "GridCommand":
        settings = scenario.settings
        return cls(
            closed=scenario.initially_closed,
            generator_kw=np.array([generator.initial_kw for generator in settings.generators]),
            generator_kvar=np.zeros(len(settings.generators)),
            voltage_pu=np.ones(len(settings.generators)),
            renewable_limit_kw=np.full(len(settings.renewables), np.inf),
            load_share=np.ones(len(scenario.feeder.buses)),
            station_limit_kw=np.full(len(settings.stations), np.inf),
        )


@dataclass(frozen=True)
class TrafficCommand:
    """The setting of every lever of the roads and stations. Shares are by route."""

    route_shares: Floats
    ev_route_shares: Floats
    v2g_invitations: Floats
    price_per_kwh: Floats

    @classmethod
    def initial(cls, scenario: Scenario) -> "TrafficCommand":
        quickest = np.zeros(len(scenario.traffic.routes))
        quickest[[pair.routes[0] for pair in scenario.traffic.pairs]] = 1
        nothing = np.zeros(len(scenario.settings.stations))
        return cls(quickest, quickest, nothing, nothing)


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
    """By bus: the id of the bus that leads its island, NaN where dark."""
    line_kw: Floats
    loading_percent: Floats
    demand_kw: Floats
    served_kw: Floats
    shed_planned_kw: Floats
    shed_emergency_kw: Floats
    generator_kw: Floats
    generator_kvar: Floats
    available_kw: Floats
    renewable_kw: Floats
    station_kw: Floats
    substation_kw: float
    losses_kw: float
    violations: frozenset[str]
    events: tuple[Event, ...]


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
