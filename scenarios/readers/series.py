"""A CSV file of dated rows, whose columns are long time series with gaps."""

import csv
import io
import itertools
import re
import warnings
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputWarning
from scenarios.readers.profiles import SEPARATORS, check_widths, numbers, plain
from scenarios.readers.text import TextFile
from scenarios.readers.timestamps import Row, cell_at, clock_column, has_date, seconds_of

_NO_VALUE = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_NEGATIVE = re.compile(r"-[0.,]*[1-9][\d.,]*(e[-+]?\d+)?\s*%?", re.IGNORECASE)
_ROWS_ABOVE_THE_DATA = 100
_MOST_REPEATED = 0.1
"""Daylight saving repeats an hour a year. Far more means that the rows are of several sites, or several forecasts."""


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
    """The rows in order of time. Each lasts the table's commonest step, so a longer pause is a gap."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self._separator, (self._header_line, header), rows = _table(file)
        self.names = [plain(name) for name in header]
        while not self.names[-1]:
            self.names.pop()
        if any(len(cells) != len(self.names) for _, cells in rows):
            check_widths(file, self.names, rows)
        date_column = next(index for index, cell in enumerate(rows[0][1]) if has_date(cell))
        time_column = clock_column(rows)
        seconds = seconds_of(file, rows, date_column, date_column if time_column is None else time_column)
        starts, first = np.unique(seconds, return_index=True)
        if len(first) < len(rows):
            self._note_repeats(rows[np.setdiff1d(np.arange(len(rows)), first)[0]][0], len(rows) - len(first), len(rows))
        if len(starts) < 2:
            raise file.error(rows[0][0], "one row is no history", "Give the rows of several days.")
        self._rows = [rows[index] for index in first]
        steps, counts = np.unique(np.diff(starts), return_counts=True)
        self._starts = starts.astype(float)
        self._ends = np.minimum(self._starts + steps[counts.argmax()], np.append(self._starts[1:], np.inf))

    def _note_repeats(self, line: int, repeats: int, rows: int) -> None:
        if repeats > _MOST_REPEATED * rows:
            cause = f"{repeats} rows, from this one on, repeat the time of an earlier row"
            raise self.file.error(line, cause, "Give one row for each date and time, with columns for each site.")
        message = f"{self.file.path}: {repeats} rows, from line {line} on, repeat an earlier time and are left out"
        warnings.warn(message, InputWarning, stacklevel=2)

    def series(self, name: str) -> Series:
        """Read the column of this plain name."""
        if self.names.count(name) > 1:
            raise self.file.error(self._header_line, f"two columns are called '{name}'", "Rename one of them.")
        column = self.names.index(name)
        cells = [(line, cell_at(row, column)) for line, row in self._rows]
        negative = {line for line, cell in cells if _NEGATIVE.fullmatch(cell)}
        if negative:
            message = f"{len(negative)} negative values of '{name}', from line {min(negative)} on, are taken as gaps"
            warnings.warn(f"{self.file.path}: {message}", InputWarning, stacklevel=2)
        known = [line not in negative and cell.casefold() not in _NO_VALUE for line, cell in cells]
        values = np.full(len(cells), np.nan)
        values[known] = numbers(self.file, name, list(itertools.compress(cells, known)), self._separator)
        return Series(self._starts, self._ends, values)


def _table(file: TextFile) -> tuple[str, Row, list[Row]]:
    """The header is the fullest row above the first dated one, which passes over a title and a row of units."""
    candidates = []
    for separator in SEPARATORS:
        header: Row = (0, [])
        for line, cells in _rows(file, separator, _ROWS_ABOVE_THE_DATA):
            if _filled(header[1]) > 1 and _filled(cells) > 1 and any(map(has_date, cells)):
                candidates.append((_filled(header[1]), separator, header, line))
                break
            if _filled(cells) > _filled(header[1]) and not any(map(has_date, cells)):
                header = (line, cells)
    if not candidates:
        mend = "Name the columns in the first row, and begin each row below with a time such as 2020-01-31 06:15."
        raise file.error(None, "it has no header with dated rows below it", mend)
    _, separator, header, first_line = max(candidates, key=lambda candidate: candidate[0])
    return separator, header, [row for row in _rows(file, separator) if row[0] >= first_line and any(row[1])]


def _filled(cells: list[str]) -> int:
    """The first cell always counts, since pandas writes no name above the times."""
    return 1 + sum(map(bool, cells[1:]))


def _rows(file: TextFile, separator: str, most: int | None = None) -> list[Row]:
    reader = csv.reader(io.StringIO(file.text), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in itertools.islice(reader, most)]
    except csv.Error as error:
        raise file.error(reader.line_num, f"this is not CSV ({error})", "Save the table as CSV.") from None
