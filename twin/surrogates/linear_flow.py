"""The planner's power flow, (14)-(18), as a plant's."""

from collections.abc import Mapping

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from controller.model.stage import StagePlan
from scenarios.arrays import Bools, Floats
from scenarios.equipment import BASE_KVA
from scenarios.scenario import Scenario
from simulators.grid.power_flow.ac import Flow, NotConvergedError

_Complexes = NDArray[np.complex128]
_Branch = tuple[int, int, int]
"""A line, its bus nearer to the slack bus, and its farther one."""


class LinearFlow:
    """LinDistFlow. Lines lose what the `plan` assumed; without one, what their lossless flows imply.

    Without margins they lose nothing, as in the paper.
    """

    name = "linear"

    def __init__(self, scenario: Scenario) -> None:
        feeder = scenario.feeder
        self.plan: StagePlan | None = None
        self._lossy = scenario.settings.planning.margins
        self._ends = np.array(feeder.ends, np.intp).reshape(-1, 2)
        self._impedance = np.array([complex(line.r_pu, line.x_pu) for line in feeder.lines])
        self._charging_kva = BASE_KVA * np.array([complex(line.g_pu, -line.b_pu) for line in feeder.lines])
        self._squared_ratio = [line.ratio**2 for line in feeder.lines]
        self._shunt_kva = np.array([complex(bus.shunt_kw, bus.shunt_kvar) for bus in feeder.buses])
        self._trees: dict[object, list[_Branch]] = {}

    def solve(self, closed: Bools, slacks: Mapping[int, float], drawn_kw: Floats, drawn_kvar: Floats) -> Flow:
        tree = self._tree(closed, slacks)
        drawn_kva, lost_kva = drawn_kw + 1j * drawn_kvar, self._shunt_kva.copy()
        if self.plan:
            solved, (reserve_kw, reserve_kvar) = self.plan.solved, np.split(self.plan.reserve, 2)
            lost_kva += solved["extra_kw"] - reserve_kw + 1j * (solved["extra_kvar"] - reserve_kvar)
        elif self._lossy:
            _, line_kva, squared_pu = self._sweep(tree, slacks, drawn_kva + lost_kva)
            lines = np.array([line for line, _, _ in tree], np.intp)
            mean = squared_pu[self._ends[lines]].mean(axis=1)
            lost = self._impedance[lines] * np.abs(line_kva[lines]) ** 2 / (BASE_KVA * mean)
            np.add.at(lost_kva, self._ends[lines].ravel(), np.repeat(lost + self._charging_kva[lines] * mean, 2) / 2)
        beyond_kva, line_kva, squared_pu = self._sweep(tree, slacks, drawn_kva + lost_kva)
        live = ~np.isnan(squared_pu)
        return Flow(
            vm_pu=np.sqrt(squared_pu),
            va_degree=np.full(len(live), np.nan),
            slack_kva={bus: complex(beyond_kva[bus]) for bus in slacks},
            line_kw=line_kva.real,
            line_kva_at_1_pu=np.abs(line_kva),
            losses_kw=float(lost_kva.real[live].sum()),
        )

    def _sweep(
        self, tree: list[_Branch], slacks: Mapping[int, float], drawn_kva: _Complexes
    ) -> tuple[_Complexes, _Complexes, Floats]:
        """Return what each bus and all beyond it draw, each line's flow, and each bus's squared voltage."""
        beyond_kva, line_kva = drawn_kva.copy(), np.zeros(len(self._ends), complex)
        for line, near, far in reversed(tree):
            beyond_kva[near] += beyond_kva[far]
            line_kva[line] = beyond_kva[far] if far == self._ends[line, 1] else -beyond_kva[far]
        drop = 2 * (self._impedance * line_kva.conj()).real / BASE_KVA
        squared_pu = np.full(len(drawn_kva), np.nan)
        squared_pu[list(slacks)] = np.square(list(slacks.values()))
        for line, near, far in tree:
            ratio, forwards = self._squared_ratio[line], far == self._ends[line, 1]
            squared_pu[far] = (
                squared_pu[near] / ratio - drop[line] if forwards else (squared_pu[near] + drop[line]) * ratio
            )
        if (squared_pu <= 0).any():
            raise NotConvergedError
        return beyond_kva, line_kva, squared_pu

    def _tree(self, closed: Bools, slacks: Mapping[int, float]) -> list[_Branch]:
        """Return the live lines, outwards from the slack buses."""
        layout = (closed.tobytes(), tuple(slacks))
        if layout not in self._trees:
            graph: nx.Graph[int] = nx.Graph()
            graph.add_nodes_from(slacks)
            for line in np.flatnonzero(closed):
                graph.add_edge(*self._ends[line].tolist(), line=line)
            self._trees[layout] = [
                (graph.edges[near, far]["line"], near, far) for bus in slacks for near, far in nx.bfs_edges(graph, bus)
            ]
        return self._trees[layout]
