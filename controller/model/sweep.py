"""LinDistFlow solved directly for given powers: a sweep inwards for flows, and one outwards for voltages.

A line that closes a loop is taken out, and carries the power at which the voltages and the angles at its ends agree.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.equipment import BASE_KVA
from scenarios.feeder import Feeder
from scenarios.loops import BULK_GRID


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
        self._slacks = tuple(slacks)
        self._tree, self._chords = _outwards(feeder.ends, tuple(np.flatnonzero(closed).tolist()), self._slacks)
        self.lines: Ints = np.array([*(line for line, _, _ in self._tree), *self._chords], np.intp)
        lines, _, self._far = np.array(self._tree, np.intp).reshape(-1, 3).T
        forwards, ratio = feeder.end_table[lines, 1] == self._far, feeder.ratios[lines] ** 2
        self._signs = np.where(forwards, 1, -1)
        self._gains = np.where(forwards, 1 / ratio, ratio).tolist()
        self._fall_per_kva = 2 / BASE_KVA * feeder.impedances_pu[lines].conj() * np.where(forwards, 1, ratio)

    def solve(self, held_pu: Mapping[int, float], drawn_kva: Complexes) -> Swept:
        """Return the lossless flow. `drawn_kva` is by bus, and a second axis may hold many cases."""
        return self._meshed(held_pu, drawn_kva, shifted=True)

    def change(self, drawn_kva: Complexes) -> Swept:
        """Return by how much any flow changes if so much more is drawn."""
        return self._meshed(dict.fromkeys(self._slacks, 0.0), drawn_kva, shifted=False)

    def _meshed(self, held_pu: Mapping[int, float], drawn_kva: Complexes, *, shifted: bool) -> Swept:
        swept = self._radial(held_pu, drawn_kva)
        if not self._chords:
            return swept
        kw, kvar = np.split(-self._per_mismatch @ self._mismatch(swept, shifted=shifted), 2)
        return self._through_chords(held_pu, drawn_kva, kw + 1j * kvar)

    @cached_property
    def _per_mismatch(self) -> Floats:
        """The chords' kW and kvar that make a mismatch of 1. A loop of switches has none, and carries nothing."""
        units = np.eye(len(self._chords))
        nothing = np.zeros((len(self._feeder.buses), 2 * len(units)), complex)
        swept = self._through_chords(dict.fromkeys(self._slacks, 0.0), nothing, np.hstack([units, 1j * units]))
        return np.asarray(np.linalg.pinv(self._mismatch(swept, shifted=False)), float)

    def _through_chords(self, held_pu: Mapping[int, float], drawn_kva: Complexes, chord_kva: Complexes) -> Swept:
        drawn_kva = drawn_kva.copy()
        for line, kva in zip(self._chords, chord_kva, strict=True):
            start, end = self._feeder.ends[line]
            drawn_kva[start] += kva
            drawn_kva[end] -= kva
        swept = self._radial(held_pu, drawn_kva)
        swept.line_kva[self._chords] = chord_kva
        return swept

    def _mismatch(self, swept: Swept, *, shifted: bool) -> Floats:
        """Return what each chord's law of voltage leaves over, and then its law of angle in radians."""
        feeder = self._feeder
        drop = (feeder.impedances_pu * swept.line_kva.conj().T).T / BASE_KVA
        lag = (drop.imag.T + shifted * np.radians([line.shift_degree for line in feeder.lines])).T
        angle = np.zeros(swept.squared_pu.shape)
        for substation in feeder.substations:
            angle[feeder.bus_index[substation.bus]] = shifted * np.radians(substation.va_degree)
        for line, near, far in self._tree:
            angle[far] = angle[near] + (-lag[line] if far == feeder.ends[line][1] else lag[line])
        start, end = feeder.end_table[self._chords].T
        ratio = feeder.ratios[self._chords]
        of_voltage = (swept.squared_pu[start].T / ratio**2).T - swept.squared_pu[end] - 2 * drop.real[self._chords]
        of_angle = np.angle(np.exp(1j * (angle[start] - angle[end] - lag[self._chords])))
        return np.concatenate([of_voltage, of_angle])

    def _radial(self, held_pu: Mapping[int, float], drawn_kva: Complexes) -> Swept:
        feeder = self._feeder
        beyond_kva, line_kva = drawn_kva.copy(), np.zeros((len(feeder.lines), *drawn_kva.shape[1:]), complex)
        for _, near, far in reversed(self._tree):
            beyond_kva[near] += beyond_kva[far]
        outwards_kva = beyond_kva[self._far].T
        line_kva[self.lines[: len(self._tree)]] = (self._signs * outwards_kva).T
        falls, squared_pu = (self._fall_per_kva * outwards_kva).real.T, np.full(drawn_kva.shape, np.nan)
        for bus, pu in held_pu.items():
            squared_pu[bus] = pu**2
        for (_, near, far), gain, fall in zip(self._tree, self._gains, falls, strict=True):
            squared_pu[far] = (squared_pu[near] if gain == 1 else gain * squared_pu[near]) - fall
        return Swept(beyond_kva, line_kva, squared_pu)


@lru_cache(maxsize=64)
def _outwards(
    ends: tuple[tuple[int, int], ...], closed: tuple[int, ...], slacks: tuple[int, ...]
) -> tuple[list[tuple[int, int, int]], list[int]]:
    """Return each line of a tree with its nearer bus and its farther one, and the live lines that close loops.

    A day has the same few topologies throughout.
    """
    graph: nx.Graph[int] = nx.Graph((BULK_GRID, bus) for bus in slacks)
    graph.add_node(BULK_GRID)
    graph.add_edges_from((*ends[line], {"line": line}) for line in closed)
    edges = (edge for edge in nx.bfs_edges(graph, BULK_GRID) if BULK_GRID not in edge)
    tree = [(graph.edges[edge]["line"], *edge) for edge in edges]
    used, live = {line for line, _, _ in tree}, {*slacks, *(far for _, _, far in tree)}
    return tree, [line for line in closed if line not in used and ends[line][0] in live]
