"""The electrical network, whatever file it came from. Impedances are per unit on 1 MVA.

A field that is left out of comparisons bears on no result by itself, and is left out of fingerprints too.
"""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from itertools import compress
from numbers import Real
from typing import Any, Literal

import networkx as nx

from scenarios.errors import suggest

BASE_KVA = 1000.0
RATIOS = (0.5, 2.0)
"""An off-nominal ratio outside these is a mistake in the file, such as a transformer the wrong way round."""
SWITCH_PU = 1e-7
"""A smaller impedance counts as none. Rounding in its current would pass the tolerance of the flow, 1e-8 pu."""

_HERTZ = 50.0
_UNLIMITED = 99999.0
"""What pandapower's own networks give as the rating of a line that has none."""
_IDEAL_TRANSFORMER_PU = 1e-4
"""pandapower has no transformer without an impedance, and `runpp` does not converge with a smaller one."""


@dataclass(frozen=True)
class Bus:
    """A bus with its nominal load, which the scenario's load profile multiplies."""

    id: int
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

    def __repr__(self) -> str:
        return _without_defaults(self)


@dataclass(frozen=True)
class Line:
    """A line, a transformer, or with no impedance a switch between two buses."""

    from_bus: int
    to_bus: int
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

    bus: int
    vm_pu: float


@dataclass(frozen=True)
class StaticGenerator:
    """Generation in the network's file that feeds in a set power, such as a solar roof or a negative load."""

    name: str
    bus: int
    kw: float
    kvar: float
    scaling: float = 1.0


@dataclass(frozen=True)
class Machine:
    """A generator in the network's file that can be dispatched."""

    name: str
    bus: int
    kw: float
    p_min_kw: float
    p_max_kw: float
    q_max_kvar: float | None


@dataclass(frozen=True)
class Feeder:
    """Buses and lines in the order of the file. Arrays throughout the twin follow that order."""

    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    substations: tuple[Substation, ...]
    static_generators: tuple[StaticGenerator, ...] = field(default=(), compare=False)
    """These and the next act only through the scenario's renewables and generators, to which loading adds them."""
    machines: tuple[Machine, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        opened, load_kw = sum(not line.closed for line in self.lines), sum(bus.load_kw for bus in self.buses)
        return f"<Feeder: {len(self.buses)} buses, {len(self.lines)} lines ({opened} open), {load_kw:,.0f} kW of load>"

    def bus(self, id: int) -> Bus:
        """Return the bus that has this id in the network's file. Raises `KeyError` if there is none."""
        if id not in self.bus_index:
            raise KeyError(f"there is no bus {id!r}. {self._suggest_bus(id)}")
        return self.buses[self.bus_index[id]]

    def line(self, name: str) -> Line:
        """Return the line called `name`, such as "7-8" or "8-7". Raises `KeyError` if there is none."""
        return self.lines[self._line_called(name)]

    def to_networkx(self, closed: Iterable[str] | None = None, *, only_closed: bool = False) -> "nx.MultiGraph[int]":
        """Return the feeder as a new `networkx.MultiGraph`.

        This is the feeder as its file has it. It knows nothing of the scenario's damage, `open_lines` or devices.

        A node is a bus's id. Its attributes are the fields of `Bus`, with the position as `pos`, and `substation`
        (true or false), `vm_pu` at a substation, and `generation_kw`, which the file's own generators feed in there.
        An edge's key is the line's name, so parallel lines stay apart, and its attributes are `name` and the fields of
        `Line`. What the file does not give, such as a rating or a position, is left out.

        Args:
            closed: The names of all the closed lines, such as `observation.closed_lines`, instead of the file's.
            only_closed: Leave out the open lines, so that the graph's connected components are the islands.
        """
        graph: nx.MultiGraph[int] = nx.MultiGraph()
        for bus in self.buses:
            graph.add_node(bus.id, **_given(bus), substation=False, generation_kw=0.0)
            if bus.position:
                graph.nodes[bus.id]["pos"] = graph.nodes[bus.id].pop("position")
        for substation in self.substations:
            graph.nodes[substation.bus].update(substation=True, vm_pu=substation.vm_pu)
        for sgen in self.static_generators:
            graph.nodes[sgen.bus]["generation_kw"] += sgen.kw * sgen.scaling
        for machine in self.machines:
            graph.nodes[machine.bus]["generation_kw"] += machine.kw
        for name, line in self._switched(closed).items():
            if line.closed or not only_closed:
                graph.add_edge(line.from_bus, line.to_bus, key=name, name=name, **_given(line))
        return graph

    def to_pandapower(self, closed: Iterable[str] | None = None) -> Any:
        """Return the feeder as a new pandapower network, on which `pandapower.runpp` gives the twin's power flow.

        This is the feeder as its file has it, at its nominal load and with every substation as an `ext_grid`. It knows
        nothing of the scenario's damage, `open_lines`, profiles or devices.

        A bus's index is its id, and it has at most one `load` and one `shunt`. A bus without a nominal voltage is given
        1 kV, which changes no power and no per-unit voltage. Each line becomes a `line` of 1 km at 50 Hz, a `trafo`
        with its ratio as a tap, or a `switch` between buses, and has its name in the column `name`. An open line or
        transformer is out of service. The file's own generators are each an `sgen`, as none of them holds a voltage
        in the twin; those that can be dispatched are `controllable`.

        Args:
            closed: The names of all the closed lines, such as `observation.closed_lines`, instead of the file's.
        """
        return _pandapower_net(self, self._switched(closed))

    @cached_property
    def bus_index(self) -> dict[int, int]:
        """The index of each bus, by its id."""
        return {bus.id: index for index, bus in enumerate(self.buses)}

    @cached_property
    def ends(self) -> tuple[tuple[int, int], ...]:
        """The indices of each line's two buses."""
        return tuple((self.bus_index[line.from_bus], self.bus_index[line.to_bus]) for line in self.lines)

    @cached_property
    def line_names(self) -> tuple[str, ...]:
        return names_by_ends((min(line.from_bus, line.to_bus), max(line.from_bus, line.to_bus)) for line in self.lines)

    def find_line(self, name: str) -> int | None:
        """Return the index of the line called `name`, with its ends in either order."""
        match = re.fullmatch(r"(\d{1,16})-(\d{1,16})(?:#1|(#\d+))?", name.replace(" ", ""))
        if not match:
            return None
        low, high = sorted((int(match[1]), int(match[2])))
        return self._line_index.get(f"{low}-{high}{match[3] or ''}")

    def islands(self, closed: Iterable[object]) -> list[list[int]]:
        """Return the bus indices of each connected part, given which lines are closed."""
        return [list(part) for part in _parts(len(self.buses), tuple(compress(self.ends, closed)))]

    def find_loop(self, closed: Iterable[object], supplied: Sequence[Substation]) -> list[str]:
        """Return the lines of one loop, or nothing. A path between two `supplied` substations is a loop too."""
        graph: nx.MultiGraph[int] = nx.MultiGraph()
        graph.add_nodes_from(range(len(self.buses)))
        for line in compress(range(len(self.lines)), closed):
            graph.add_edge(*self.ends[line], key=line)
        for substation in supplied:
            graph.add_edge(-1, self.bus_index[substation.bus], key=-1)
        try:
            return [self.line_names[edge[-1]] for edge in nx.find_cycle(graph) if edge[-1] >= 0]
        except nx.NetworkXNoCycle:
            return []

    @cached_property
    def _line_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.line_names)}

    def _line_called(self, name: object) -> int:
        if (index := self.find_line(str(name))) is None:
            raise KeyError(f"there is no line {name!r}. {suggest(name, self.line_names)}")
        return index

    def _suggest_bus(self, id: object) -> str:
        if not isinstance(id, Real):
            return f"Give its id as a number, such as {self.buses[0].id}."
        nearest = min(self.bus_index, key=lambda other: abs(other - float(id)))
        return f"The nearest id is {nearest}. Its buses run from {min(self.bus_index)} to {max(self.bus_index)}."

    def _switched(self, closed: Iterable[str] | None) -> dict[str, Line]:
        """Return the lines by name, with exactly those in `closed` closed."""
        lines: Iterable[Line] = self.lines
        if closed is not None:
            named = {self._line_called(name) for name in ([closed] if isinstance(closed, str) else closed)}
            lines = (replace(line, closed=index in named) for index, line in enumerate(self.lines))
        return dict(zip(self.line_names, lines, strict=True))


def names_by_ends(ends: Iterable[tuple[int | str, int | str]]) -> tuple[str, ...]:
    """Name lines or roads "7-8", and a second one between the same ends "7-8#2"."""
    seen: Counter[tuple[int | str, int | str]] = Counter()
    names = []
    for pair in ends:
        seen[pair] += 1
        names.append(f"{pair[0]}-{pair[1]}" + (f"#{seen[pair]}" if seen[pair] > 1 else ""))
    return tuple(names)


@lru_cache(maxsize=64)
def _parts(buses: int, ends: tuple[tuple[int, int], ...]) -> list[list[int]]:
    """A day asks for the same few topologies again and again."""
    graph: nx.Graph[int] = nx.Graph(ends)
    graph.add_nodes_from(range(buses))
    return sorted(sorted(part) for part in nx.connected_components(graph))


def _given(element: Bus | Line) -> dict[str, Any]:
    return {name: value for name, value in vars(element).items() if value is not None}


def _without_defaults(element: Bus | Line) -> str:
    values = {each.name: value for each in fields(element) if (value := getattr(element, each.name)) != each.default}
    shown = (f"{name}={value:g}" if isinstance(value, float) else f"{name}={value!r}" for name, value in values.items())
    return f"{type(element).__name__}({', '.join(shown)})"


def _pandapower_net(feeder: Feeder, lines: dict[str, Line]) -> Any:
    import pandapower as pp

    net = pp.create_empty_network(f_hz=_HERTZ, sn_mva=BASE_KVA / 1e3)
    kv = {bus.id: bus.kv or 1.0 for bus in feeder.buses}
    pp.create_buses(net, len(kv), list(kv.values()), index=list(kv), name=list(map(str, kv)))
    net.bus["geo"] = [
        bus.position and json.dumps({"coordinates": bus.position, "type": "Point"}) for bus in feeder.buses
    ]
    for substation in feeder.substations:
        pp.create_ext_grid(net, substation.bus, substation.vm_pu)
    shunt_kva = {bus.id: complex(bus.shunt_kw, bus.shunt_kvar) for bus in feeder.buses}
    rows: defaultdict[Callable[..., Any], list[dict[str, Any]]] = defaultdict(list)
    for name, line in lines.items():
        admittance = complex(line.g_pu, line.b_pu)
        is_transformer = line.kind == "transformer" or line.ratio != 1 or line.shift_degree != 0
        is_switch = not is_transformer and (line.kind == "switch" or math.hypot(line.r_pu, line.x_pu) < SWITCH_PU)
        if is_switch or (is_transformer and line.b_pu > 0):
            # pandapower's switches and transformers have no capacitance, so it becomes a shunt at each end.
            half_kva = line.closed * BASE_KVA * admittance.conjugate() / 2
            shunt_kva[line.from_bus] += half_kva / line.ratio**2
            shunt_kva[line.to_bus] += half_kva
            admittance = 0j
        if is_switch:
            rows[pp.create_switches].append(_switch_row(line, kv) | {"name": name})
        elif is_transformer:
            rows[pp.create_transformers_from_parameters].append(_trafo_row(line, admittance, kv) | {"name": name})
        else:
            rows[pp.create_lines_from_parameters].append(_line_row(line, kv) | {"name": name})
    loads = {bus.id: complex(bus.load_kw, bus.load_kvar) for bus in feeder.buses}
    rows[pp.create_loads] = [_power_row(bus, kva) for bus, kva in loads.items() if kva]
    rows[pp.create_shunts] = [_power_row(bus, kva) | {"vn_kv": kv[bus]} for bus, kva in shunt_kva.items() if kva]
    rows[pp.create_sgens] = [*map(_sgen_row, feeder.static_generators), *map(_sgen_row, feeder.machines)]
    for create, table in rows.items():
        if table:  # One call for each table, as adding the rows one by one takes seconds.
            create(net, **{column: [row[column] for row in table] for column in table[0]})
    return net


def _power_row(bus: int, kva: complex) -> dict[str, Any]:
    return {"buses": bus, "p_mw": kva.real / 1e3, "q_mvar": kva.imag / 1e3}


def _sgen_row(source: StaticGenerator | Machine) -> dict[str, Any]:
    if isinstance(source, Machine):
        most_kvar = math.nan if source.q_max_kvar is None else source.q_max_kvar
        kvar, scaling, bounds = 0.0, 1.0, (source.p_min_kw, source.p_max_kw, -most_kvar, most_kvar)
    else:
        kvar, scaling, bounds = source.kvar, source.scaling, (math.nan,) * 4
    row = {"name": source.name, "scaling": scaling, "controllable": isinstance(source, Machine)}
    columns = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
    row |= {column: bound / 1e3 for column, bound in zip(columns, bounds, strict=True)}
    return _power_row(source.bus, complex(source.kw, kvar)) | row


def _base_ohm(kv: float) -> float:
    return kv**2 * 1e3 / BASE_KVA


def _rating_ka(line: Line, kv: float) -> float:
    return line.rating_kva / (1e3 * math.sqrt(3) * kv) if line.rating_kva else _UNLIMITED


def _series_pu(line: Line) -> complex:
    """`runpp` starts from a DC flow, which divides by the reactance."""
    return complex(line.r_pu, line.x_pu or (SWITCH_PU if line.r_pu else _IDEAL_TRANSFORMER_PU))


def _switch_row(line: Line, kv: dict[int, float]) -> dict[str, Any]:
    impedance_pu = math.hypot(line.r_pu, line.x_pu)
    return {
        "buses": line.from_bus,
        "elements": line.to_bus,
        "et": "b",
        "closed": line.closed,
        "z_ohm": impedance_pu * _base_ohm(kv[line.from_bus]) * (impedance_pu >= SWITCH_PU),
        "in_ka": _rating_ka(line, kv[line.from_bus]),
    }


def _line_row(line: Line, kv: dict[int, float]) -> dict[str, Any]:
    base_ohm = _base_ohm(kv[line.from_bus])
    return {
        "from_buses": line.from_bus,
        "to_buses": line.to_bus,
        "length_km": 1.0,
        "r_ohm_per_km": line.r_pu * base_ohm,
        "x_ohm_per_km": _series_pu(line).imag * base_ohm,
        "c_nf_per_km": 1e9 * line.b_pu / base_ohm / (2 * math.pi * _HERTZ),
        "g_us_per_km": 1e6 * line.g_pu / base_ohm,
        "max_i_ka": _rating_ka(line, kv[line.from_bus]),
        "in_service": line.closed,
    }


def _trafo_row(line: Line, admittance: complex, kv: dict[int, float]) -> dict[str, Any]:
    """pandapower models a transformer as a T, so this is the T that equals the line's pi section."""
    kva, pi_over_t = line.rating_kva or BASE_KVA, 1 + _series_pu(line) * admittance / 4
    short_circuit, no_load = _series_pu(line) / pi_over_t * kva / BASE_KVA, admittance * pi_over_t * BASE_KVA / kva
    return {
        "hv_buses": line.from_bus,
        "lv_buses": line.to_bus,
        "sn_mva": kva / 1e3,
        "df": 1.0 if line.rating_kva else _UNLIMITED,
        "vn_hv_kv": kv[line.from_bus],
        "vn_lv_kv": kv[line.to_bus],
        "vkr_percent": 100 * short_circuit.real,
        "vk_percent": 100 * math.copysign(abs(short_circuit), short_circuit.imag),
        "pfe_kw": no_load.real * kva,
        "i0_percent": 100 * abs(no_load),
        "shift_degree": line.shift_degree,
        "tap_changer_type": "Ratio",
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": (line.ratio > 1) - (line.ratio < 1),
        "tap_step_percent": 100 * abs(line.ratio - 1),
        "in_service": line.closed,
    }
