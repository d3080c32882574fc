"""Ask OpenDSS what a script has built, and how the intact feeder solves. The answer is plain data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Complexes

_TRANSFORMERS = ("transformer", "autotrans")
_DELIVERY = ("line", "reactor", "capacitor", *_TRANSFORMERS)
_READ = {
    "load": ("kv", "kw", "kvar", "model", "cvrwatts", "cvrvars"),
    "generator": ("kw", "kva", "model", "vpu", "maxkvar"),
    "pvsystem": ("pmpp", "kva"),
    "storage": ("kwrated", "kva", "kwhrated", "%stored", "%reserve", "%effcharge", "%effdischarge"),
    "vsource": ("basekv",),
}
"""By class: the numbers that are read of each element that draws or feeds in power."""
_CONVERGED_PU = 1e-8


@dataclass(frozen=True)
class Branch:
    """An element that delivers power, or a shunt. What goes by terminal counts them from 0."""

    name: str
    buses: tuple[str, ...]
    nodes: tuple[tuple[int, ...], ...]
    """By terminal and conductor."""
    phase_count: int
    admittance: Complexes
    """In siemens, between all its conductors, with its terminals closed."""
    enabled: bool
    opened: tuple[frozenset[int], ...]
    """By terminal: its phase conductors that are open."""
    amperes: tuple[float, ...]
    """By terminal."""
    code: str
    """The name of the line code that a line has its data from, if any."""
    is_switch: bool
    can_open: bool
    """Whether it is a switch, or has a fuse, a relay, a recloser or a switch control."""
    winding_kv: tuple[float, ...]
    is_delta: tuple[bool, ...]
    """By winding."""

    @property
    def is_transformer(self) -> bool:
        return bool(self.winding_kv)

    @property
    def open_terminals(self) -> tuple[int, ...]:
        return tuple(terminal for terminal, own in enumerate(self.opened) if len(own) == self.phase_count)


@dataclass(frozen=True)
class Converter:
    """A load, a generator, a battery or a voltage source."""

    name: str
    bus: str
    nodes: tuple[int, ...]
    phase_count: int
    delta: bool
    solved_kva: complex
    """What it draws in the intact feeder."""
    numbers: dict[str, float]
    zipv: tuple[float, ...]
    idle: bool

    @property
    def is_source(self) -> bool:
        return self.name.startswith("vsource.")


@dataclass(frozen=True)
class Survey:
    converged: bool
    base_volts: dict[str, float]
    """By bus, from line to neutral. It is 0 where the script has set none."""
    volts: dict[str, complex]
    """By "bus.node", in the intact feeder."""
    listed_kv: tuple[float, ...]
    """The script's `VoltageBases`."""
    branches: tuple[Branch, ...]
    converters: tuple[Converter, ...]


def freeze_controls(engine: Any) -> None:
    """Solve the intact feeder with its controls on, and then stop them, so that taps and capacitors stay."""
    engine.Text.Command("Set loadmodel=powerflow")
    engine.Solution.Solve()
    engine.Text.Command(f"Set controlmode=off tolerance={_CONVERGED_PU} maxiterations=300")


def survey(engine: Any) -> Survey:
    freeze_controls(engine)
    engine.Solution.Solve()
    circuit, element = engine.Circuit, engine.CktElement
    converged, names = engine.Solution.Converged(), [name.lower() for name in circuit.AllElementNames()]
    volts = dict(zip(circuit.AllNodeNames(), complexes(circuit.AllBusVolts()).tolist(), strict=True))
    converters = tuple(_converter(engine, name) for name in _each(engine, names, tuple(_READ)) if element.Enabled())
    states = {name: (element.Enabled(), _opened(element)) for name in _each(engine, names, _DELIVERY)}
    # Only an element that is enabled and closed has its nodes and its whole matrix.
    for name in _each(engine, names, _DELIVERY):
        if not states[name][0]:
            element.Enabled(True)
        for terminal in (terminal for terminal, own in enumerate(states[name][1]) if len(own) == element.NumPhases()):
            element.Close(terminal + 1, 0)
    engine.Solution.BuildYMatrix(1, True)
    branches = tuple(_branch(engine, name, *states[name]) for name in _each(engine, names, _DELIVERY))
    base_volts = {}
    for place, bus in enumerate(circuit.AllBusNames()):
        circuit.SetActiveBusi(place)
        base_volts[bus] = 1e3 * engine.Bus.kVBase()
    return Survey(converged, base_volts, volts, tuple(engine.Settings.VoltageBases()), branches, converters)


def _each(engine: Any, names: list[str], classes: tuple[str, ...]) -> Iterator[str]:
    """Make each element of these classes the active one, and yield its name."""
    for name in names:
        if name.partition(".")[0] in classes:
            engine.Circuit.SetActiveElement(name)
            yield name


def complexes(pairs: Any) -> Complexes:
    """OpenDSS lists the real and the imaginary part of each number in turn."""
    return np.array(pairs, float).view(complex)


def _opened(element: Any) -> tuple[frozenset[int], ...]:
    conductors = range(element.NumPhases())
    return tuple(
        frozenset(each for each in conductors if element.IsOpen(terminal, each + 1))
        if element.IsOpen(terminal, 0)
        else frozenset()
        for terminal in range(1, element.NumTerminals() + 1)
    )


def _words(text: str) -> list[str]:
    return text.strip("[]() ").lower().replace(",", " ").split()


def _branch(engine: Any, name: str, enabled: bool, opened: tuple[frozenset[int], ...]) -> Branch:
    element, value, kind = engine.CktElement, engine.Properties.Value, name.partition(".")[0]
    nodes = np.reshape(element.NodeOrder(), (element.NumTerminals(), -1))
    is_switch = kind == "line" and value("switch").lower().startswith(("y", "t"))
    kvs, kvas, conns = (_words(value(key)) if kind in _TRANSFORMERS else [] for key in ("kvs", "kvas", "conns"))
    with np.errstate(all="ignore"):
        # OpenDSS rates only the first winding. The others follow from their own kVA and kV.
        shares = np.array(kvas, float) / np.array(kvs, float) if kind == "transformer" else np.ones(len(nodes))
        shares = np.nan_to_num(shares / shares[0], posinf=0, neginf=0)
    return Branch(
        name=name,
        buses=tuple(bus.partition(".")[0].lower() for bus in element.BusNames()),
        nodes=tuple(map(tuple, nodes.tolist())),
        phase_count=element.NumPhases(),
        admittance=complexes(element.YPrim()).reshape(nodes.size, nodes.size).T,
        enabled=enabled,
        opened=opened,
        amperes=tuple(element.NormalAmps() * share for share in shares.tolist()),
        code=f"linecode.{value('linecode').lower()}" if kind == "line" else "",
        is_switch=is_switch,
        can_open=is_switch or element.HasSwitchControl() or element.HasOCPDevice(),
        winding_kv=tuple(map(float, kvs)),
        is_delta=tuple(each == "delta" for each in conns),
    )


def _converter(engine: Any, name: str) -> Converter:
    element, value, kind = engine.CktElement, engine.Properties.Value, name.partition(".")[0]
    numbers = {key: _number(value(key)) for key in _READ[kind]}
    if kind == "load" and value("status").lower() == "variable":
        numbers |= {key: engine.Solution.LoadMult() * numbers[key] for key in ("kw", "kvar")}
    return Converter(
        name=name,
        bus=element.BusNames()[0].partition(".")[0].lower(),
        nodes=tuple(element.NodeOrder()[: element.NumConductors()]),
        phase_count=element.NumPhases(),
        delta=kind != "vsource" and value("conn").lower() in ("delta", "ll"),
        solved_kva=complex(complexes(element.Powers()).sum()),
        numbers=numbers,
        zipv=tuple(map(_number, _words(value("zipv")))) if kind == "load" else (),
        idle=kind == "storage" and value("state").lower() == "idling",
    )


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
