"""Numbers as people write them: with either decimal mark, with thousands marks, or as percentages."""

import re
from collections.abc import Iterable

from scenarios.readers.sheet import Exact

_SPACING = "[ '\u2019\u00a0\u202f\u2009]"
_OTHER = {".": ",", ",": "."}


def _numeral(decimal: str) -> re.Pattern[str]:
    point, mark = re.escape(decimal), re.escape(_OTHER[decimal])
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{mark}\d{{3}})+|(?:{_SPACING}\d{{3}})+)"
    return re.compile(rf"[-+\u2212]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?(?:\s*%)?")


_NUMERALS = {decimal: _numeral(decimal) for decimal in _OTHER}
_NOISE = {decimal: re.compile(rf"[{mark}%\s]|{_SPACING}") for decimal, mark in _OTHER.items()}


def value_of(cell: str, decimal: str) -> float | None:
    """Return the number, or None if `cell` is none under this decimal mark."""
    if isinstance(cell, Exact):
        return float(cell)
    if not _NUMERALS[decimal].fullmatch(cell):
        return None
    value = float(_NOISE[decimal].sub("", cell).replace(",", ".").replace("\u2212", "-"))
    return value / 100 if cell.endswith("%") else value


def is_numeral(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMERALS.values())


def marks_of(cell: str) -> str:
    """Return the decimal marks under which a cell that has a point or a comma is a number: none, one or both."""
    if isinstance(cell, Exact) or ("." not in cell and "," not in cell):
        return ""
    return "".join(decimal for decimal, pattern in _NUMERALS.items() if pattern.fullmatch(cell))


def marks_shown(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell proves, as 0,5 and 1.234,5 do but 1,234 does not."""
    return {marks for cell in set(cells) if len(marks := marks_of(cell)) == 1}
