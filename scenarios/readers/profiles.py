"""One column of a CSV file as a profile, with a value for each period."""

import csv
import io
import re
import warnings

from scenarios.errors import InputWarning, suggest
from scenarios.readers.text import TextFile
from scenarios.readers.timestamps import Row, cell_at, clock_column, rows_of_the_run
from scenarios.settings import Time

SEPARATORS = ",;\t|"


def read_profile(file: TextFile, column: str, time: Time) -> list[float]:
    """Read `column`. Where the file has times of day, they must be a period apart and say which rows to use."""
    separator, header, rows = _table(file, column)
    filled = [row for row in rows if any(row[1])]
    clock = clock_column(filled)
    if clock is not None:
        rows = rows_of_the_run(file, filled, clock, time)
    elif len(filled) <= time.periods:
        rows = filled
    else:
        # With rows to spare and no times, an empty row may be a missing value: keep it, so that it is reported.
        rows = [row for row in rows if row[0] >= filled[0][0]][: time.periods]
    check_widths(file, header, rows)
    position = header.index(plain(column))
    values = numbers(file, column, [(line, cell_at(cells, position)) for line, cells in rows], separator)
    if len(values) < time.periods:
        cause = f"column '{column}' has {len(values)} values for {time.periods} periods"
        raise file.error(rows[0][0] if rows else None, cause, "Add rows, or lower time.periods.")
    if clock is None and len(filled) > time.periods:
        message = f"{file.path} has {len(filled)} rows and no times of day; its first {time.periods} are used"
        warnings.warn(message, InputWarning, stacklevel=2)
    return values


def plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _table(file: TextFile, column: str) -> tuple[str, list[str], list[Row]]:
    """Find the separator and the header by where the column's name stands, which passes over any title."""
    candidates = []
    names: list[str] = []
    for separator in SEPARATORS:
        reader = csv.reader(io.StringIO(file.text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise file.error(reader.line_num, f"this is not CSV ({error})", "Save the table as CSV.") from None
        names = max([names, *(cells for _, cells in rows[:5])], key=len)
        for index, (line, cells) in enumerate(rows):
            header = [plain(cell) for cell in cells]
            if plain(column) in header:
                candidates.append((separator, line, header, rows[index + 1 :]))
    if not any(names) and not candidates:
        raise file.error(None, "it has no header", f"Write '{column}' in the first row and its values below.")
    if not candidates:
        raise file.error(None, f"there is no column '{column}'", suggest(column, filter(None, names)))
    separator, line, header, rows = max(candidates, key=lambda candidate: sum(map(bool, candidate[2])))
    if header.count(plain(column)) > 1:
        raise file.error(line, f"two columns are called '{column}'", "Rename one of them.")
    while not header[-1]:
        header.pop()
    return separator, header, rows


def check_widths(file: TextFile, header: list[str], rows: list[Row]) -> None:
    """A cell too many or too few moves its neighbours to other columns. Only closing remarks may be left out."""
    numeric = [index for _, cells in rows for index, cell in enumerate(cells) if re.fullmatch(r"[-+\d.,eE% ]+", cell)]
    needed = max((index + 1 for index in numeric if index < len(header)), default=0)
    for line, cells in rows:
        if any(cells[len(header) :]):
            mend = "Name every column; use a decimal point, or separate the columns with semicolons."
            raise file.error(line, "the row has more cells than the header", mend)
        if any(cells) and len(cells) < needed:
            raise file.error(line, "the row has fewer cells than the header", "Give a cell for every column.")


def numbers(file: TextFile, column: str, cells: list[tuple[int, str]], separator: str) -> list[float]:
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
