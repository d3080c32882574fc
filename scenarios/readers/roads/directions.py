"""Which way traffic goes on each row of a table of links, and which two rows are the sides of one street."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from scenarios.readers.roads.nodes import node_id
from scenarios.readers.roads.osm import BACKWARDS, NO, YES, Heading, Way
from scenarios.readers.tables.table import Table
from scenarios.roads import Node

GMNS_MARK = "from_node_id"

_MEANS_TWO_WAY = {"directed": False, "oneway": False, "two_way": True, "bidirectional": True}
_FLAG = ("dir_flag", "direction", "dir")
_AMBIGUOUS_FLAG = re.compile(r"0|-1|2|b|ba|both.{0,12}|two.?way", re.IGNORECASE)
_SAME_LENGTH = 0.01
"""By this share the two sides of one street may differ."""


class Link(NamedTuple):
    """One row of a table of links. A number that it does not give is NaN."""

    line: int
    start: Node
    end: Node
    way: Way
    capacity: float
    time: float
    length: float
    speed: float


def is_from_osm(table: Table) -> bool:
    """Whether `oneway` and `lanes` mean what they do in OpenStreetMap."""
    return _column(table) == "oneway" and any(table.find(mark) for mark in ("highway", "osmid", "u"))


def headings(table: Table, links: Sequence[Link]) -> list[tuple[Heading, ...]]:
    """Return the roads that each row stands for. A link is one-way unless a column says otherwise."""
    directions = [link.way.direction for link in links] if is_from_osm(table) else _stated(table, links)
    paired = _sides_of_streets(table, links, [row for row, direction in enumerate(directions) if not direction])
    listed = {(link.start, link.end)[:: each or 1] for link, each in zip(links, directions, strict=True)}
    doubled = [
        link
        for row, link in enumerate(links)
        if not directions[row] and row not in paired and link.start != link.end and (link.end, link.start) in listed
    ]
    if doubled:
        first = f"{doubled[0].start}-{doubled[0].end}"
        message = f"{len(doubled):,} two-way links, such as {first}, also have a row back that is one-way or of another"
        table.warn(doubled[0].line, f"{message} length; the two are read as parallel streets, so that way is doubled")
    roads = {1: (Heading.ALONG,), -1: (Heading.AGAINST,), 0: (Heading.ALONG, Heading.AGAINST)}
    return [(Heading.PAIRED,) if row in paired else roads[direction] for row, direction in enumerate(directions)]


def _column(table: Table) -> str | None:
    return next((name for name in _MEANS_TWO_WAY if table.find(name)), None)


def _stated(table: Table, links: Sequence[Link]) -> list[int]:
    """Return 1 for a row that goes from its start to its end, -1 for one that goes back, and 0 for both."""
    column, listed = _column(table), {(link.start, link.end) for link in links}
    is_gmns, directions = bool(table.find(GMNS_MARK)), []
    rows = zip(links, table.optional_texts(column or "directed"), table.optional_texts(_FLAG), strict=True)
    for link, text, flag_text in rows:
        word, flag = str(node_id(text)).casefold(), node_id(flag_text)
        if column and (word in YES or word in NO):
            directions.append(0 if (word in YES) == _MEANS_TWO_WAY[column] else 1)
        elif column == "oneway" and word in BACKWARDS:
            directions.append(-1)
        elif word or column == "oneway":
            cause = f"'{column}' is {text[:40]!r}, which is neither true nor false"
            raise table.error(link.line, cause, "Write 1 or 0.")
        else:
            # Since GMNS has had `directed`, a flag of -1 only says that the link's shape is drawn backwards.
            settled = (flag == -1 and column == "directed") or (link.end, link.start) in listed
            if _AMBIGUOUS_FLAG.fullmatch(str(flag)) and not (is_gmns and settled):
                cause = f"a {table.find(_FLAG)} of {flag} is ambiguous: tools differ on which way traffic then goes"
                raise table.error(link.line, cause, "Fill a column 'directed': 1 for this direction only, 0 for both.")
            directions.append(1)
    return directions


def _sides_of_streets(table: Table, links: Sequence[Link], two_way: list[int]) -> set[int]:
    """Return those of the `two_way` rows whose street is listed backwards too, so that each is only one direction."""
    by_ends: dict[tuple[Node, Node], list[int]] = {}
    for row in two_way:
        by_ends.setdefault((links[row].start, links[row].end), []).append(row)
    if by_ends and all((end, start) in by_ends for start, end in by_ends):
        if not table.find("reversed"):  # With that column of OSMnx's, it goes without saying.
            table.warn(None, "every two-way link is listed in both directions, so each row is read as one of them")
        return set(two_way)
    paired: set[int] = set()
    for (start, end), rows in by_ends.items():
        if (back := by_ends.get((end, start))) and rows[0] < back[0]:
            paired.update(_of_equal_length(links, rows, back))
    if paired:
        lone = next(links[row] for row in two_way if row not in paired)
        message = (
            f"{len(paired):,} of {len(two_way):,} two-way links are listed in both directions, so each such row is "
            f"read as one of them; the others, such as {lone.start}-{lone.end}, are a road in each direction"
        )
        table.warn(links[min(paired)].line, message)
    return paired


def _of_equal_length(links: Sequence[Link], there: list[int], back: list[int]) -> list[int]:
    """Pair off the rows of two opposite directions. Where a row has no length, its time stands for that."""

    def size(row: int) -> float:
        return links[row].time if math.isnan(links[row].length) else links[row].length

    there, back = sorted(there, key=size), sorted(back, key=size)
    paired = []
    while there and back:
        one, other = size(there[-1]), size(back[-1])
        if math.isclose(one, other, rel_tol=_SAME_LENGTH):
            paired += [there.pop(), back.pop()]
        else:
            (there if one > other else back).pop()
    return paired
