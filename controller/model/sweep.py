"""LinDistFlow solved directly, for given powers on a radial feeder: a sweep inwards for flows, and one outwards."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Bools, Floats, Ints
from scenarios.equipment import BASE_KVA
from scenarios.feeder import Feeder

Complexes = NDArray[np.complex128]


class Swept(NamedTuple):
    beyond_kva: Complexes
    """By bus: what it and all beyond it draw."""
    line_kva: Complexes
    squared_pu: Floats
    """By bus: the square of its voltage, NaN where no slack bus reaches."""


class Sweep:
    """The live lines of one topology, in order outwards from the slack buses."""

    def __init__(self, feeder: Feeder, closed: Bools, slacks: Sequence[int]) -> None:
        self._feeder = feeder
        graph: nx.Graph[int] = nx.Graph()
        graph.add_nodes_from(slacks)
        for line in np.flatnonzero(closed).tolist():
            graph.add_edge(*feeder.ends[line], line=line)
        self._tree = [(graph.edges[ends]["line"], *ends) for bus in slacks for ends in nx.bfs_edges(graph, bus)]
        self.lines: Ints = np.array([line for line, _, _ in self._tree], np.intp)
        self._impedance = np.array([complex(line.r_pu, line.x_pu) for line in feeder.lines])

    def solve(self, held_pu: Mapping[int, float], drawn_kva: Complexes) -> Swept:
        """Return the lossless flow. `drawn_kva` is by bus, and a second axis may hold many cases."""
        feeder = self._feeder
        beyond_kva, line_kva = drawn_kva.copy(), np.zeros((len(feeder.lines), *drawn_kva.shape[1:]), complex)
        for line, near, far in reversed(self._tree):
            beyond_kva[near] += beyond_kva[far]
            line_kva[line] = beyond_kva[far] if far == feeder.ends[line][1] else -beyond_kva[far]
        drop = 2 * (self._impedance * line_kva.conj().T).real.T / BASE_KVA
        squared_pu = np.full(drawn_kva.shape, np.nan)
        for bus, pu in held_pu.items():
            squared_pu[bus] = pu**2
        for line, near, far in self._tree:
            ratio, forwards = feeder.lines[line].ratio ** 2, far == feeder.ends[line][1]
            squared_pu[far] = (
                squared_pu[near] / ratio - drop[line] if forwards else (squared_pu[near] + drop[line]) * ratio
            )
        return Swept(beyond_kva, line_kva, squared_pu)
