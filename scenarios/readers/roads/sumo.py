"""A road network as SUMO's netconvert, netgenerate and netedit save it: junctions, edges and their lanes."""

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from scenarios import limits
from scenarios.errors import warn, warn_of
from scenarios.readers.roads.defaults import Defaults
from scenarios.readers.roads.markup import read_xml
from scenarios.readers.roads.nodes import node_id
from scenarios.readers.text import LARGEST, TextFile
from scenarios.roads import Node, Road, RoadNetwork, Traffic
from scenarios.settings.networks import Roads

_CAR = "passenger"
_WITHIN_JUNCTIONS = ("internal", "crossing", "walkingarea")
_U_TURNS = ("t", "T")
_MOST_PIECES = 8
"""Of the path across a junction. SUMO splits it once, where a turning car waits."""
_REBUILD = "Build the network again with netconvert."


class Turns(NamedTuple):
    """Where a network lets cars go on. The twin's drivers take any turn, so this only serves to warn."""

    path: str
    onward: list[set[int]]
    """For each road, the roads that a connection leads to."""

    def check(self, traffic: Traffic) -> None:
        def banned(roads: tuple[int, ...]) -> tuple[int, int] | None:
            return next(((one, then) for one, then in pairwise(roads) if then not in self.onward[one]), None)

        taken, names = [turn for route in traffic.routes if (turn := banned(route.roads))], traffic.network.road_names
        what = f"{len(taken):,} of {len(traffic.routes):,} routes take a turn that the network does not connect"
        turns = (f"{names[one]} to {names[then]}" for one, then in dict.fromkeys(taken))
        warn_of(self.path, turns, f"{what}, since turn bans are not read")


def read_network(file: TextFile, settings: Roads) -> tuple[RoadNetwork, Turns | None]:
    """Return the edges that cars may use, and the turns between them if the file has any connections."""
    reader, defaults = _NetReader(file), Defaults(settings)
    read_xml(file, reader, "Copy the whole file again, or build it again with netconvert.")
    every = [edge for edge in reader.net.getEdges() if edge.getFunction() not in _WITHIN_JUNCTIONS]
    edges = []
    for edge in every:
        reader.check_edge(edge)
        if not _car_lanes(edge):
            defaults.count(edge, "are not for cars, and are left out")
        elif edge.getFromNode() is not edge.getToNode():
            edges.append(edge)
    if not edges:
        raise file.error(None, "it lists no road that cars may use", f"Allow the class '{_CAR}' on some lanes.")
    junctions = dict.fromkeys(node for edge in edges for node in (edge.getFromNode(), edge.getToNode()))
    nodes = _nodes(junction.getID() for junction in junctions)
    roads = []
    for edge in edges:
        lane_capacity = defaults.lane_capacity_per_hour(edge, _kinds(edge.getType()))
        seconds = min(map(_seconds, _car_lanes(edge))) + _junction_seconds(reader.net, edge)
        ends = nodes[edge.getFromNode().getID()], nodes[edge.getToNode().getID()]
        roads.append(Road(*ends, len(_car_lanes(edge)) * lane_capacity * settings.capacity_scale, seconds / 60))
    defaults.report(file.path, len(every))
    if signals := sum(junction.getType().startswith("traffic_light") for junction in junctions):
        warn(f"{file.path}: the signals of {signals:,} junctions are not read, so no trip waits at a red light")
    index = {edge: position for position, edge in enumerate(edges)}
    onward = [{index[each.getTo()] for each in _connections(edge) if each.getTo() in index} for edge in edges]
    notes = (
        f"a SUMO network of {len(every):,} edges; lengths in m, speeds in m/s; the lanes of passenger cars count",
        "connections, turn bans, right of way and signals are not read",
    )
    positions = {nodes[junction.getID()]: junction.getCoord() for junction in junctions}
    network = RoadNetwork(tuple(roads), positions=positions, notes=notes)
    return network, Turns(file.path, onward) if reader.has_connections else None


class _NetReader:
    """Checks the tags that matter, and hands them to sumolib without their shapes, which take most of the memory.

    sumolib's own `readNet` gives no line numbers, expands entities, and merges two edges of one id.
    """

    def __init__(self, file: TextFile) -> None:
        from sumolib.net import NetReader  # Slow to import, and most scenarios have no such file.

        self._file, self._sumolib = file, NetReader(withInternal=True, withMacroConnectors=True)
        self.net: Any = self._sumolib.getNet()
        self.has_connections = False
        self._lines: dict[tuple[str, str], int] = {}
        self._counts = Counter[str]()

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        read = {"edge": self._edge, "lane": self._lane, "junction": self._junction, "connection": self._connection}
        if tag in read:
            self._sumolib.startElement(tag, read[tag](attributes, line))

    def end(self, tag: str, text: str) -> None:
        if tag == "edge":
            self._sumolib.endElement(tag)

    def check_edge(self, edge: Any) -> None:
        """Check what can only be known once the whole file is read."""
        name, line = edge.getID()[:60], self._lines["edge", edge.getID()]
        for node in (edge.getFromNode(), edge.getToNode()):
            if node.getType() is None:
                raise self._file.error(line, f"there is no junction {node.getID()[:60]!r}", _REBUILD)
        if not edge.getLanes():
            raise self._file.error(line, f"edge {name!r} has no lane", _REBUILD)
        for lane in _car_lanes(edge):
            if not lane.getSpeed() or _seconds(lane) > LARGEST:
                cause = f"a lane of edge {name!r} has a speed of {lane.getSpeed():g}, which is too low"
                raise self._file.error(line, cause, f'Correct it, or close the lane with disallow="{_CAR}".')

    def _edge(self, attributes: dict[str, str], line: int) -> dict[str, str]:
        function = attributes.get("function", "normal")
        kept = {"id": self._id("edge", attributes, line), "type": attributes.get("type", "")}
        if function in _WITHIN_JUNCTIONS:
            return kept | {"function": "internal"}
        if function not in ("", "normal", "connector"):
            raise self._file.error(line, f"an edge's function cannot be {function[:40]!r}", _REBUILD)
        self._count("edge", 1)
        return kept | self._required("edge", attributes, line, "from", "to")

    def _lane(self, attributes: dict[str, str], line: int) -> dict[str, str]:
        kept = self._required("lane", attributes, line, "speed", "length")
        for name, text in kept.items():
            if self._file.number(line, text, f"the lane's {name}") < 0:
                raise self._file.error(line, f"the lane's {name} is {text[:40]}", "Give 0 or more.")
        return kept | _permission(attributes)

    def _junction(self, attributes: dict[str, str], line: int) -> dict[str, str]:
        place = self._required("junction", attributes, line, "x", "y")
        for name, text in place.items():
            self._file.number(line, text, f"the junction's {name}")
        if not (name := self._id("junction", attributes, line)).startswith(":"):
            self._count("junction", 2)
        return place | {"id": name, "type": attributes.get("type", ""), "incLanes": "", "intLanes": ""}

    def _connection(self, attributes: dict[str, str], line: int) -> dict[str, str]:
        kept = self._required("connection", attributes, line, "from", "to", "fromLane", "toLane")
        lanes = [(kept[end], kept[f"{end}Lane"]) for end in ("from", "to")]
        if via := attributes.get("via", ""):
            lanes.append((via.rpartition("_")[0], via.rpartition("_")[2]))
        for edge, lane in lanes:
            if not self.net.hasEdge(edge) or lane not in map(str, range(self.net.getEdge(edge).getLaneNumber())):
                raise self._file.error(line, f"no edge {edge[:60]!r} above has a lane {lane[:20]!r}", _REBUILD)
        self.has_connections = True
        return kept | _permission(attributes) | {"via": via, "dir": attributes.get("dir", ""), "state": ""}

    def _id(self, tag: str, attributes: dict[str, str], line: int) -> str:
        name = self._required(tag, attributes, line, "id")["id"]
        if (tag, name) in self._lines:
            raise self._file.error(line, f"{tag} {name[:60]!r} is given twice", f"Give each {tag} once.")
        self._lines[tag, name] = line
        return name

    def _count(self, tag: str, for_each_road: int) -> None:
        self._counts[tag] += 1
        limits.ROADS.check(self._counts[tag] / for_each_road, self._file.path)

    def _required(self, tag: str, attributes: dict[str, str], line: int, *names: str) -> dict[str, str]:
        if missing := next((name for name in names if not attributes.get(name, "").strip()), None):
            raise self._file.error(line, f"the <{tag}> has no '{missing}'", _REBUILD)
        return {name: attributes[name] for name in names}


def _permission(attributes: dict[str, str]) -> dict[str, str]:
    """Say only whether cars may pass. Unlike sumolib, SUMO knows allow="all", and lets `allow` overrule `disallow`."""
    allow, disallow = (set(attributes.get(name, "").split()) for name in ("allow", "disallow"))
    cars = bool(allow & {_CAR, "all"}) if allow else not disallow & {_CAR, "all"}
    return {} if cars else {"allow": ""}


def _nodes(names: Iterable[str]) -> dict[str, Node]:
    """Read ids as in a table, where 07 is the number 7, unless two junctions would then be one."""
    nodes = {name: node_id(name) for name in names}
    uses = Counter(nodes.values())
    return {name: node if uses[node] == 1 or str(node) == name else name for name, node in nodes.items()}


def _kinds(edge_type: str) -> list[str]:
    """netconvert writes OpenStreetMap's class as in highway.primary, or in highway.service|railway.tram."""
    parts = [part for part in edge_type.split("|") if part]
    return [part.removeprefix("highway.") for part in parts if part.startswith("highway.")] or parts


def _car_lanes(edge: Any) -> list[Any]:
    return [lane for lane in edge.getLanes() if lane.allows(_CAR)]


def _seconds(lane: Any) -> float:
    seconds: float = lane.getLength() / lane.getSpeed()
    return seconds


def _connections(edge: Any) -> Iterator[Any]:
    """Yield those by which a car may leave the edge."""
    for lane in _car_lanes(edge):
        yield from (each for each in lane.getOutgoing() if each.allows(_CAR) and each.getToLane().allows(_CAR))


def _junction_seconds(net: Any, edge: Any) -> float:
    """An edge stops short of its junction. Return the mean time across that, over all ways on but turning back."""
    by_exit: dict[Any, list[float]] = {}
    for connection in _connections(edge):
        if connection.getDirection() not in _U_TURNS:
            by_exit.setdefault(connection.getTo(), []).append(sum(map(_seconds, _internal_lanes(net, connection))))
    return statistics.fmean(map(min, by_exit.values())) if by_exit else 0.0


def _internal_lanes(net: Any, connection: Any) -> Iterator[Any]:
    via = connection.getViaLaneID()
    for _ in range(_MOST_PIECES):
        if not via:
            return
        lane = net.getLane(via)
        if lane.getSpeed() and _seconds(lane) <= LARGEST:
            yield lane
        via = next((each.getViaLaneID() for each in lane.getOutgoing()), "")
