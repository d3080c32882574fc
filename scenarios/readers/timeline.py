"""When each row of a table begins: by the clock on the wall, and in time that daylight saving does not disturb."""

import datetime
import math
import zoneinfo
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.readers.table import Table
from scenarios.readers.time_columns import time_columns
from scenarios.readers.timestamps import DAY, ORDERS, Stamp, days_of, spelt

_ORDER_MEND = 'date_order = "dmy", "mdy" or "ymd"'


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
    """Return None for a table that has no times."""
    if not (columns := time_columns(table)):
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


def _without_jitter(seconds: Floats) -> Floats:
    """A logger that keeps a step of minutes stamps each row a few seconds off."""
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
    """As 12.03.24, 13.03.24, ... does if the year is read first. No table has one day of each year."""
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
    """Kept some days from the ends of the calendar, where a change of zone would overflow."""
    day = min(max(second / DAY, 9), datetime.date.max.toordinal() - 9)
    return datetime.datetime.min + datetime.timedelta(seconds=round((day - 1) * DAY))


def _offset(moment: datetime.datetime) -> float:
    return (moment.utcoffset() or datetime.timedelta()).total_seconds()
