"""The electrical network, whatever file it came from. Impedances are per unit on 1 MVA.

A field that is left out of comparisons bears on no result by itself, and is left out of fingerprints too.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import compress
from typing import Literal

import networkx as nx

BASE_KVA = 1000.0
RATIOS = (0.5, 2.0)
"""An off-nominal ratio outside these is a mistake in the file, such as a transformer the wrong way round."""


@dataclass(frozen=True)
class Bus:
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


@dataclass(frozen=True)
class Substation:
    bus: int
    vm_pu: float


@dataclass(frozen=True)
class Plant:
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
    plants: tuple[Plant, ...] = field(default=(), compare=False)
    """These and the next act only through the scenario's renewables and generators, to which loading adds them."""
    machines: tuple[Machine, ...] = field(default=(), compare=False)

    @cached_property
    def bus_index(self) -> dict[int, int]:
        return {bus.id: index for index, bus in enumerate(self.buses)}

    @cached_property
    def ends(self) -> tuple[tuple[int, int], ...]:
        """The indices of each line's two buses."""
        return tuple((self.bus_index[line.from_bus], self.bus_index[line.to_bus]) for line in self.lines)

    @cached_property
    def line_names(self) -> tuple[str, ...]:
        return names_by_ends((min(line.from_bus, line.to_bus), max(line.from_bus, line.to_bus)) for line in self.lines)

    @cached_property
    def _line_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.line_names)}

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
        graph = self._graph(closed)
        for substation in supplied:
            graph.add_edge(-1, self.bus_index[substation.bus], key=-1)
        try:
            return [self.line_names[edge[-1]] for edge in nx.find_cycle(graph) if edge[-1] >= 0]
        except nx.NetworkXNoCycle:
            return []

    def _graph(self, closed: Iterable[object]) -> "nx.MultiGraph[int]":
        graph: nx.MultiGraph[int] = nx.MultiGraph()
        graph.add_nodes_from(range(len(self.buses)))
        for line, is_closed in enumerate(closed):
            if is_closed:
                graph.add_edge(*self.ends[line], key=line)
        return graph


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
