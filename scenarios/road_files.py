"""Tell the formats of road files apart, and read each with its own reader."""

import re
import warnings
from dataclasses import replace
from pathlib import PurePath

from scenarios.errors import InputWarning
from scenarios.readers import gmns, link_table, node_table, osm_roads, tntp, trip_table
from scenarios.readers.link_units import Config
from scenarios.readers.node_table import NodeList
from scenarios.readers.table import Column, TableFile
from scenarios.readers.text import TextFile
from scenarios.reading import Reading
from scenarios.road_settings import Roads
from scenarios.roads import Node, RoadNetwork

_NETWORK = ("roads", "network")
_XML = re.compile(r"\s*<(?:\?xml|!--|!DOCTYPE|graphml|osm)")
_TNTP = re.compile(r"^[ \t]*(?:<[A-Z ]+>|~|Origin[ \t]+\d)", re.MULTILINE | re.IGNORECASE)
_OF_TABLES = ("length_unit", "speed_unit")
_OF_GAPS = ("default_speed_kph", "default_lane_capacity_per_hour")


def read_network(reading: Reading, roads: Roads) -> tuple[RoadNetwork, NodeList]:
    name = _links_in_folder(reading, roads.network)
    source = reading.table(_NETWORK, name)
    nodes = _read_nodes(reading, roads.nodes) if roads.nodes else NodeList()
    if isinstance(source.file, TextFile) and (_XML.match(source.file.text) or name.lower().endswith(".graphml")):
        _warn_of_unused(reading, roads, "GraphML", "time_unit", *_OF_TABLES)
        network = osm_roads.read_network(source.file, roads)
    elif file := _as_tntp(source, link_table.FROM, link_table.TO):
        if not roads.time_unit:
            cause = "this is required, since TNTP does not state the unit of its times"
            raise reading.document.error(("roads", "time_unit"), cause, 'Add it: "s", "min" or "h".')
        _warn_of_unused(reading, roads, "TNTP", *_OF_TABLES, *_OF_GAPS)
        network = tntp.read_network(file, roads.time_unit, roads.capacity_scale)
        network = replace(network, notes=(f"TNTP; times in {roads.time_unit}; capacities for the road",))
    else:
        return _read_links(reading, roads, source, nodes)
    positions = {**network.positions, **nodes.positions}
    return replace(network, zones=network.zones | nodes.centroids, positions=positions), nodes


def read_trips(reading: Reading, roads: Roads, network: RoadNetwork, nodes: NodeList) -> dict[tuple[Node, Node], float]:
    source, strict = reading.table(("roads", "demand"), roads.demand), roads.unreachable == "refuse"
    if file := _as_tntp(source, trip_table.ORIGIN, trip_table.DESTINATION):
        if any(inside != (zone,) for zone, inside in nodes.zones.items()):
            message = f"{file.path}: its numbers are read as nodes, not as the zones of {nodes.path}"
            warnings.warn(message, InputWarning, stacklevel=2)
        return tntp.read_trips(file, network if strict else None)
    return trip_table.read_trips(source, frozenset(network.nodes), nodes.zones, strict)


def _as_tntp(source: TableFile, *columns: Column) -> TextFile | None:
    """Return the file unless it is a table, by its name or by having these columns."""
    if not isinstance(source.file, TextFile):
        return None
    suffix = PurePath(source.name).suffix.lower()
    marked = suffix == ".tntp" or _TNTP.search(source.file.text[:100_000])
    return source.file if marked or (suffix not in (".csv", ".tsv") and not source.has(*columns)) else None


def _links_in_folder(reading: Reading, name: str) -> str:
    """A GMNS network may be named by its folder."""
    found = gmns.file_in(reading.path(name), "link.csv", "links.csv")
    return (PurePath(name) / found).as_posix() if found else name


def _read_nodes(reading: Reading, name: str) -> NodeList:
    source = reading.table(("roads", "nodes"), name)
    if file := _as_tntp(source, node_table.NODE):
        return NodeList(file.path, positions=tntp.read_positions(file))
    return node_table.read_nodes(source)


def _read_links(reading: Reading, roads: Roads, source: TableFile, nodes: NodeList) -> tuple[RoadNetwork, NodeList]:
    def beside(kind: str) -> str | None:
        found = gmns.companion(reading.path(source.name), kind) if source.has(link_table.GMNS_MARK) else None
        return found and PurePath(source.name).with_name(found).as_posix()

    found = {"network": source.name, "nodes": roads.nodes or beside("node")}
    if found["nodes"] and not roads.nodes:
        nodes = _read_nodes(reading, found["nodes"])
    config = gmns.read_config(reading.table(_NETWORK, name)) if (name := beside("config")) else Config()
    network, units = link_table.read_links(source, roads, nodes, config)
    # A saved scenario keeps its files under other names, so it must state all that was found beside this one.
    found |= {"length_unit": units.length, "speed_unit": units.speed}
    reading.settings = reading.settings.model_copy(update={"roads": roads.model_copy(update=found)})
    return network, nodes


def _warn_of_unused(reading: Reading, roads: Roads, kind: str, *keys: str) -> None:
    for key in keys:
        if getattr(roads, key):
            message = f"{reading.document.file.path}: roads.{key} has no effect on a network in {kind}"
            warnings.warn(message, InputWarning, stacklevel=2)
