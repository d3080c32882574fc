"""The electrical network: its equipment by name and by index, its islands and loops, and its graph."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import compress
from numbers import Integral, Real
from typing import Any

import networkx as nx
import numpy as np

from scenarios import loops
from scenarios.arrays import Bools, Complexes, Floats, Ints, frozen
from scenarios.equipment import BASE_KVA, Bus, BusId, Line, Machine, StaticGenerator, Storage, Stub, Substation
from scenarios.errors import suggest
from scenarios.pandapower_export import pandapower_net
from scenarios.phases import Phases
from scenarios.time_series import TimeSeries


@dataclass(frozen=True)
class Feeder:
    """Buses and lines in the order of the file. Arrays throughout the twin follow that order."""

    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    substations: tuple[Substation, ...]
    static_generators: tuple[StaticGenerator, ...] = field(default=(), compare=False)
    """These and the next two act only through the scenario's devices, to which loading adds them."""
    machines: tuple[Machine, ...] = field(default=(), compare=False)
    storage: tuple[Storage, ...] = field(default=(), compare=False)
    stubs: tuple[Stub, ...] = field(default=(), compare=False)
    stated_band_pu: tuple[float, float] | None = field(default=None, compare=False)
    """The tightest limits of voltage that the file gives. They are only warned of."""
    phases: Phases | None = None
    """Of an unbalanced feeder, whose buses and lines are then its balanced equivalent."""
    time_series: TimeSeries | None = field(default=None, compare=False)
    """Of a pandapower network that carries any. They act only through the scenario's `load_profiles`."""

    def __repr__(self) -> str:
        opened, load_kw = sum(not line.closed for line in self.lines), sum(bus.load_kw for bus in self.buses)
        return f"<Feeder: {len(self.buses)} buses, {len(self.lines)} lines ({opened} open), {load_kw:,.0f} kW of load>"

    @property
    def plants(self) -> tuple[StaticGenerator, ...]:
        """The released name of `static_generators`."""
        return self.static_generators

    def bus(self, id: BusId) -> Bus:
        """Return the bus that has this id in the network's file. Raises `KeyError` if there is none."""
        if (own := self.bus_id(id)) not in self.bus_index:
            raise KeyError(f"there is no bus {id!r}. {self._suggest_bus(id)}")
        return self.buses[self.bus_index[own]]

    def bus_id(self, given: Any) -> Any:
        """Return an id as the feeder spells it. A name may be given in any case, and 650 stands for "650"."""
        return str(given).lower() if self.has_named_buses and isinstance(given, str | Integral) else given

    @property
    def has_named_buses(self) -> bool:
        return isinstance(self.buses[0].id, str)

    def line(self, name: str) -> Line:
        """Return the line called `name`, such as "7-8" or "8-7". Raises `KeyError` if there is none."""
        return self.lines[self._line_called(name)]

    def to_networkx(self, closed: Iterable[str] | None = None, *, only_closed: bool = False) -> "nx.MultiGraph[Any]":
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
        graph: nx.MultiGraph[Any] = nx.MultiGraph()
        buses, lines = self._switched(closed)
        for bus in buses:
            graph.add_node(bus.id, **_given(bus), substation=False, generation_kw=0.0)
            if bus.position:
                graph.nodes[bus.id]["pos"] = graph.nodes[bus.id].pop("position")
        for substation in self.substations:
            graph.nodes[substation.bus].update(substation=True, vm_pu=substation.vm_pu)
        for sgen in self.static_generators:
            graph.nodes[sgen.bus]["generation_kw"] += sgen.kw * sgen.scaling
        for machine in self.machines:
            graph.nodes[machine.bus]["generation_kw"] += machine.kw
        for name, line in lines.items():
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
        transformer is out of service. The file's own generators are each a `gen` if they hold a voltage, and else an
        `sgen`; those that can be dispatched are `controllable`. Its batteries are each a `storage`.

        An OpenDSS feeder gives its balanced equivalent. Its buses are numbered from 0, and have their id as `name`.

        Args:
            closed: The names of all the closed lines, such as `observation.closed_lines`, instead of the file's.
        """
        sources: list[StaticGenerator | Machine] = [*self.static_generators, *self.machines]
        return pandapower_net(*self._switched(closed), self.substations, sources, self.storage)

    @cached_property
    def bus_index(self) -> dict[BusId, int]:
        """The index of each bus, by its id."""
        return {bus.id: index for index, bus in enumerate(self.buses)}

    @cached_property
    def ends(self) -> tuple[tuple[int, int], ...]:
        """The indices of each line's two buses."""
        return tuple((self.bus_index[line.from_bus], self.bus_index[line.to_bus]) for line in self.lines)

    @cached_property
    def end_table(self) -> Ints:
        """The same, with a row for each line."""
        return frozen(np.array(self.ends, np.intp).reshape(-1, 2))

    @cached_property
    def impedances_pu(self) -> Complexes:
        """By line, as are the next two."""
        return frozen(np.array([complex(line.r_pu, line.x_pu) for line in self.lines], complex))

    @cached_property
    def ratios(self) -> Floats:
        return frozen(np.array([line.ratio for line in self.lines], float))

    @cached_property
    def no_load_kva(self) -> Complexes:
        """What it draws at 1 pu just by being live: its charging, and a transformer's iron losses."""
        return frozen(np.array([BASE_KVA * complex(line.g_pu, -line.b_pu) for line in self.lines], complex))

    @cached_property
    def line_names(self) -> tuple[str, ...]:
        return names_by_ends(_lower_first(line) for line in self.lines)

    @cached_property
    def ratings_kva(self) -> Floats:
        """By line. It is NaN where a line has no rating."""
        return frozen(np.array([line.rating_kva or np.nan for line in self.lines], float))

    @cached_property
    def unrated_lines(self) -> int:
        """How many lines and transformers have no rating, and so can neither overload nor trip."""
        return sum(not line.rating_kva and line.kind != "switch" for line in self.lines)

    def find_line(self, name: str) -> int | None:
        """Return the index of the line called `name`, with its ends in either order, or by its name in OpenDSS."""
        plain = name.replace(" ", "").lower().removesuffix("#1")
        if not self.has_named_buses:
            plain = re.sub(r"(?:^|(?<=-))0+(?=\d)", "", plain)
        return self._line_index.get(plain)

    @cached_property
    def phase_counts(self) -> Ints:
        """By bus."""
        return frozen(self.phases.present.sum(axis=1) if self.phases else np.full(len(self.buses), 3))

    @cached_property
    def load_kva(self) -> Complexes:
        """By bus."""
        return frozen(np.array([complex(bus.load_kw, bus.load_kvar) for bus in self.buses]))

    @cached_property
    def zip_shares(self) -> Floats | None:
        """The four rows of `Bus.zip_shares`, by bus. None if no load depends on the voltage."""
        shares = np.array([bus.zip_shares or (0, 0, 0, 0) for bus in self.buses], float).T
        return frozen(shares) if shares.any() else None

    def load_change_kva(self, load_kva: Complexes, vm_pu: Floats) -> Complexes:
        """Return by how much each bus's load exceeds `load_kva` at these voltages. It is 0 where a voltage is NaN."""
        if self.zip_shares is None:
            return np.zeros(len(self.buses), complex)
        rise = np.nan_to_num(np.array([vm_pu**2, vm_pu]) - 1)
        active, reactive = (self.zip_shares.reshape(2, 2, -1) * rise).sum(axis=1)
        return np.asarray(load_kva.real * active + 1j * load_kva.imag * reactive, complex)

    def shunt_kva(self, lifted: Bools | None = None) -> Complexes:
        """Return what each bus's shunt draws at 1 pu, without the `stubs` of the lines that are `lifted`."""
        kva = self._shunts_kva.copy()
        for stub in (stub for stub in self.stubs if lifted is not None and lifted[stub.line]):
            kva[self.bus_index[stub.bus]] -= stub.kva
        return kva

    def islands(self, closed: Iterable[object]) -> list[list[int]]:
        """Return the bus indices of each connected part, given which lines are closed."""
        return [list(part) for part in _parts(len(self.buses), tuple(compress(self.ends, closed)))]

    def find_loop(
        self, closed: Iterable[object], supplied: Sequence[Substation], mesh: loops.Mesh = frozenset()
    ) -> list[str]:
        """Return the lines of one loop, or nothing. A path between two `supplied` substations is a loop too.

        Loops within the `mesh` do not count.
        """
        found = loops.new_loop(self.ends, self.branches(closed, supplied), len(self.buses), mesh)
        return [self.line_names[line] for line in found]

    def branches(self, closed: Iterable[object], supplied: Sequence[Substation]) -> list[int]:
        """Return the closed lines and the `supplied` substations as `scenarios.loops` numbers them."""
        return loops.branches_of(closed, (self.bus_index[each.bus] for each in supplied))

    @cached_property
    def _shunts_kva(self) -> Complexes:
        return np.array([complex(bus.shunt_kw, bus.shunt_kvar) for bus in self.buses])

    @cached_property
    def _line_index(self) -> dict[str, int]:
        backwards = names_by_ends(_lower_first(line)[::-1] for line in self.lines)
        named = {name: index for names in (backwards, self.line_names) for index, name in enumerate(names)}
        return (self.phases.line_by_part if self.phases else {}) | named

    def _line_called(self, name: object) -> int:
        if (index := self.find_line(str(name))) is None:
            raise KeyError(f"there is no line {name!r}. {suggest(name, self.line_names)}")
        return index

    def _suggest_bus(self, id: object) -> str:
        if self.has_named_buses:
            return suggest(id, self.bus_index)
        if not isinstance(id, Real):
            return f"Give its id as a number, such as {self.buses[0].id}."
        nearest = min(self.bus_index, key=lambda other: abs(int(other) - float(id)))
        return f"The nearest id is {nearest}. Its buses run from {min(self.bus_index)} to {max(self.bus_index)}."

    def _switched(self, closed: Iterable[str] | None) -> tuple[list[Bus], dict[str, Line]]:
        """Return the buses, and the lines by name, with exactly those in `closed` closed."""
        lines = list(self.lines)
        if closed is not None:
            named = {self._line_called(name) for name in ([closed] if isinstance(closed, str) else closed)}
            lines = [replace(line, closed=index in named) for index, line in enumerate(lines)]
        for stub in (stub for stub in self.stubs if lines[stub.line].closed):
            lines[stub.line] = replace(lines[stub.line], g_pu=stub.charging_pu.real, b_pu=stub.charging_pu.imag)
        shunts = zip(self.buses, self.shunt_kva(np.array([line.closed for line in lines], bool)).tolist(), strict=True)
        buses = [replace(bus, shunt_kw=kva.real, shunt_kvar=kva.imag) for bus, kva in shunts]
        return buses, dict(zip(self.line_names, lines, strict=True))


def names_by_ends(ends: Iterable[Sequence[int | str]]) -> tuple[str, ...]:
    """Name lines or roads "7-8", and a second one of that name "7-8#2"."""
    seen: Counter[str] = Counter()
    names = []
    for name in (f"{start}-{end}" for start, end in ends):
        seen[name] += 1
        names.append(name + (f"#{seen[name]}" if seen[name] > 1 else ""))
    return tuple(names)


def _lower_first(line: Line) -> list[BusId]:
    """The digits in a name count as a number, so "9r" comes before "14"."""

    def key(bus: BusId) -> Any:
        return bus if isinstance(bus, int) else (re.sub(r"\d+", lambda digits: digits[0].zfill(20), bus), bus)

    return sorted((line.from_bus, line.to_bus), key=key)


@lru_cache(maxsize=64)
def _parts(buses: int, ends: tuple[tuple[int, int], ...]) -> list[list[int]]:
    """A day asks for the same few topologies again and again."""
    graph: nx.Graph[int] = nx.Graph(ends)
    graph.add_nodes_from(range(buses))
    return sorted(sorted(part) for part in nx.connected_components(graph))


def _given(element: Bus | Line) -> dict[str, Any]:
    return {name: value for name, value in vars(element).items() if value is not None}
