"""The margin for unbalance: how far the phases will lie from a plan that was made on the balanced equivalent.

It depends on the topology and on where each island's slack is, since the uneven part of the load flows to the slack.
So it is estimated for each plan, by a few linear solves of the matrix between phases. Where the phases
would lie further apart than any band allows, a small LP finds the cheapest load to shed.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array, eye_array
from scipy.sparse.linalg import splu

from controller.model.devices.loads import drawn_factors
from controller.model.parts import Solved
from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.equipment import BASE_KVA
from scenarios.feeder import Feeder
from scenarios.phases import PHASES, Phases
from scenarios.scenario import Scenario

_ROUNDS = 3
_EARTHING_PU = 1e-9
"""It keeps the matrix regular where a delta winding leaves a bus floating."""
_LEAST_PU = 0.5
"""A load's current is taken to rise no further below this voltage."""


class ByPhase(NamedTuple):
    """NaN where a bus is dark, or a line has no rating."""

    vm_pu: Floats
    """By bus and phase."""
    loading_percent: Floats
    """Of each line's busiest phase."""
    cut_off_kw: Floats
    """By bus: how much of its nominal load lies on dark phases."""
    slopes: Callable[[Ints], Floats]
    """Gives, by bus, phase and each of these buses, how far the voltage rises as `served` does there."""

    @property
    def range_pu(self) -> Floats:
        """A row for each bus's lowest phase, and one for its highest."""
        return np.array([np.fmin.reduce(self.vm_pu, axis=1), np.fmax.reduce(self.vm_pu, axis=1)])


class PhaseEstimator:
    """A node is a phase of a bus, numbered by bus and then by phase. One more stands for the earth."""

    def __init__(self, feeder: Feeder, phases: Phases) -> None:
        self._feeder, self._phases = feeder, phases
        self._nodes = np.arange(phases.present.size).reshape(-1, 3)
        self._ends = feeder.end_table
        self._line_nodes = self._nodes[self._ends].reshape(-1, 6)
        parts = [(each, pair) for each in phases.loads for pair in each.pairs]
        self._load_bus = np.array([each.bus for each, _ in parts], np.intp)
        self._load_pu = np.array([each.kva / each.phase_count for each, _ in parts], complex) / BASE_KVA
        self._touched = np.array([np.isin(range(3), each.phases) for each, _ in parts], bool).reshape(-1, 3)
        across = [[3 * each.bus + node - 1 if node in PHASES else -1 for node in pair] for each, pair in parts]
        self._across = np.array(across, np.intp).reshape(-1, 2).T

    def estimate(self, solved: Solved, slacks: Sequence[int], voltage_pu: Floats) -> ByPhase:
        """Return the phases under a plan, in which the `slacks` hold their `voltage_pu`."""
        phases, closed = self._phases, solved["closed"] > 0.5
        live = phases.live(self._feeder.ends, closed, slacks)
        held = np.isin(self._nodes // 3, slacks) & live
        free = self._nodes[phases.present & ~held]
        matrix = self._matrix(closed)
        solve = splu(matrix[free][:, free].tocsc()).solve if len(free) else np.copy
        voltage = np.append(held * phases.nominal_pu * np.nan_to_num(voltage_pu)[:, None], 0)
        from_slacks, fed_pu = -(matrix @ voltage[:-1])[free], self._fed_pu(solved)
        voltage[free] = solve(from_slacks)
        for _ in range(_ROUNDS):
            currents = self._of_sources(fed_pu, live, voltage) + self._of_loads(drawn_factors(solved), live, voltage)
            voltage[free] = solve(from_slacks + currents[free])
        judged = phases.centred(voltage[self._nodes], live)
        carried = np.abs(np.einsum("kij,kj->ki", phases.admittance_pu[:, :3], voltage[self._line_nodes]))
        whole = closed[:, None] & live[self._ends[:, 0]]

        def slopes(buses: Ints) -> Floats:
            rises, moved = [], np.zeros(self._nodes.size, complex)
            for bus in buses:
                moved[free] = solve(self._of_loads(self._nodes[:, 0] == 3 * bus, live, voltage)[free])
                rises.append((phases.centred(moved[self._nodes], live) * np.exp(-1j * np.angle(judged))).real)
            return np.stack(rises, axis=2)

        loading_percent = 100 * np.fmax.reduce(whole * carried / phases.rating_pu, axis=1)
        cut_off_kw = np.bincount(self._load_bus, BASE_KVA * ~self._on(live) * self._load_pu.real, len(live))
        return ByPhase(np.where(live, np.abs(judged), np.nan), loading_percent, cut_off_kw.astype(float), slopes)

    def _matrix(self, closed: Bools) -> Any:
        size = self._nodes.size
        matrix = _EARTHING_PU * eye_array(size, dtype=complex)
        blocks: list[tuple[Complexes, Ints]] = [
            (self._phases.admittance_pu[closed], self._line_nodes[closed]),
            (self._phases.shunt_pu, self._nodes),
        ]
        for values, nodes in blocks:
            rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
            matrix = matrix + coo_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))
        return matrix.tocsr()

    def _fed_pu(self, solved: Solved) -> Complexes:
        """Return what the sources give at each bus, which is all that the plan takes from it."""
        kva = solved["forward_kw"] - solved["backward_kw"] + 1j * (solved["forward_kvar"] - solved["backward_kvar"])
        taken = drawn_factors(solved) * self._feeder.load_kva + solved["energised"] * self._feeder.shunt_kva()
        taken += solved["extra_kw"] + 1j * solved["extra_kvar"]
        np.add.at(taken, self._ends.T, np.array([kva, -kva]))
        return np.asarray(taken / BASE_KVA, complex)

    def _on(self, live: Bools) -> Bools:
        """Return, for each part of a load, whether all the phases of that load are live."""
        return np.asarray((live[self._load_bus] | ~self._touched).all(axis=1))

    def _of_sources(self, fed_pu: Complexes, live: Bools, voltage: Complexes) -> Complexes:
        """Return the currents that the sources give to each node. They are symmetrical."""
        pattern = live * self._phases.nominal_pu
        return np.append(pattern * _current(fed_pu, (pattern.conj() * voltage[self._nodes]).sum(axis=1))[:, None], 0)

    def _of_loads(self, served: Floats | Bools, live: Bools, voltage: Complexes) -> Complexes:
        """Return the currents that the loads give to each node. Each draws across its own two."""
        first, second = self._across
        drawn = _current(self._on(live) * served[self._load_bus] * self._load_pu, voltage[first] - voltage[second])
        currents = np.zeros(len(voltage), complex)
        np.add.at(currents, self._across, np.array([-drawn, drawn]))
        return currents


def bearable_load(scenario: Scenario, served: Floats, phases: ByPhase, band_pu: Floats, island: Bools) -> Floats:
    """Return the most `served` at which the phases of one `island` keep to a band, which has two rows by bus.

    The voltage of a slack that is no substation may move. What no shedding can mend, such as the taps of a regulator,
    is left outside, at about the price that the score puts on it.
    """
    worth = scenario.priority * scenario.feeder.load_kva.real
    if not len(buses := np.flatnonzero(island & (served * worth > 0))):
        return served
    nodes = island[:, None] & ~np.isnan(phases.vm_pu)
    vm_pu, at = phases.vm_pu[nodes], np.nonzero(nodes)[0]
    # The columns are what each bus sheds, the rise of the slack's voltage, and the furthest that any phase is outside.
    rises = np.column_stack([-phases.slopes(buses)[nodes], np.ones(len(at))])
    rows = np.column_stack([np.vstack([-rises, rises]), -np.ones(2 * len(at))])
    low_pu, high_pu = scenario.settings.grid.voltage_pu
    costs = np.append(worth[buses], [0, 2 * (served * worth)[buses].sum() / max(high_pu - low_pu, 0.01)])
    supplied = any(island[scenario.feeder.bus_index[each.bus]] for each in scenario.substations)
    bounds = [*((0, most) for most in served[buses]), (0, 0) if supplied else (None, None), (0, None)]
    found = linprog(costs, rows, np.append(vm_pu - band_pu[0, at], band_pu[1, at] - vm_pu), bounds=bounds)
    bearable = served.copy()
    bearable[buses] -= 0 if found.x is None else found.x[: len(buses)]
    return bearable.clip(0)


def _current(power_pu: Complexes, voltage_pu: Complexes) -> Complexes:
    return np.asarray(power_pu.conj() * voltage_pu / np.maximum(np.abs(voltage_pu), _LEAST_PU) ** 2, complex)
