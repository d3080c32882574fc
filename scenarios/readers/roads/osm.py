"""A road network as OSMnx saves it: lengths in metres, times in seconds, and OpenStreetMap's tags as text."""

import re
import statistics
from dataclasses import dataclass, field
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from scenarios import limits
from scenarios.readers.roads.defaults import Defaults, is_for_cars
from scenarios.readers.roads.nodes import node_id
from scenarios.readers.roads.units import KPH
from scenarios.readers.text import LARGEST, TextFile
from scenarios.roads import Node, Road, RoadNetwork
from scenarios.settings.networks import Roads

_PIECE = 1 << 20
_WANTED = frozenset(
    ("x", "y", "length", "travel_time", "speed_kph", "maxspeed", "lanes", "capacity", "highway", "oneway", "from", "to")
)
_YES = ("true", "yes", "1")


def read_network(file: TextFile, settings: Roads) -> RoadNetwork:
    graph, defaults = _read_graph(file), Defaults(settings)
    known, positions = set[Node](), {}
    for element in graph.nodes:
        node = _node(file, element, "id")
        if node in known:
            raise file.error(element.line, f"node {node} is given twice", "Give each node once.")
        known.add(node)
        x, y = _number(file, element, "x"), _number(file, element, "y")
        if x is not None and y is not None:
            positions[node] = (x, y)
    roads = []
    for edge in graph.edges:
        start, end = _node(file, edge, "source"), _node(file, edge, "target")
        if unknown := [node for node in (start, end) if node not in known]:
            raise file.error(edge.line, f"there is no node {unknown[0]}", "Correct the id, or add the node.")
        kinds = sorted(_values(edge, "highway"))
        if not all(map(is_for_cars, kinds)):
            defaults.count("are not for cars, and are left out")
        elif start != end:
            directions, kind = _directions(file, edge, start, end), kinds[0] if kinds else ""
            capacity = _capacity(file, edge, kind, defaults) * settings.capacity_scale
            minutes = _minutes(file, edge, kind, defaults)
            roads += [Road(*ends, capacity, minutes) for ends in directions]
    if not roads:
        raise file.error(None, "it lists no road that cars may use", 'Fetch it with network_type="drive".')
    limits.ROADS.check(len(roads), file.path)
    defaults.report(file.path, len(graph.edges))
    note = f"GraphML of {len(graph.edges):,} edges; lengths in m, speeds in km/h unless marked mph, times in s"
    return RoadNetwork(tuple(roads), positions=positions, notes=(note,))


@dataclass
class _Element:
    line: int
    attributes: dict[str, str]
    """Those of its tag. An edge always has `directed`."""
    data: dict[str, str] = field(default_factory=dict)
    """By the names that the file's keys give."""


@dataclass
class _Graph:
    nodes: list[_Element] = field(default_factory=list)
    edges: list[_Element] = field(default_factory=list)


def _read_graph(file: TextFile) -> _Graph:
    """Parse the GraphML by hand, since networkx gives no line numbers and expands entities."""
    parser: Any = DefusedExpatParser(forbid_dtd=True)
    handler = _Handler(file, parser)
    parser.setContentHandler(handler)
    try:
        for start in range(0, len(file.text) + 1, _PIECE):
            parser.feed(file.text[start : start + _PIECE])
        parser.close()
    except SAXParseException as error:
        cause = f"this is not well-formed XML ({error.getMessage()})"
        raise file.error(error.getLineNumber(), cause, "Save it again with osmnx.save_graphml.") from None
    except DefusedXmlException:
        cause = "it declares a document type, which can make a reader open other files or run out of memory"
        raise file.error(parser.getLineNumber(), cause, "Remove <!DOCTYPE ...>; GraphML needs none.") from None
    return handler.graph


class _Handler(ContentHandler):
    def __init__(self, file: TextFile, parser: Any) -> None:
        super().__init__()
        self.graph = _Graph()
        self._file, self._parser = file, parser
        self._open: list[tuple[str, _Element]] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._directed: str | None = None
        self._text: list[str] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag, element = name.rpartition(":")[2], _Element(self._parser.getLineNumber(), dict(attrs.items()))
        limits.NESTING.check(len(self._open) + 1, self._file.path, f"line {element.line}")
        if not self._open and tag != "graphml":
            cause = f"this XML is <{tag[:40]}>, not <graphml>"
            raise self._file.error(element.line, cause, "Load it in OSMnx, and save it with osmnx.save_graphml.")
        if tag == "hyperedge" or (tag == "graph" and self._directed):
            raise self._file.error(element.line, f"a further <{tag}> is not supported", "Save one plain graph.")
        if tag == "key":
            self._names[element.attributes.get("id", "")] = element.attributes.get("attr.name", "")
        elif tag == "graph":
            self._directed = "false" if element.attributes.get("edgedefault") == "undirected" else "true"
        elif tag in self._defaults:
            element.attributes.setdefault("directed", self._directed or "true")
            element.data |= self._defaults[tag]
            (self.graph.nodes if tag == "node" else self.graph.edges).append(element)
            limits.ROADS.check(max(len(self.graph.edges), len(self.graph.nodes) / 2), self._file.path)
        self._open.append((tag, element))
        self._text = []

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        tag, element = self._open.pop()
        if tag not in ("data", "default"):
            return
        holder, text = self._open[-1][1], "".join(self._text).strip()
        key = element.attributes.get("key") if tag == "data" else holder.attributes.get("id")
        if key not in self._names:
            raise self._file.error(element.line, f"no <key> above has the id {str(key)[:40]!r}", "Declare it.")
        if (meaning := self._names[key]) not in _WANTED:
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


def _values(edge: _Element, name: str) -> list[str]:
    """An edge that was merged from several ways has a list such as ['2', '3'], and a way may have 2;3."""
    return [value for each in re.split(r"[\[\]'\";|]|, ", edge.data.get(name, "")) if (value := each.strip())]


def _number(file: TextFile, element: _Element, name: str) -> float | None:
    text = element.data.get(name, "")
    if text.casefold() in ("", "nan", "none"):
        return None
    value = file.number(element.line, text, f"'{name}'")
    if value < 0 and name not in ("x", "y"):
        raise file.error(element.line, f"'{name}' is {value:g}", "Give 0 or more.")
    return value


def _directions(file: TextFile, edge: _Element, start: Node, end: Node) -> list[tuple[Node, Node]]:
    """A directed graph has an edge for each direction. An undirected one keeps a one-way street's in `from`."""
    if edge.attributes["directed"] not in ("false", "0"):
        return [(start, end)]
    if edge.data.get("oneway", "").casefold() not in _YES:
        return [(start, end), (end, start)]
    first = node_id(edge.data.get("from", ""))
    if first not in (start, end):
        cause = f"{start}-{end} is a one-way street in an undirected graph, so its direction is lost"
        raise file.error(edge.line, cause, "Save the directed graph.")
    return [(start, end) if first == start else (end, start)]


def _minutes(file: TextFile, edge: _Element, kind: str, defaults: Defaults) -> float:
    if (seconds := _number(file, edge, "travel_time")) is not None:
        return seconds / 60
    if (metres := _number(file, edge, "length")) is None:
        raise file.error(edge.line, "the edge has no 'travel_time' and no 'length'", "Give seconds, or metres.")
    signs = [
        re.fullmatch(r"([0-9]{1,3}(?:\.[0-9]+)?) ?(mph|km/h|kmh|kph)?", each) for each in _values(edge, "maxspeed")
    ]
    posted = [float(sign[1]) * KPH.get(sign[2], 1) for sign in signs if sign]
    kph = _number(file, edge, "speed_kph") or statistics.fmean(posted or [0]) or defaults.speed_kph(kind)
    if (minutes := 60 * metres / 1000 / kph) > LARGEST:
        raise file.error(edge.line, f"a speed of {kph:g} km/h is too low", "Correct it, or remove the edge.")
    return minutes


def _capacity(file: TextFile, edge: _Element, kind: str, defaults: Defaults) -> float:
    """OpenStreetMap counts the lanes of both directions together. The narrowest part of an edge decides."""
    if capacity := _number(file, edge, "capacity"):
        return capacity
    counts = [float(each) for each in _values(edge, "lanes") if re.fullmatch(r"[1-9][0-9]?(?:\.[0-9]+)?", each)]
    directions = 1 if edge.data.get("oneway", "").casefold() in _YES else 2
    lanes = max(min(counts) / directions, 1) if counts else defaults.lanes()
    return lanes * defaults.lane_capacity_per_hour(kind)
