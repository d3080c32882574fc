"""Resolve a scenario's feeder, and the keys that name its buses and lines."""

from functools import partial

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.errors import suggest
from scenarios.feeder import Feeder
from scenarios.readers import pandapower_nets
from scenarios.readers.matpower import read_matpower
from scenarios.reading import Reading


def read_feeder(reading: Reading) -> Feeder:
    key, name = ("grid", "network"), reading.settings.grid.network
    if name.startswith(pandapower_nets.PREFIX):
        refuse = partial(reading.document.error, key)
        return pandapower_nets.read_named(name.removeprefix(pandapower_nets.PREFIX), refuse)
    if not name.lower().endswith(".m"):
        mend = 'Name a MATPOWER .m file, or write "pandapower:NAME".'
        raise reading.document.error(key, f"'{name}' is not in a format that this release reads", mend)
    return read_matpower(reading.file(key, name))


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
        mend = "Make one bus a reference bus (type 3), with a generator in service."
        reading.note(("grid", "substation"), "the feeder has no substation", mend)
    if loop := feeder.find_loop(closed, feeder.substations if available else ()):
        cause = f"the closed lines {', '.join(loop)} form a loop or join two substations"
        reading.note(("grid", "network"), cause, f'Add one of them, such as "{loop[-1]}", to grid.open_lines.')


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
