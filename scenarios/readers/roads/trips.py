"""Trips between nodes or zones, as a list of pairs or as a matrix."""

import re
from collections.abc import Mapping, Set
from dataclasses import replace
from itertools import product

from scenarios import limits
from scenarios.readers.roads.nodes import ids, node_id
from scenarios.readers.roads.tntp import OTHER_NETWORK
from scenarios.readers.roads.units import HOURLY, split_units
from scenarios.readers.tables.sheet import Row, Sheet
from scenarios.readers.tables.table import Table, TableFile
from scenarios.roads import Node

_BY_ZONE = (
    ("o_zone_id", "from_zone_id", "origin_zone_id", "orig_taz", "origin_zone", "from_zone", "o_zone", "o_taz"),
    ("d_zone_id", "to_zone_id", "destination_zone_id", "dest_taz", "destination_zone", "to_zone", "d_zone", "d_taz"),
)
_BY_NODE = (
    ("o_node_id", "from_node_id", "origin_node", "from_node"),
    ("d_node_id", "to_node_id", "destination_node", "to_node"),
)

ORIGIN = ("origin", "orig", *_BY_NODE[0], *_BY_ZONE[0], "from", "o")
DESTINATION = ("destination", "dest", *_BY_NODE[1], *_BY_ZONE[1], "to", "d")
Zones = Mapping[Node, tuple[Node, ...]]

_COUNTS = ("trips", "volume", "demand", "flow", "vehicles", "total", "count", "value")
_TRIPS = ("trips_per_hour", re.compile(rf"(?:{'|'.join(_COUNTS)})[ _(\[,]*{HOURLY}[)\]]?"), *_COUNTS)
_Entry = tuple[int, Node, Node, float]
"""The number of a line of the file, an origin, a destination and their trips."""


def read_trips(source: TableFile, nodes: Set[Node], zones: Zones, strict: bool) -> dict[tuple[Node, Node], float]:
    """Return the trips of each pair of nodes that has any. If `strict`, they must start and end at `nodes`."""
    table, entries = _matrix(source, nodes | zones.keys()) or _listed(source)
    seen = set()
    for line, origin, destination, count in entries:
        if count < 0 or (origin, destination) in seen:
            cause = f"the trips from {origin} to {destination} are {'negative' if count < 0 else 'given twice'}"
            raise table.error(line, cause, "Give each pair once, with 0 trips or more.")
        seen.add((origin, destination))
    if not entries:
        raise table.error(None, "it lists no trips", "Give one pair on each row below the header.")
    entries = [entry for entry in entries if entry[3]]
    used = {end for _, *ends, _ in entries for end in ends}
    zones = zones if zones and _means_zones(table, used, nodes, zones) else {}
    places = {end: _nodes_of(end, nodes, zones) for end in used}
    if spread := sum(len(each) > 1 for each in places.values()):
        table.warn(None, f"{spread:,} zones have several nodes, which share their trips equally")
    limits.PAIRS.check(sum(len(places[start]) * len(places[end]) for _, start, end, _ in entries), table.path)
    trips: dict[tuple[Node, Node], float] = {}
    for line, origin, destination, count in entries:
        for end in (origin, destination):
            if not places[end]:
                raise table.error(line, f"zone {end} has trips, but no node", "Give a node that zone_id.")
            if strict and places[end][0] not in nodes:
                raise table.error(line, f"node {places[end][0]} has trips, but no road touches it", OTHER_NETWORK)
        pairs = list(product(places[origin], places[destination]))
        trips |= dict.fromkeys(pairs, count / len(pairs))
    return trips


def _listed(source: TableFile) -> tuple[Table, list[_Entry]]:
    _, table = split_units(source.table(ORIGIN, DESTINATION, _TRIPS, sheet="trips"), ORIGIN, _TRIPS)
    columns = ids(table, ORIGIN), ids(table, DESTINATION), table.numbers(_TRIPS)
    return table, list(zip(table.lines, *columns, strict=True))


def _matrix(source: TableFile, known: Set[Node]) -> tuple[Table, list[_Entry]] | None:
    """Origins run down the first column, and destinations along the header. An empty cell is no trips."""
    if source.has(ORIGIN, DESTINATION, _TRIPS):
        return None

    def destinations(cells: list[str]) -> list[str]:
        named = [cell for cell in cells[1:] if cell]
        return named[:-1] if named and named[-1].casefold() in ("total", "sum") else named

    def header_of(sheet: Sheet) -> Row | None:
        # The corner is no id, or a list of pairs that has lost its header would pass for a matrix.
        row = next((row for row in sheet.rows[:30] if len(destinations(row[1])) > 1), None)
        if not row or isinstance(corner := node_id(row[1][0]), int) or corner in known:
            return None
        return row if 2 * sum(node_id(cell) in known for cell in row[1][1:]) > len(destinations(row[1])) else None

    found = source.tables(header_of)
    if len(found) != 1:
        return None
    found[0].check_widths()
    header = next(cells for line, cells in found[0].sheet.rows if line == found[0].header_line)
    table = replace(found[0], names=["origin", *found[0].names[1:]])
    origins = ids(table, "origin")
    return table, [
        (line, origin, node_id(name), count)
        for name in destinations(header)
        for line, origin, count in zip(table.lines, origins, table.numbers(name, blank=0.0), strict=True)
    ]


def _means_zones(table: Table, used: Set[Node], nodes: Set[Node], zones: Zones) -> bool:
    name = table.find(ORIGIN)
    if name == table.find(_BY_ZONE[0]) or name == table.find(_BY_NODE[0]):
        return name == table.find(_BY_ZONE[0])
    if used <= nodes and used <= zones.keys() and any(zones[end] != (end,) for end in used):
        mend = "List the pairs under 'o_zone_id' and 'd_zone_id', or under 'o_node_id' and 'd_node_id'."
        raise table.error(table.header_line, "its ids are ambiguous: they may be those of zones or of nodes", mend)
    return used <= zones.keys()


def _nodes_of(end: Node, nodes: Set[Node], zones: Zones) -> tuple[Node, ...]:
    """Of a zone's nodes, those that a road touches, if there are any."""
    inside = zones.get(end, ()) if zones else (end,)
    return tuple(node for node in inside if node in nodes) or inside
