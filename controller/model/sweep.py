"""LinDistFlow solved directly, for given powers on a radial feeder: a sweep inwards for flows, and one outwards."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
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
        self._tree = _outwards(feeder.ends, tuple(np.flatnonzero(closed).tolist()), tuple(slacks))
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


@lru_cache(maxsize=64)
def _outwards(
    ends: tuple[tuple[int, int], ...], closed: tuple[int, ...], slacks: tuple[int, ...]
) -> list[tuple[int, int, int]]:
    """Return each live line with its nearer bus and its farther one. A day has the same few topologies throughout."""
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(slacks)
    graph.add_edges_from((*ends[line], {"line": line}) for line in closed)
    return [(graph.edges[edge]["line"], *edge) for bus in slacks for edge in nx.bfs_edges(graph, bus)]
