"""A table of dated rows, whose columns are long time series with gaps."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import WHOLE_FILE, bad_input
from scenarios.readers.tables.cells import stamp_of
from scenarios.readers.tables.sheet import Row, Sheet, filled
from scenarios.readers.tables.table import Table, TableFile, plain
from scenarios.readers.tables.timeline import Timeline, commonest_step, timeline_of

_ROWS_ABOVE_THE_DATA = 100
_MOST_REPEATED = 0.1
"""Daylight saving repeats an hour a year. Far more means that the rows are of several sites, or several forecasts."""
_DATED_ROWS = "Name the columns in the first row, and begin each row below with a time such as 2020-01-31 06:15."


@dataclass(frozen=True, eq=False)
class Series:
    """Values that each hold from their start to their end, in seconds. NaN is a gap."""

    starts: Floats
    ends: Floats
    values: Floats

    def delayed(self, seconds: float) -> "Series":
        return Series(self.starts + seconds, self.ends + seconds, self.values)

    def means(self, edges: Floats) -> Floats:
        """Return the mean between each edge and the next, or NaN where any of that time has no value."""
        known = ~np.isnan(self.values)
        lengths = (self.ends - self.starts) * known
        row = np.maximum(np.searchsorted(self.starts, edges, side="right") - 1, 0)
        into_row = np.clip(edges - self.starts[row], 0, lengths[row])

        def integral(rates: Floats) -> Floats:
            before = np.append(0, np.cumsum(rates * lengths))
            return np.diff(before[row]) + np.diff(rates[row] * into_row)

        widths = np.diff(edges)
        whole = integral(np.ones(len(known))) > widths - 0.5
        return np.where(whole, integral(np.nan_to_num(self.values)) / widths, np.nan)


class SeriesTable:
    """Dated rows in order of the clock. Each lasts the table's commonest step, so a longer pause is a gap."""

    def __init__(self, table: Table) -> None:
        table = table.without_units()
        line = timeline_of(table)
        if not line or not line.dated:
            raise table.error(table.header_line, "the rows below this header have no dates and times", _DATED_ROWS)
        top = next(row for row, stamp in enumerate(line.stamps) if stamp.date)
        table.only(table.rows[top:]).check_widths()
        line.taking(np.arange(top, len(table.rows))).require_times()
        line.require_one_order()
        hints, rows = table.source.hints, np.arange(top, len(table.rows))
        line = line.taking(rows[np.argsort(line.elapsed[rows], kind="stable")] if hints.time_zone else rows)
        self._starts, first = np.unique(line.clock, return_index=True)
        _note_repeats(line)
        if len(first) < 2:
            raise line.error(0, "one row is no history", "Give the rows of several days.")
        self.table = line.taking(first).table
        self.offsets = set((line.clock - line.elapsed).tolist()) if line.zoned else set()
        """From UTC, in seconds; none where they are not known."""
        step = hints.row_minutes * 60 if hints.row_minutes else commonest_step(self._starts) or 0
        self._ends = np.minimum(self._starts + step, np.append(self._starts[1:], np.inf))

    def series(self, name: str) -> Series:
        values = np.array(self.table.numbers(name, blank=math.nan))
        if len(negative := np.flatnonzero(values < 0)):
            line = min(self.table.rows[row][0] for row in negative)
            self.table.warn(line, f"{len(negative)} negative values of '{name}', from here on, are taken as gaps")
            values[negative] = np.nan
        return Series(self._starts, self._ends, values)


def series_tables(source: TableFile, wanted: Callable[[str], object]) -> list[SeriesTable]:
    """Return each table that has a column whose plain name is `wanted`, or else each one that has dated rows."""

    def naming(sheet: Sheet) -> Row | None:
        rows = [row for row in sheet.rows[:_ROWS_ABOVE_THE_DATA] if any(wanted(plain(cell)) for cell in row[1])]
        return max((row for row in rows[::-1] if filled(row[1]) > 1), key=lambda row: filled(row[1]), default=None)

    if not (tables := source.tables(naming) or source.tables(_above_dates)):
        raise bad_input(source.path, WHOLE_FILE, "it has no header with dated rows below it", _DATED_ROWS)
    return list(map(SeriesTable, tables))


def _above_dates(sheet: Sheet) -> Row | None:
    """The header is the fullest row above the first dated one, which passes over a title and a row of units."""
    header: Row = (0, [])
    for line, cells in sheet.rows[:_ROWS_ABOVE_THE_DATA]:
        if not any(stamp_of(cell).date for cell in cells):
            header = max(header, (line, cells), key=lambda row: filled(row[1]))
        elif filled(header[1]) > 1 and filled(cells) > 1:
            return header
    return None


def _note_repeats(line: Timeline) -> None:
    """An hour that the time zone explains is left out without a word: a day of a history has each time once."""
    rows = len(line.elapsed)
    repeats = np.setdiff1d(np.arange(rows), np.unique(line.elapsed, return_index=True)[1])
    if len(repeats) > _MOST_REPEATED * rows:
        cause = f"{len(repeats)} rows, from this one on, repeat the time of an earlier row"
        raise line.error(repeats[0], cause, "Give one row for each date and time, with columns for each site.")
    if len(repeats):
        message = f"{len(repeats)} rows, from here on, repeat an earlier time and are left out"
        zone = f"; if daylight saving is the cause, set {line.table.source.setting('time_zone')}"
        line.table.warn(line.table.rows[repeats[0]][0], message + zone * (not line.zoned))
