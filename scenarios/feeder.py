"""The electrical network: its equipment by name and by index, its islands and loops, and its graph."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import compress
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

from scenarios.arrays import Floats, frozen
from scenarios.equipment import Bus, Line, Machine, StaticGenerator, Storage, Substation
from scenarios.errors import suggest
from scenarios.pandapower_export import pandapower_net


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

    def __repr__(self) -> str:
        opened, load_kw = sum(not line.closed for line in self.lines), sum(bus.load_kw for bus in self.buses)
        return f"<Feeder: {len(self.buses)} buses, {len(self.lines)} lines ({opened} open), {load_kw:,.0f} kW of load>"

    @property
    def plants(self) -> tuple[StaticGenerator, ...]:
        """The released name of `static_generators`."""
        return self.static_generators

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
        in the twin; those that can be dispatched are `controllable`. Its batteries are each a `storage`.

        Args:
            closed: The names of all the closed lines, such as `observation.closed_lines`, instead of the file's.
        """
        sources: list[StaticGenerator | Machine] = [*self.static_generators, *self.machines]
        return pandapower_net(self.buses, self._switched(closed), self.substations, sources, self.storage)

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

    @cached_property
    def ratings_kva(self) -> Floats:
        """By line. It is NaN where a line has no rating."""
        return frozen(np.array([line.rating_kva or np.nan for line in self.lines], float))

    @cached_property
    def unrated_lines(self) -> int:
        """How many lines and transformers have no rating, and so can neither overload nor trip."""
        return sum(not line.rating_kva and line.kind != "switch" for line in self.lines)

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
