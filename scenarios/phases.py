"""The phases of an unbalanced feeder, beside the balanced equivalent that its `Feeder` holds.

A phase is the OpenDSS node 1, 2 or 3 of a bus. Arrays by phase have those three places.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints

PHASES = (1, 2, 3)
EARTH, MIDPOINT = 0, -1
"""What a bus's voltages are measured against, unless it is a node of its own. The second is for three-wire buses."""
Path = tuple[frozenset[int], frozenset[int]]
"""The phases at a line's first bus that together feed some phases at its second, and those. It holds backwards too."""


@dataclass(frozen=True)
class Part:
    """One of the OpenDSS elements that make up a line, such as one regulator of a bank."""

    name: str
    """With its class, as in "line.sw7"."""
    near: tuple[int, ...]
    """Its terminals at the line's `from_bus`, counted from 0; and next those at its `to_bus`."""
    far: tuple[int, ...]
    amperes: tuple[float, ...]
    """By terminal: what a conductor may carry, or 0 if the file does not say."""
    open_terminals: tuple[int, ...]
    """As the file leaves it, as is the next."""
    enabled: bool

    @property
    def sides(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return self.near, self.far


@dataclass(frozen=True)
class Connection:
    """How a load, or a generator or battery of the file, is joined to its bus."""

    name: str
    bus: int
    """An index."""
    nodes: tuple[int, ...]
    """The node of each conductor, where 0 is the earth."""
    phase_count: int
    delta: bool
    kva: complex
    """What a load draws at its nominal voltage."""

    @property
    def phases(self) -> list[int]:
        """The places of the phases that it touches."""
        return sorted({node - 1 for node in self.nodes if node in PHASES})

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The two nodes across which each of its equal parts lies."""
        nodes, count = self.nodes, self.phase_count
        return [(nodes[k], nodes[(k + 1) % len(nodes) if self.delta else -1]) for k in range(count)]


@dataclass(frozen=True)
class Phases:
    """Only the script is compared, since all else follows from it."""

    script: tuple[str, ...] = field(repr=False)
    """The commands that build the circuit. They have passed the reader's allow-list."""
    files: Mapping[str, str] = field(compare=False, repr=False)
    """The text of each file that was read, by its path from the folder that holds them all. The first is the entry."""
    present: Bools = field(compare=False, repr=False)
    """By bus and phase."""
    parts: tuple[tuple[Part, ...], ...] = field(compare=False, repr=False)
    """By line, as are the next three."""
    paths: tuple[tuple[Path, ...], ...] = field(compare=False, repr=False)
    admittance_pu: Complexes = field(compare=False, repr=False)
    """The matrix between the phases of its two buses, on 1 MVA a phase."""
    rating_pu: Floats = field(compare=False, repr=False)
    """And by phase at its `from_bus`: the rated current. NaN where there is none."""
    shunts: tuple[tuple[str, int], ...] = field(compare=False, repr=False)
    """The name and the bus of each capacitor or other element that lies at one bus."""
    shunt_pu: Complexes = field(compare=False, repr=False)
    """By bus: their matrix."""
    loads: tuple[Connection, ...] = field(compare=False, repr=False)
    units: Mapping[str, Connection] = field(compare=False, repr=False)
    """The file's generation and storage, by the name of the device that each becomes."""
    sources: tuple[tuple[str, int], ...] = field(compare=False, repr=False)
    """The name and the bus of each voltage source."""
    nominal_pu: Complexes = field(compare=False, repr=False)
    """By bus and phase: a symmetrical voltage of 1 pu, and 0 where there is no such phase."""
    neutral: Ints = field(compare=False, repr=False)
    """By bus: `EARTH`, `MIDPOINT`, or the node on which its loads hang."""

    def centred(self, voltage: Complexes, live: Bools) -> Complexes:
        """Return the voltages by bus and phase, with those of three-wire buses measured from their midpoint."""
        return np.where((self.neutral == MIDPOINT)[:, None], from_midpoint(voltage, live), voltage)

    def rated_pu(self, connection: Connection) -> float:
        """Return the voltage that OpenDSS expects as its `kv`, as a multiple of its bus's from line to neutral."""
        nominal_pu, signs = self.nominal_pu[connection.bus], zip((1, -1), connection.pairs[0], strict=True)
        across_pu = abs(sum(sign * nominal_pu[node - 1] for sign, node in signs if node in PHASES))
        # For several phases in a wye it is the voltage between two of them.
        return float(across_pu or 1) * (math.sqrt(3) if connection.phase_count > 1 and not connection.delta else 1)

    def live(self, ends: Sequence[tuple[int, int]], closed: Bools, slacks: Iterable[int]) -> Bools:
        """Return, by bus and phase, whether a conductor leads there from a slack bus."""
        graph: nx.MultiGraph[int] = nx.MultiGraph()
        for line in np.flatnonzero(closed).tolist():
            graph.add_edge(*ends[line], key=line)
        reached = {bus: set(np.flatnonzero(self.present[bus]).tolist()) for bus in slacks}
        waiting = list(reached)
        for bus in waiting:
            for _, other, line in graph.edges(bus, keys=True) if bus in graph else ():
                fed = self.fed(line, reached[bus], forwards=ends[line][0] == bus)
                if not fed <= reached.setdefault(other, set()):
                    reached[other] |= fed
                    waiting.append(other)
        live = np.zeros_like(self.present)
        for bus, phases in reached.items():
            live[bus, list(phases)] = True
        return live & self.present

    def fed(self, line: int, live: set[int], *, forwards: bool) -> set[int]:
        """Return the phases at one end of a line that it feeds from the `live` ones at the other."""
        paths = (path if forwards else path[::-1] for path in self.paths[line])
        return {phase for needed, fed in paths if needed <= live for phase in fed}

    def feeds_whole(self, line: int, ends: tuple[int, int], *, forwards: bool) -> bool:
        """Whether the line can feed every phase of one of its buses from the other."""
        near, far = (set(np.flatnonzero(self.present[bus]).tolist()) for bus in (ends if forwards else ends[::-1]))
        return far <= self.fed(line, near, forwards=forwards)

    @cached_property
    def line_by_part(self) -> dict[str, int]:
        """The index of each line by the names of its elements. A name without its class is that of a `Line` first."""
        named = [(part.name, line) for line, parts in enumerate(self.parts) for part in parts][::-1]
        bare = sorted(named, key=lambda entry: entry[0].startswith("line."))
        return {name.partition(".")[2]: line for name, line in bare} | dict(named)


def from_midpoint(voltage: Complexes, live: Bools) -> Complexes:
    """Return what is left of the voltages of the `live` phases without the part that they have in common.

    Two phases of three each get the voltage between them over the root of 3. The phases are the last axis.
    """
    count = live.sum(axis=-1, keepdims=True)
    middle = np.where(live, voltage, 0).sum(axis=-1, keepdims=True) / np.maximum(count, 1) * (count > 1)
    return np.asarray(live * (voltage - middle) * np.where(count == 2, 2 / math.sqrt(3), 1), complex)
