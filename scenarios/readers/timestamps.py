"""Choose and check the rows of a table by their times of day and their dates."""

import contextlib
import datetime
import re
import warnings
from itertools import pairwise

from scenarios.errors import InputWarning
from scenarios.readers.text import TextFile
from scenarios.settings import Time

_CLOCK = re.compile(r"(?<![\d:+])(\d{1,2}):([0-5]\d)(?::(\d\d))?(?:\.\d+)?\s*(?:([ap])\.?m)?", re.IGNORECASE)
_DATE = re.compile(r"(\d{1,4})([-./])(\d{1,2})\2(\d{1,4})(?!\d)")
_DATE_ORDERS = ((1, 3, 4), (4, 3, 1), (4, 1, 3))
"""The groups of `_DATE` that may hold year, month and day."""
_DAY = 1440

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def clock_column(rows: list[Row]) -> int | None:
    """Return the first column that holds times of day. The first row may give units instead."""
    return next((index for _, cells in rows[:2] for index, cell in enumerate(cells) if _CLOCK.search(cell)), None)


def rows_of_the_run(file: TextFile, rows: list[Row], column: int, time: Time) -> list[Row]:
    """Return a row for each period, as far as there are any: from `time.start` if that is stated, else from the top."""
    if "start" in time.model_fields_set:
        minutes = (_minute(cells, column) for _, cells in rows)
        starts = (index for index, at in enumerate(minutes) if at is not None and at % _DAY == time.start_minute)
        if (first := next(starts, None)) is None:
            raise file.error(rows[0][0], f"no row is at {time.start}, the start", "Add the rows, or change time.start.")
        rows = rows[first:]
    rows = rows[: time.periods]
    stamps = [_stamp(file, row, column) for row in rows]
    for (line, _), ((minute_before, days_before), (minute, days)) in zip(rows[1:], pairwise(stamps), strict=True):
        # 01/02/2024 has two readings, and either may bear the rows out.
        gaps = [
            (days[order] - days_before[order]) * _DAY + minute - minute_before for order in days.keys() & days_before
        ]
        gap = min(gaps or [(minute - minute_before) % _DAY or _DAY], key=lambda each: abs(each - time.period_minutes))
        if abs(gap - time.period_minutes) > 1e-6:
            found = "at the same time as" if gap == 0 or (not gaps and gap == _DAY) else f"{gap:g} min after"
            cause = f"the row comes {found} the one before, but a period lasts {time.period_minutes:g} min"
            raise file.error(line, cause, "Give one row for each period, in order, or change time.period_minutes.")
    if offset := stamps[0][0] % _DAY - time.start_minute:
        message = f"{file.path} begins at {time.clock(offset)}, which is taken as {time.start}; set time.start"
        warnings.warn(message, InputWarning, stacklevel=2)
    return rows


def _stamp(file: TextFile, row: Row, column: int) -> tuple[float, dict[tuple[int, ...], int]]:
    """Return the minute of the day, and the number of the day under each order in which its date can be read."""
    line, cells = row
    if (minute := _minute(cells, column)) is None:
        raise file.error(line, "the row has no time of day", "Give its time, or remove it.")
    days: dict[tuple[int, ...], int] = {}
    if date := _DATE.search(cells[column]) or _DATE.search(" ".join(cells[:column])):
        for order in _DATE_ORDERS:
            year, month, day = (int(date[group]) for group in order)
            with contextlib.suppress(ValueError):
                days[order] = datetime.date(year if year > 99 else 2000 + year, month, day).toordinal()
    return minute, days


def _minute(cells: list[str], column: int) -> float | None:
    if not (match := _CLOCK.search(cell_at(cells, column))):
        return None
    hour = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    return hour * 60 + int(match[2]) + int(match[3] or 0) / 60


def has_date(cell: str) -> bool:
    return bool(_DATE.match(cell))


def seconds_of(file: TextFile, rows: list[Row], date_column: int, time_column: int) -> list[int]:
    """Return each row's time, in seconds from the day of ordinal 0. All dates must be written in one order."""
    dates, seconds = [], []
    for line, cells in rows:
        if not (date := _DATE.match(cell_at(cells, date_column))):
            raise file.error(
                line, "the row has no date", "Give its date and time, as in 2020-01-31 06:15, or remove it."
            )
        minute = _minute(cells, time_column)
        # Spreadsheets write midnight as the date alone.
        if (minute is None and cell_at(cells, time_column) != date[0]) or (minute or 0) > _DAY:
            raise file.error(line, "the row has no time of day", "Give it as in 2020-01-31 06:15.")
        dates.append(date[0])
        seconds.append(round((minute or 0) * 60))
    days = _days(file, {date: line for date, (line, _) in reversed(list(zip(dates, rows, strict=True)))})
    return [days[date] * _DAY * 60 + second for date, second in zip(dates, seconds, strict=True)]


def _days(file: TextFile, lines: dict[str, int]) -> dict[str, int]:
    """Return the ordinal of each date, under the one order that reads them all."""
    readings: list[dict[str, int]] = []
    for order in _DATE_ORDERS:
        readings.append({})
        for date in filter(None, map(_DATE.match, lines)):
            year, month, day = (int(date[group]) for group in order)
            if date[2] != "." or order != (4, 1, 3):  # Nobody puts the month first between dots.
                with contextlib.suppress(ValueError):
                    readings[-1][date[0]] = datetime.date(year if year > 99 else 2000 + year, month, day).toordinal()
    best, mend = max(readings, key=len), "Write dates as year-month-day: 2020-01-31."
    for text, line in sorted(lines.items(), key=lambda entry: entry[1]):
        if text not in best:
            raise file.error(line, f"'{text}' is not a date, or not in the order of the others", mend)
        if any(len(other) == len(lines) and other[text] != best[text] for other in readings):
            raise file.error(line, f"the order of day, month and year in '{text}' is ambiguous", mend)
    return best
