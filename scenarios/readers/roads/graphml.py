"""A road network as OSMnx saves it: lengths in metres, times in seconds, and OpenStreetMap's tags as text."""

from collections.abc import Set
from dataclasses import dataclass, field

from scenarios import limits
from scenarios.readers.roads.defaults import Defaults
from scenarios.readers.roads.markup import read_xml
from scenarios.readers.roads.nodes import node_id
from scenarios.readers.roads.osm import NO, TAGS, YES, Heading, Way
from scenarios.readers.text import LARGEST, TextFile
from scenarios.roads import Node, Road, RoadNetwork
from scenarios.settings.networks import Roads

_WANTED = {
    spelling: name
    for name in ("x", "y", "length", "travel_time", "speed_kph", "capacity", "from", *TAGS)
    for spelling in (name, name.replace(":", "_"))
}
_Ends = tuple[Node, Node]


@dataclass
class _Element:
    line: int
    attributes: dict[str, str]
    """Those of its tag. An edge always has `directed`."""
    data: dict[str, str] = field(default_factory=dict)
    """By the names that the file's keys give."""


def read_network(file: TextFile, settings: Roads) -> RoadNetwork:
    graph, defaults = _Graph(file), Defaults(settings)
    read_xml(file, graph, "Save it again with osmnx.save_graphml.")
    known, positions = set[Node](), {}
    for element in graph.nodes:
        node = _node(file, element, "id")
        if node in known:
            raise file.error(element.line, f"node {node} is given twice", "Give each node once.")
        known.add(node)
        x, y = _number(file, element, "x"), _number(file, element, "y")
        if x is not None and y is not None:
            positions[node] = (x, y)
    all_ends = [(_node(file, edge, "source"), _node(file, edge, "target")) for edge in graph.edges]
    roads, listed = [], set(all_ends)
    for edge, ends in zip(graph.edges, all_ends, strict=True):
        if unknown := [node for node in ends if node not in known]:
            raise file.error(edge.line, f"there is no node {unknown[0]}", "Correct the id, or add the node.")
        way = Way(edge.data, defaults)
        if not way.is_for_cars:
            defaults.count(way, "are not for cars, and are left out")
        elif ends[0] != ends[1]:
            if edge.attributes["directed"] in ("false", "0"):
                directions = _undirected(file, edge, way, ends, defaults)
            else:
                directions = {ends: _directed(way, ends, listed, defaults)}
            for each, heading in directions.items():
                capacity = _capacity(file, edge, way, heading, defaults) * settings.capacity_scale
                roads.append(Road(*each, capacity, _minutes(file, edge, way, heading, defaults)))
    if not roads:
        raise file.error(None, "it lists no road that cars may use", 'Fetch it with network_type="drive".')
    limits.ROADS.check(len(roads), file.path)
    defaults.report(file.path, len(graph.edges))
    note = f"GraphML of {len(graph.edges):,} edges; lengths in m, speeds in km/h unless marked mph, times in s"
    return RoadNetwork(tuple(roads), positions=positions, notes=(note,))


class _Graph:
    """The nodes and edges, gathered by hand, since networkx gives no line numbers and expands entities."""

    def __init__(self, file: TextFile) -> None:
        self.nodes: list[_Element] = []
        self.edges: list[_Element] = []
        self._file = file
        self._open: list[_Element] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._directed: str | None = None

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        element = _Element(line, attributes)
        if tag == "hyperedge" or (tag == "graph" and self._directed):
            raise self._file.error(line, f"a further <{tag}> is not supported", "Save one plain graph.")
        if tag == "key":
            self._names[attributes.get("id", "")] = attributes.get("attr.name", "")
        elif tag == "graph":
            self._directed = "false" if attributes.get("edgedefault") == "undirected" else "true"
        elif tag in self._defaults:
            attributes.setdefault("directed", self._directed or "true")
            element.data |= self._defaults[tag]
            (self.nodes if tag == "node" else self.edges).append(element)
            limits.ROADS.check(max(len(self.edges), len(self.nodes) / 2), self._file.path)
        self._open.append(element)

    def end(self, tag: str, text: str) -> None:
        element = self._open.pop()
        if tag not in ("data", "default"):
            return
        holder = self._open[-1]
        key = element.attributes.get("key") if tag == "data" else holder.attributes.get("id")
        if key not in self._names:
            raise self._file.error(element.line, f"no <key> above has the id {str(key)[:40]!r}", "Declare it.")
        if not (meaning := _WANTED.get(self._names[key])):
            return
        if tag == "data":
            holder.data[meaning] = text
        for kind, defaults in self._defaults.items():
            if tag == "default" and holder.attributes.get("for", "all") in (kind, "all"):
                defaults[meaning] = text


def _node(file: TextFile, element: _Element, attribute: str) -> Node:
    if not (text := element.attributes.get(attribute, "").strip()):
        raise file.error(element.line, f"the tag has no '{attribute}'", "Give it a node's id.")
    return node_id(text)


def _number(file: TextFile, element: _Element, name: str) -> float | None:
    text = element.data.get(name, "")
    if text.casefold() in ("", "nan", "none"):
        return None
    value = file.number(element.line, text, f"'{name}'")
    if value < 0 and name not in ("x", "y"):
        raise file.error(element.line, f"'{name}' is {value:g}", "Give 0 or more.")
    return value


def _directed(way: Way, ends: _Ends, listed: Set[_Ends], defaults: Defaults) -> Heading:
    """A directed graph has an edge for each direction that cars take, whatever its tags say."""
    if way.direction < 0:
        defaults.count(way, "have oneway=-1, and are taken to be turned round already, since the graph is directed")
    if ends[::-1] in listed:
        return Heading.PAIRED
    if not way.direction and way.words("oneway") & NO:
        defaults.count(way, "are tagged as two-way but have no edge back, so they are one-way in this directed graph")
    return Heading.ALONG


def _undirected(file: TextFile, edge: _Element, way: Way, ends: _Ends, defaults: Defaults) -> dict[_Ends, Heading]:
    """The order of an undirected edge's ends means nothing, so OSMnx keeps the first in `from`."""
    first = node_id(edge.data.get("from", ""))
    along = ends[::-1] if first == ends[1] else ends
    if first not in ends:
        if way.words("oneway") & YES:
            cause = f"{ends[0]}-{ends[1]} is a one-way street in an undirected graph, so its direction is lost"
            raise file.error(edge.line, cause, "Save the directed graph.")
        if way.direction:
            defaults.count(way, "are one-way, but are read as two-way, since an undirected graph loses the direction")
    elif way.direction:
        return {along if way.direction > 0 else along[::-1]: Heading.ALONG}
    return {each: Heading.ALONG if each == along else Heading.AGAINST for each in (ends, ends[::-1])}


def _minutes(file: TextFile, edge: _Element, way: Way, heading: Heading, defaults: Defaults) -> float:
    if (seconds := _number(file, edge, "travel_time")) is not None:
        return seconds / 60
    if (metres := _number(file, edge, "length")) is None:
        raise file.error(edge.line, "the edge has no 'travel_time' and no 'length'", "Give seconds, or metres.")
    kph = _number(file, edge, "speed_kph") or way.speed_kph(heading) or defaults.speed_kph(way, way.kinds)
    if (minutes := 60 * metres / 1000 / kph) > LARGEST:
        raise file.error(edge.line, f"a speed of {kph:g} km/h is too low", "Correct it, or remove the edge.")
    return minutes


def _capacity(file: TextFile, edge: _Element, way: Way, heading: Heading, defaults: Defaults) -> float:
    return _number(file, edge, "capacity") or way.lanes(heading) * defaults.lane_capacity_per_hour(way, way.kinds)
