"""A road network as a table of links: the files of GMNS, or a plain table of the user's own."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from scenarios import limits
from scenarios.readers.roads.defaults import Defaults, is_for_cars
from scenarios.readers.roads.nodes import NodeList, ids, node_id
from scenarios.readers.roads.units import HOURLY, LENGTH, SPEED, TIME, Config, LinkUnits, split_units
from scenarios.readers.tables.table import Table, TableFile
from scenarios.readers.text import LARGEST
from scenarios.roads import Node, Road, RoadNetwork
from scenarios.settings.networks import Roads

FROM = ("from_node", "from_node_id", "from", "init_node", "a_node", "start_node", "start", "source", "tail", "u")
TO = ("to_node", "to_node_id", "to", "term_node", "b_node", "end_node", "end", "target", "head", "v")
GMNS_MARK = "from_node_id"

_CARS = re.compile(r"all|auto(?:mobile)?s?|cars?|c|sov|drive|driving|(?:motor_?)?vehicles?")
_OTHERS = re.compile(
    r"walk|ped(?:estrian)?|foot|bike|bicycle|bus|transit|rail(?:way)?|aeroway|truck|hov\d?\+?|none|[wbt]"
)
_YES, _NO = {"1", "true", "t", "yes", "y", "wahr", "vrai"}, {"0", "false", "f", "no", "n", "falsch", "faux"}
_FLAG = ("dir_flag", "direction", "dir")
_AMBIGUOUS_FLAG = re.compile(r"0|-1|2|b|ba|both.{0,12}|two.?way", re.IGNORECASE)
_MEANS_TWO_WAY = {"directed": False, "oneway": False, "two_way": True, "bidirectional": True}
_HOURLY = rf"(?:[ _(\[,]*{HOURLY}[)\]]?)?"
_PER_LANE = re.compile(rf"(?:lane[ _]capacity|capacity[ _]per[ _]lane){_HOURLY}|capacity[ _]per[ _]hour[ _]per[ _]lane")
_CAPACITY = (re.compile(f"capacity{_HOURLY}"), "cap")
_LANES = ("lanes", "number_of_lanes", "num_lanes")
_CONFIG_COLUMNS = ("long_length", "speed", "crs", "dataset_name")


def read_links(source: TableFile, settings: Roads, nodes: NodeList, config: Config) -> tuple[RoadNetwork, LinkUnits]:
    """Return the roads that cars may use, and the units in which the table was read."""
    whole = source.table(FROM, TO, sheet="links")
    limits.ROADS.check(len(whole.rows), whole.path)
    heading, table = split_units(whole, FROM, (*_CAPACITY, _PER_LANE))
    units, defaults = LinkUnits(heading, settings, config), Defaults(settings)
    if not table.find(TIME.column) and not table.find(LENGTH.column):
        mend = "Add a column such as 'free_flow_minutes', or 'length_km' and 'speed_kph'."
        raise table.error(table.header_line, "no column gives a link's free-flow time or its length", mend)
    rows = len(table.rows)
    allowed = _open_to_cars(table, _kinds(table), table.optional_numbers(_LANES))
    table = table.only([row for row, cars in zip(table.rows, allowed, strict=True) if cars])
    if not table.rows:
        raise table.error(None, "it lists no road that cars may use", "Give one road on each row below the header.")
    per_lane, links = _capacity_is_per_lane(table), _links(table)
    _check_nodes(table, links, nodes)
    roads, measured = [], []
    for link, both in zip(links, _two_way(table, [(link.start, link.end) for link in links]), strict=True):
        minutes = _minutes(table, link, units, defaults)
        capacity = _capacity(table, link, per_lane, defaults) * settings.capacity_scale
        roads.append(Road(link.start, link.end, capacity, minutes))
        if both:
            roads.append(Road(link.end, link.start, capacity, minutes))
        if math.isnan(link.time):
            start, end = nodes.positions.get(link.start), nodes.positions.get(link.end)
            measured.append((link.length, link.speed, minutes, start, end))
    limits.ROADS.check(len(roads), table.path)
    if measured:
        units.check(measured)
    defaults.report(table.path, len(links))
    if rows > len(links):
        table.warn(None, f"{rows - len(links):,} of {rows:,} links are not for cars, and are left out")
    times = [f"times in {units.time}"] if len(measured) < len(links) else []
    if measured:
        times.append(f"lengths in {units.length or 'any unit'}, speeds in {units.speed or 'that unit an hour'}")
    note = f"a table of {len(links):,} links; {'; '.join(times)}; capacities for {'a lane' if per_lane else 'the road'}"
    return RoadNetwork(tuple(roads), nodes.centroids, nodes.positions, (note,)), units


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


def _open_to_cars(table: Table, kinds: list[str], lanes: list[float]) -> list[bool]:
    """`allowed_uses` decides. Where it is blank, a link needs a lane and must not be a kind of path."""
    allowed = []
    for line, text, kind, count in zip(table.lines, table.optional_texts("allowed_uses"), kinds, lanes, strict=True):
        uses = re.findall(r"[^\s,;|]+", text.casefold())
        cars = any(map(_CARS.fullmatch, uses))
        if not cars and (unknown := next((use for use in uses if not _OTHERS.fullmatch(use)), None)):
            cause = f"it is not known whether the use {unknown[:40]!r} includes cars"
            raise table.error(line, cause, "Add 'auto' to allowed_uses if it does, or write 'none'.")
        allowed.append(cars if uses else count != 0 and is_for_cars(kind))
    return allowed


def _two_way(table: Table, ends: list[tuple[Node, Node]]) -> list[bool]:
    """Return which rows stand for a road in each direction. A link is one-way unless a column says otherwise."""
    column = next((name for name in _MEANS_TWO_WAY if table.find(name)), None)
    rows = zip(table.lines, table.optional_texts(column or "directed"), table.optional_texts(_FLAG), strict=True)
    both = []
    for line, text, flag in rows:
        word = str(node_id(text)).casefold()
        if word not in _YES | _NO and (word or column == "oneway"):
            raise table.error(line, f"'{column}' is {text[:40]!r}, which is neither true nor false", "Write 1 or 0.")
        if not word and _AMBIGUOUS_FLAG.fullmatch(str(node_id(flag))):
            cause = f"a {table.find(_FLAG)} of {flag} is ambiguous: tools differ on which way traffic then goes"
            raise table.error(line, cause, "Fill a column 'directed': 1 for this direction only, 0 for both.")
        both.append(bool(column and word and (word in _YES) == _MEANS_TWO_WAY[column]))
    streets = {pair for pair, each in zip(ends, both, strict=True) if each}
    if streets and all((end, start) in streets for start, end in streets):
        table.warn(None, "every two-way link is listed in both directions, so each row is read as one of them")
        return [False] * len(both)
    return both


class _Link(NamedTuple):
    line: int
    start: Node
    end: Node
    kind: str
    lanes: float
    capacity: float
    time: float
    length: float
    speed: float


def _kinds(table: Table) -> list[str]:
    return table.optional_texts(("facility_type", "highway", "link_type_name"))


def _links(table: Table) -> list[_Link]:
    amounts = {
        "number of lanes": _LANES,
        "capacity": _PER_LANE if not table.find(_CAPACITY) else _CAPACITY,
        "free-flow time": TIME.column,
        "length": LENGTH.column,
        "speed": SPEED.column,
    }
    columns = {meaning: table.optional_numbers(column) for meaning, column in amounts.items()}
    for meaning, values in columns.items():
        for line, value in zip(table.lines, values, strict=True):
            if value < 0:
                raise table.error(line, f"the {meaning} is {value:g}", "Give 0 or more, or leave the cell empty.")
    rows = zip(table.lines, ids(table, FROM), ids(table, TO), _kinds(table), *columns.values(), strict=True)
    return [_Link(*row) for row in rows]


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


def _check_nodes(table: Table, links: list[_Link], nodes: NodeList) -> None:
    """Without a list of nodes, a few names among numbers are slips of the hand."""
    ends = [(link.line, node) for link in links for node in (link.start, link.end)]
    named = [(line, node) for line, node in ends if isinstance(node, str)]
    if nodes.listed:
        if unknown := next(((line, node) for line, node in ends if node not in nodes.listed), None):
            raise table.error(
                unknown[0], f"node {unknown[1]} is not in {nodes.path}", "Correct the id, or add it there."
            )
    elif named and len(named) <= len(ends) / 5:
        cause = f"node '{named[0][1]}' is a name, where most nodes are numbers"
        raise table.error(named[0][0], cause, "Correct the id, or list all nodes in a table and set roads.nodes.")


def _minutes(table: Table, link: _Link, units: LinkUnits, defaults: Defaults) -> float:
    if not math.isnan(link.time):
        return units.minutes(link.time)
    if math.isnan(link.length):
        raise table.error(
            link.line, f"link {link.start}-{link.end} has no free-flow time and no length", "Give either."
        )
    if not link.speed > 0:
        return units.minutes_at_kph(link.length, defaults.speed_kph(link.kind)) if link.length else 0.0
    if (minutes := units.minutes_at(link.length, link.speed)) > LARGEST:
        raise table.error(link.line, f"a speed of {link.speed:g} is too low", "Correct it, or remove the link.")
    return minutes


def _capacity(table: Table, link: _Link, per_lane: bool, defaults: Defaults) -> float:
    """GMNS files write 0 for a capacity that is not known. Elsewhere it may as well mean a closed road."""
    if link.capacity == 0 and not table.find(GMNS_MARK):
        mend = "Give a capacity above 0, leave the cell empty for a default, or remove the road."
        raise table.error(link.line, f"road {link.start}-{link.end} has a capacity of 0", mend)
    if link.capacity > 0 and not per_lane:
        return link.capacity
    lanes = link.lanes if link.lanes > 0 else defaults.lanes()
    return lanes * (link.capacity if link.capacity > 0 else defaults.lane_capacity_per_hour(link.kind))
