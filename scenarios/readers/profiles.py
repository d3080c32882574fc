"""One column of a CSV file as a profile, with a value for each period."""

import csv
import io
import re
import warnings
from itertools import pairwise

from scenarios.errors import InputWarning, suggest
from scenarios.readers.text import TextFile
from scenarios.settings import Time

_SEPARATORS = ",;\t|"
_CLOCK = re.compile(r"(?<![\d:+])(\d{1,2}):(\d\d)(?::(\d\d))?(?:\.\d+)?\s*(?:([ap])\.?m)?", re.IGNORECASE)

Row = tuple[int, list[str]]


def read_profile(file: TextFile, column: str, time: Time) -> list[float]:
    """Read `column`. Where the file has times of day, they must be a period apart and say which rows to use."""
    separator, header, rows = _table(file, column)
    position = header.index(_plain(column))
    clocks = _clocks(rows)
    first = _first_row(file, rows, clocks, time) if clocks else 0
    used = rows[first : first + time.periods]
    if len(used) < time.periods:
        cause = f"column '{column}' has {len(used)} values for {time.periods} periods"
        raise file.error(rows[-1][0] if rows else None, cause, "Add rows, or lower time.periods.")
    if clocks:
        _check_spacing(file, used, clocks[first : first + time.periods], time)
    elif len(rows) > time.periods:
        message = f"{file.path} has {len(rows)} rows and no times of day; its first {time.periods} are used"
        warnings.warn(message, InputWarning, stacklevel=2)
    for line, cells in used:
        if any(cells[len(header) :]):
            mend = "Use a decimal point, or separate the columns with semicolons."
            raise file.error(line, "the row has more cells than the header", mend)
    cells_used = [(line, cells[position] if position < len(cells) else "") for line, cells in used]
    return _numbers(file, column, cells_used, separator)


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _table(file: TextFile, column: str) -> tuple[str, list[str], list[Row]]:
    """Find the separator and the header by where the column's name stands, which passes over any title."""
    candidates = []
    names: list[str] = []
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(file.text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise file.error(reader.line_num, f"this is not CSV ({error})", "Save the table as CSV.") from None
        names = max([names, *(cells for _, cells in rows[:5])], key=len)
        for index, (line, cells) in enumerate(rows):
            header = [_plain(cell) for cell in cells]
            if _plain(column) in header:
                candidates.append((separator, line, header, rows[index + 1 :]))
    if not candidates:
        raise file.error(None, f"there is no column '{column}'", suggest(column, filter(None, names)))
    separator, line, header, rows = max(candidates, key=lambda candidate: sum(map(bool, candidate[2])))
    if header.count(_plain(column)) > 1:
        raise file.error(line, f"two columns are called '{column}'", "Rename one of them.")
    filled = [row for row in rows if any(row[1])]
    if filled and not _clocks(filled):
        # Without times, an empty row amid the values may be a missing value: keep it, so that it is reported.
        return separator, header, [row for row in rows if filled[0][0] <= row[0] <= filled[-1][0]]
    return separator, header, filled


def _clocks(rows: list[Row]) -> list[float | None]:
    """Return each row's minute of the day, from the first column that holds times; nothing if none does."""
    columns = [index for _, cells in rows[:2] for index, cell in enumerate(cells) if _CLOCK.search(cell)]
    if not columns:
        return []
    minutes: list[float | None] = []
    for _, cells in rows:
        match = _CLOCK.search("".join(cells[columns[0] : columns[0] + 1]))
        if not match:
            minutes.append(None)
            continue
        hour = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
        minutes.append((hour * 60 + int(match[2]) + int(match[3] or 0) / 60) % 1440)
    return minutes


def _first_row(file: TextFile, rows: list[Row], clocks: list[float | None], time: Time) -> int:
    if "start" not in time.model_fields_set:
        return 0
    if time.start_minute not in clocks:
        raise file.error(rows[0][0], f"no row is at {time.start}, the start", "Add the rows, or change time.start.")
    return clocks.index(time.start_minute)


def _check_spacing(file: TextFile, rows: list[Row], clocks: list[float | None], time: Time) -> None:
    for (line, _), (before, after) in zip(rows[1:], pairwise(clocks), strict=True):
        if before is None or after is None:
            raise file.error(line - (before is None), "the row has no time of day", "Give its time, or remove it.")
        gap = (after - before) % 1440
        if abs(gap - time.period_minutes % 1440) > 1e-6:
            cause = f"the row comes {gap:g} min after the one before, but a period lasts {time.period_minutes:g} min"
            raise file.error(line, cause, "Give one row for each period, in order, or change time.period_minutes.")


def _numbers(file: TextFile, column: str, cells: list[tuple[int, str]], separator: str) -> list[float]:
    """A comma is a decimal mark unless it could as well separate thousands in every cell that has one."""
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    grouped = all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for _, cell in with_comma)
    if with_comma and ((grouped and separator != ";") or any("." in cell for _, cell in cells)):
        line, cell = with_comma[0]
        raise file.error(line, f"the comma in '{cell}' is ambiguous", "Use a decimal point and no thousands mark.")
    values = []
    for line, cell in cells:
        word = cell.replace(",", ".").removesuffix("%").strip()
        value = file.number(line, word, f"the value of '{column}'") / (100 if cell.endswith("%") else 1)
        if value < 0:
            raise file.error(line, f"the value of '{column}' is negative", "Give 0 or more.")
        values.append(value)
    return values
