"""The cells of a CSV file or of a workbook's sheet. A formula is never evaluated: its saved result counts."""

import contextlib
import csv
import datetime
import io
import itertools
import re
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenarios import limits
from scenarios.errors import WHOLE_FILE, InputError, bad_input
from scenarios.readers.text import BinaryFile, TextFile

SEPARATORS = ",;\t|"
Row = tuple[int, list[str]]
"""The number of a line, or of a sheet's row, and its cells."""
UNSAVED = "=(a formula with no saved result)"

_END = "\0"
"""A last line that is added to a CSV file. It comes back as a row of its own unless a quotation is still open."""
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AGAIN = "Save it as an .xlsx workbook without a password, or as CSV."
_FORMULA = re.compile(rb"<(?:\w{1,20}:)?f[ >/]")


class Exact(str):
    """A cell that a workbook holds as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of a CSV file or of one sheet, before any header is looked for."""

    path: str
    rows: list[Row]
    """Without the empty ones."""
    title: str | None = None
    """That of a workbook's sheet."""
    separator: str | None = None
    kind: str = "sheet"
    """What its file calls a part with a title."""

    def place(self, line: int | None) -> str:
        if self.title is None:
            return f"line {line}" if line else WHOLE_FILE
        return f"{self.kind} '{self.title}'" + (f", row {line}" if line else "")

    def error(self, line: int | None, cause: str, mend: str) -> InputError:
        return bad_input(self.path, self.place(line), cause, mend)


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def filled(cells: list[str]) -> int:
    """Count the cells that are filled. The first always counts, since pandas writes no name above the times."""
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
    """Return all the rows of a CSV file."""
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


def is_workbook(path: Path) -> bool:
    """Whether the file is a workbook, by its content, since exports often carry the wrong ending."""
    with path.open("rb") as stream:
        return stream.read(4) in (_ZIP, _OLD_EXCEL)


def workbook_sheets(file: BinaryFile) -> list[Sheet]:
    """Return every sheet, with dates and times spelt as in ISO 8601."""
    archive = _unpacked(file)
    with _refusing_damage(file):
        sheets = {title: dict(rows) for title, rows in _sheets(file, archive, results=True)}
        if _FORMULA.search(archive.getvalue()):
            for title, rows in _sheets(file, archive, results=False):
                _mark_unsaved(sheets[title], rows)
    return [
        Sheet(file.path, [row for row in sorted(rows.items()) if any(row[1])], title) for title, rows in sheets.items()
    ]


class _Nothing(str):
    """A cell with no value at all, unlike a formula whose result is empty text."""

    __slots__ = ()


_NOTHING = _Nothing()


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """A remark may run over several lines, but those lines do not have the cells of a whole row."""
    whole_row = max(len(cells) - 1, 2)
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line == _END or (line.count(separator) >= whole_row and line[:1].isdigit()) for line in later_lines)


def _unpacked(file: BinaryFile) -> io.BytesIO:
    """Return the workbook without compression, for a library to read, once it is known to be within the limits."""
    if file.data.startswith(_OLD_EXCEL):
        raise bad_input(file.path, WHOLE_FILE, "this is an old .xls workbook, or one with a password", _SAVE_AGAIN)
    copy = io.BytesIO()
    with _refusing_damage(file), zipfile.ZipFile(io.BytesIO(file.data)) as source, zipfile.ZipFile(copy, "w") as target:
        parts = source.infolist()
        limits.PACKED_PARTS.check(len(parts), file.path)
        limits.UNPACKED_BYTES.check(sum(part.file_size for part in parts), file.path)
        if "[Content_Types].xml" not in source.namelist():
            raise bad_input(file.path, WHOLE_FILE, "this is an archive, but no .xlsx workbook", _SAVE_AGAIN)
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("unknown compression")
            # In small pieces, so that a part that understates its size is cut off there.
            with source.open(part) as packed, target.open(part.filename, "w") as plain:
                shutil.copyfileobj(packed, plain)
    if any("<!DOCTYPE".encode(encoding) in copy.getvalue() for encoding in ("ascii", "utf-16-le")):
        raise bad_input(file.path, WHOLE_FILE, "it declares XML entities, which no spreadsheet does", _SAVE_AGAIN)
    copy.seek(0)
    return copy


def _mark_unsaved(results: dict[int, list[str]], formulas: list[Row]) -> None:
    """A program that writes formulas without working them out leaves cells that would pass for gaps."""
    for line, cells in formulas:
        for column, cell in enumerate(cells):
            if cell == UNSAVED and results[line][column] is _NOTHING:
                results[line][column] = UNSAVED


def _sheets(file: BinaryFile, archive: io.BytesIO, *, results: bool) -> Iterator[tuple[str, list[Row]]]:
    import openpyxl  # Slow to import, and most scenarios have no workbook.

    book: Any = openpyxl.load_workbook(archive, read_only=True, data_only=results, keep_links=False)
    lines, cells_seen = itertools.count(1), 0
    with contextlib.closing(book):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # The stated ones may be wrong, and would cut rows off or pad them.
            rows = []
            for line, cells in enumerate(sheet.iter_rows(), start=1):
                cells_seen += len(cells)
                for limit, count in ((limits.TABLE_ROWS, next(lines)), (limits.TABLE_CELLS, cells_seen)):
                    if not limit.allows(count):
                        raise bad_input(file.path, f"sheet '{sheet.title}'", limit.cause(), limit.mend)
                if cells:
                    rows.append((line, [_spelt(cell.value, cell.data_type) for cell in cells]))
            yield sheet.title, rows


def _spelt(value: object, kind: str) -> str:
    if kind == "f":
        return UNSAVED
    if value is None:
        return "" if kind in ("s", "str", "inlineStr") else _NOTHING
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        # A column filled by adding 1/96 of a day drifts by fractions of a second.
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value).strip()


@contextlib.contextmanager
def _refusing_damage(file: BinaryFile) -> Iterator[None]:
    """zipfile and openpyxl raise errors of every kind on a damaged file, and warn of styles that do not matter."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"the workbook is damaged ({str(error).partition(chr(10))[0][:80] or type(error).__name__})"
        raise bad_input(file.path, WHOLE_FILE, cause, _SAVE_AGAIN) from None
