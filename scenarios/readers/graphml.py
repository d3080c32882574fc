"""The nodes and edges of a GraphML file. A document type, and with it every entity, is refused."""

from dataclasses import dataclass, field
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from scenarios import limits
from scenarios.readers.text import TextFile

_PIECE = 1 << 20


@dataclass
class Element:
    line: int
    attributes: dict[str, str]
    """Those of its tag. An edge always has `directed`."""
    data: dict[str, str] = field(default_factory=dict)
    """By the names that the file's keys give."""


@dataclass
class Graph:
    nodes: list[Element] = field(default_factory=list)
    edges: list[Element] = field(default_factory=list)


def read_graph(file: TextFile, wanted: frozenset[str]) -> Graph:
    """Keep only the data whose names are `wanted`."""
    parser: Any = DefusedExpatParser(forbid_dtd=True)
    handler = _Handler(file, parser, wanted)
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
    def __init__(self, file: TextFile, parser: Any, wanted: frozenset[str]) -> None:
        super().__init__()
        self.graph = Graph()
        self._file, self._parser, self._wanted = file, parser, wanted
        self._open: list[tuple[str, Element]] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._directed: str | None = None
        self._text: list[str] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag, element = name.rpartition(":")[2], Element(self._parser.getLineNumber(), dict(attrs.items()))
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
        if (meaning := self._names[key]) not in self._wanted:
            return
        if tag == "data":
            holder.data[meaning] = text
        for kind, defaults in self._defaults.items():
            if tag == "default" and holder.attributes.get("for", "all") in (kind, "all"):
                defaults[meaning] = text
