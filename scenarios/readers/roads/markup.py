"""XML from other people, read tag by tag: with line numbers, within the limits, and with no entity expanded."""

import re
from typing import Any, Protocol
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from scenarios import limits
from scenarios.readers.text import TextFile

_PIECE = 1 << 20
_BUILD = "netconvert --node-files FILE.nod.xml --edge-files FILE.edg.xml --output-file FILE.net.xml"
_MENDS = {
    "osm": "Load it in OSMnx and save it with osmnx.save_graphml, or convert it with SUMO's netconvert --osm-files.",
    "routes|additional|tazs": "Name the .net.xml file that it belongs to.",
    "edges|nodes|connections|types|tlLogics": f"Build the network first: {_BUILD}.",
    r"\w*[cC]onfiguration": "Name the .net.xml file that it gives as net-file, or as output-file.",
}
"""For the other files that lie beside a network, by a pattern of their root's name."""
_START = re.compile(rf"\s*<(?:\?xml|!--|!DOCTYPE|graphml|(?:net|{'|'.join(_MENDS)})[\s/>])")


class Reader(Protocol):
    def start(self, tag: str, attributes: dict[str, str], line: int) -> None: ...

    def end(self, tag: str, text: str) -> None:
        """`text` is what stands between the tag before and this closing one."""


def is_xml(file: TextFile) -> bool:
    return bool(_START.match(file.text)) or file.path.lower().endswith((".graphml", ".net.xml"))


def network_root(file: TextFile) -> str:
    """Return "graphml", or SUMO's "net". Any other XML is refused with the way to a network."""
    try:
        read_xml(file, _FirstTag(), "Save it again from the program that made it.")
    except _Found as found:
        if found.tag in ("graphml", "net"):
            return found.tag
        mends = (mend for pattern, mend in _MENDS.items() if re.fullmatch(pattern, found.tag))
        mend = next(mends, "Give GraphML, a SUMO network or a table of links.")
        raise file.error(found.line, f"this XML is <{found.tag[:40]}>, not <graphml> or SUMO's <net>", mend) from None
    raise AssertionError("XML without a tag is not well-formed")


def read_xml(file: TextFile, reader: Reader, mend: str) -> None:
    """Hand each tag to `reader`, without its prefix. The `mend` is that for a damaged file."""
    parser: Any = DefusedExpatParser(forbid_dtd=True)
    parser.setContentHandler(_Handler(file, parser, reader))
    try:
        for start in range(0, len(file.text) + 1, _PIECE):
            parser.feed(file.text[start : start + _PIECE])
        parser.close()
    except SAXParseException as error:
        raise file.error(error.getLineNumber(), f"this is not well-formed XML ({error.getMessage()})", mend) from None
    except DefusedXmlException:
        cause = "it declares a document type, which can make a reader open other files or run out of memory"
        raise file.error(parser.getLineNumber(), cause, "Remove <!DOCTYPE ...>; a network needs none.") from None


class _Handler(ContentHandler):
    def __init__(self, file: TextFile, parser: Any, reader: Reader) -> None:
        super().__init__()
        self._file, self._parser, self._reader = file, parser, reader
        self._depth = 0
        self._text: list[str] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        line = self._parser.getLineNumber()
        self._depth += 1
        limits.NESTING.check(self._depth, self._file.path, f"line {line}")
        self._text = []
        self._reader.start(name.rpartition(":")[2], dict(attrs.items()), line)

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        self._depth -= 1
        self._reader.end(name.rpartition(":")[2], "".join(self._text).strip())
        self._text = []


class _Found(Exception):
    """Stops the parser."""

    def __init__(self, tag: str, line: int) -> None:
        super().__init__()
        self.tag, self.line = tag, line


class _FirstTag:
    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        raise _Found(tag, line)

    def end(self, tag: str, text: str) -> None:
        pass
