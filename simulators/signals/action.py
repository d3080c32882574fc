"""What a controller decides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a controller expects of a period, as means over it. It is recorded beside the outcome and moves nothing."""

    served_kw: float
    shed_kw: float
    generators_kw: float
    renewables_kw: float
    renewables_curtailed_kw: float
    v2g_kw: float
    substation_kw: float
    losses_kw: float
    shedding_cost: float
    """In $ for the period."""
    batteries_kw: float = 0.0
    """Their net discharge."""


@dataclass(frozen=True, kw_only=True)
class Action:
    """Changes for the coming period. Whatever is left out stays as it is.

    Gymnasium's entries follow the order of these fields, so a new lever goes after the others.
    """

    open_lines: Sequence[str] = ()
    """Names such as "7-8", with the ends in either order. They are judged together with `close_lines`."""
    close_lines: Sequence[str] = ()
    generator_kw: Mapping[str, float] = field(default_factory=dict)
    """By generator: its set-point. An island's slack balances it instead. 0 turns off one that has a minimum."""
    generator_kvar: Mapping[str, float] = field(default_factory=dict)
    """By generator: its reactive set-point, positive where it supplies."""
    voltage_pu: Mapping[str, float] = field(default_factory=dict)
    """By generator: the voltage that it holds while it is its island's slack."""
    renewable_limit_kw: Mapping[str, float] = field(default_factory=dict)
    """By site: the most that the grid takes. `math.inf` lifts a limit."""
    load_share: Mapping[Any, float] = field(default_factory=dict)
    """By bus: the share of its load to serve. The rest is planned shedding."""
    route_shares: Mapping[tuple[Any, Any], Sequence[float]] = field(default_factory=dict)
    """By (origin, destination): the share advised to take each of the pair's routes, the quickest first. An
    empty list takes the advice back, and leaves the choice to the drivers."""
    ev_route_shares: Mapping[tuple[Any, Any], Sequence[float]] = field(default_factory=dict)
    """The same for the EVs whose drivers have opted in to V2G."""
    v2g_invitations: Mapping[str, float] = field(default_factory=dict)
    """By station: how many EVs to take in each period, at an even pace. `math.inf` invites all that pass."""
    price_per_kwh: Mapping[str, float] = field(default_factory=dict)
    """By station: what drivers are paid."""
    station_limit_kw: Mapping[str, float] = field(default_factory=dict)
    """The most that the grid takes from a station. `math.inf` lifts a limit."""
    battery_kw: Mapping[str, float] = field(default_factory=dict)
    """By battery: its set-point, above 0 where it discharges. An island's slack balances it instead."""
    battery_kvar: Mapping[str, float] = field(default_factory=dict)
    """By battery: its reactive set-point, positive where it supplies."""
    battery_voltage_pu: Mapping[str, float] = field(default_factory=dict)
    """By battery: the voltage that it holds while it is its island's slack."""
    crew_targets: Mapping[str, str | None] = field(default_factory=dict)
    """By crew: the damaged line that it is to drive to and repair. None calls it off."""
    plan: Plan | None = None
    """For this period only."""
