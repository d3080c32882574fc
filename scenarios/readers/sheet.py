"""The cells of a CSV file or of one sheet of a workbook, before any meaning is given to them."""

import csv
import io
import itertools
from dataclasses import dataclass

from scenarios import limits
from scenarios.errors import WHOLE_FILE, InputError, bad_input
from scenarios.readers.text import TextFile

SEPARATORS = ",;\t|"

Row = tuple[int, list[str]]
"""The number of a line, or of a sheet's row, and its cells."""

_END = "\0"
"""No text holds it, so it comes back as a row of its own unless a quotation is still open."""


class Exact(str):
    """A cell that a workbook holds as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Sheet:
    path: str
    rows: list[Row]
    """Without the empty ones."""
    title: str | None = None
    """That of a workbook's sheet."""
    separator: str | None = None

    def place(self, line: int | None) -> str:
        if self.title is None:
            return f"line {line}" if line else WHOLE_FILE
        return f"sheet '{self.title}'" + (f", row {line}" if line else "")

    def error(self, line: int | None, cause: str, mend: str) -> InputError:
        return bad_input(self.path, self.place(line), cause, mend)


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def filled(cells: list[str]) -> int:
    """The first cell always counts, since pandas writes no name above the times."""
    return 1 + sum(map(bool, cells[1:]))


def head_of(file: TextFile, separator: str, rows: int) -> Sheet:
    """Return the first rows, as far as `separator` can read them."""
    found: list[Row] = []
    reader = csv.reader(io.StringIO(file.text[:2_000_000]), delimiter=separator, skipinitialspace=True)
    try:
        line = 1
        for cells in itertools.islice(reader, rows):
            found.append((line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:
        pass  # Reading the whole file reports it, if this is the separator.
    return Sheet(file.path, [row for row in found if any(row[1])], separator=separator)


def csv_sheet(file: TextFile, separator: str) -> Sheet:
    lines = file.text.count("\n") + 1
    limits.TABLE_ROWS.check(lines, file.path)
    limits.TABLE_CELLS.check(lines + file.text.count(separator), file.path)
    reader = csv.reader(io.StringIO(f"{file.text}\n{_END}"), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                mend = "Close the quotation mark in the same cell, or remove it."
                raise file.error(line, "a quotation mark is left open, and takes in the rows below", mend)
            if any(stripped := [cell.strip() for cell in cells]):
                rows.append((line, stripped))
            line = reader.line_num + 1
    except csv.Error as error:
        raise file.error(line, f"this is not CSV ({error})", "Look for a quotation mark that is left open.") from None
    return Sheet(file.path, rows[:-1], separator=separator)


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """A remark may run over several lines, but those lines do not have the cells of a whole row."""
    whole_row = max(len(cells) - 1, 2)
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line == _END or (line.count(separator) >= whole_row and line[:1].isdigit()) for line in later_lines)
