"""What a feeder is made of, whatever file it came from. Impedances are per unit on 1 MVA.

A field that is left out of comparisons bears on no result by itself, and is left out of fingerprints too.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Literal

BusId = int | str
"""A bus's number in its file, or in an OpenDSS feeder its name in lower case."""

BASE_KVA = 1000.0
RATIOS = (0.5, 2.0)
"""An off-nominal ratio outside these is a mistake in the file, such as a transformer the wrong way round."""
SWITCH_PU = 1e-7
"""A smaller impedance counts as none. Rounding in its current would pass the tolerance of the flow, 1e-8 pu."""


@dataclass(frozen=True)
class Bus:
    """A bus with its nominal load, which the scenario's load profile multiplies."""

    id: BusId
    load_kw: float = 0.0
    load_kvar: float = 0.0
    shunt_kw: float = 0.0
    """Drawn at 1 pu."""
    shunt_kvar: float = 0.0
    """Drawn at 1 pu; a capacitor's is negative."""
    kv: float | None = field(default=None, compare=False)
    """The nominal voltage, if the file gives it."""
    position: tuple[float, float] | None = field(default=None, compare=False)
    """East and north as the file gives them: degrees, metres or the units of a drawing."""
    zip_shares: tuple[float, float, float, float] | None = None
    """If its load depends on the voltage: the shares of its kW that are a constant impedance and a constant current,
    and then those of its kvar. The rest is a constant power."""

    def __repr__(self) -> str:
        return _without_defaults(self)


@dataclass(frozen=True)
class Line:
    """A line, a transformer, or with no impedance a switch between two buses."""

    from_bus: BusId
    to_bus: BusId
    r_pu: float
    x_pu: float
    b_pu: float = 0.0
    rating_kva: float | None = None
    """The rated current times the nominal voltage; None where there is no limit."""
    closed: bool = True
    ratio: float = 1.0
    """A transformer's off-nominal turns ratio: an ideal one at `from_bus` divides that bus's voltage by it."""
    shift_degree: float = 0.0
    """By how much that ideal transformer delays the angle."""
    g_pu: float = 0.0
    """Shunt conductance, such as a transformer's iron losses. Like `b_pu`, half is at each end of the impedance."""
    kind: Literal["line", "transformer", "switch"] = field(default="line", compare=False)
    has_switch: bool = field(default=True, compare=False)
    """False only where the file lists switches, and none on this line."""

    def __repr__(self) -> str:
        return _without_defaults(self)


@dataclass(frozen=True)
class Substation:
    """A connection to the bulk grid. While it supplies, it is a slack bus that holds `vm_pu`."""

    bus: BusId
    vm_pu: float
    va_degree: float = 0.0
    """Its angle ahead of the first substation to which closed lines join it."""
    limit_kw: float | None = field(default=None, compare=False)
    """What the file says that it can give. It is only warned of."""


@dataclass(frozen=True)
class Stub:
    """A line that the file has open at one end only. What it draws from the other is part of that bus's shunt."""

    line: int
    """An index."""
    bus: BusId
    kva: complex
    """What it draws there at 1 pu."""
    charging_pu: complex
    """Its `g_pu` and `b_pu` once it is closed. Its `Line` has none, so that they are not counted twice."""


@dataclass(frozen=True)
class StaticGenerator:
    """Generation in the network's file that feeds in a set power, such as a solar roof or a negative load."""

    name: str
    bus: BusId
    kw: float
    kvar: float
    scaling: float = 1.0


@dataclass(frozen=True)
class Machine:
    """A generator in the network's file that can be dispatched."""

    name: str
    bus: BusId
    kw: float
    p_min_kw: float
    p_max_kw: float
    q_max_kvar: float | None
    kvar: float = 0.0
    vm_pu: float | None = None
    """The voltage that it holds, if it holds one."""


@dataclass(frozen=True)
class Storage:
    """A battery in the network's file. None stands for what the file leaves open."""

    name: str
    bus: BusId
    kw: float
    """What it gives to the grid, as does `kvar`. Below 0 it charges."""
    kvar: float
    p_max_kw: float
    q_max_kvar: float
    energy_kwh: float
    min_kwh: float
    charge_share: float | None
    """Its state of charge, as a share of `energy_kwh`."""
    efficiency: float | None
    """Of charging, and again of discharging."""
    simplified: tuple[str, ...] = ()
    """What the file says of it that a battery cannot hold, in the words of a warning."""


def tightest(bands_pu: Iterable[tuple[float | None, float | None]]) -> tuple[float, float] | None:
    """Return the highest of the lower limits and the lowest of the upper ones. Those that are missing do not count."""
    given = [(low, high) for low, high in bands_pu if low is not None and high is not None and low < high]
    return (max(low for low, _ in given), min(high for _, high in given)) if given else None


def _without_defaults(element: Bus | Line) -> str:
    values = {each.name: value for each in fields(element) if (value := getattr(element, each.name)) != each.default}
    shown = (f"{name}={value:g}" if isinstance(value, float) else f"{name}={value!r}" for name, value in values.items())
    return f"{type(element).__name__}({', '.join(shown)})"
