"""The balanced AC power flow: all that is the same whichever library finds the voltages.

Two things in real feeders defeat Newton's method. A switch has no impedance, so the buses that closed switches join are
fused into one node. A transformer's ratio and phase shift put the solution far from a flat start, so all that lies
behind it is referred to the slack's side. Either way a bus's voltage is its node's times a constant, its `scale`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.equipment import BASE_KVA, SWITCH_PU
from scenarios.feeder import Feeder
from simulators.grid.power_flow.interface import NO_DETAIL, Detail, Flow, NotConvergedError

MOST_ITERATIONS = 30
TOLERANCE_PU = 1e-8
_LAYOUTS_KEPT = 8
_MOST_LOAD_ROUNDS = 100


@dataclass(frozen=True)
class Network:
    """Live nodes, per unit. A branch is a pi section behind an ideal transformer, and never lacks an impedance."""

    slacks: int
    """So many nodes, the first, have their voltage held."""
    shunt: Complexes
    """By node: the admittance to earth."""
    start: Ints
    """By branch, as are the rest."""
    end: Ints
    impedance: Complexes
    charging: Complexes
    tap: Complexes


class Elements:
    """A feeder's lines as arrays, per unit."""

    def __init__(self, feeder: Feeder) -> None:
        lines = feeder.lines
        self.ends = feeder.ends
        self.start, self.end = feeder.end_table.T
        self.impedance = feeder.impedances_pu
        self.charging = np.array([complex(line.g_pu, line.b_pu) for line in lines], complex)
        for stub in feeder.stubs:
            self.charging[stub.line] = stub.charging_pu
        self.tap = np.array([line.ratio * np.exp(1j * np.radians(line.shift_degree)) for line in lines], complex)
        self.is_switch = np.abs(self.impedance) < SWITCH_PU
        self.turn = {feeder.bus_index[each.bus]: np.exp(1j * np.radians(each.va_degree)) for each in feeder.substations}
        """By the bus of each substation: its angle, as a factor."""
        self.at_bus: list[list[int]] = [[] for _ in feeder.buses]
        for line, ends in enumerate(feeder.ends):
            for bus in ends:
                self.at_bus[bus].append(line)


class Circuit:
    """Turns powers at buses into a question about `network`, and the answer into a `Flow`."""

    def __init__(self, elements: Elements, closed: Bools, slacks: Sequence[int], shunt_kva: Complexes) -> None:
        self._elements, self._closed, self._slacks = elements, closed.copy(), list(slacks)
        self._shunt = np.conj(shunt_kva) / BASE_KVA
        self.holding: list[int] = []
        """The slack buses that have a node of their own. Of those that switches join, the first supplies alone."""
        self._node = np.full(len(shunt_kva), -1, np.intp)
        self._scale = np.zeros(len(shunt_kva), complex)
        self._switches: list[tuple[int, int, int]] = []
        """Outwards from the first bus of each node: a switch, its nearer bus and its farther one."""
        self._nodes = 0
        self._explore()
        self._live = self._node >= 0
        carrying = closed & self._live[elements.start]
        self._series = np.zeros(len(closed), complex)
        np.divide(1, elements.impedance, out=self._series, where=carrying & ~elements.is_switch)
        self._half_charging = np.where(carrying, elements.charging / 2, 0)
        self.network = self._reduce(carrying)

    def by_node(self, by_bus: Complexes) -> Complexes:
        total = np.zeros(self._nodes, complex)
        np.add.at(total, self._node[self._live], by_bus[self._live])
        return total

    def flow(self, node_pu: Complexes, drawn_pu: Complexes) -> Flow:
        """Return the flow in which the nodes have these voltages and the buses draw these powers."""
        elements = self._elements
        voltage = self._scale * node_pu[self._node]
        behind, beyond = voltage[elements.start] / elements.tap, voltage[elements.end]
        through = self._series * (behind - beyond)
        at_start = behind * np.conj(through + self._half_charging * behind)
        at_end = beyond * np.conj(self._half_charging * beyond - through)
        vm_pu = np.where(self._live, np.abs(voltage), np.nan)
        in_shunts = np.conj(self._shunt) * np.abs(voltage) ** 2
        losses = float((at_start + at_end).real.sum() + in_shunts.real.sum())
        leaving = drawn_pu + in_shunts
        np.add.at(leaving, elements.start, at_start)
        np.add.at(leaving, elements.end, at_end)
        for line, near, far in reversed(self._switches):
            # A switch carries whatever leaves the buses beyond it.
            forwards = leaving[far] if far == elements.end[line] else -leaving[far]
            at_start[line] += forwards
            at_end[line] -= forwards
            leaving[near] += leaving[far]
        current = np.maximum(np.abs(at_start) / vm_pu[elements.start], np.abs(at_end) / vm_pu[elements.end])
        return Flow(
            vm_pu=vm_pu,
            va_degree=np.where(self._live, np.angle(voltage, deg=True), np.nan),
            slack_kva={bus: BASE_KVA * complex(leaving[bus]) * (bus in self.holding) for bus in self._slacks},
            line_kw=BASE_KVA * at_start.real + 0.0,
            line_kva_at_1_pu=BASE_KVA * np.where(current > 0, current, 0.0),
            losses_kw=BASE_KVA * losses,
        )

    def _explore(self) -> None:
        """Give a node and a scale to every bus that a slack reaches. The slacks' nodes come first, in their order."""
        reached = []
        for slack in self._slacks:
            if self._node[slack] < 0:
                self.holding.append(slack)
                reached += self._fuse(slack, self._elements.turn.get(slack, 1))
        for bus in reached:
            for _, other, scale in self._neighbours(bus, switches=False):
                reached += self._fuse(other, scale)

    def _fuse(self, first: int, scale: complex) -> list[int]:
        """Make a node of `first` and of the buses that closed switches join to it, and return them all."""
        self._node[first], self._scale[first] = self._nodes, scale
        members = [first]
        for bus in members:
            for line, other, across in self._neighbours(bus, switches=True):
                self._node[other], self._scale[other] = self._nodes, across
                self._switches.append((line, bus, other))
                members.append(other)
        self._nodes += 1
        return members

    def _neighbours(self, bus: int, *, switches: bool) -> Iterator[tuple[int, int, complex]]:
        """Yield each closed line to a bus that has no node yet, that bus, and its scale at no load."""
        elements = self._elements
        for line in elements.at_bus[bus]:
            start, end = elements.ends[line]
            other = end if bus == start else start
            if self._node[other] < 0 and self._closed[line] and elements.is_switch[line] == switches:
                yield line, other, self._scale[bus] * (1 / elements.tap[line] if bus == start else elements.tap[line])

    def _reduce(self, carrying: Bools) -> Network:
        elements, node, scale = self._elements, self._node, self._scale
        between = carrying & (node[elements.start] != node[elements.end]) & ~elements.is_switch
        # A line with both ends in one node draws from it like a shunt.
        within = carrying & ~between
        behind, beyond = scale[elements.start] / elements.tap, scale[elements.end]
        drawn = self._series * np.abs(behind - beyond) ** 2
        drawn += self._half_charging * (np.abs(behind) ** 2 + np.abs(beyond) ** 2)
        shunt = self.by_node(self._shunt * np.abs(scale) ** 2)
        np.add.at(shunt, node[elements.start[within]], drawn[within])
        referred = np.abs(beyond[between]) ** 2
        return Network(
            slacks=len(self.holding),
            shunt=shunt,
            start=node[elements.start[between]],
            end=node[elements.end[between]],
            impedance=elements.impedance[between] / referred,
            charging=elements.charging[between] * referred,
            tap=beyond[between] / behind[between],
        )


class Voltages(Protocol):
    """One library's model of one network."""

    def solve(self, held_pu: Floats, drawn_pu: Complexes) -> Complexes:
        """Return each node's voltage, given those of the slacks and what each draws. Raises `NotConvergedError`."""


class AcFlow:
    """A `PowerFlow` that builds a model for each switching and set of slacks, and keeps the latest few."""

    def __init__(self, feeder: Feeder, name: str, model: Callable[[Network], Voltages]) -> None:
        self.name = name
        self._feeder, self._elements = feeder, Elements(feeder)
        self._model = model
        self._layouts: dict[object, tuple[Circuit, Voltages | None]] = {}
        self._last: tuple[object, Flow] | None = None

    def solve(
        self,
        closed: Bools,
        slacks: Mapping[int, float],
        drawn_kw: Floats,
        drawn_kvar: Floats,
        detail: Detail = NO_DETAIL,
    ) -> Flow:
        if not slacks:
            dark, idle = np.full(len(drawn_kw), np.nan), np.zeros(len(closed))
            return Flow(dark, dark, {}, idle, idle, 0.0)
        feeder = self._feeder
        lifted = closed | detail.damaged if feeder.stubs and detail.damaged is not None else closed
        load_kva = None if feeder.zip_shares is None else detail.load_kva
        layout = (closed.tobytes(), lifted.tobytes(), tuple(slacks))
        powers = (each.tobytes() for each in (drawn_kw, drawn_kvar, load_kva) if each is not None)
        question = (layout, tuple(slacks.values()), *powers)
        if self._last and self._last[0] == question:
            return self._last[1]
        built = self._layouts.pop(layout) if layout in self._layouts else self._build(closed, lifted, slacks)
        circuit, model = self._layouts[layout] = built
        if len(self._layouts) > _LAYOUTS_KEPT:
            del self._layouts[next(iter(self._layouts))]
        held_pu = np.array([slacks[bus] for bus in circuit.holding], float)

        def flow_at(change_kva: Complexes | float) -> Flow:
            drawn_pu: Complexes = np.asarray((drawn_kw + 1j * drawn_kvar + change_kva) / BASE_KVA, complex)
            node_pu = model.solve(held_pu, circuit.by_node(drawn_pu)) if model else held_pu.astype(complex)
            return circuit.flow(node_pu, drawn_pu)

        self._last = (question, flow_at(0.0) if load_kva is None else following_voltage(feeder, load_kva, flow_at))
        return self._last[1]

    def _build(self, closed: Bools, lifted: Bools, slacks: Mapping[int, float]) -> tuple[Circuit, Voltages | None]:
        """Where every node is a slack there is nothing to solve."""
        circuit = Circuit(self._elements, closed, list(slacks), self._feeder.shunt_kva(lifted))
        network = circuit.network
        return circuit, self._model(network) if len(network.shunt) > network.slacks else None


def following_voltage(feeder: Feeder, load_kva: Complexes, flow_at: Callable[[Complexes], Flow]) -> Flow:
    """Return the flow in which the loads draw what their own voltages ask for. Raises `NotConvergedError`.

    `flow_at` takes what they draw beyond `load_kva`, and solves for constant powers.
    """
    change_kva = np.zeros(len(load_kva), complex)
    for _ in range(_MOST_LOAD_ROUNDS):
        flow = flow_at(change_kva)
        before_kva, change_kva = change_kva, feeder.load_change_kva(load_kva, flow.vm_pu)
        if np.abs(change_kva - before_kva).max() < BASE_KVA * TOLERANCE_PU:
            return replace(flow, load_change_kva=before_kva)
    raise NotConvergedError
