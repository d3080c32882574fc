"""Resolve a scenario's feeder, the generation in its file, and the keys that name its buses and lines."""

import json
import math
from collections.abc import Sequence
from functools import partial

import networkx as nx
import numpy as np

from scenarios import limits
from scenarios.arrays import Bools, Floats
from scenarios.devices import LISTED
from scenarios.devices.generators import Generator, NetworkGenerator
from scenarios.devices.renewables import NetworkRenewable, Renewable
from scenarios.equipment import Machine, StaticGenerator, Substation
from scenarios.errors import suggest, warn_of
from scenarios.feeder import Feeder
from scenarios.loading.loader import Loader
from scenarios.loading.profiles import profile_values
from scenarios.loading.storage import network_batteries
from scenarios.readers.grid.matpower import read_matpower
from scenarios.readers.grid.pandapower.sources import PREFIX, read_excel, read_json, read_named
from scenarios.readers.text import LARGEST

_FORMATS = 'Name a MATPOWER .m file, a pandapower .json or .xlsx file, or write "pandapower:NAME".'
_MOST_SHOWN = 100
_PROFILE = ("grid", "generation_profile")


def read_feeder(loader: Loader) -> Feeder:
    """Return the feeder, and add to `loader.settings` the generation and the switches that its file lists."""
    feeder = _read(loader)
    _add_generation(loader, feeder)
    if (grid := loader.settings.grid).only_listed_switches and grid.switchable_lines is None:
        listed = tuple(name for name, line in zip(feeder.line_names, feeder.lines, strict=True) if line.has_switch)
        loader.amend("grid", switchable_lines=listed)
    return feeder


def check_buses(loader: Loader, feeder: Feeder) -> None:
    for table in (kind.table for kind in LISTED):
        for position, entry in enumerate(getattr(loader.settings, table)):
            if entry.bus not in feeder.bus_index:
                loader.note((table, position, "bus"), f"the feeder has no bus {entry.bus}", _bus_range(feeder))


def named_lines(loader: Loader, feeder: Feeder, key: str) -> Bools:
    """Return, by line, whether this key of `[grid]` names it."""
    named = np.zeros(len(feeder.lines), bool)
    for name in getattr(loader.settings.grid, key) or ():
        if (line := feeder.find_line(name)) is None:
            loader.note(("grid", key), f"the feeder has no line '{name}'", suggest(name, feeder.line_names))
        else:
            named[line] = True
    return named


def check_supply(loader: Loader, feeder: Feeder, closed: Bools) -> None:
    """An available substation must exist, and the closed lines must be radial."""
    available = loader.settings.grid.substation == "available"
    if available and not feeder.substations:
        mend = "Put an ext_grid in service, or in MATPOWER a generator at a reference bus (type 3)."
        loader.note(("grid", "substation"), "the feeder has no substation", mend)
    supplied = feeder.substations if available else ()
    if extra := _lines_to_open(feeder, closed, supplied):
        loop = feeder.find_loop(closed, supplied)
        shown = ", ".join(loop[:_MOST_SHOWN]) + (", ..." if len(loop) > _MOST_SHOWN else "")
        what = "form a loop" if feeder.find_loop(np.isin(feeder.line_names, loop), ()) else "join two substations"
        cause = f"the closed lines {shown} {what}" + (f", one of {len(extra):,} loops" if len(extra) > 1 else "")
        open_lines = json.dumps([*loader.settings.grid.open_lines, *extra])
        mend = f"Make the feeder radial, such as with grid.open_lines = {open_lines}."
        if len(extra) > _MOST_SHOWN:
            mend = "Give a distribution feeder, with its tie lines open or listed in grid.open_lines."
        loader.note(("grid", "network"), cause, mend)


def load_priority(loader: Loader, feeder: Feeder) -> Floats:
    """Return the priority of each bus."""
    given = dict(loader.settings.grid.load_priority)
    priority = np.full(len(feeder.buses), given.pop("default", 1.0))
    positions = {str(bus): position for bus, position in feeder.bus_index.items()}
    for bus, value in given.items():
        if bus in positions:
            priority[positions[bus]] = value
        else:
            mend = f"{_bus_range(feeder)} Use 'default' for all the others."
            loader.note(("grid", "load_priority", bus), f"the feeder has no bus '{bus}'", mend)
    return priority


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
        case "p" | "pkl" | "pickle":
            cause = f"'{name}' is a pickle, which cannot be read without running code from it"
            raise loader.document.error(key, cause, "If you trust it, open it in pandapower and save it with to_json.")
    raise loader.document.error(key, f"'{name}' is not in a format that this release reads", _FORMATS)


def _bus_range(feeder: Feeder) -> str:
    return f"Its buses run from {min(feeder.bus_index)} to {max(feeder.bus_index)}."


def _add_generation(loader: Loader, feeder: Feeder) -> None:
    """Add the network's generation and storage to `loader.settings`. An entry with the same name replaces either."""
    settings = loader.settings
    if not settings.grid.existing_generation:
        return
    taken = {each.name for each in (*settings.generators, *settings.renewables, *settings.batteries)}
    sgens = [sgen for sgen in feeder.static_generators if sgen.name not in taken]
    machines = [machine for machine in feeder.machines if machine.name not in taken]
    storage = [unit for unit in feeder.storage if unit.name not in taken]
    if not limits.DEVICES.allows(count := max(len(sgens) + len(machines), len(storage))):
        what = "storage units" if count == len(storage) else "generators"
        cause = f"the network has {count:,} {what}, above the limit of {limits.DEVICES.most:,}"
        loader.note(("grid", "network"), cause, limits.DEVICES.mend)
    elif beyond := [each.name for each in sgens if not 1 / LARGEST < each.kw * max(each.scaling, 1) < LARGEST]:
        loader.note(("grid", "network"), f"the power of {beyond[0]} is out of all range", "Check its unit.")
    else:
        added = {
            "renewables": (*settings.renewables, *_renewables(loader, sgens)),
            "generators": (*settings.generators, *_generators(loader, machines)),
            "batteries": (*settings.batteries, *network_batteries(settings.grid, storage)),
        }
        loader.settings = settings.model_copy(update={table: each for table, each in added.items() if each})


def _renewables(loader: Loader, sgens: list[StaticGenerator]) -> list[Renewable]:
    profile = loader.settings.grid.generation_profile
    if profile is None:
        idle = [sgen.name for sgen in sgens if not sgen.scaling]
        what = "plants with a scaling of 0 give nothing unless grid.generation_profile is set"
        warn_of(loader.settings.grid.network, idle, what)
        return [_renewable(sgen, max(sgen.scaling, 1), min(sgen.scaling, 1)) for sgen in sgens]
    if not sgens:
        loader.note(_PROFILE, "the network has no plant that it could apply to", "Remove this key.")
    shares = profile_values(loader, _PROFILE, profile)
    if shares.max() > 1:
        loader.note(_PROFILE, f"it reaches {shares.max():g}", "Give it as a share of each plant's power, from 0 to 1.")
    forecast = tuple(shares.clip(0, 1).tolist())
    return [_renewable(sgen, 1, forecast) for sgen in sgens]


def _renewable(sgen: StaticGenerator, size: float, forecast: float | tuple[float, ...]) -> Renewable:
    return NetworkRenewable.model_construct(
        name=sgen.name,
        bus=sgen.bus,
        capacity_kw=size * sgen.kw,
        forecast=forecast,
        power_factor=sgen.kw / math.hypot(sgen.kw, sgen.kvar),
        absorbs_kvar=sgen.kvar < 0,
    )


def _generators(loader: Loader, machines: list[Machine]) -> list[Generator]:
    able = [machine for machine in machines if machine.p_max_kw > 0]
    unable = [machine.name for machine in machines if machine.p_max_kw <= 0]
    warn_of(loader.settings.grid.network, unable, "generators that can give no active power are left out")
    what = "generators follow the controller, not the voltage or the kvar in the file, and cannot lead an island"
    warn_of(loader.settings.grid.network, [machine.name for machine in able], what)
    return [_generator(machine) for machine in able]


def _generator(machine: Machine) -> Generator:
    least_kw = min(max(machine.p_min_kw, 0.0), machine.p_max_kw)
    return NetworkGenerator.model_construct(
        name=machine.name,
        bus=machine.bus,
        p_max_kw=machine.p_max_kw,
        p_min_kw=least_kw,
        q_max_kvar=machine.q_max_kvar and max(machine.q_max_kvar, 0.0),
        initial_kw=machine.kw and min(max(machine.kw, least_kw), machine.p_max_kw),
        grid_forming=False,
    )


def _lines_to_open(feeder: Feeder, closed: Bools, supplied: Sequence[Substation]) -> list[str]:
    """Return the fewest lines whose opening leaves no loop and no path between two `supplied` substations.

    No bus is cut off. A loop opens at a switch if it has one, and there where the paths from the substation meet.
    """
    impedance = {int(k): math.hypot(feeder.lines[k].r_pu, feeder.lines[k].x_pu) for k in np.flatnonzero(closed)}
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_nodes_from(range(len(feeder.buses)))
    graph.add_weighted_edges_from((*feeder.ends[line], pu) for line, pu in impedance.items())
    sources = {feeder.bus_index[each.bus] for each in feeder.substations} or {0}
    distance = nx.multi_source_dijkstra_path_length(graph, sources)

    def rank(line: int) -> tuple[bool, float]:
        return feeder.lines[line].has_switch, impedance[line] + sum(distance.get(bus, 0) for bus in feeder.ends[line])

    # The minimum spanning forest by that rank stays closed. The supplied substations count as joined already.
    ranked: nx.MultiGraph[int] = nx.MultiGraph()
    for substation in supplied:
        ranked.add_edge(-1, feeder.bus_index[substation.bus], key=-1, weight=-1)
    for place, line in enumerate(sorted(impedance, key=rank)):
        ranked.add_edge(*feeder.ends[line], key=line, weight=place)
    kept = {edge[2] for edge in nx.minimum_spanning_edges(ranked, data=False)}
    return [feeder.line_names[line] for line in impedance if line not in kept]
