"""Trips between nodes or zones, as a list of pairs or as a matrix."""

import math
import re
from collections.abc import Mapping, Set
from dataclasses import replace
from itertools import product

from scenarios import limits
from scenarios.errors import warn_of
from scenarios.readers.roads.nodes import ids, node_id, respelling, warn_of_lookalikes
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
    table, entries = _matrix(source, nodes | zones.keys()) or _listed(source, nodes)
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
    _check_ends(table, entries, places, nodes if strict else None, zones)
    trips: dict[tuple[Node, Node], float] = {}
    for _, origin, destination, count in entries:
        pairs = list(product(places[origin], places[destination]))
        trips |= {pair: count / len(pairs) for pair in pairs}
    return trips


def _check_ends(table: Table, entries: list[_Entry], places: Zones, nodes: Set[Node] | None, zones: Zones) -> None:
    """Refuse trips that end nowhere, or not at `nodes`. Without `nodes`, only warn of zones that have none."""
    lost = [entry for entry in entries if not (places[entry[1]] and places[entry[2]])]
    if nodes is None and len(lost) < len(entries):
        counts = f"{sum(entry[3] for entry in lost):,.6g} of {sum(entry[3] for entry in entries):,.6g} trips"
        empty = dict.fromkeys(end for _, *ends, _ in lost for end in ends if not places[end])
        warn_of(table.path, empty, f"{counts} start or end in a zone that has no node, and are left out")
        warn_of_lookalikes(table.path, empty, zones, "zones")
        return
    for line, *ends, _ in entries:
        for end in ends:
            if not places[end]:
                drop = ', or set roads.unreachable = "drop"' * (len(lost) < len(entries))
                mend = respelling(end, zones) or f"Give a node that zone_id{drop}."
                raise table.error(line, f"zone {end} has trips, but no node", mend)
            if nodes is not None and (node := places[end][0]) not in nodes:
                mend = respelling(node, nodes) or OTHER_NETWORK
                raise table.error(line, f"node {node} has trips, but no road touches it", mend)


def _listed(source: TableFile, nodes: Set[Node]) -> tuple[Table, list[_Entry]]:
    """A matrix that was turned into a list has a row with an empty cell for each pair without trips."""
    _, table = split_units(source.table(ORIGIN, DESTINATION, _TRIPS, sheet="trips"), ORIGIN, _TRIPS)
    columns = ids(table, ORIGIN, nodes), ids(table, DESTINATION, nodes), table.numbers(_TRIPS, blank=math.nan)
    entries = list(zip(table.lines, *columns, strict=True))
    blank = [line for line, *_, count in entries if math.isnan(count)]
    if 0 < len(blank) < len(entries):
        table.warn(blank[0], f"{len(blank):,} of {len(entries):,} pairs give no number of trips, and have none")
    return table, [entry for entry in entries if not math.isnan(entry[3])]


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
    origins = ids(table, "origin", known)
    return table, [
        (line, origin, name if name in known else node_id(name), count)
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
    # One zone without a node must not turn all the others into nodes.
    return used <= zones.keys() or len(used & zones.keys()) > len(used & nodes)


def _nodes_of(end: Node, nodes: Set[Node], zones: Zones) -> tuple[Node, ...]:
    """Of a zone's nodes, those that a road touches, if there are any."""
    inside = zones.get(end, ()) if zones else (end,)
    return tuple(node for node in inside if node in nodes) or inside
