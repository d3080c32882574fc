"""A road network as a table of links: the files of GMNS, or a plain table of the user's own."""

import math
import re
import statistics
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from scenarios import limits
from scenarios.readers.roads import osm
from scenarios.readers.roads.defaults import Defaults
from scenarios.readers.roads.directions import GMNS_MARK, Link, headings, is_from_osm
from scenarios.readers.roads.nodes import NodeList, ids, respelling
from scenarios.readers.roads.osm import Heading, Way
from scenarios.readers.roads.units import HOURLY, KPH, LENGTH, SPEED, TIME, Config, LinkUnits, split_units
from scenarios.readers.tables.cells import is_numeral, value_of
from scenarios.readers.tables.table import NO_VALUE, Column, Table, TableFile
from scenarios.readers.text import LARGEST
from scenarios.roads import Road, RoadNetwork
from scenarios.settings.networks import Roads

FROM = ("from_node", "from_node_id", "from", "init_node", "a_node", "start_node", "start", "source", "tail", "u")
TO = ("to_node", "to_node_id", "to", "term_node", "b_node", "end_node", "end", "target", "head", "v")

_CARS = re.compile(r"all|auto(?:mobile)?s?|cars?|c|sov|drive|driving|(?:motor_?)?vehicles?")
_OTHERS = re.compile(
    r"walk|ped(?:estrian)?|foot|bike|bicycle|bus|transit|rail(?:way)?|aeroway|truck|hov\d?\+?|none|[wbt]"
)
_HOURLY = rf"(?:[ _(\[,]*{HOURLY}[)\]]?)?"
_PER_LANE = re.compile(rf"(?:lane[ _]capacity|capacity[ _]per[ _]lane){_HOURLY}|capacity[ _]per[ _]hour[ _]per[ _]lane")
_CAPACITY = (re.compile(f"capacity{_HOURLY}"), "cap")
_LANES = ("lanes", "number_of_lanes", "num_lanes")
_KIND = ("facility_type", "highway", "link_type_name")
_MAXSPEED = re.compile("maxspeed")
"""Only in this spelling is the column OpenStreetMap's tag."""
_GEOFABRIK = {"F": "yes", "T": "-1", "B": "no"}
"""How Geofabrik's extracts write `oneway`. Only a B tells them from false and true."""
_FEWEST_METRES = 10
"""The median link of a map is longer than this many metres, and shorter than this many kilometres or miles."""
_CONFIG_COLUMNS = ("long_length", "speed", "crs", "dataset_name")


def read_links(source: TableFile, settings: Roads, nodes: NodeList, config: Config) -> tuple[RoadNetwork, LinkUnits]:
    """Return the roads that cars may use, and the units in which the table was read."""
    whole = source.table(FROM, TO, sheet="links")
    limits.ROADS.check(len(whole.rows), whole.path)
    top, table = split_units(whole, FROM, (*_CAPACITY, _PER_LANE))
    units, defaults = LinkUnits(top, settings, _with_makers_units(table, settings, config)), Defaults(settings)
    if not table.find(TIME.column) and not table.find(LENGTH.column):
        mend = "Add a column such as 'free_flow_minutes', or 'length_km' and 'speed_kph'."
        raise table.error(table.header_line, "no column gives a link's free-flow time or its length", mend)
    rows = len(table.rows)
    table = table.only([row for row, cars in zip(table.rows, _open_to_cars(table, defaults), strict=True) if cars])
    left_out, from_osm = rows - len(table.rows), is_from_osm(table)
    if from_osm:
        ends = zip(table.rows, ids(table, FROM), ids(table, TO), strict=True)
        table = table.only([row for row, start, end in ends if start != end])
    if not table.rows:
        raise table.error(None, "it lists no road that cars may use", "Give one road on each row below the header.")
    per_lane, links = _capacity_is_per_lane(table), _links(table, units, defaults)
    _check_nodes(table, links, nodes)
    roads, measured = [], []
    for link, its_roads in zip(links, headings(table, links), strict=True):
        for heading in its_roads:
            minutes = _minutes(table, link, heading, units, defaults)
            capacity = _capacity(table, link, heading, per_lane, defaults) * settings.capacity_scale
            first, last = (link.end, link.start) if heading is Heading.AGAINST else (link.start, link.end)
            roads.append(Road(first, last, capacity, minutes))
        if math.isnan(link.time):
            start, end = nodes.positions.get(link.start), nodes.positions.get(link.end)
            measured.append((link.length, link.speed, minutes, start, end))
    limits.ROADS.check(len(roads), table.path)
    if measured:
        units.check(measured)
    defaults.report(table.path, len(links))
    if left_out:
        table.warn(None, f"{left_out:,} of {rows:,} links are not for cars, and are left out")
    notes = [f"a table of {len(links):,} links", *[f"times in {units.time}"] * (len(measured) < len(links))]
    if measured:
        notes.append(f"lengths in {units.length or 'any unit'}, speeds in {units.speed or 'that unit an hour'}")
    notes.append(f"capacities for {'a lane' if per_lane else 'the road'}")
    if from_osm and per_lane:
        notes.append("a two-way street's lanes are those of both directions, as in OpenStreetMap")
    return RoadNetwork(tuple(roads), nodes.centroids, nodes.positions, ("; ".join(notes),)), units


def file_in(folder: Path, *names: str) -> str | None:
    """Return the first of `names` that is a file in `folder`, as it is spelt there."""
    with suppress(OSError, ValueError):
        present = {path.name.casefold(): path.name for path in sorted(folder.iterdir()) if path.is_file()}
        return next((present[name.casefold()] for name in names if name.casefold() in present), None)
    return None


def companion(links: Path, kind: str) -> str | None:
    """Return the name of the "node" or "config" file that goes with link.csv, links.csv or city_link.csv."""
    named = re.fullmatch(r"(.*)link(s?)(\.csv)", links.name, re.IGNORECASE)
    if not named:
        return None
    return file_in(links.parent, f"{named[1]}{kind}{named[2]}.csv", f"{named[1]}{kind}.csv")


def read_config(source: TableFile) -> Config:
    """Read the units and the coordinate system from GMNS's config.csv."""
    table = source.table(_CONFIG_COLUMNS)
    if len(table.rows) != 1:
        raise table.error(None, f"a config has one row of values, and this has {len(table.rows)}", "Give exactly one.")
    units = {}
    for quantity, column in ((LENGTH, "long_length"), (SPEED, "speed")):
        (word,) = table.optional_texts(column)
        if unit := quantity.unit_named(word):
            units[quantity.name] = unit
        elif word:
            cause = f"'{word[:40]}' is not a known unit of {quantity.name}"
            raise table.error(table.lines[0], cause, f"Use one of {', '.join(quantity.words)}.")
    code = re.fullmatch(r"(?:epsg:)?([0-9]{4,5})", table.optional_texts("crs")[0], re.IGNORECASE)
    return Config(units, int(code[1]) if code else None)


def _with_makers_units(table: Table, settings: Roads, config: Config) -> Config:
    """OSMnx and osm2gmns state no units, but always write the same, and a column of theirs gives them away."""
    osmnx = table.find("u") and (table.find("osmid") or table.find("key"))
    if config.units or not (osmnx or table.find("osm_way_id")):
        return config
    units = {"time": "s"} if osmnx and table.find(TIME.column) == "travel_time" else {}
    if table.find(LENGTH.column) == "length" and settings.length_unit in (None, "m"):
        # A cell that has two readings counts with the smaller.
        readings = ([value_of(text, mark) for mark in ".,"] for text in table.texts("length"))
        lengths = [min(filter(None, both)) for both in readings if any(both)]
        if lengths and statistics.median(lengths) >= _FEWEST_METRES:
            units |= {"length": "m", "speed": "km/h"}
    return replace(config, units=units)


def _open_to_cars(table: Table, defaults: Defaults) -> list[bool]:
    """`allowed_uses` decides. Where it is blank, a link needs a lane and must not be a kind of path."""
    allowed, (lanes, _) = [], _numbers_or_tags(table, _LANES, osm.lane_count)
    rows = zip(table.lines, table.optional_texts("allowed_uses"), table.optional_texts(_KIND), lanes, strict=True)
    for line, text, kind, count in rows:
        uses = re.findall(r"[^\s,;|]+", text.casefold())
        cars = any(map(_CARS.fullmatch, uses))
        if not cars and (unknown := next((use for use in uses if not _OTHERS.fullmatch(use)), None)):
            cause = f"it is not known whether the use {unknown[:40]!r} includes cars"
            raise table.error(line, cause, "Add 'auto' to allowed_uses if it does, or write 'none'.")
        allowed.append(cars if uses else count != 0 and Way({"highway": kind}, defaults).is_for_cars)
    return allowed


def _links(table: Table, units: LinkUnits, defaults: Defaults) -> list[Link]:
    lanes, lane_tags = _numbers_or_tags(table, _LANES, osm.lane_count)
    speeds, speed_tags = _numbers_or_tags(table, SPEED.column, osm.limit_kph)
    amounts = {
        "capacity": table.optional_numbers(_PER_LANE if not table.find(_CAPACITY) else _CAPACITY),
        "free-flow time": table.optional_numbers(TIME.column),
        "length": table.optional_numbers(LENGTH.column),
        "speed": speeds,
    }
    for meaning, values in ({"number of lanes": lanes} | amounts).items():
        for line, value in zip(table.lines, values, strict=True):
            if value < 0:
                raise table.error(line, f"the {meaning} is {value:g}", "Give 0 or more, or leave the cell empty.")
    ways, each_way = [], not is_from_osm(table)
    for tags, count, lane_tag, speed_tag in zip(_tags(table), lanes, lane_tags, speed_tags, strict=True):
        tags["lanes"] = f"{count:.15f}".rstrip("0").rstrip(".") if count > 0 else lane_tag
        tags["maxspeed"] = speed_tag or tags.get("maxspeed", "")
        unit_kph = KPH[units.speed] if speed_tag and units.speed else 1.0
        ways.append(Way(tags, defaults, lanes_each_way=each_way, unit_kph=unit_kph))
    rows = zip(table.lines, ids(table, FROM), ids(table, TO), ways, *amounts.values(), strict=True)
    return [Link(*row) for row in rows]


def _tags(table: Table) -> Iterator[dict[str, str]]:
    """Yield OpenStreetMap's tags of each row, but for those in the columns of lanes and of speed."""
    columns: dict[str, Column] = {tag: (tag, tag.replace(":", "_")) for tag in osm.TAGS if ":" in tag}
    columns |= {"highway": _KIND, "reversed": "reversed"}
    if is_from_osm(table):
        columns |= {"oneway": "oneway", "junction": "junction"}
    if table.find(_MAXSPEED) != table.find(SPEED.column):
        columns["maxspeed"] = _MAXSPEED
    found = {tag: _texts(table, column) for tag, column in columns.items() if table.find(column)}
    if "B" in found.get("oneway", ()):
        found["oneway"] = [_GEOFABRIK.get(text, text) for text in found["oneway"]]
    for row in range(len(table.rows)):
        yield {tag: texts[row] for tag, texts in found.items()}


def _texts(table: Table, column: Column) -> list[str]:
    """Return a column with "" for each missing value. Under `maxspeed`, `none` is not one: it means no limit."""
    name = table.find(column) or ""
    kept = "none" if name.startswith("maxspeed") else ""
    texts = table.texts(column) if name else [""] * len(table.rows)
    return [text if text == kept or text.casefold() not in NO_VALUE else "" for text in texts]


def _numbers_or_tags(
    table: Table, column: Column, read: Callable[[str], float | None]
) -> tuple[list[float], list[str]]:
    """Return a column's numbers, and apart from them its cells such as '30 mph' or '2;3', which are OpenStreetMap's.

    Text that `read` does not understand is refused, unless the column is from a map, where anyone may write anything.
    """
    tagged = is_from_osm(table) if column is _LANES else table.find(column) == "maxspeed"
    mapped = tagged or table.find("osm_way_id")

    def is_tag(text: str) -> bool:
        if mapped:
            return not is_numeral(text) or text.startswith("-")
        return not is_numeral(text) and bool(osm.values(text)) and all(map(read, osm.values(text)))

    tags = [text if text and is_tag(text) else "" for text in _texts(table, column)]
    plain = table.only([row for row, tag in zip(table.rows, tags, strict=True) if not tag])
    numbers = iter(plain.optional_numbers(column))
    return [math.nan if tag else next(numbers) for tag in tags], tags


def _capacity_is_per_lane(table: Table) -> bool:
    """GMNS gives it for a lane. A column of another kind of capacity must not pass for a missing one."""
    name = table.find(_CAPACITY)
    if not name:
        if not table.find(_PER_LANE) and (other := next((each for each in table.names if "capa" in each), None)):
            mend = "Call it 'capacity_per_hour' or 'lane_capacity_per_hour', and give vehicles an hour."
            raise table.error(table.header_line, f"it is not known what '{other[:60]}' counts", mend)
        return True
    if table.find(GMNS_MARK):
        return name != "capacity_per_hour"
    if name in ("capacity", "cap") and table.find(_LANES):
        message = f"'{name}' is read as that of all lanes together; call it 'capacity_per_hour' or 'lane_capacity'"
        table.warn(table.header_line, message)
    return False


def _check_nodes(table: Table, links: list[Link], nodes: NodeList) -> None:
    """Without a list of nodes, a few names among numbers are slips of the hand."""
    ends = [(link.line, node) for link in links for node in (link.start, link.end)]
    named = [(line, node) for line, node in ends if isinstance(node, str)]
    if nodes.listed:
        if unknown := next(((line, node) for line, node in ends if node not in nodes.listed), None):
            mend = respelling(unknown[1], nodes.listed) or "Correct the id, or add it there."
            raise table.error(unknown[0], f"node {unknown[1]} is not in {nodes.path}", mend)
    elif named and len(named) <= len(ends) / 5:
        cause = f"node '{named[0][1]}' is a name, where most nodes are numbers"
        raise table.error(named[0][0], cause, "Correct the id, or list all nodes in a table and set roads.nodes.")


def _minutes(table: Table, link: Link, heading: Heading, units: LinkUnits, defaults: Defaults) -> float:
    if not math.isnan(link.time):
        return units.minutes(link.time)
    if math.isnan(link.length):
        raise table.error(
            link.line, f"link {link.start}-{link.end} has no free-flow time and no length", "Give either."
        )
    # A number under `maxspeed` gives way to a limit for one direction. Any other speed comes before the limits.
    stated = link.speed > 0 and not units.speed_is_limit
    if not stated and (kph := link.way.speed_kph(heading)):
        speed, minutes = kph, units.minutes_at_kph(link.length, kph)
    elif link.speed > 0:
        speed, minutes = link.speed, units.minutes_at(link.length, link.speed)
    else:
        return units.minutes_at_kph(link.length, defaults.speed_kph(link.way, link.way.kinds)) if link.length else 0.0
    if minutes > LARGEST:
        raise table.error(link.line, f"a speed of {speed:g} is too low", "Correct it, or remove the link.")
    return minutes


def _capacity(table: Table, link: Link, heading: Heading, per_lane: bool, defaults: Defaults) -> float:
    """GMNS files write 0 for a capacity that is not known. Elsewhere it may as well mean a closed road."""
    if link.capacity == 0 and not table.find(GMNS_MARK):
        mend = "Give a capacity above 0, leave the cell empty for a default, or remove the road."
        raise table.error(link.line, f"road {link.start}-{link.end} has a capacity of 0", mend)
    if link.capacity > 0 and not per_lane:
        return link.capacity
    lanes = link.way.lanes(heading)
    return lanes * (link.capacity if link.capacity > 0 else defaults.lane_capacity_per_hour(link.way, link.way.kinds))
