"""How a kind of device is declared: its keys, its levers and its readings.

The referee, observations, tables, charts, Gymnasium and the manual's reference all loop over these declarations.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np

from scenarios.arrays import Floats
from scenarios.settings.general import Drivers, Time
from scenarios.settings.networks import Grid, NumberOrName
from scenarios.settings.types import Name, PowerFactor, Table

HUGE = 1e12
"""No finite setting of a lever is larger."""

Bound = float | str
"""A number, or the name of the device's attribute that holds one."""
Dial = Callable[[float], float]
"""Turns an entry of a Gymnasium action, from -1 to 1, into a lever's setting."""
Conflict = tuple[str, str, str]
"""A key that does not agree with the others, the cause, and the mend."""

D = TypeVar("D")


class Device(Table):
    """The keys that every entry of a scenario's table of devices has."""

    name: Name
    """Its name, which no other device of its kind may have."""
    bus: NumberOrName
    """The bus to which it is connected: its number, or in an OpenDSS feeder its name."""

    from_network: ClassVar[bool] = False
    """Whether the network's file lists it, and not the scenario's."""

    def conflicts(self, sound: Callable[..., bool]) -> Iterator[Conflict]:
        """Yield what is wrong between its keys. `sound(*keys)` says whether those keys were valid by themselves."""
        return iter(())

    def described(self) -> dict[str, Any]:
        """Return what a remote controller is told of it."""
        return self.model_dump()


class Dispatchable(Device):
    """A device that follows set-points of P and Q. A subclass has the keys `p_max_kw` and `q_max_kvar`."""

    if TYPE_CHECKING:
        p_max_kw: float
        q_max_kvar: float | None = None

    @property
    def q_limit_kvar(self) -> float:
        """The most reactive power that it can give or absorb."""
        return 0.75 * self.p_max_kw if self.q_max_kvar is None else self.q_max_kvar

    @property
    def q_min_kvar(self) -> float:
        return -self.q_limit_kvar

    def described(self) -> dict[str, Any]:
        return self.model_dump() | {"q_max_kvar": self.q_limit_kvar}


class Inverter(Device):
    """A device that feeds in at a fixed power factor."""

    power_factor: PowerFactor = 1.0
    """Below 1, it feeds in reactive power with each kW."""

    @property
    def kvar_per_kw(self) -> float:
        """The reactive power that it feeds in with each kW."""
        return math.tan(math.acos(self.power_factor))


class Surroundings(Protocol):
    """The tables of a scenario on which a dial may depend."""

    @property
    def time(self) -> Time: ...

    @property
    def grid(self) -> Grid: ...

    @property
    def drivers(self) -> Drivers: ...


@dataclass(frozen=True)
class Lever:
    """A number that a controller sets for each device. It is the field of `Action` that bears its name."""

    name: str
    unit: str
    meaning: str
    low: Bound
    high: Bound
    start: Bound
    may_be_zero: bool = False
    """Whether 0 is allowed even where `low` is above it."""
    dial: Callable[[Any, Surroundings], Dial | None] | None = None
    """Gives a device's dial, or None to leave it out. The default is linear from `low` over `start` to `high`."""

    def dial_of(self, device: object, surroundings: Surroundings) -> Dial | None:
        if self.dial:
            return self.dial(device, surroundings)
        return linear_dial(*(value_of(bound, device) for bound in (self.low, self.start, self.high)))


class Source(Enum):
    """The part of the plant that gives a reading, and what an observation then shows of it."""

    GRID = "the last grid step"
    WEATHER = "the coming period"
    TRAFFIC = "the last step of the traffic"


@dataclass(frozen=True)
class Feature:
    """A reading as an entry of a Gymnasium observation: 1 at `scale`, and 0 at nothing or, if `signed`, at -`scale`.

    A device whose scale is NaN has no such entry.
    """

    label: str
    scale: Bound
    signed: bool = False
    unbounded: bool = False
    """Whether it can pass any scale. Its entry is then one half at `scale`, and never 1."""


@dataclass(frozen=True)
class Sum:
    """A figure of a run that adds up a reading."""

    name: str
    label: str
    unit: str


@dataclass(frozen=True)
class Reading:
    """A number that the plant gives for each device in each grid step. It is NaN for a device that has none."""

    name: str
    unit: str
    meaning: str
    column: str | None = None
    """Its heading in the kind's table of results, if it is tabulated."""
    observed: bool = True
    """Whether it is the field of `Observation` that bears its name."""
    source: Source = Source.GRID
    start: Bound | None = None
    """What an observation shows before the first grid step. Without it the field is empty then."""
    feature: Feature | None = None
    energy: str | None = None
    """For kW: the name of its sum over all devices in the summary's `energy_kwh`, and with `_kw` in periods.csv."""
    supply: str | None = None
    """For an `energy` that feeds the grid: its label in charts. These and the substation meet load and losses."""
    cost: str | None = None
    """For $/h: the name of its sum in the summary's `cost`, and with `_cost` in periods.csv. It is a social cost."""
    total: Sum | None = None
    """For any other rate per hour: its sum over devices and time, in the summary and in periods.csv."""
    stock: Sum | None = None
    """For what a device holds: its sum over all devices at the end, in the summary's `left`."""
    count: bool = False
    """Whether it is a whole number."""


@dataclass(frozen=True)
class Total:
    """A figure of all a scenario's devices of one kind, which `twin check` shows."""

    name: str
    """Its key under `supply` in the JSON, with its unit."""
    value: float
    words: str
    """How the text says it, with braces for the value."""


@dataclass(frozen=True)
class Kind(Generic[D]):
    """A kind of device. The simulators and the planning model each have a file for it, named like its `table`."""

    name: str
    """In the singular. It heads the devices' names in their table of results, and begins the kinds of their events."""
    table: str
    """In the plural: the table of the scenario file, and that of the results."""
    device: type[D] = field(compare=False)
    levers: tuple[Lever, ...] = field(compare=False, repr=False)
    readings: tuple[Reading, ...] = field(compare=False, repr=False)
    out: str | None = None
    """If events can take one out of service: the field of `Observation` that names those that are."""
    totals: Callable[[Sequence[D]], Iterable[Total]] | None = field(default=None, compare=False, repr=False)
    """Sums up its devices for `twin check`, if a scenario has any."""

    @property
    def can_form_grid(self) -> bool:
        """Whether its devices have the key `grid_forming`, which lets one of them energise an island."""
        return "grid_forming" in getattr(self.device, "model_fields", ())


def value_of(bound: Bound, device: object) -> float:
    return float(getattr(device, bound) if isinstance(bound, str) else bound)


def values_of(bound: Bound, devices: Iterable[object]) -> Floats:
    return np.array([value_of(bound, device) for device in devices], float)


def linear_dial(low: float, start: float, high: float) -> Dial:
    """Return the dial that is `low` at -1, `start` at 0 and `high` at 1, and linear between them."""
    return partial(_between, low, start, high)


def limit_dial(capacity_kw: float) -> Dial:
    """Return the dial of a limit that rises from 0 at -1 to `capacity_kw`, and from an entry of 0 on is lifted."""
    return partial(_limit_kw, capacity_kw)


def voltage_lever(name: str, start: Bound = 1, also: str = "") -> Lever:
    """Return the lever of a kind that can form a grid. `also` tells when else it holds that voltage."""
    meaning = f"The voltage that it holds while it is its island's slack{also}."
    return Lever(name, "pu", meaning, low=0.5, high=1.5, start=start, dial=partial(_voltage_dial, start))


def _voltage_dial(start: Bound, device: object, surroundings: Surroundings) -> Dial:
    (low_pu, high_pu), start_pu = surroundings.grid.voltage_pu, value_of(start, device)
    return linear_dial(min(low_pu, start_pu), start_pu, max(high_pu, start_pu))


def _limit_kw(capacity_kw: float, entry: float) -> float:
    return math.inf if entry >= 0 else (1 + entry) * capacity_kw


def _between(low: float, start: float, high: float, entry: float) -> float:
    return start + entry * (high - start if entry > 0 else start - low)
