"""TNTP road networks and trip tables."""

import math
import re

from scenarios import limits
from scenarios.readers.roads.units import MINUTES
from scenarios.readers.text import TextFile
from scenarios.roads import Node, Road, RoadNetwork

OTHER_NETWORK = 'Use the trips that belong to this network, or set roads.unreachable = "drop".'

_Rows = list[tuple[int, str]]


def read_network(file: TextFile, time_unit: str, capacity_scale: float) -> RoadNetwork:
    """Read a `_net.tntp` file, whose capacities are vehicles an hour and whose times are in `time_unit`."""
    metadata, rows = _split(file)
    limits.ROADS.check(len(rows), file.path)
    if rows and rows[0][1].casefold().split()[:3] == ["from", "to", "volume"]:
        cause = "it lists the flows of an assignment, with no capacities or free-flow times"
        raise file.error(rows[0][0], cause, "Name the network's _net.tntp file.")
    roads = []
    for line, row in rows:
        words = row.replace(";", " ").split()
        if len(words) < 5:
            mend = "Give start node, end node, capacity, length and free-flow time, separated by tabs or spaces."
            raise file.error(line, f"a road needs at least 5 values, and this row has {len(words)}", mend)
        if any(word.strip() for word in row.split(";")[1:]):
            raise file.error(line, "the row goes on after its ';'", "Put one road on each line.")
        if len(words) != (width := len(rows[0][1].replace(";", " ").split())):
            cause = f"the row has {len(words)} values where the first has {width}"
            raise file.error(line, cause, "Give every row the same columns, with no space inside a number.")
        start, end = _node(file, line, words[0]), _node(file, line, words[1])
        capacity = file.number(line, words[2], "the capacity")
        time = file.number(line, words[4], "the free-flow time")
        if capacity <= 0 or time < 0:
            cause = f"road {start}-{end} has a capacity of {capacity:g} and a free-flow time of {time:g}"
            raise file.error(line, cause, "Give a capacity above 0 and a time of 0 or more, or remove the road.")
        roads.append(Road(start, end, capacity * capacity_scale, time * MINUTES[time_unit]))
    if not roads:
        raise file.error(None, "it lists no roads", "Name the network's _net.tntp file.")
    line, stated = metadata.get("NUMBER OF LINKS", (0, len(roads)))
    if stated != len(roads):
        cause = f"it announces {stated:g} links but lists {len(roads)}"
        raise file.error(line, cause, "Restore the missing rows, or correct <NUMBER OF LINKS>.")
    _, first_through = metadata.get("FIRST THRU NODE", (0, -math.inf))
    zones = frozenset(node for road in roads for node in (road.from_node, road.to_node) if int(node) < first_through)
    return RoadNetwork(tuple(roads), zones)


def read_trips(file: TextFile, network: RoadNetwork | None) -> dict[tuple[Node, Node], float]:
    """Read a `_trips.tntp` file. Pairs without trips are left out. The others must be in `network`, if it is given."""
    limits.TABLE_CELLS.check(file.text.count(":"), file.path)
    metadata, rows = _split(file)
    trips: dict[tuple[Node, Node], float] = {}
    nodes = set(network.nodes if network else ())
    origin = None
    for line, row in rows:
        if heading := re.match(r"origin\s+(\S+)", row, re.IGNORECASE):
            origin, row = _node(file, line, heading[1]), row[heading.end() :]
        for entry in filter(None, (part.strip() for part in row.split(";"))):
            node, colon, amount = entry.partition(":")
            if origin is None or not colon:
                mend = "Write 'Origin 1', and under it entries such as '2 : 100.0;'."
                raise file.error(line, f"'{entry[:40]}' is not a trip entry under an origin", mend)
            pair = (origin, _node(file, line, node.strip()))
            count = file.number(line, amount.strip(), "the number of trips")
            if count < 0 or pair in trips:
                cause = f"the trips from {pair[0]} to {pair[1]} are {'negative' if count < 0 else 'given twice'}"
                raise file.error(line, cause, "Give each pair once, with 0 trips or more.")
            if count and network and not nodes.issuperset(pair):
                cause = f"node {next(each for each in pair if each not in nodes)} has trips, but no road touches it"
                raise file.error(line, cause, OTHER_NETWORK)
            trips[pair] = count
    _check_total(file, metadata, trips)
    return {pair: count for pair, count in trips.items() if count}


def read_positions(file: TextFile) -> dict[Node, tuple[float, float]]:
    """Read a `_node.tntp` file: a node, its x and its y on each row, below an optional heading."""
    _, rows = _split(file)
    positions: dict[Node, tuple[float, float]] = {}
    for line, row in rows[1:] if rows and rows[0][1][0].isalpha() else rows:
        words = row.replace(";", " ").split()
        if len(words) != 3:
            cause = f"a node needs 3 values, and this row has {len(words)}"
            raise file.error(line, cause, "Give its number, x and y, separated by tabs or spaces.")
        if (node := _node(file, line, words[0])) in positions:
            raise file.error(line, f"node {node} is given twice", "Give each node once.")
        positions[node] = (file.number(line, words[1], "x"), file.number(line, words[2], "y"))
    return positions


def _check_total(file: TextFile, metadata: dict[str, tuple[int, float]], trips: dict[tuple[Node, Node], float]) -> None:
    if not trips:
        raise file.error(None, "it lists no trips", "Name the network's _trips.tntp file.")
    total = sum(trips.values())
    line, stated = metadata.get("TOTAL OD FLOW", (0, total))
    # Published tables round their entries, so their totals agree only roughly.
    if not math.isclose(total, stated, rel_tol=1e-3):
        cause = f"it announces {stated:g} trips but lists {total:g}"
        raise file.error(line, cause, "Restore the missing rows, or correct <TOTAL OD FLOW>.")


def _split(file: TextFile) -> tuple[dict[str, tuple[int, float]], _Rows]:
    """Return the numeric metadata with their line numbers, and the rows of data without comments."""
    limits.TABLE_ROWS.check(file.text.count("\n"), file.path)
    metadata = {}
    rows = []
    for line, text in enumerate(file.text.split("\n"), start=1):
        row = text.partition("~")[0].strip()
        if tag := re.match(r"<([^>]*)>(.*)", row):
            name = " ".join(tag[1].upper().split())
            if name in ("NUMBER OF LINKS", "FIRST THRU NODE", "TOTAL OD FLOW"):
                metadata[name] = (line, file.number(line, tag[2].strip(), f"<{name}>"))
        elif row:
            rows.append((line, row))
    return metadata, rows


def _node(file: TextFile, line: int, word: str) -> int:
    if not word.isdecimal() or len(word) > 15:
        raise file.error(line, f"{word[:40]!r} is not a node's number", "Write a whole number; comments start with ~.")
    return int(word)
