"""An OpenDSS model as a feeder: its balanced equivalent, with its phases beside it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from scenarios import limits
from scenarios.arrays import frozen
from scenarios.equipment import RATIOS, Bus, Machine, StaticGenerator, Storage, Substation
from scenarios.errors import InputError, warn_of
from scenarios.feeder import Feeder
from scenarios.phases import PHASES, Connection, Phases
from scenarios.readers.grid.opendss import converters, equivalent
from scenarios.readers.grid.opendss.branches import gathered, present_phases
from scenarios.readers.grid.opendss.engine import inspected
from scenarios.readers.grid.opendss.levels import Levels
from scenarios.readers.grid.opendss.script import Script, read_script
from scenarios.readers.grid.opendss.survey import Converter, Survey, survey
from scenarios.readers.text import LARGEST, TextFile

_RATINGS = {"normamps", "ratings"}
_SAME_LEVEL = 0.15
_SURVEYS: dict[tuple[str, ...], Survey] = {}
"""The latest, by its commands. A study loads the same feeder for each point of its sweep."""


def read_opendss(file: TextFile) -> Feeder:
    script = read_script(file)
    if (texts := tuple(each.text for each in script.commands)) not in _SURVEYS:
        _SURVEYS.clear()
    found = _SURVEYS[texts] = _SURVEYS.get(texts) or inspected(script, survey)
    present = present_phases(found)
    limits.BUSES.check(len(present), file.path)
    _check(file, script, found, present)
    feeder = _feeder(script, found, present)
    for name, line in zip(feeder.line_names, feeder.lines, strict=True):
        if not RATIOS[0] <= line.ratio <= RATIOS[1]:
            cause = f"the transformer {name} has {line.ratio:.3g} times the ratio of its buses' base voltages"
            raise file.error(None, cause, "Check its kVs and its taps, and the VoltageBases.")
    _report(file, found, feeder)
    return feeder


def _check(file: TextFile, script: Script, found: Survey, present: Mapping[str, set[int]]) -> None:
    def refusal(element: str, cause: str, mend: str) -> InputError:
        first = next((each for each in script.commands if each.element == element), None)
        return first.error(f"{element} {cause}", mend) if first else file.error(None, f"{element} {cause}", mend)

    if not found.converged or not _in_range(list(found.volts.values())):
        mend = "Check the loads, and the units of the lines' lengths. It must solve in OpenDSS."
        raise file.error(None, "the intact feeder's power flow does not converge", mend)
    numbers = [(each.name, each.admittance) for each in found.branches]
    numbers += [
        (each.name, np.array([each.solved_kva, *each.numbers.values(), *each.zipv])) for each in found.converters
    ]
    for name, values in numbers:
        if not _in_range(values):
            raise refusal(name, "has a value that is out of all range", "Check its numbers and their units.")
    for each in found.converters:
        if each.bus not in present or set(each.nodes).isdisjoint(PHASES):
            raise refusal(each.name, "is on no phase", "Join it to the nodes 1, 2 or 3 of its bus.")
    if not any(each.is_source and each.numbers["basekv"] > 0 for each in found.converters):
        raise file.error(None, "the circuit has no voltage source", "Enable Vsource.source, and give it a basekv.")


def _in_range(values: object) -> bool:
    return bool((np.abs(np.asarray(values, complex)) < LARGEST).all())


def _feeder(script: Script, found: Survey, present: Mapping[str, set[int]]) -> Feeder:
    index = {bus: place for place, bus in enumerate(present)}
    bundles, shunts = gathered(found, present)
    levels = Levels(found, present, bundles)
    rated = {each.element for each in script.commands if not _RATINGS.isdisjoint(each.properties)}
    parts = tuple(each.parts(rated) for each in bundles)
    ratings = [each.rating_pu(own, levels.base_volts[each.ends[0]]) for each, own in zip(bundles, parts, strict=True)]
    lists_switches = any(each.can_open for each in found.branches)
    shunt_pu = np.zeros((len(index), 3, 3), complex)
    for branch, bus in shunts:
        siemens = equivalent.admittance_siemens([branch], [bus])
        shunt_pu[index[bus]] += equivalent.per_unit(siemens, [levels.base_volts[bus]])
    sources = [each for each in found.converters if each.is_source]
    loads = [each for each in found.converters if converters.is_load(each)]
    others = [each for each in found.converters if not (converters.is_load(each) or each.is_source)]
    units = [(each, unit) for each in others if (unit := converters.unit(each))]

    def connection(each: Converter, kva: complex = 0j) -> Connection:
        return Connection(each.name, index[each.bus], each.nodes, each.phase_count, each.delta, kva)

    nominal_pu = np.array(list(map(levels.nominal_pu.__getitem__, present)))
    phases = Phases(
        script=tuple(each.text for each in script.commands),
        files={name: each.text for name, each in script.files.items()},
        present=nominal_pu != 0,
        parts=parts,
        paths=tuple(tuple(each.paths()) for each in bundles),
        admittance_pu=frozen(np.array([levels.per_unit(each) for each in bundles], complex).reshape(-1, 6, 6)),
        rating_pu=frozen(np.array(ratings, float).reshape(-1, 3)),
        shunts=tuple((branch.name, index[bus]) for branch, bus in shunts),
        shunt_pu=frozen(shunt_pu),
        loads=tuple(connection(each, converters.nominal_kva(each)) for each in loads),
        units={unit.name: connection(each) for each, unit in units},
        sources=tuple((each.name, index[each.bus]) for each in sources),
        nominal_pu=frozen(nominal_pu),
        neutral=frozen(np.array([levels.neutral[bus] for bus in present], np.intp)),
    )
    feeder = Feeder(
        buses=tuple(_buses(script, levels, loads, equivalent.shunt_kva(shunt_pu, nominal_pu).tolist(), list(present))),
        lines=tuple(
            each.line(phases.admittance_pu[line], levels.nominal_pu[each.ends[0]], ratings[line], lists_switches)
            for line, each in enumerate(bundles)
        ),
        substations=tuple(
            Substation(bus, round(levels.solved_pu.get(bus, 1.0), 6)) for bus in dict.fromkeys(s.bus for s in sources)
        ),
        static_generators=tuple(unit for _, unit in units if isinstance(unit, StaticGenerator)),
        machines=tuple(unit for _, unit in units if isinstance(unit, Machine)),
        storage=tuple(unit for _, unit in units if isinstance(unit, Storage)),
    )
    # A phase that a live bus has in name only would make every way of feeding that bus look like the loss of one.
    live = phases.live(feeder.ends, np.array([each.closed for each in bundles], bool), (b for _, b in phases.sources))
    kept = np.where(live.any(axis=1, keepdims=True), live, phases.present)
    return replace(feeder, phases=replace(phases, present=frozen(kept), nominal_pu=frozen(nominal_pu * kept)))


def _buses(
    script: Script, levels: Levels, loads: list[Converter], shunts_kva: list[complex], names: list[str]
) -> Iterator[Bus]:
    at_bus = defaultdict(list)
    for load in loads:
        at_bus[load.bus].append(load)
    for bus, shunt in zip(names, shunts_kva, strict=True):
        load_kva = sum(map(converters.nominal_kva, at_bus[bus]), 0j)
        yield Bus(
            bus,
            *(load_kva.real, load_kva.imag, round(shunt.real, 6) + 0.0, round(shunt.imag, 6) + 0.0),
            kv=float(f"{levels.base_volts[bus] * math.sqrt(3) / 1e3:.9g}"),
            position=script.coordinates.get(bus),
            zip_shares=converters.zip_shares(at_bus[bus]),
        )


def _report(file: TextFile, found: Survey, feeder: Feeder) -> None:
    assert feeder.phases
    report, phases = partial(warn_of, file.path), feeder.phases
    rebased = (
        bus.id
        for bus in feeder.buses
        if not math.isclose(found.base_volts[str(bus.id)], 1e3 * (bus.kv or 0) / 3**0.5, rel_tol=1e-6)
    )
    report(rebased, "buses without a base voltage that fits them take one from the source and the transformers")
    stated_kv = {each.name: each.numbers.get("kv", 0.0) for each in found.converters}
    expected_kv = (
        (each.name, phases.rated_pu(each) * (feeder.buses[each.bus].kv or 0) / 3**0.5) for each in phases.loads
    )
    misrated = (name for name, kv in expected_kv if not math.isclose(stated_kv[name], kv, rel_tol=_SAME_LEVEL))
    report(misrated, "loads whose kv is far from the voltage across them draw far more or less than their kw")
    unfed = (each.name for each in phases.loads if not phases.present[each.bus, each.phases].all())
    report(unfed, "loads on a phase that nothing feeds are never served")
    kept = {each.name for each in (*phases.loads, *phases.units.values())} | {name for name, _ in phases.sources}
    report(
        (each.name for each in found.converters if each.name not in kept),
        "sources without a usable rating are left out",
    )
