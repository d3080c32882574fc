"""Which links of a table cars may use, and in which directions."""

import re

from scenarios.readers.node_table import node_id, texts_or_blanks
from scenarios.readers.road_defaults import is_for_cars
from scenarios.readers.table import Table
from scenarios.roads import Node

_CARS = re.compile(r"all|auto(?:mobile)?s?|cars?|c|sov|drive|driving|(?:motor_?)?vehicles?")
_OTHERS = re.compile(
    r"walk|ped(?:estrian)?|foot|bike|bicycle|bus|transit|rail(?:way)?|aeroway|truck|hov\d?\+?|none|[wbt]"
)
_YES, _NO = {"1", "true", "t", "yes", "y", "wahr", "vrai"}, {"0", "false", "f", "no", "n", "falsch", "faux"}
_FLAG = ("dir_flag", "direction", "dir")
_AMBIGUOUS_FLAG = re.compile(r"0|-1|2|b|ba|both.{0,12}|two.?way", re.IGNORECASE)
_MEANS_TWO_WAY = {"directed": False, "oneway": False, "two_way": True, "bidirectional": True}


def open_to_cars(table: Table, kinds: list[str], lanes: list[float]) -> list[bool]:
    """`allowed_uses` decides. Where it is blank, a link needs a lane and must not be a kind of path."""
    allowed = []
    for line, text, kind, count in zip(table.lines, texts_or_blanks(table, "allowed_uses"), kinds, lanes, strict=True):
        uses = re.findall(r"[^\s,;|]+", text.casefold())
        cars = any(map(_CARS.fullmatch, uses))
        if not cars and (unknown := next((use for use in uses if not _OTHERS.fullmatch(use)), None)):
            cause = f"it is not known whether the use {unknown[:40]!r} includes cars"
            raise table.error(line, cause, "Add 'auto' to allowed_uses if it does, or write 'none'.")
        allowed.append(cars if uses else count != 0 and is_for_cars(kind))
    return allowed


def two_way(table: Table, ends: list[tuple[Node, Node]]) -> list[bool]:
    """Return which rows stand for a road in each direction. A link is one-way unless a column says otherwise."""
    column = next((name for name in _MEANS_TWO_WAY if table.find(name)), None)
    rows = zip(table.lines, texts_or_blanks(table, column or "directed"), texts_or_blanks(table, _FLAG), strict=True)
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
