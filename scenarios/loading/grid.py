"""Resolve a scenario's feeder, and the keys that name its buses and lines."""

import math
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from scenarios.arrays import Bools
from scenarios.devices import LISTED
from scenarios.equipment import SWITCH_PU
from scenarios.errors import suggest, warn, warn_of
from scenarios.feeder import Feeder
from scenarios.loading.generation import add_generation
from scenarios.loading.loader import Loader
from scenarios.loops import Mesh, mesh_of
from scenarios.readers.grid.matpower import read_matpower
from scenarios.readers.grid.opendss.feeder import read_opendss
from scenarios.readers.grid.pandapower.sources import PREFIX, read_excel, read_json, read_named
from scenarios.scenario import Scenario

_FORMATS = 'Name a MATPOWER .m file, a pandapower .json or .xlsx file, an OpenDSS .dss file, or "pandapower:NAME".'
_LOSSES = 1.2
"""A generous multiple of the load that covers the losses too."""


def read_feeder(loader: Loader) -> Feeder:
    """Return the feeder, and add to `loader.settings` the generation and the switches that its file lists."""
    feeder, grid = _with_angles(_read(loader)), loader.settings.grid
    if not grid.generators_hold_voltage:
        feeder = replace(feeder, machines=tuple(replace(each, vm_pu=None) for each in feeder.machines))
    add_generation(loader, feeder)
    if grid.only_listed_switches and grid.switchable_lines is None:
        listed = tuple(name for name, line in zip(feeder.line_names, feeder.lines, strict=True) if line.has_switch)
        loader.amend("grid", switchable_lines=listed)
        if len(listed) == len(feeder.lines) > 1:
            cause = "the file lists no switch, or one on every line, so grid.only_listed_switches leaves all switchable"
            warn(f"{grid.network}: {cause}. Name the switches in grid.switchable_lines")
    return feeder


def check_buses(loader: Loader, feeder: Feeder) -> None:
    """Find each device's bus, and spell it in `loader.settings` as the feeder does."""
    for table in (kind.table for kind in LISTED):
        entries = getattr(loader.settings, table)
        for position, entry in enumerate(entries):
            if feeder.bus_id(entry.bus) not in feeder.bus_index:
                cause = f"the feeder has no bus {entry.bus!r}"
                loader.note((table, position, "bus"), cause, which_buses(feeder, entry.bus))
        if entries and feeder.has_named_buses:
            spelt = tuple(entry.model_copy(update={"bus": feeder.bus_id(entry.bus)}) for entry in entries)
            loader.settings = loader.settings.model_copy(update={table: spelt})


def named_lines(loader: Loader, feeder: Feeder, key: str) -> Bools:
    """Return, by line, whether this key of `[grid]` names it."""
    named = np.zeros(len(feeder.lines), bool)
    for name in getattr(loader.settings.grid, key) or ():
        if (line := feeder.find_line(name)) is None:
            loader.note(("grid", key), f"the feeder has no line '{name}'", suggest(name, feeder.line_names))
        else:
            named[line] = True
    return named


def standing_mesh(loader: Loader, feeder: Feeder, closed: Bools) -> Mesh:
    """Check the substations, and return the mesh of the lines that are `closed` but for any damage."""
    available = loader.settings.grid.substation == "available"
    if available and not feeder.substations:
        mend = "Put an ext_grid in service, or in MATPOWER a generator at a reference bus (type 3)."
        loader.note(("grid", "substation"), "the feeder has no substation", mend)
    supplied = feeder.substations if available else ()
    fused = closed & np.array([math.hypot(line.r_pu, line.x_pu) < SWITCH_PU for line in feeder.lines], bool)
    for pair in combinations(supplied, 2):
        if len({(each.vm_pu, each.va_degree) for each in pair}) > 1:
            joining = mesh_of(feeder.ends, feeder.branches(fused, pair))
            if min(joining, default=0) < 0:
                lines = ", ".join(feeder.line_names[line] for line in sorted(joining) if line >= 0)
                cause = f"the closed switches {lines} join two substations that hold different voltages"
                loader.note(("grid", "network"), cause, "Give both the same, or add one of these to grid.open_lines.")
                break
    return mesh_of(feeder.ends, feeder.branches(closed, supplied))


def warn_of_limits(scenario: Scenario) -> None:
    """Tell of the limits in the network's file that the run does not keep, where they could matter."""
    feeder, grid = scenario.feeder, scenario.settings.grid
    stated = None if "voltage_pu" in grid.model_fields_set else feeder.stated_band_pu
    if stated and (stated[0] > grid.voltage_pu[0] or stated[1] < grid.voltage_pu[1]):
        warn(
            f"{grid.network}: the file keeps some voltages within {stated[0]:g} to {stated[1]:g} pu, "
            f"but the run goes by grid.voltage_pu, which is by default {grid.voltage_pu[0]:g} to {grid.voltage_pu[1]:g}"
        )
    if scenario.substations or any(each.kind == "substation_return" for each in scenario.settings.events):
        most_kw = _LOSSES * sum(load.peak_kw for load in scenario.loads.values())
        most_kw += sum(battery.p_max_kw for battery in scenario.batteries.values())
        limited = [each for each in feeder.substations if each.limit_kw is not None and each.limit_kw < most_kw]
        what = (
            "a substation supplies without limit, so the limit in the file is dropped. To keep it, set "
            'grid.substation = "lost" and add a [[generators]] entry at that bus'
        )
        warn_of(grid.network, [f"{each.limit_kw:,.0f} kW at bus {each.bus}" for each in limited], what)


def _read(loader: Loader) -> Feeder:
    key, name = ("grid", "network"), loader.settings.grid.network
    if name.startswith(PREFIX):
        refuse = partial(loader.document.error, key)
        return read_named(name.removeprefix(PREFIX), refuse)
    match name.lower().rpartition(".")[2]:
        case "m":
            return read_matpower(loader.file(key, name))
        case "json":
            return read_json(loader.file(key, name))
        case "xlsx" | "xlsm" | "xls":
            return read_excel(loader.binary(key, name))
        case "dss":
            return read_opendss(loader.file(key, name))
        case "p" | "pkl" | "pickle":
            cause = f"'{name}' is a pickle, which cannot be read without running code from it"
            raise loader.document.error(key, cause, "If you trust it, open it in pandapower and save it with to_json.")
    raise loader.document.error(key, f"'{name}' is not in a format that this release reads", _FORMATS)


def which_buses(feeder: Feeder, given: object) -> str:
    if feeder.has_named_buses:
        return suggest(given, feeder.bus_index)
    if isinstance(given, str) and given in map(str, feeder.bus_index):
        return f"Write {given} without quotes."
    return f"Its buses run from {min(feeder.bus_index)} to {max(feeder.bus_index)}."


def _with_angles(feeder: Feeder) -> Feeder:
    """Only the difference between two substations that closed lines join moves any power."""
    if not any(each.va_degree for each in feeder.substations):
        return feeder
    part = {bus: min(buses) for buses in feeder.islands(line.closed for line in feeder.lines) for bus in buses}
    first = {part[feeder.bus_index[each.bus]]: each.va_degree for each in reversed(feeder.substations)}
    turned = (
        replace(each, va_degree=each.va_degree - first[part[feeder.bus_index[each.bus]]]) for each in feeder.substations
    )
    return replace(feeder, substations=tuple(turned))
