"""Resolve a scenario's feeder, and the keys that name its buses and lines."""

import json
from functools import partial

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.errors import suggest
from scenarios.feeder import Feeder
from scenarios.generation import add_generation
from scenarios.meshes import lines_to_open
from scenarios.readers import pandapower_nets
from scenarios.readers.matpower import read_matpower
from scenarios.readers.pandapower_format.converting import to_feeder
from scenarios.readers.pandapower_format.excel_file import excel_net
from scenarios.readers.pandapower_format.json_file import json_net
from scenarios.reading import Reading

_FORMATS = 'Name a MATPOWER .m file, a pandapower .json or .xlsx file, or write "pandapower:NAME".'
_MOST_SHOWN = 100


def read_feeder(reading: Reading) -> Feeder:
    """Return the feeder, and add to `reading.settings` the generation and the switches that its file lists."""
    feeder = _read(reading)
    add_generation(reading, feeder)
    if (grid := reading.settings.grid).only_listed_switches and grid.switchable_lines is None:
        listed = tuple(name for name, line in zip(feeder.line_names, feeder.lines, strict=True) if line.has_switch)
        reading.settings = reading.settings.model_copy(
            update={"grid": grid.model_copy(update={"switchable_lines": listed})}
        )
    return feeder


def _read(reading: Reading) -> Feeder:
    key, name = ("grid", "network"), reading.settings.grid.network
    if name.startswith(pandapower_nets.PREFIX):
        refuse = partial(reading.document.error, key)
        return pandapower_nets.read_named(name.removeprefix(pandapower_nets.PREFIX), refuse)
    match name.lower().rpartition(".")[2]:
        case "m":
            return read_matpower(reading.file(key, name))
        case "json":
            return to_feeder(json_net(reading.file(key, name)))
        case "xlsx" | "xlsm" | "xls":
            return to_feeder(excel_net(reading.binary(key, name)))
        case "p" | "pkl" | "pickle":
            cause = f"'{name}' is a pickle, which cannot be read without running code from it"
            raise reading.document.error(key, cause, "If you trust it, open it in pandapower and save it with to_json.")
    raise reading.document.error(key, f"'{name}' is not in a format that this release reads", _FORMATS)


def check_buses(reading: Reading, feeder: Feeder) -> None:
    for table in ("generators", "renewables", "stations"):
        for position, entry in enumerate(getattr(reading.settings, table)):
            if entry.bus not in feeder.bus_index:
                reading.note((table, position, "bus"), f"the feeder has no bus {entry.bus}", _bus_range(feeder))


def named_lines(reading: Reading, feeder: Feeder, key: str) -> Bools:
    named = np.zeros(len(feeder.lines), bool)
    for name in getattr(reading.settings.grid, key) or ():
        if (line := feeder.find_line(name)) is None:
            reading.note(("grid", key), f"the feeder has no line '{name}'", suggest(name, feeder.line_names))
        else:
            named[line] = True
    return named


def check_supply(reading: Reading, feeder: Feeder, closed: Bools) -> None:
    available = reading.settings.grid.substation == "available"
    if available and not feeder.substations:
        mend = "Put an ext_grid in service, or in MATPOWER a generator at a reference bus (type 3)."
        reading.note(("grid", "substation"), "the feeder has no substation", mend)
    supplied = feeder.substations if available else ()
    if extra := lines_to_open(feeder, closed, supplied):
        loop = feeder.find_loop(closed, supplied)
        shown = ", ".join(loop[:_MOST_SHOWN]) + (", ..." if len(loop) > _MOST_SHOWN else "")
        what = "form a loop" if feeder.find_loop(np.isin(feeder.line_names, loop), ()) else "join two substations"
        cause = f"the closed lines {shown} {what}" + (f", one of {len(extra):,} loops" if len(extra) > 1 else "")
        open_lines = json.dumps([*reading.settings.grid.open_lines, *extra])
        mend = f"Make the feeder radial, such as with grid.open_lines = {open_lines}."
        if len(extra) > _MOST_SHOWN:
            mend = "Give a distribution feeder, with its tie lines open or listed in grid.open_lines."
        reading.note(("grid", "network"), cause, mend)


def load_priority(reading: Reading, feeder: Feeder) -> Floats:
    given = dict(reading.settings.grid.load_priority)
    priority = np.full(len(feeder.buses), given.pop("default", 1.0))
    positions = {str(bus): position for bus, position in feeder.bus_index.items()}
    for bus, value in given.items():
        if bus in positions:
            priority[positions[bus]] = value
        else:
            mend = f"{_bus_range(feeder)} Use 'default' for all the others."
            reading.note(("grid", "load_priority", bus), f"the feeder has no bus '{bus}'", mend)
    return priority


def _bus_range(feeder: Feeder) -> str:
    return f"Its buses run from {min(feeder.bus_index)} to {max(feeder.bus_index)}."
