"""Put a question about buses and lines to OpenDSS, and read its answer by phase.

Taps and capacitors stay where the intact feeder leaves them. Only what is live is enabled, so a dark part cannot spoil
the matrix. The file's loads keep their own models and phases. All else that feeds in or draws is a constant power: a
unit of the file on its own phases, and any other device on all the live phases of its bus, without a neutral.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Complexes
from scenarios.equipment import BASE_KVA
from scenarios.feeder import Feeder
from scenarios.phases import Connection, Phases
from simulators.grid.power_flow.interface import Detail, Flow, PhaseFlow
from simulators.grid.power_flow.opendss.circuit import Circuit

_SOURCE_PU = 1e-7
"""The reactance behind an island's slack. OpenDSS has no ideal source."""
_NOTHING_KVA = 1e-9


@dataclass(frozen=True)
class _Layout:
    """One switching, with one set of slacks."""

    live: Bools
    """By bus and phase."""
    served: Bools
    """By load: whether all its phases are live."""
    holding: dict[int, list[str]]
    """By slack bus: its voltage sources."""


class UnbalancedFlow:
    def __init__(self, feeder: Feeder, phases: Phases) -> None:
        self._feeder, self._phases = feeder, phases
        self._base_volts = np.array([1e3 * (bus.kv or 1) / math.sqrt(3) for bus in feeder.buses])
        self._load_bus = np.array([each.bus for each in phases.loads], np.intp)
        self._load_kva = np.array([each.kva for each in phases.loads], complex)
        self._circuit = Circuit(phases)
        self._layout: tuple[object, _Layout] | None = None
        self._last: tuple[object, Flow] | None = None

    def solve(self, closed: Bools, slacks: Mapping[int, float], drawn_kva: Complexes, detail: Detail) -> Flow:
        damaged = np.zeros_like(closed) if detail.damaged is None else detail.damaged
        load_kva = np.zeros_like(drawn_kva) if detail.load_kva is None else detail.load_kva
        key = (closed.tobytes(), damaged.tobytes(), tuple(slacks), tuple(detail.substations))
        question = (key, tuple(slacks.values()), drawn_kva.tobytes(), load_kva.tobytes(), dict(detail.unit_kva))
        if self._last and self._last[0] == question:
            return self._last[1]
        circuit = self._circuit
        if not self._layout or self._layout[0] != key:
            self._layout = key, self._switch(circuit, closed, damaged, slacks, detail)
        layout = self._layout[1]
        for bus in slacks.keys() - set(detail.substations):
            circuit.hold(layout.holding[bus], slacks[bus])
        asked_kva = self._asked(load_kva)
        circuit.scale_loads(asked_kva, self._load_kva)
        circuit.draw(dict(self._constant_powers(layout.live, drawn_kva - self._by_bus(asked_kva), detail.unit_kva)))
        if slacks:
            circuit.solve()
        self._last = question, self._read(circuit, layout, asked_kva)
        return self._last[1]

    def _switch(
        self, circuit: Circuit, closed: Bools, damaged: Bools, slacks: Mapping[int, float], detail: Detail
    ) -> _Layout:
        phases = self._phases
        live = phases.live(self._feeder.ends, closed, slacks)
        lit = np.asarray(live.any(axis=1))
        served = np.array([live[each.bus, each.phases].all() for each in phases.loads], bool)
        holding = {
            bus: [name for name, at in phases.sources if at == bus]
            if bus in detail.substations
            else [circuit.source(*each) for each in self._sources(bus)]
            for bus in slacks
        }
        wanted = [*(name for names in holding.values() for name in names), *(n for n, bus in phases.shunts if lit[bus])]
        wanted += [each.name for each, on in zip(phases.loads, served, strict=True) if on]
        circuit.switch({name: frozenset() for name in wanted} | self._open_terminals(closed, damaged, lit))
        return _Layout(live, served, holding)

    def _open_terminals(self, closed: Bools, damaged: Bools, lit: Bools) -> dict[str, frozenset[int]]:
        """Return the parts of lines that are live, each with its open terminals."""
        opened: dict[str, set[int]] = {}
        live = set()
        for line, (parts, ends) in enumerate(zip(self._phases.parts, self._feeder.ends, strict=True)):
            for part in parts:
                # An open line stays live from one end only if the file has it so.
                stub = part.enabled and part.open_terminals and not damaged[line]
                own = set() if closed[line] else set(part.open_terminals if stub else part.far)
                opened.setdefault(part.name, set()).update(own)
                joined = (lit[bus] and own.isdisjoint(side) for bus, side in zip(ends, part.sides, strict=True))
                if (closed[line] or stub) and any(joined):
                    live.add(part.name)
        return {name: frozenset(opened[name]) for name in live}

    def _sources(self, bus: int) -> Iterator[tuple[str, str]]:
        """Yield the name and the properties of a voltage source for each phase of a bus."""
        volts = float(self._base_volts[bus])
        ohm = _SOURCE_PU * volts**2 / (1e3 * BASE_KVA)
        for phase in np.flatnonzero(self._phases.present[bus]).tolist():
            degrees = float(np.angle(self._phases.nominal_pu[bus, phase], deg=True))
            place = f"phases=1 bus1={_quoted(self._feeder.buses[bus].id, [phase + 1])}"
            yield f"{bus}_{phase}", f"{place} basekv={volts / 1e3} angle={degrees} r1=0 x1={ohm} r0=0 x0={ohm}"

    def _asked(self, load_kva: Complexes) -> Complexes:
        """Return what each of the file's loads is to draw at 1 pu. They share their bus's load as in the file."""
        nominal, asked = self._feeder.load_kva[self._load_bus], load_kva[self._load_bus]
        active = np.divide(asked.real, nominal.real, out=np.full(len(asked), np.nan), where=nominal.real != 0)
        reactive = np.divide(asked.imag, nominal.imag, out=active.copy(), where=np.abs(nominal.imag) > _NOTHING_KVA)
        return np.asarray(
            np.nan_to_num(self._load_kva.real * active) + 1j * np.nan_to_num(self._load_kva.imag * reactive)
        )

    def _by_bus(self, by_load: Complexes) -> Complexes:
        total = np.zeros(len(self._feeder.buses), complex)
        np.add.at(total, self._load_bus, by_load)
        return total

    def _constant_powers(
        self, live: Bools, rest_kva: Complexes, unit_kva: Mapping[str, complex]
    ) -> Iterator[tuple[str, complex]]:
        """Yield the properties that place each constant power, and what it draws."""
        for name, kva in unit_kva.items():
            if kva:
                unit = self._phases.units[name]
                rest_kva[unit.bus] += kva
                yield f"{self._placed(unit)} ! {unit.name}", -kva
        for bus in np.flatnonzero((np.abs(rest_kva) > _NOTHING_KVA) & live.any(axis=1)).tolist():
            nodes = (np.flatnonzero(live[bus]) + 1).tolist()
            count, delta = 3 if len(nodes) == 3 else 1, len(nodes) > 1
            yield self._placed(Connection("", bus, (*nodes, 0)[: max(len(nodes), 2)], count, delta, 0j)), rest_kva[bus]

    def _placed(self, connection: Connection) -> str:
        kv = self._phases.rated_pu(connection) * self._base_volts[connection.bus] / 1e3
        bus = _quoted(self._feeder.buses[connection.bus].id, list(connection.nodes))
        return f"phases={connection.phase_count} conn={'delta' if connection.delta else 'wye'} bus1={bus} kv={kv}"

    def _read(self, circuit: Circuit, layout: _Layout, asked_kva: Complexes) -> Flow:
        feeder, live = self._feeder, layout.live
        if not layout.holding:
            dark, idle = np.full(live.shape, np.nan), np.zeros(len(feeder.lines))
            return Flow(
                dark[:, 0], dark[:, 0], {}, idle, idle, 0.0, None, PhaseFlow(dark, dark, np.zeros(len(live)), {})
            )
        volts = self._phases.centred(circuit.volts(feeder, live), live)
        voltage = np.where(live, volts / self._base_volts[:, None], np.nan)
        vm_pu, va_degree, lit = np.abs(voltage), np.angle(voltage, deg=True), np.asarray(live.any(axis=1))
        drawn_kva, (line_kw, loading, amperes) = circuit.drawn_kva(), circuit.lines()
        loads_kva = np.where(layout.served, drawn_kva[circuit.load_places], 0)
        slack_kva = {bus: -complex(drawn_kva[circuit.places(names)].sum()) for bus, names in layout.holding.items()}
        busiest = {
            bus: len(names) * float(np.abs(drawn_kva[circuit.places(names)]).max(initial=0))
            for bus, names in layout.holding.items()
        }
        start = feeder.end_table[:, 0]
        unrated_kva = amperes * self._base_volts[start] * self._phases.present[start].sum(axis=1) / 1e3
        return Flow(
            vm_pu=np.divide(np.nansum(vm_pu, axis=1), live.sum(axis=1), out=np.full(len(lit), np.nan), where=lit),
            va_degree=va_degree[np.arange(len(lit)), live.argmax(axis=1)],
            slack_kva=slack_kva,
            line_kw=line_kw,
            line_kva_at_1_pu=np.where(np.isnan(feeder.ratings_kva), unrated_kva, loading * feeder.ratings_kva),
            losses_kw=(sum(slack_kva.values()) - loads_kva.sum() - circuit.constant_kva).real,
            load_change_kva=self._by_bus(loads_kva - asked_kva),
            phases=PhaseFlow(vm_pu, va_degree, self._by_bus(~layout.served * asked_kva).real, busiest),
        )


def _quoted(bus: object, nodes: list[int]) -> str:
    """A name can hold any mark but the one that closed it in the script."""
    opening, closing = next(pair for pair in ('""', "''", "[]", "{}", "()") if pair[1] not in str(bus))
    return f"{opening}{'.'.join(map(str, [bus, *nodes]))}{closing}"
