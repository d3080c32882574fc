"""The circuit within an OpenDSS engine: switching its elements, setting its powers, and reading its arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.feeder import Feeder
from scenarios.phases import EARTH, Phases
from scenarios.readers.grid.opendss.engine import compiled
from scenarios.readers.grid.opendss.survey import complexes, freeze_controls
from simulators.grid.power_flow.interface import NotConvergedError

_CONSTANT_POWER = "model=1 status=fixed vlowpu=0.1 vminpu=0.2 vmaxpu=5 kw=0 kvar=0"
_ASTRAY = 1e-4
"""A flow in which a power is out by this share is no solution."""
_ROUNDING_KVA = 0.01


class Circuit:
    """The engine. It remembers what it has been told, so that each change costs only what is new."""

    def __init__(self, phases: Phases) -> None:
        self._engine = engine = compiled(phases.script)
        freeze_controls(engine)
        self._place = {name.lower(): place for place, name in enumerate(engine.Circuit.AllElementNames())}
        self.load_places = self.places([each.name for each in phases.loads])
        self._load_names = [each.name.partition(".")[2] for each in phases.loads]
        self._file_kva = np.array([self._load_kva(name) for name in self._load_names], complex)
        self._set_kva = self._file_kva.copy()
        parts = [part for parts in phases.parts for part in parts]
        # Controls are elements too. One that is left on a dark bus makes the matrix singular.
        self._enabled = {name for name in self._place if self._is_enabled(name)}
        self._opened = {part.name: frozenset(part.open_terminals) for part in parts}
        self._constants: dict[str, str] = {}
        """By the properties that place it: the name of each load that stands for a constant power."""
        self._constant_kva: dict[str, complex] = {}
        self._neutral = phases.neutral
        self._nodes: Ints | None = None
        """By bus: the engine's number for each phase and for the neutral, or -1. None once they may have changed."""
        self._meters = _Meters(engine, phases)

    def places(self, names: list[str]) -> Ints:
        return np.array([self._place[name] for name in names], np.intp)

    def source(self, label: str, properties: str) -> str:
        """Return the name of a voltage source of ours, which is made when it is first asked for."""
        return name if (name := f"vsource.twin_slack_{label}") in self._place else self._new(name, properties)

    def switch(self, wanted: Mapping[str, frozenset[int]]) -> None:
        """Enable exactly these elements, each with these terminals open."""
        for name in sorted(self._enabled ^ wanted.keys()):
            self._enable(name, name in wanted)
        for name, opened in wanted.items():
            for terminal in opened ^ self._opened.get(name, frozenset()):
                self._engine.Circuit.SetActiveElement(name)
                (self._engine.CktElement.Open if terminal in opened else self._engine.CktElement.Close)(terminal + 1, 0)
                self._opened[name] = opened
        self._constant_kva, self._nodes = {}, None

    def hold(self, sources: list[str], pu: float) -> None:
        for name in sources:
            self._engine.Vsources.Name(name.partition(".")[2])
            if self._engine.Vsources.PU() != pu:
                self._engine.Vsources.PU(float(pu))

    def scale_loads(self, asked_kva: Complexes, nominal_kva: Complexes) -> None:
        """The engine applies the script's `LoadMult` to what it is given, and the `nominal_kva` include that."""
        kva = asked_kva * np.abs(np.divide(self._file_kva, nominal_kva, where=nominal_kva != 0, out=0 * asked_kva))
        for load in np.flatnonzero(kva != self._set_kva).tolist():
            self._set_load(self._load_names[load], kva[load])
        self._set_kva = kva

    def draw(self, placed_kva: Mapping[str, complex]) -> None:
        """Set the constant powers, each by the properties that place it. Any other falls to 0."""
        for placed in placed_kva:
            if placed not in self._constants:
                name = f"load.twin_power_{len(self._constants)}"
                self._constants[placed] = self._new(name, f"{_CONSTANT_POWER} {placed}")
        wanted = dict.fromkeys(self._constant_kva, 0j) | {self._constants[at]: kva for at, kva in placed_kva.items()}
        for name, kva in wanted.items():
            if name not in self._enabled:
                self._enable(name, True)
            if kva != self._constant_kva.get(name):
                self._set_load(name.partition(".")[2], kva)
        self._constant_kva = wanted

    def solve(self) -> None:
        """Start from the last voltages, and if that fails from those without load. Raises `NotConvergedError`."""
        engine = self._engine
        for afresh in (True,) if self._nodes is None else (False, True):
            if afresh:
                engine.YMatrix.SolutionInitialized(False)
                engine.YMatrix.SystemYChanged(True)
            try:
                engine.Solution.Solve()
            except engine.DSSException:
                continue
            if engine.Solution.Converged():
                return
        self._nodes = None
        raise NotConvergedError

    def volts(self, feeder: Feeder, live: Bools) -> Complexes:
        """Return the voltages by bus and phase. They are against any neutral node. Only the `live` ones count."""
        if self._nodes is None:
            place = {name: place for place, name in enumerate(self._engine.Circuit.AllNodeNames())}
            self._nodes = np.full((len(live), 4), -1)
            for bus in np.flatnonzero(self._neutral > EARTH):
                self._nodes[bus, 3] = place.get(f"{feeder.buses[bus].id}.{self._neutral[bus]}", -1)
            self._nodes[:, :3][live] = [
                place[f"{feeder.buses[bus].id}.{phase + 1}"] for bus, phase in np.argwhere(live)
            ]
        volts = np.append(complexes(self._engine.Circuit.AllBusVolts()), 0)
        if not np.isfinite(volts).all():
            self._nodes = None
            raise NotConvergedError
        return np.asarray(volts[self._nodes[:, :3]] - volts[self._nodes[:, 3:]], complex)

    def drawn_kva(self) -> Complexes:
        """Return what each element draws, in the order of `places`. Raises `NotConvergedError`.

        OpenDSS also calls a flow converged if its matrix was singular, or if a constant power has given way.
        """
        drawn = complexes(self._engine.Circuit.AllElementLosses())
        asked, given = list(self._constant_kva.values()), drawn[self.places(list(self._constant_kva))]
        balanced = abs(drawn.sum()) <= _ASTRAY * np.abs(drawn).sum() + _ROUNDING_KVA
        if not (balanced and np.allclose(given, asked, _ASTRAY, _ASTRAY)):
            self._nodes = None
            raise NotConvergedError
        return drawn

    @property
    def constant_kva(self) -> complex:
        """What the constant powers draw together."""
        return sum(self._constant_kva.values(), 0j)

    def lines(self) -> tuple[Floats, Floats, Floats]:
        return self._meters.read()

    def _new(self, name: str, properties: str) -> str:
        self._engine.Text.Command(f"New {name} {properties}")
        self._place[name], self._nodes = len(self._place), None
        self._enabled.add(name)
        return name

    def _is_enabled(self, name: str) -> bool:
        self._engine.Circuit.SetActiveElement(name)
        return bool(self._engine.CktElement.Enabled())

    def _enable(self, name: str, on: bool) -> None:
        self._engine.Circuit.SetActiveElement(name)
        self._engine.CktElement.Enabled(on)
        (self._enabled.add if on else self._enabled.remove)(name)
        self._nodes = None

    def _load_kva(self, name: str) -> complex:
        self._engine.Loads.Name(name)
        return complex(self._engine.Loads.kW(), self._engine.Loads.kvar())

    def _set_load(self, name: str, kva: complex) -> None:
        self._engine.Loads.Name(name)
        self._engine.Loads.kW(float(kva.real))
        self._engine.Loads.kvar(float(kva.imag))


class _Meters:
    """Picks each line's power and currents from the engine's arrays of all conductors."""

    def __init__(self, engine: Any, phases: Phases) -> None:
        self._elements, self._lines = (elements := engine.PDElements), len(phases.parts)
        conductors, phase_counts = elements.AllNumConductors(), elements.AllNumPhases()
        firsts = np.cumsum([0, *np.multiply(conductors, elements.AllNumTerminals())])
        place = {name.lower(): place for place, name in enumerate(elements.AllNames())}
        powers, currents = [], []
        for line, parts in enumerate(phases.parts):
            for part in parts:
                own = place[part.name]
                by_terminal = np.arange(firsts[own], firsts[own + 1]).reshape(-1, conductors[own])
                # A transformer on three buses takes in the power of two lines at its first.
                sign, side = (1, part.near) if len(by_terminal) == len(part.near + part.far) else (-1, part.far)
                powers += [(sign, line, each) for each in by_terminal[list(side)].ravel()]
                for terminal in part.near + part.far if not part.name.startswith("autotrans.") else (0,):
                    rated = by_terminal[terminal, : phase_counts[own]]
                    currents += [(line, each, part.amperes[terminal] or math.inf) for each in rated]
        signs, rows, columns = np.array(powers, np.intp).reshape(-1, 3).T
        self._power: Any = csr_array((signs, (rows, columns)), shape=(self._lines, firsts[-1]))
        lines, measured, self._amperes = np.array(currents, float).reshape(-1, 3).T
        self._line, self._measured = lines.astype(np.intp), measured.astype(np.intp)

    def read(self) -> tuple[Floats, Floats, Floats]:
        """Return, by line: the kW that enter it, and its largest current as a share of its rating and in amperes."""
        shares, amperes = np.zeros((2, self._lines))
        if not self._lines:
            return np.zeros(0), shares, amperes
        currents = np.abs(complexes(self._elements.AllCurrents()))[self._measured]
        np.maximum.at(shares, self._line, currents / self._amperes)
        np.maximum.at(amperes, self._line, currents)
        return self._power @ complexes(self._elements.AllPowers()).real + 0.0, shares, amperes
