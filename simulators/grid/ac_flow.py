"""The AC power flow: all that is the same whichever library finds the voltages."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.feeder import BASE_KVA, Feeder
from simulators.grid.circuit import Circuit, Complexes, Elements, Network
from simulators.grid.power_flow import Flow

MOST_ITERATIONS = 30
TOLERANCE_PU = 1e-8
_LAYOUTS_KEPT = 8


class Voltages(Protocol):
    """One library's model of one network."""

    def solve(self, held_pu: Floats, drawn_pu: Complexes) -> Complexes:
        """Return each node's voltage, given those of the leaders and what each draws. Raises `NotConvergedError`."""


class AcFlow:
    """A `PowerFlow` that builds a model for each switching and set of leaders, and keeps the latest few."""

    def __init__(self, feeder: Feeder, name: str, model: Callable[[Network], Voltages]) -> None:
        self.name = name
        self._elements = Elements(feeder)
        self._model = model
        self._layouts: dict[object, tuple[Circuit, Voltages | None]] = {}
        self._last: tuple[object, Flow] | None = None

    def solve(self, closed: Bools, leaders: Mapping[int, float], drawn_kw: Floats, drawn_kvar: Floats) -> Flow:
        if not leaders:
            dark, idle = np.full(len(drawn_kw), np.nan), np.zeros(len(closed))
            return Flow(dark, dark, {}, idle, idle, 0.0)
        layout = (closed.tobytes(), tuple(leaders))
        question = (layout, tuple(leaders.values()), drawn_kw.tobytes(), drawn_kvar.tobytes())
        if self._last and self._last[0] == question:
            return self._last[1]
        built = self._layouts.pop(layout) if layout in self._layouts else self._build(closed, leaders)
        circuit, model = self._layouts[layout] = built
        if len(self._layouts) > _LAYOUTS_KEPT:
            del self._layouts[next(iter(self._layouts))]
        held_pu = np.array(list(leaders.values()), float)
        drawn_pu: Complexes = np.asarray((drawn_kw + 1j * drawn_kvar) / BASE_KVA, complex)
        node_pu = model.solve(held_pu, circuit.by_node(drawn_pu)) if model else held_pu.astype(complex)
        self._last = (question, circuit.flow(node_pu, drawn_pu))
        return self._last[1]

    def _build(self, closed: Bools, leaders: Mapping[int, float]) -> tuple[Circuit, Voltages | None]:
        """Where every node is a leader there is nothing to solve."""
        circuit = Circuit(self._elements, closed, list(leaders))
        network = circuit.network
        return circuit, self._model(network) if len(network.shunt) > network.leaders else None
