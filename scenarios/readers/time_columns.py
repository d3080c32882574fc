"""Which columns of a table say when each row is, and what they say."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from scenarios.readers.numerals import value_of
from scenarios.readers.sheet import cell_at
from scenarios.readers.table import Table
from scenarios.readers.timestamps import DAY, Stamp, stamp_of

TIME_NAME = re.compile(
    r"(?:.*[ _(])?(?:(?:date)?time(?:stamp)?|date|datum|(?:uhr)?zeit(?:stempel|punkt)?|fecha|epoch|aika|tid|tijd)"
    r"(?:[ _(\[].*)?"
)
HOUR_NAME = re.compile(r"(?:hours?|hr|he|stunde|heure|hora)(?:[ _-]?(?:ending|beginning|of[ _]day))?")
MINUTE_NAME = re.compile(r"minutes?")
_END_NAME = re.compile(r"(?:.*[ _-])?(?:end(?:ing|e|time)?|bis|until)(?:[ _(\[].*)?|he|to")
_UTC_NAME = re.compile(r"(?:.*[ _(\[])?(?:utc|gmt)(?:[ _][a-z]+)?[)\]]?")
_BARE_CLOCK = re.compile(r"(?:^|(?<= ))([01][0-9]|2[0-4]|(?<= )[0-9])\.?([0-5][0-9])(?:\.00)?$")
_SAMPLE = 40
_SPREADSHEET_DAY_0 = datetime.date(1899, 12, 30).toordinal()
_UNIX_DAY_0 = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class TimeColumns:
    stamps: list[Stamp]
    """By row."""
    at_end: bool = False
    """Whether the header says that a time ends its row."""


def time_columns(table: Table) -> TimeColumns | None:
    """Return the time of each row, or None for a table that has no times."""
    # A column of starts comes before one of ends.
    order = sorted(range(len(table.names)), key=lambda column: bool(_END_NAME.fullmatch(table.names[column])))
    readers = {column: _reader(table, column) for column in order}
    samples = {column: list(map(read, _cells(table, column, _SAMPLE))) for column, read in readers.items()}
    date = next((column for column in order if _mostly([each.date for each in samples[column]], 2)), None)
    clocks = [column for column in order if _mostly([each.second for each in samples[column]], 3)]
    clock = next((column for column in clocks if _varies(samples[column])), clocks[0] if clocks else None)
    if clock is not None and _mostly([each.date for each in samples[clock]], 2):
        date = clock
    dates = _dates_in_parts(table) if date is None else list(map(readers[date], _cells(table, date)))
    if clock is None:
        return _with_numbered_times(table, dates) if dates else None
    if date == clock and dates:
        # Spreadsheets write midnight as the date alone.
        stamps = [each._replace(second=0) if each.date and each.second is None else each for each in dates]
    else:
        stamps = list(map(readers[clock], _cells(table, clock)))
        stamps = [own._replace(date=day.date) for own, day in zip(stamps, dates, strict=True)] if dates else stamps
    return TimeColumns(_with_true_offsets(stamps, table.names[clock]), bool(_END_NAME.fullmatch(table.names[clock])))


def number_in(cell: str) -> float | None:
    value = value_of(cell.replace(",", "."), ".")
    return value if value is not None and abs(value) < 1e15 else None


def _cells(table: Table, column: int, most: int | None = None) -> list[str]:
    return [cell_at(cells, column) for _, cells in table.rows[:most]]


def _mostly(values: list[str | None] | list[float | None], one_in: int) -> bool:
    """A remark may mention a time too, but few do."""
    return bool(values) and sum(value is not None for value in values) * one_in >= len(values)


def _varies(stamps: list[Stamp]) -> bool:
    return len({stamp.second for stamp in stamps}) > 1


def _reader(table: Table, column: int) -> Callable[[str], Stamp]:
    """Bare numbers are times only under a name that says so, and only if they are near each other."""
    if not TIME_NAME.fullmatch(table.names[column]):
        return stamp_of
    cells = _cells(table, column, _SAMPLE)
    if _clocks_without_colons(cells):
        return lambda cell: stamp_of(_BARE_CLOCK.sub(r"\1:\2", cell) if len(cell) < 100 else cell)
    numbers = [number for cell in cells if (number := number_in(cell)) is not None]
    if len(numbers) > 1 and not all(
        stamp_of(cell, compact=True).date for cell in cells if cell.isdigit() or "." in cell
    ):
        step = sorted(abs(after - before) for before, after in pairwise(numbers))[(len(numbers) - 1) // 2]
        whole = all(number.is_integer() for number in numbers)
        if 20_000 < min(numbers) <= max(numbers) < 80_000 and step <= 1 and (not whole or "dat" in table.names[column]):
            return lambda cell: _counted(cell, DAY, _SPREADSHEET_DAY_0, None, timed=not whole)
        for unit in (1, 1e-3):
            if 5e8 < min(numbers) * unit <= max(numbers) * unit < 4e9:
                return lambda cell: _counted(cell, unit, _UNIX_DAY_0, 0, timed=True)
    return lambda cell: stamp_of(cell, compact=True)


def _clocks_without_colons(cells: list[str]) -> bool:
    """Whether they are like 06.15 or 0615. Decimal hours and counts have no leading zero, and stand beside no date."""
    dated = all(" " in cell for cell in cells)
    clocks = bool(cells) and all(len(cell) < 100 and ":" not in cell and _BARE_CLOCK.search(cell) for cell in cells)
    if not clocks or dated:
        return clocks and all(stamp_of(cell.rpartition(" ")[0]).date for cell in cells)
    # 0000, 0001, ... counts rows, and 00.00, 00.50, 01.00 half hours.
    minutes = {match[2] for match in map(_BARE_CLOCK.search, cells) if match}
    return (
        any(cell.startswith("0") for cell in cells)
        and minutes != {"00", "50"}
        and all(int(m) % 5 == 0 for m in minutes)
    )


def _counted(cell: str, unit: float, day_0: int, offset: int | None, *, timed: bool) -> Stamp:
    if (number := number_in(cell)) is None or not 0 < number * unit < 1e10:
        return Stamp()
    seconds, minutes = number * unit, round(number * unit / 60)
    # A day's fraction that was cut to a few decimals misses its minute by as much as the last one is worth.
    slack = unit * 10.0 ** -len(re.split("[.,]", cell + ".")[1]) if unit == DAY else 0
    day, second = divmod(minutes * 60 if abs(seconds - minutes * 60) <= slack else round(seconds), DAY)
    return Stamp(datetime.date.fromordinal(day_0 + day).isoformat(), second if timed else None, offset)


def _numbers(table: Table, name: re.Pattern[str]) -> list[float | None] | None:
    column = next((index for index, each in enumerate(table.names) if name.fullmatch(each)), None)
    return None if column is None else list(map(number_in, _cells(table, column)))


def _dates_in_parts(table: Table) -> list[Stamp] | None:
    parts = [_numbers(table, re.compile(name)) for name in ("year|jahr", "month|monat", "day|tag")]
    if not all(part and _mostly(part, 2) for part in parts):
        return None
    days = zip(*filter(None, parts), strict=True)
    return [Stamp() if None in day else Stamp("{:04.0f}-{:.0f}-{:.0f}".format(*day)) for day in days]


def _with_numbered_times(table: Table, dates: list[Stamp]) -> TimeColumns | None:
    """Beside a date, hours count from 0 or from 1, and periods from 1. A date alone is a whole day."""
    hours, slots = _numbers(table, HOUR_NAME), _numbers(table, re.compile("(?:settlement[ _]?)?period|interval"))
    if hours and _mostly(hours, 2):
        minutes = _numbers(table, MINUTE_NAME) or [0] * len(hours)
        seconds = [None if h is None or m is None else h * 3600 + m * 60 for h, m in zip(hours, minutes, strict=True)]
        named_so = any(HOUR_NAME.fullmatch(name) and _END_NAME.fullmatch(name) for name in table.names)
        at_end = named_so or (24 in hours and 0 not in hours)
    elif slots and 0 not in slots and (count := max(filter(None, slots), default=0)) in (24, 48, 96, 144, 288):
        seconds, at_end = [slot and slot * DAY / count for slot in slots], True
    elif len({each.date for each in dates}) > len(dates) / 2 and len(dates) > 1:
        seconds, at_end = [0] * len(dates), False
    else:
        return None
    return TimeColumns([day._replace(second=second) for day, second in zip(dates, seconds, strict=True)], at_end)


def _with_true_offsets(stamps: list[Stamp], name: str) -> list[Stamp]:
    """Offsets count if every row has one, and if they are not the ends of ranges such as 06:00-07:00."""
    timed = [(stamp.second, stamp.offset) for stamp in stamps if stamp.second is not None]
    stated = [(second, offset) for second, offset in timed if offset is not None]
    lengths = {(-offset - second) % DAY for second, offset in stated}
    if len(stated) == len(timed) and not (len(lengths) <= 2 and len(lengths) < len({each for _, each in stated})):
        return stamps
    offset = 0 if _UTC_NAME.fullmatch(name) else None
    return [stamp._replace(offset=offset) for stamp in stamps]
