"""Numbers, dates and times of day, as people and programs spell them."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from scenarios.readers.tables.sheet import Exact

DAY = 86_400
"""In seconds."""
ORDERS = ("ymd", "dmy", "mdy")

_SPACING = "[ '\u2019\u00a0\u202f\u2009]"
_OTHER = {".": ",", ",": "."}
_NOISE = {decimal: re.compile(rf"[{mark}%\s]|{_SPACING}") for decimal, mark in _OTHER.items()}
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WORD = r"[^\W\d_]{3,10}"
_YEAR = r"(?:\d{4}|\d\d)(?![\d:])"
_DATE = re.compile(
    r"(?<![\d.:])(?:\d{1,4}([-./]) ?\d{1,2}\1 ?\d{1,4}(?!\d)"
    r"|\d{4} ?[年년] ?\d{1,2} ?[月월] ?\d{1,2} ?[日일]"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d{{1,2}}(?![\d:])"
    rf"|\d{{1,2}}(?:st|nd|rd|th|er|\.)?[-/ ]?(?:de )?{_WORD}[.,]?[-/ ]?(?:de )?{_YEAR}"
    rf"|{_WORD}\.?[-/ ]\d{{1,2}}(?:st|nd|rd|th)?,?[-/ ]{_YEAR})"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T :_-]?([0-2]\d):?([0-5]\d)?:?([0-5]\d)?)?(Z|[-+][\d:]+)?")
_CLOCK = re.compile(
    r"(?<![\d:+])(?P<hour>\d{1,3})(?:[:h](?P<minute>[0-5]\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?(?!\d)|(?=\s?[ap]\.?m\b))"
    r"\s*(?:(?P<half>[ap])\.? ?m\b\.?)?"
    r"\s*(?P<utc>z\b|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?(?![\d./-]))?",
    re.IGNORECASE,
)
_LONGEST = 100


def _numeral(decimal: str) -> re.Pattern[str]:
    point, mark = re.escape(decimal), re.escape(_OTHER[decimal])
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{mark}\d{{3}})+|(?:{_SPACING}\d{{3}})+)"
    return re.compile(rf"[-+\u2212]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?(?:\s*%)?")


_NUMERALS = {decimal: _numeral(decimal) for decimal in _OTHER}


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


def marks_thousands(cell: str) -> bool:
    """Whether the cell proves that thousands are set off by a point or a comma, as 1.234,5 and 1,234,567 do."""
    return len(decimal := marks_of(cell)) == 1 and _OTHER[decimal] in cell


class Stamp(NamedTuple):
    date: str | None = None
    """As it is written, since its order may depend on the other rows."""
    second: float | None = None
    """Of the day."""
    offset: int | None = None
    """Seconds ahead of UTC."""


def stamp_of(cell: str, *, compact: bool = False) -> Stamp:
    """Find a date and a time in `cell`; of a range, its beginning. With `compact`, 202001310615 is one too."""
    if len(cell) > _LONGEST:
        return Stamp()
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    if compact and (parts := _COMPACT.fullmatch(cell)):
        clock = f" {parts[4]}:{parts[5] or '00'}:{parts[6] or '00'}{parts[7] or ''}" if parts[4] else ""
        cell = f"{parts[1]}-{parts[2]}-{parts[3]}{clock}"
    if not (date := _DATE.search(cell)):
        return Stamp(None, _clock(cell)[0])
    rest = f"{cell[: date.start()]} {cell[date.end() :]}".strip()
    second, offset = _clock(rest)
    # A date with digits that make no time must not pass for midnight.
    return Stamp() if second is None and any(map(str.isdigit, rest)) else Stamp(date[0], second, offset)


def days_of(date: str) -> dict[str, int]:
    """Return the ordinal of `date` under each order of day, month and year that can read it."""
    numbers = re.findall(r"\d+", date)
    if len(numbers) == 3:
        # Nobody puts the month first between dots.
        readings = {
            order: dict(zip(order, numbers, strict=True)) for order in ORDERS if order != "mdy" or "." not in date
        }
        if len(numbers[0]) > 2:
            readings = dict.fromkeys(ORDERS, readings["ymd"])
    else:
        day, year = numbers if len(numbers[0]) <= 2 else numbers[::-1]
        readings = {order: {"d": day, "m": str(_month(date)), "y": year} for order in ORDERS}
    days = {}
    for order, parts in readings.items():
        with contextlib.suppress(ValueError, OverflowError):
            if len(parts["y"]) in (2, 4):
                days[order] = datetime.date(_year(parts["y"]), int(parts["m"]), int(parts["d"])).toordinal()
    return days


def spelt(second: float, *, dated: bool = True) -> str:
    """Write seconds from the day of ordinal 0 as a date and a time."""
    day, minute = divmod(int(second) // 60, 1440)
    date = f"{datetime.date.fromordinal(min(max(day, 1), datetime.date.max.toordinal()))} " if dated else ""
    return f"{date}{minute // 60:02}:{minute % 60:02}"


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[float | None, int | None]:
    if not (match := _CLOCK.search(text)):
        return None, None
    hour = int(match["hour"])
    half = match["half"] or (
        "p" if re.search("下午|午後|오후", text) else "a" if re.search("上午|午前|오전", text) else ""
    )
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half.lower() == "p")
    second = hour * 3600 + int(match["minute"] or 0) * 60 + round(float((match["second"] or "0").replace(",", ".")))
    if not match["sign"]:
        return second, 0 if match["utc"] else None
    return second, int(f"{match['sign']}1") * (int(match["hours"]) * 3600 + int(match["minutes"] or 0) * 60)


def _year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) == 2 else 0)


def _month(date: str) -> int:
    """Return the one month whose name begins with the word in `date`, or 0."""
    word = max(re.findall(r"[^\W\d_]+", date), key=len)
    word = unicodedata.normalize("NFKD", word.casefold()).encode("ascii", "ignore").decode()
    months = [number for number, names in enumerate(_MONTHS, start=1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 else 0
