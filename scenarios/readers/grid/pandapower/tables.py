"""A pandapower network as rows of plain values, and its buses while the other elements are attached to them."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from scenarios import limits
from scenarios.equipment import BASE_KVA, Bus, tightest
from scenarios.errors import InputError, warn_of
from scenarios.readers.text import LARGEST

Refusal = Callable[[str, str], InputError]
"""Makes the error from a cause and a mend."""
SAVE_AGAIN = "Open the network in pandapower 3, and save it again with to_json or to_excel."
CONVERT = (
    "Convert it in Python, if you trust it: import pandapower as pp; pp.to_json(pp.from_json('old.json'), 'new.json'). "
    "For a workbook use from_excel."
)
MODELLED = (
    *("bus", "bus_geodata", "controller", "line", "trafo", "trafo3w", "impedance", "switch", "load", "motor", "ward"),
    *("xward", "shunt", "sgen", "gen", "ext_grid", "storage", "asymmetric_load", "asymmetric_sgen"),
)
UNMODELLED = (
    *("dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("bus_dc", "line_dc", "source_dc", "load_dc"),
)
"""With `MODELLED`, all of pandapower's tables that bear on its flow."""

_WITHOUT_ELEMENTS = re.compile(
    r"_.*|res_.*|.*(std_types|profiles|characteristic|_table|_cost|_spline)"
    r"|std_types\|.*|line_geodata|measurement|group|dtypes|loadcases|substation|protection|output_writer"
)
_Default = TypeVar("_Default")
_LONGEST_POINT = 500
_NO_BOUND_MW = 1e6
"""pandapower writes a huge number where a source has no limit."""


def bears_on_the_flow(table: str) -> bool:
    return table in MODELLED or table in UNMODELLED


def is_users_own(table: str) -> bool:
    """Whether neither pandapower nor SimBench writes such a table."""
    return not (bears_on_the_flow(table) or _WITHOUT_ELEMENTS.fullmatch(table))


@dataclass(frozen=True)
class Element:
    """One row. An empty cell is None."""

    table: str
    index: int
    values: Mapping[str, object]
    refuse: Refusal

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def error(self, cause: str, mend: str) -> InputError:
        return self.refuse(f"{self} {cause}", mend)

    def unmodelled(self, what: str, mend: str = "Take it out of service, or replace it.") -> InputError:
        return self.error(f"{what}, which this release does not model", mend)

    def no_column(self, column: str) -> InputError:
        mend = "Add it, or save the network again from pandapower 3 if an older release wrote it."
        return self.refuse(f"the table '{self.table}' has no column '{column}'", mend)

    def number(self, column: str) -> float:
        value = self._stated(column)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= LARGEST:
            mend = f"Write a number such as 0.5, below {LARGEST:g}; in a workbook, not as text."
            raise self.error(f"has {column} = {value!r:.40}, which is not a usable number", mend)
        return float(value)

    def optional(self, column: str, default: _Default) -> float | _Default:
        return default if self.values.get(column) is None else self.number(column)

    def limit(self, column: str) -> float | None:
        """Return a rating or a bound, or None where there is none."""
        return None if self.values.get(column) in (math.inf, -math.inf, "inf", "-inf") else self.optional(column, None)

    def bound(self, column: str) -> float | None:
        """Return a source's limit of power or energy, or None where there is none."""
        value = self.limit(column)
        return None if value is None or abs(value) >= _NO_BOUND_MW else value

    def kva(self, active: str = "p_mw", reactive: str = "q_mvar") -> complex:
        return 1e3 * complex(self.number(active), self.number(reactive))

    def positive(self, column: str) -> float:
        if (value := self.number(column)) < 1 / LARGEST:
            raise self.error(f"has {column} = {value:g}", "Give a value above 0.")
        return value

    def amount(self, column: str) -> float:
        if (value := self.number(column)) < 0:
            raise self.error(f"has {column} = {value:g}", "Give a value of 0 or more.")
        return value

    def reference(self, column: str) -> int:
        if not (value := self.number(column)).is_integer():
            raise self.error(f"has {column} = {value:g}, which is not an index", "Write a whole number.")
        return int(value)

    def flag(self, column: str, default: bool | None = None) -> bool:
        if default is not None and self.values.get(column) is None:
            return default
        if (value := self._stated(column)) not in (True, False):
            raise self.error(f"has {column} = {value!r:.40}", "Write true or false.")
        return bool(value)

    def choice(self, column: str, *choices: str | None) -> str | None:
        """None among the choices allows an empty cell."""
        value = self.values.get(column)
        value = None if value in ("", "None", "nan") else value
        if value not in choices:
            raise self.error(f"has {column} = {value!r:.40}", f"Write one of {', '.join(filter(None, choices))}.")
        return choices[choices.index(value)]

    def _stated(self, column: str) -> object:
        if column not in self.values:
            raise self.no_column(column)
        if self.values[column] is None:
            raise self.error(f"has no value for {column}", "Fill it in.")
        return self.values[column]


@dataclass(frozen=True)
class Table:
    name: str
    columns: Sequence[object]
    rows: Sequence[tuple[object, Sequence[object], Refusal]]
    """The index, the cells, and how to refuse the row at its place."""

    def elements(self) -> list[Element]:
        found: dict[int, Element] = {}
        columns = [str(column) for column in self.columns]
        named = [column for column in columns if column]
        repeated = len(set(named)) < len(named)
        for index, cells, refuse in self.rows:
            if repeated or len(cells) != len(columns):
                raise refuse(f"the table '{self.name}' does not have one cell for each column's name", SAVE_AGAIN)
            if isinstance(index, bool) or not isinstance(index, int | float) or not 0 <= index <= LARGEST or index % 1:
                mend = "Begin each row with its index, a whole number of 0 or more."
                raise refuse(f"{index!r:.40} is not an index of the table '{self.name}'", mend)
            if index in found:
                raise refuse(f"{self.name} {int(index)} is listed twice", "Give each its own index.")
            values = {column: None if cell != cell else cell for column, cell in zip(columns, cells, strict=True)}
            found[int(index)] = Element(self.name, int(index), values, refuse)
        return list(found.values())


@dataclass(frozen=True)
class Net:
    """A whole network, from a file or from memory."""

    source: str
    """What a warning calls it."""
    tables: Mapping[str, Table]
    parameters: Mapping[str, object]
    """Such as `f_hz` and `user_pf_options`."""
    refuse: Refusal
    own_tables: Sequence[str] = ()
    """The names of those that the user has added."""
    series: Sequence[str] = ()
    """The names of the tables of `net.profiles` that have rows."""

    def elements(self, table: str) -> list[Element]:
        return self.tables[table].elements() if table in self.tables else []

    def check_size(self, limit: limits.Limit, *tables: str) -> None:
        if not limit.allows(count := sum(len(self.tables[name].rows) for name in tables if name in self.tables)):
            raise self.refuse(limit.cause(count), limit.mend)

    def report(self, elements: Iterable[object], what: str) -> None:
        warn_of(self.source, elements, what)


class Buses:
    """The buses, while elements are added. One out of service is left out with all that is on it, as in pandapower."""

    def __init__(self, net: Net) -> None:
        self.net = net
        listed = net.elements("bus")
        self.kv = {bus.index: bus.positive("vn_kv") for bus in listed if bus.flag("in_service")}
        if not self.kv:
            raise net.refuse("the network has no bus in service", "List the buses.")
        self.load_kva: defaultdict[int, complex] = defaultdict(complex)
        self.shunt_kva: defaultdict[int, complex] = defaultdict(complex)
        """Drawn at 1 pu."""
        self.zip_shares: defaultdict[int, list[list[float]]] = defaultdict(list)
        """Of each load."""
        self.stated_band_pu = tightest(
            (stated(bus, "min_vm_pu"), stated(bus, "max_vm_pu")) for bus in listed if bus.index in self.kv
        )
        self._listed = {bus.index for bus in listed}
        self._next_id = max(self._listed) + 1
        self._positions = {
            each.index: (each.values.get("x"), each.values.get("y")) for each in net.elements("bus_geodata")
        }
        self._positions |= {bus.index: point for bus in listed if (point := _point(bus.values.get("geo")))}
        net.report(
            [bus for bus in listed if bus.index not in self.kv], "buses out of service are left out, with all on them"
        )

    def ends(self, element: Element, *columns: str) -> list[int]:
        """Return the buses that these columns name, or nothing if one of them is out of service."""
        ends = [element.reference(column) for column in columns]
        for column, bus in zip(columns, ends, strict=True):
            if bus not in self._listed:
                raise element.error(f"has {column} = {bus}, but there is no such bus", "Give the index of a bus.")
        if len(set(ends)) < len(ends):
            raise element.error("joins a bus to itself", "Correct its ends.")
        return ends if all(bus in self.kv for bus in ends) else []

    def connected(self, table: str) -> Iterator[tuple[Element, int]]:
        """Yield each element in service, with its bus."""
        for element in self.net.elements(table):
            if element.flag("in_service") and (ends := self.ends(element, "bus")):
                yield element, ends[0]

    def add_beside(self, bus: int) -> int:
        """Return a new bus with the voltage and position of `bus`."""
        new, self._next_id = self._next_id, self._next_id + 1
        self.kv[new], self._positions[new] = self.kv[bus], self._positions.get(bus, (None, None))
        return new

    def base_ohm(self, bus: int) -> float:
        return self.kv[bus] ** 2 * 1e3 / BASE_KVA

    def finished(self) -> tuple[Bus, ...]:
        buses = []
        for bus, kv in self.kv.items():
            load, shunt = self.load_kva[bus], self.shunt_kva[bus]
            # runpp gives all of a bus's load the plain mean of its loads' shares, whatever their sizes.
            mean = [sum(shares) / len(shares) for shares in zip(*self.zip_shares[bus], strict=True)]
            shares = (mean[0], mean[1], mean[2], mean[3]) if any(mean) else None
            buses.append(Bus(bus, load.real, load.imag, shunt.real, shunt.imag, kv, self._position(bus), shares))
        return tuple(buses)

    def _position(self, bus: int) -> tuple[float, float] | None:
        match self._positions.get(bus):
            case (int() | float() as east, int() | float() as north) if abs(east) <= LARGEST and abs(north) <= LARGEST:
                return float(east), float(north)
        return None


def stated(element: Element, column: str) -> float | None:
    """Return a limit that is only warned of. It does not bear on the flow, so a bad one is none."""
    value = element.values.get(column)
    return float(value) if isinstance(value, int | float) and abs(value) < _NO_BOUND_MW else None


def _point(geo: object) -> tuple[object, object] | None:
    """Read a GeoJSON point, which a workbook encodes twice. Positions serve drawings only, so a bad one is none."""
    for _ in range(2):
        if isinstance(geo, str) and len(geo) <= _LONGEST_POINT:
            try:
                geo = json.loads(geo)
            except ValueError:
                return None
    match geo:
        case {"coordinates": [east, north, *_]}:
            return east, north
    return None
