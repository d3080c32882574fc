"""When each row of a table begins: by the clock on the wall, and in time that daylight saving does not disturb."""

import datetime
import math
import re
import zoneinfo
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.readers.tables.cells import DAY, ORDERS, Stamp, days_of, spelt, stamp_of, value_of
from scenarios.readers.tables.sheet import cell_at
from scenarios.readers.tables.table import Table
from scenarios.readers.text import LARGEST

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
_ORDER_MEND = 'date_order = "dmy", "mdy" or "ymd"'


def number_in(cell: str) -> float | None:
    value = value_of(cell.replace(",", "."), ".")
    return value if value is not None and abs(value) < LARGEST else None


@dataclass(frozen=True, eq=False)
class Timeline:
    """Seconds by row of `table`; NaN where a row has no time that can be read. Dates count from ordinal 0."""

    table: Table
    stamps: list[Stamp]
    clock: Floats
    elapsed: Floats
    """`clock` less its offset from UTC, where that is known."""
    dated: bool
    in_doubt: int | None = None
    """A row whose date would be another day in another order that fits the table as well."""

    @property
    def zoned(self) -> bool:
        return self.dated and bool(self.table.source.hints.time_zone or any(s.offset is not None for s in self.stamps))

    def taking(self, rows: Ints) -> "Timeline":
        table, stamps = self.table.only([self.table.rows[row] for row in rows]), [self.stamps[row] for row in rows]
        return replace(self, table=table, stamps=stamps, clock=self.clock[rows], elapsed=self.elapsed[rows])

    def error(self, row: int, cause: str, mend: str) -> InputError:
        return self.table.error(self.table.rows[row][0], cause, mend)

    def require_times(self) -> None:
        for row in np.flatnonzero(np.isnan(self.clock))[:1].tolist():
            date, second, _ = self.stamps[row]
            if self.dated and not date:
                mend = "Give its date and time, as in 2020-01-31 06:15, or remove it."
                raise self.error(row, "the row has no date and time that can be read", mend)
            if second is None or not 0 <= second <= DAY:
                raise self.error(row, "the row has no time of day", "Give its time, as in 06:15, or remove it.")
            cause = f"'{date}' is not a date, or not in the order of the others"
            raise self.error(row, cause, "Write dates as year-month-day: 2020-01-31.")

    def require_one_order(self) -> None:
        if self.in_doubt is not None:
            cause = f"the order of day, month and year in '{self.stamps[self.in_doubt].date}' is ambiguous"
            raise self.error(self.in_doubt, cause, f"Set {self.table.source.setting(_ORDER_MEND)}.")


def timeline_of(table: Table) -> Timeline | None:
    """Return when each row begins, or None for a table that has no times."""
    if not (columns := _time_columns(table)):
        return None
    stamps, hints = columns.stamps, table.source.hints
    seconds = np.array([math.nan if stamp.second is None else stamp.second for stamp in stamps], float)
    seconds = _without_jitter(seconds)
    if any(stamp.date for stamp in stamps):
        seconds[(seconds < 0) | (seconds > DAY)] = math.nan
        clock, in_doubt = _with_dates(stamps, seconds, hints.date_order)
        line = _with_zone(Timeline(table, stamps, clock, clock, dated=True, in_doubt=in_doubt))
    else:
        clock = _over_midnight(seconds)
        line = Timeline(table, stamps, clock, clock, dated=False)
    if hints.stamps == "end" or (columns.at_end and not hints.stamps):
        step = hints.row_minutes * 60 if hints.row_minutes else commonest_step(line.elapsed) or 0
        line = replace(line, clock=_starts(line, step), elapsed=line.elapsed - step)
    return line


def commonest_step(seconds: Floats) -> float | None:
    steps, counts = np.unique(np.diff(np.unique(seconds[~np.isnan(seconds)])), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else None


@dataclass(frozen=True)
class _TimeColumns:
    stamps: list[Stamp]
    """By row."""
    at_end: bool = False
    """Whether the header says that a time ends its row."""


def _time_columns(table: Table) -> _TimeColumns | None:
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
    return _TimeColumns(_with_true_offsets(stamps, table.names[clock]), bool(_END_NAME.fullmatch(table.names[clock])))


def _cells(table: Table, column: int, most: int | None = None) -> list[str]:
    return [cell_at(cells, column) for _, cells in table.rows[:most]]


def _mostly(values: list[str | None] | list[float | None], one_in: int) -> bool:
    """Whether at least one value in `one_in` is there. A column of remarks may mention a time too, but seldom."""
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


def _with_numbered_times(table: Table, dates: list[Stamp]) -> _TimeColumns | None:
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
    return _TimeColumns([day._replace(second=second) for day, second in zip(dates, seconds, strict=True)], at_end)


def _with_true_offsets(stamps: list[Stamp], name: str) -> list[Stamp]:
    """Offsets count if every row has one, and if they are not the ends of ranges such as 06:00-07:00."""
    timed = [(stamp.second, stamp.offset) for stamp in stamps if stamp.second is not None]
    stated = [(second, offset) for second, offset in timed if offset is not None]
    lengths = {(-offset - second) % DAY for second, offset in stated}
    if len(stated) == len(timed) and not (len(lengths) <= 2 and len(lengths) < len({each for _, each in stated})):
        return stamps
    offset = 0 if _UTC_NAME.fullmatch(name) else None
    return [stamp._replace(offset=offset) for stamp in stamps]


def _without_jitter(seconds: Floats) -> Floats:
    """Round to whole minutes if a logger with a step of minutes has stamped each row a few seconds off."""
    known = seconds[~np.isnan(seconds)]
    if len(known) < 3 or np.median(np.abs(np.diff(known))) < 100 or np.abs((known + 30) % 60 - 30).max() > 10:
        return seconds
    return np.round(seconds / 60) * 60


def _starts(line: Timeline, step: float) -> Floats:
    """A row that ends as the clocks change began under the offset of the row before."""
    offsets = dict(zip(line.elapsed.tolist(), (line.clock - line.elapsed).tolist(), strict=True))
    return np.array([end - step + offsets.get(end - step, offsets.get(end, 0)) for end in line.elapsed.tolist()])


def _over_midnight(seconds: Floats) -> Floats:
    """Without dates, a time before that of the row above is on the next day, unless the rows run backwards."""
    known = ~np.isnan(seconds)
    steps = np.diff(seconds[known])
    backwards = len(steps) > 0 and np.median(steps) < 0 and np.median(steps % DAY) > DAY / 2
    days = np.cumsum(np.append(0, -1 * (steps > 0) if backwards else steps < 0))
    clock = seconds.copy()
    clock[known] += DAY * (days - days.min())
    return clock


def _with_dates(stamps: list[Stamp], seconds: Floats, stated: str | None) -> tuple[Floats, int | None]:
    """Take the order that reads the most dates and, of several, the one that puts them closest together."""
    days = {date: days_of(date) for date in {stamp.date for stamp in stamps} if date}
    readings = [
        np.array([days.get(stamp.date or "", {}).get(order, math.nan) for stamp in stamps], float)
        for order in ([stated] if stated else ORDERS)
    ]
    fewest = min(np.isnan(each).sum() for each in readings)
    readings = [each for each in readings if np.isnan(each).sum() == fewest]
    best = min(readings, key=lambda each: np.nansum(np.abs(np.diff(each))))
    readings = [each for each in readings if each is best or not _leaps_years(each)]
    differing = np.flatnonzero(np.any([np.abs(each - best) > 0 for each in readings], axis=0))
    return best * DAY + seconds, int(differing[0]) if len(differing) else None


def _leaps_years(days: Floats) -> bool:
    """Whether each date is a year from the last, as 12.03.24 and 13.03.24 are if the year is wrongly read first."""
    steps = np.abs(np.diff(days))
    return bool(np.any(steps > 0) and np.all(steps[steps > 0] >= 365))


def _with_zone(line: Timeline) -> Timeline:
    name = line.table.source.hints.time_zone
    offsets = np.array([stamp.offset or 0 for stamp in line.stamps], float)
    if not name:
        if {stamp.offset for stamp in line.stamps} == {0}:
            mend = line.table.source.setting('time_zone, such as "Europe/Berlin" or "UTC",')
            line.table.warn(None, f"its times are in UTC, and are taken as local ones; set {mend}")
        return replace(line, elapsed=line.clock - offsets)
    line.require_one_order()
    zone, known = zoneinfo.ZoneInfo(name), np.flatnonzero(~np.isnan(line.clock)).tolist()
    if any(stamp.offset is not None for stamp in line.stamps):
        elapsed = line.clock - offsets
        for row in known:
            offsets[row] = _offset(_moment(elapsed[row]).replace(tzinfo=datetime.UTC).astimezone(zone))
        return replace(line, clock=elapsed + offsets, elapsed=elapsed)
    seen: set[float] = set()
    for row in known if not known or line.clock[known[0]] <= line.clock[known[-1]] else known[::-1]:
        first, second = (_offset(_moment(line.clock[row]).replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
        if first < second:
            cause = f"the clocks of {name} skip {spelt(line.clock[row])}, so the table does not follow them"
            raise line.error(row, cause, "Remove time_zone if the table keeps standard time all year.")
        offsets[row] = second if line.clock[row] in seen else first
        seen.add(line.clock[row])
    return replace(line, elapsed=line.clock - offsets)


def _moment(second: float) -> datetime.datetime:
    """Return the moment, kept some days from the ends of the calendar, where a change of zone would overflow."""
    day = min(max(second / DAY, 9), datetime.date.max.toordinal() - 9)
    return datetime.datetime.min + datetime.timedelta(seconds=round((day - 1) * DAY))


def _offset(moment: datetime.datetime) -> float:
    return (moment.utcoffset() or datetime.timedelta()).total_seconds()
