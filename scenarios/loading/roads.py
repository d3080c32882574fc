"""Resolve a scenario's roads and trips."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath

from scenarios import limits
from scenarios.errors import WHOLE_FILE, bad_input, suggest, warn
from scenarios.loading.loader import Loader
from scenarios.readers.roads import graphml, links, markup, sumo, tntp
from scenarios.readers.roads.directions import GMNS_MARK
from scenarios.readers.roads.nodes import NODE, NodeList, read_nodes, warn_of_lookalikes
from scenarios.readers.roads.trips import DESTINATION, ORIGIN, read_trips
from scenarios.readers.roads.units import Config
from scenarios.readers.tables.table import Column, TableFile
from scenarios.readers.text import TextFile
from scenarios.roads import (
    LONGEST_STEP_SECONDS,
    Node,
    RoadNetwork,
    Traffic,
    cell_count,
    choose_step_seconds,
    quickest_minutes,
    route_trips,
)
from scenarios.settings.networks import Roads

_NETWORK = ("roads", "network")
_TNTP = re.compile(r"^[ \t]*(?:<[A-Z ]+>|~|Origin[ \t]+\d)", re.MULTILINE | re.IGNORECASE)
_OF_TABLES = ("length_unit", "speed_unit")
_OF_GAPS = ("default_speed_kph", "default_lane_capacity_per_hour")
_PLAUSIBLE_TRIP_MINUTES = (0.5, 360)
_ByPair = Mapping[tuple[Node, Node], float]


def read_traffic(loader: Loader) -> Traffic:
    """Return the roads with the trips and their routes, once it is known that they fit the limits."""
    roads = loader.settings.roads
    if roads is None:
        return Traffic()
    network, nodes, turns = _read_network(loader, roads)
    warn_of_lookalikes(str(loader.path(roads.network)), network.nodes)
    warn_of_lookalikes(nodes.path, [*nodes.listed, *nodes.positions], network.nodes)
    _check_stations(loader, network)
    trips: _ByPair = _read_trips(loader, roads, network, nodes)
    path = str(loader.path(roads.demand))
    limits.PAIRS.check(len(trips), path)
    warn_of_lookalikes(path, {end for pair in trips for end in pair}, network.nodes)
    if staying := sum(count for (origin, destination), count in trips.items() if origin == destination):
        warn(f"{path}: {staying:g} trips end where they start, use no road and are left out")
    minutes = quickest_minutes(network, [pair for pair in trips if pair[0] != pair[1]])
    trips = _reachable(path, roads, {pair: trips[pair] for pair in minutes}, minutes)
    # The quickest routes alone, at the longest step, show most excesses before any route is searched.
    longest = roads.step_seconds or LONGEST_STEP_SECONDS
    _check_cells(loader, cell_count(Traffic(network), longest) + sum(minutes[pair] for pair in trips) * 60 / longest)
    scaled = {pair: count * roads.demand_scale for pair, count in trips.items()}
    traffic = route_trips(network, scaled, roads.routes_per_pair)
    step = roads.step_seconds or choose_step_seconds(traffic, loader.settings.time.grid_step_seconds)
    _check_cells(loader, cell_count(traffic, step))
    _check_trip_time(loader, roads, trips, minutes)
    if turns:
        turns.check(traffic)
    return replace(traffic, network=replace(network, notes=(*network.notes, f"simulated in steps of {step} s")))


def _read_network(loader: Loader, roads: Roads) -> tuple[RoadNetwork, NodeList, sumo.Turns | None]:
    source, packed = _open(loader, "network", _links_in_folder(loader, roads.network))
    nodes, turns = _read_nodes(loader, roads.nodes) if roads.nodes else NodeList(), None
    if isinstance(source.file, TextFile) and markup.is_xml(source.file):
        network, turns = _read_xml(loader, roads, source.file)
    elif packed:
        raise packed.error(None, "only SUMO networks and GraphML are read from a gzip file", "Unpack it.")
    elif file := _as_tntp(source, links.FROM, links.TO):
        if not roads.time_unit:
            cause = "this is required, since TNTP does not state the unit of its times"
            raise loader.document.error(("roads", "time_unit"), cause, 'Add it: "s", "min" or "h".')
        _warn_of_unused(loader, roads, "TNTP", *_OF_TABLES, *_OF_GAPS)
        network = tntp.read_network(file, roads.time_unit, roads.capacity_scale)
        network = replace(network, notes=(f"TNTP; times in {roads.time_unit}; capacities for the road",))
    else:
        return *_read_links(loader, roads, source, nodes), None
    positions = {**network.positions, **nodes.positions}
    return replace(network, zones=network.zones | nodes.centroids, positions=positions), nodes, turns


def _read_xml(loader: Loader, roads: Roads, file: TextFile) -> tuple[RoadNetwork, sumo.Turns | None]:
    if markup.network_root(file) == "graphml":
        _warn_of_unused(loader, roads, "GraphML", "time_unit", *_OF_TABLES)
        return graphml.read_network(file, roads), None
    _warn_of_unused(loader, roads, "SUMO's format", "time_unit", *_OF_TABLES, "default_speed_kph")
    return sumo.read_network(file, roads)


def _open(loader: Loader, key: str, name: str) -> tuple[TableFile, TextFile | None]:
    """Return the file that `key` names, and its text again if it had to be unpacked."""
    packed = loader.unpacked(("roads", key), name)
    return TableFile(packed, name) if packed else loader.table(("roads", key), name), packed


def _table(loader: Loader, key: str, name: str, mend: str) -> TableFile:
    """Open the table that `key` names. SUMO's users have XML at hand for it, which would pass for damaged TNTP."""
    source, packed = _open(loader, key, name)
    if isinstance(source.file, TextFile) and markup.is_xml(source.file):
        raise source.file.error(None, f"this is XML, which is not read as roads.{key}", mend)
    if packed:
        raise packed.error(None, "a table is not read from a gzip file", "Unpack it.")
    return source


def _read_trips(loader: Loader, roads: Roads, network: RoadNetwork, nodes: NodeList) -> dict[tuple[Node, Node], float]:
    mend = "Give a table of origin, destination and trips an hour. In a SUMO network, name junctions, not edges."
    source, strict = _table(loader, "demand", roads.demand, mend), roads.unreachable == "refuse"
    if file := _as_tntp(source, ORIGIN, DESTINATION):
        if any(inside != (zone,) for zone, inside in nodes.zones.items()):
            warn(f"{file.path}: its numbers are read as nodes, not as the zones of {nodes.path}")
        return tntp.read_trips(file, network if strict else None)
    return read_trips(source, frozenset(network.nodes), nodes.zones, strict)


def _as_tntp(source: TableFile, *columns: Column) -> TextFile | None:
    """Return the file unless it is a table, by its name or by having these columns."""
    if not isinstance(source.file, TextFile):
        return None
    suffix = PurePath(source.name).suffix.lower()
    marked = suffix == ".tntp" or _TNTP.search(source.file.text[:100_000])
    return source.file if marked or (suffix not in (".csv", ".tsv") and not source.has(*columns)) else None


def _links_in_folder(loader: Loader, name: str) -> str:
    """A GMNS network may be named by its folder."""
    found = links.file_in(loader.path(name), "link.csv", "links.csv")
    return (PurePath(name) / found).as_posix() if found else name


def _read_nodes(loader: Loader, name: str) -> NodeList:
    source = _table(loader, "nodes", name, "Give a table of node, x and y. A SUMO network or GraphML needs none.")
    if file := _as_tntp(source, NODE):
        return NodeList(file.path, positions=tntp.read_positions(file))
    return read_nodes(source)


def _read_links(loader: Loader, roads: Roads, source: TableFile, nodes: NodeList) -> tuple[RoadNetwork, NodeList]:
    def beside(kind: str) -> str | None:
        found = links.companion(loader.path(source.name), kind) if source.has(GMNS_MARK) else None
        return found and PurePath(source.name).with_name(found).as_posix()

    found = {"network": source.name, "nodes": roads.nodes or beside("node")}
    if found["nodes"] and not roads.nodes:
        nodes = _read_nodes(loader, found["nodes"])
    config = links.read_config(loader.table(_NETWORK, name)) if (name := beside("config")) else Config()
    network, units = links.read_links(source, roads, nodes, config)
    # A saved scenario keeps its files under other names, so it must state all that was found beside this one.
    loader.amend("roads", **found, length_unit=units.length, speed_unit=units.speed)
    return network, nodes


def _warn_of_unused(loader: Loader, roads: Roads, kind: str, *keys: str) -> None:
    for key in keys:
        if getattr(roads, key):
            warn(f"{loader.document.file.path}: roads.{key} has no effect on a network in {kind}")


def _check_stations(loader: Loader, network: RoadNetwork) -> None:
    nodes, known = network.nodes, set(network.nodes)
    for position, station in enumerate(loader.settings.stations):
        if station.node not in known:
            mend = f"Their nodes run from {nodes[0]} to {nodes[-1]}."
            if isinstance(station.node, str):
                mend = "Write a number without quotes." if station.node.isdecimal() else suggest(station.node, nodes)
            loader.note(("stations", position, "node"), f"the roads have no node {station.node!r}", mend)


def _reachable(path: str, roads: Roads, trips: _ByPair, minutes: _ByPair) -> _ByPair:
    stranded = [pair for pair in trips if math.isinf(minutes[pair])]
    if not stranded:
        return trips
    listed = ", ".join(f"{origin} to {destination}" for origin, destination in stranded[:5])
    lost = f"{sum(trips[pair] for pair in stranded):,.6g} of {sum(trips.values()):,.6g} trips"
    cause = f"no route leads from {listed}{f' and {len(stranded) - 5:,} more' if len(stranded) > 5 else ''} ({lost})"
    if len(stranded) == len(trips):
        raise bad_input(path, WHOLE_FILE, cause, "Add roads; each is one-way unless its file says otherwise.")
    if roads.unreachable == "refuse":
        mend = 'Add roads, remove those trips, or set roads.unreachable = "drop".'
        raise bad_input(path, f"Origin {stranded[0][0]}", cause, mend)
    warn(f"{path}: {cause}; they are left out")
    return {pair: count for pair, count in trips.items() if not math.isinf(minutes[pair])}


def _check_cells(loader: Loader, count: float) -> None:
    if not limits.CELLS.allows(count):
        raise loader.document.error(("roads", "network"), limits.CELLS.cause(count), limits.CELLS.mend)


def _check_trip_time(loader: Loader, roads: Roads, trips: _ByPair, minutes: _ByPair) -> None:
    if not trips:
        return
    mean = sum(count * minutes[pair] for pair, count in trips.items()) / sum(trips.values())
    shown = f"{mean * 60:.2g} s" if mean < 1 else f"{mean:.1f} min" if mean < 120 else f"{mean / 60:,.1f} h"
    shortest, longest = _PLAUSIBLE_TRIP_MINUTES
    if mean > longest or (roads.time_unit and mean < shortest):
        doubt = f'is roads.time_unit = "{roads.time_unit}" right?' if roads.time_unit else "check the units"
        warn(f"{loader.path(roads.network)}: the mean trip takes {shown} at free flow; {doubt}")
