"""A table of road nodes, such as GMNS's node.csv, and the ids by which other tables name them."""

import math
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

from scenarios.errors import warn_of
from scenarios.readers.roads.units import split_units
from scenarios.readers.tables.table import NO_VALUE, Column, Table, TableFile, plain
from scenarios.roads import Node, in_order

NODE = ("node_id", "node", "osmid", "id")
_X, _Y = ("x_coord", "x", "lon", "longitude", "lng", "easting"), ("y_coord", "y", "lat", "latitude", "northing")
_LONGEST_ID = 200


@dataclass(frozen=True)
class NodeList:
    """What a file of nodes says. Without such a file it is empty."""

    path: str = ""
    listed: frozenset[Node] = frozenset()
    positions: Mapping[Node, tuple[float, float]] = field(default_factory=dict)
    centroids: frozenset[Node] = frozenset()
    zones: Mapping[Node, tuple[Node, ...]] = field(default_factory=dict)
    """By zone: the nodes at which its trips start and end."""


def node_id(text: str) -> Node:
    """Return the id as a whole number if it is one, which a spreadsheet may write as 7.0, or else as a name."""
    whole = re.fullmatch(r"([-+]?[0-9]{1,18})(?:[.,]0{1,2})?", text)
    return int(whole[1]) if whole else " ".join(text.split())


def ids(table: Table, column: Column, known: Container[Node] = ()) -> list[Node]:
    """Read a column of ids. The name of a `known` node is taken as it stands, even if it looks like a number."""
    texts = table.texts(column)
    for line, text in zip(table.lines, texts, strict=True):
        # A number with a fraction, an exponent or a thousands mark was an id once, but no longer says which.
        spoilt = isinstance(node_id(text), str) and re.fullmatch(r"[-+]?\d[\d.,]*(?:[eE][-+]\d+)?|#.*[!?]", text)
        if text not in known and (spoilt or text.casefold() in NO_VALUE or len(text) > _LONGEST_ID):
            cause = f"the value of '{table.find(column)}' is {text[:40]!r}, which is not an id"
            raise table.error(line, cause, "Write a whole number with no thousands mark, or a name.")
    return [text if text in known else node_id(text) for text in texts]


def warn_of_lookalikes(path: str, names: Iterable[Node], others: Iterable[Node] = (), kind: str = "nodes") -> None:
    """Warn of `names` that differ only in case or spacing from each other, or from one of the `others`."""
    known, groups = set(others), dict[str, list[Node]]()
    for name in sorted(known.union(names), key=in_order):
        groups.setdefault(_bare(name), []).append(name)
    alike = (" and ".join(map(repr, group)) for group in groups.values() if group[1:] and not known.issuperset(group))
    what = f"names that differ only in case or spacing are read as different {kind}; spell them alike if they are one"
    warn_of(path, alike, what)


def respelling(name: Node, known: Iterable[Node]) -> str:
    """Return the mend for a name that differs from a known one only in case or spacing, or else nothing."""
    alike = sorted((each for each in known if _bare(each) == _bare(name)), key=in_order)
    return f"Did you mean '{alike[0]}'? Case and spaces count in a name." if alike else ""


def _bare(name: Node) -> str:
    return re.sub(r"[\s\u200b-\u200d]", "", plain(str(name)))


def read_nodes(source: TableFile) -> NodeList:
    _, table = split_units(source.table(NODE, sheet="nodes"), NODE)
    if not table.rows:
        raise table.error(None, "it lists no nodes", "Give one node on each row below the header.")
    nodes: dict[Node, None] = {}
    for line, node in zip(table.lines, ids(table, NODE), strict=True):
        if node in nodes:
            raise table.error(line, f"node {node} is given twice", "Give each node once.")
        nodes[node] = None
    places = zip(nodes, table.optional_numbers(_X), table.optional_numbers(_Y), strict=True)
    kinds = zip(nodes, table.optional_texts("node_type"), strict=True)
    centroids = frozenset(node for node, kind in kinds if kind.casefold() == "centroid")
    members: dict[Node, list[Node]] = {}
    for node, zone in zip(nodes, table.optional_texts(("zone_id", "zone")), strict=True):
        # Zone 0 is how several tools mark a node that is in no zone.
        if zone and (node_id(zone) != 0 or node == 0):
            members.setdefault(node_id(zone), []).append(node)
    warn_of_lookalikes(table.path, members, kind="zones")
    return NodeList(
        table.path,
        frozenset(nodes),
        {node: (x, y) for node, x, y in places if not math.isnan(x + y)},
        centroids,
        {zone: tuple([node for node in inside if node in centroids] or inside) for zone, inside in members.items()},
    )
