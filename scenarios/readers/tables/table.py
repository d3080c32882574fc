"""A table with named columns, from a CSV file or a workbook, however it was saved."""

import json
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from scenarios.errors import WHOLE_FILE, InputError, bad_input, suggest, warn
from scenarios.readers.tables.cells import is_numeral, marks_of, marks_shown, marks_thousands, value_of
from scenarios.readers.tables.sheet import (
    SEPARATORS,
    UNSAVED,
    Row,
    Sheet,
    cell_at,
    csv_sheet,
    filled,
    head_of,
    workbook_sheets,
)
from scenarios.readers.text import LARGEST, BinaryFile, TextFile
from scenarios.settings.general import FileHints

Column = str | re.Pattern[str] | Sequence[str | re.Pattern[str]]
"""A column's name, or its possible names with the preferred one first. A pattern must match the whole plain name."""
NO_VALUE = frozenset({"", "-", "--", "\u2013", "\u2014", "na", "n/a", "n/e", "#n/a", "#nv", "nan", "null", "none"})

_ROWS_ABOVE_THE_DATA = 1000
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum(?:me)?|gesamt|average|mean|mittelwert|合计|总计):?", re.IGNORECASE)
_REMARK = re.compile(r"#(?!n/a|nv|[a-z/0]+[!?]|#*$)|//", re.IGNORECASE)


@lru_cache(maxsize=8192)
def plain(name: str) -> str:
    """Return a column's name without the differences of case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\ufeff", "").split())


@dataclass(frozen=True, eq=False)
class TableFile:
    """A CSV file or a workbook, in which tables are found by the names of their columns."""

    file: TextFile | BinaryFile
    name: str = ""
    """The path as the scenario gives it."""
    hints: FileHints = field(default_factory=FileHints)
    _parsed: dict[str, Sheet] = field(default_factory=dict, init=False, repr=False)
    _words: dict[Sheet, list[set[str]]] = field(default_factory=dict, init=False, repr=False)
    _found: "dict[tuple[Sheet, int], Table]" = field(default_factory=dict, init=False, repr=False)

    @property
    def path(self) -> str:
        return self.file.path

    @property
    def is_workbook(self) -> bool:
        return isinstance(self.file, BinaryFile)

    def on_sheet(self, title: str) -> "TableFile":
        chosen = TableFile(self.file, self.name, self.hints.model_copy(update={"sheet": title}))
        vars(chosen)["_sheets"] = self._sheets
        return chosen

    def holding(self, sheet: Sheet) -> "TableFile":
        """Return a file of another format as one table, which its own reader has taken from it."""
        chosen = TableFile(self.file, self.name, self.hints)
        vars(chosen)["_sheets"] = [sheet]
        return chosen

    def setting(self, assignment: str) -> str:
        """Say where a hint such as `decimal = ","` goes."""
        return f"{assignment} under [files.{json.dumps(self.name or self.path, ensure_ascii=False)}]"

    def has(self, *columns: Column) -> bool:
        return bool(self.tables(lambda sheet: self._header_with(sheet, columns)))

    def table(self, *columns: Column, sheet: str | None = None, check_widths: bool = True) -> "Table":
        """Return the table whose header has all `columns`. Of several, `sheet` names the one to prefer."""
        found = self.tables(lambda each: self._header_with(each, columns))
        if not found:
            raise self._missing(columns)
        found = [each for each in found if sheet and plain(each.sheet.title or "") == plain(sheet)] or found
        if len(found) > 1:
            titles = [f"'{each.sheet.title}'" for each in found]
            cause = f"the sheets {', '.join(titles)} all have a column '{_label(columns[0])}'"
            choice = self.setting(f"sheet = {json.dumps(found[0].sheet.title, ensure_ascii=False)}")
            raise bad_input(self.path, WHOLE_FILE, cause, f"Choose one, as with {choice}.")
        if check_widths:
            found[0].check_widths()
        return found[0]

    def tables(self, header_of: Callable[[Sheet], Row | None]) -> list["Table"]:
        """Return a table for each sheet in which `header_of` finds a header. Widths are not checked yet."""
        found = [(sheet, header) for sheet in self._heads if (header := header_of(sheet))]
        if isinstance(self.file, TextFile) and found:
            found = [max(found, key=lambda each: (filled(each[1][1]), -len(each[1][1])))]
        for sheet, header in found:
            if (sheet, header[0]) not in self._found:
                self._found[sheet, header[0]] = Table.below(self, self._whole(sheet, header), header)
        return [self._found[sheet, header[0]] for sheet, header in found]

    @cached_property
    def _sheets(self) -> list[Sheet]:
        """The sheets of a workbook, or the first rows of a CSV file as each separator splits them."""
        if isinstance(self.file, TextFile):
            return [head_of(self.file, separator, _ROWS_ABOVE_THE_DATA) for separator in SEPARATORS]
        return workbook_sheets(self.file)

    @cached_property
    def _heads(self) -> list[Sheet]:
        sheets = self._sheets
        if not self.hints.sheet or not self.is_workbook:
            return sheets
        if chosen := [sheet for sheet in sheets if plain(sheet.title or "") == plain(self.hints.sheet)]:
            return chosen
        mend = suggest(self.hints.sheet, (sheet.title for sheet in sheets))
        raise bad_input(self.path, WHOLE_FILE, f"there is no sheet '{self.hints.sheet}'", mend)

    def _whole(self, head: Sheet, header: Row) -> Sheet:
        if head.separator is None or not isinstance(self.file, TextFile):
            return head
        # With one column no separator shows, and a comma is part of a number.
        alone = len(header[1]) == 1
        separator = "\t" if alone else str(head.separator)
        if separator not in self._parsed:
            self._parsed[separator] = csv_sheet(self.file, separator)
        return replace(self._parsed[separator], separator=None) if alone else self._parsed[separator]

    def _header_with(self, sheet: Sheet, columns: Sequence[Column]) -> Row | None:
        """Of the rows that have the names, take the fullest: a title may be one of the names too."""
        if sheet not in self._words:
            self._words[sheet] = [set(map(_loose, cells)) for _, cells in sheet.rows[:_ROWS_ABOVE_THE_DATA]]
        names = [name for column in columns[:1] for name in _spellings(column)]
        texts = {_loose(name) for name in names if isinstance(name, str)}
        patterns = not all(isinstance(name, str) for name in names)
        rows = [row for row, words in zip(sheet.rows, self._words[sheet], strict=False) if patterns or texts & words]
        rows = [row for row in rows if all(_positions(list(map(plain, row[1])), column) for column in columns)]
        return max(rows, key=lambda row: filled(row[1]), default=None)

    def _missing(self, columns: Sequence[Column]) -> InputError:
        def likeness(cells: list[str]) -> tuple[int, int]:
            names = [plain(cell) for cell in cells]
            words = sum(cell[:1].isalpha() or not cell[:1].isascii() for cell in cells)
            return sum(bool(_positions(names, column)) for column in columns), words

        header = max((cells for sheet in self._heads for _, cells in sheet.rows[:30]), key=likeness, default=[])
        wanted = next(_label(column) for column in columns if not _positions(list(map(plain, header)), column))
        if not any(likeness(header)):
            mend = f"Write '{wanted}' in the first row and its values below."
            return bad_input(self.path, WHOLE_FILE, "it has no header", mend)
        mend = suggest(wanted, (cell[:60] for cell in header[:1000] if cell))
        if isinstance(self.file, TextFile) and not wanted.isascii() and not self.hints.encoding:
            mend += (
                " If the names are garbled, save the file as UTF-8, or set " + self.setting('encoding = "..."') + "."
            )
        return bad_input(self.path, WHOLE_FILE, f"there is no column '{wanted}'", mend)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows below a header, without empty ones, remarks and repeats of the header."""

    source: TableFile
    sheet: Sheet
    header_line: int
    names: list[str]
    """Plain, by position."""
    rows: list[Row]

    @classmethod
    def below(cls, source: TableFile, sheet: Sheet, header: Row) -> "Table":
        names = [plain(cell) for cell in header[1]]
        while names and not names[-1]:
            names.pop()
        rows = [row for row in sheet.rows if row[0] > header[0] and row[1] != header[1] and not _is_remark(row[1])]
        while rows and (rows[-1][1] == ["```"] or (len(names) > 1 and _is_footnote(rows[-1][1]))):
            rows.pop()
        return cls(source, sheet, header[0], names, rows)

    @property
    def path(self) -> str:
        return self.sheet.path

    @property
    def lines(self) -> list[int]:
        """The number of each row in the file."""
        return [line for line, _ in self.rows]

    def error(self, line: int | None, cause: str, mend: str) -> InputError:
        return self.sheet.error(line, cause, mend)

    def warn(self, line: int | None, message: str) -> None:
        warn(f"{self.path}, {self.sheet.place(line)}: {message}")

    def only(self, rows: list[Row]) -> "Table":
        return replace(self, rows=rows)

    def without_units(self) -> "Table":
        """Leave out up to two first rows that hold words where the next has numbers."""
        top = 0
        while top < min(2, len(self.rows) - 1) and _is_units(self.rows[top][1]):
            top += 1
        return self.only(self.rows[top:]) if top else self

    def find(self, column: Column) -> str | None:
        """Return the plain name under which the table has this column, if it does."""
        return self.names[self.position(column)] if _positions(self.names, column) else None

    def position(self, column: Column) -> int:
        found = _positions(self.names, column)
        if not found:
            mend = suggest(_label(column), filter(None, self.names))
            raise self.error(self.header_line, f"there is no column '{_label(column)}'", mend)
        if len(found) > 1:
            raise self.error(self.header_line, f"two columns are called '{_label(column)}'", "Rename one of them.")
        return found[0]

    def texts(self, column: Column) -> list[str]:
        position = self.position(column)
        texts = [cell_at(cells, position) for _, cells in self.rows]
        if UNSAVED in texts:
            cause = f"'{self.names[position]}' is a formula with no saved result"
            raise self.error(
                self.rows[texts.index(UNSAVED)][0], cause, "Open the workbook in a spreadsheet and save it."
            )
        return texts

    def optional_texts(self, column: Column) -> list[str]:
        """Return a column that may be absent, with "" for each missing value."""
        texts = self.texts(column) if self.find(column) else [""] * len(self.rows)
        return ["" if text.casefold() in NO_VALUE else text for text in texts]

    def optional_numbers(self, column: Column) -> list[float]:
        """Return a column that may be absent, with NaN for each missing value."""
        return self.numbers(column, blank=math.nan) if self.find(column) else [math.nan] * len(self.rows)

    def numbers(self, column: Column, blank: float | None = None) -> list[float]:
        """Read a column of finite numbers. A cell with no value is `blank`, or is refused if that is None."""
        name, cells = self.names[self.position(column)], self.texts(column)
        decimal = self.source.hints.decimal or self._decimal_mark(name, cells)
        values = []
        for (line, _), cell in zip(self.rows, cells, strict=True):
            value = value_of(cell, decimal)
            if value is None and blank is not None and cell.casefold() in NO_VALUE:
                value = blank
            elif value is None or not math.isfinite(value):
                cause = f"the value of '{name}' is {cell[:40]!r}, which is not a number"
                raise self.error(line, cause, f"Write a number such as 0{decimal}5, with no unit.")
            elif abs(value) > LARGEST:
                cause = f"the value of '{name}' is {value:g}, which is too large"
                raise self.error(line, cause, f"Keep it below {LARGEST:g}.")
            values.append(value)
        return values

    def check_widths(self) -> None:
        """A cell too many or too few moves its neighbours to other columns. Only closing remarks may be left out."""
        width = len(self.names)
        if self.sheet.title is not None or all(len(cells) == width for _, cells in self.rows):
            return  # A workbook's cells cannot slip.
        needed = 0
        for _, cells in self.rows:
            needed = next((at for at in range(min(len(cells), width), needed, -1) if is_numeral(cells[at - 1])), needed)
        for line, cells in self.rows:
            if any(cells[width:]):
                mend = "Name every column; use a decimal point, or separate the columns with semicolons."
                raise self.error(line, "the row has more cells than the header", mend)
            if len(cells) < needed:
                raise self.error(line, "the row has fewer cells than the header", "Give a cell for every column.")

    def _decimal_mark(self, name: str, cells: list[str]) -> str:
        """1,234 and 1.234 have two readings. The column's other cells decide, then the other columns."""
        marks = {cell: marks_of(cell) for cell in set(cells)}
        shown = {each for each in marks.values() if len(each) == 1}
        doubt = next((row for row, cell in enumerate(cells) if len(marks[cell]) == 2), None)
        if len(shown) == 2:
            first = next(marks[cell] for cell in cells if len(marks[cell]) == 1)
            row = next(row for row, cell in enumerate(cells) if marks[cell] == ".,".replace(first, ""))
            cause = f"'{cells[row]}' is ambiguous, since '{name}' has both decimal points and decimal commas"
            raise self.error(self.rows[row][0], cause, "Use one decimal mark throughout.")
        if doubt is None:
            return shown.pop() if shown else "."
        doubted = {"." if "." in cell else "," for cell, each in marks.items() if len(each) == 2}
        own, line = "." if "." in cells[doubt] else ",", self.rows[doubt][0]
        if shown == doubted == {own}:
            return own
        if shown and any(map(marks_thousands, marks)):
            return shown.pop()
        cause = f"'{cells[doubt]}' in '{name}' is ambiguous: its mark may set off decimals or thousands"
        mend = "Set " + self.source.setting('decimal = "." or decimal = ","') + "."
        if shown == {"."} and doubted == {self.sheet.separator}:  # A comma that is quoted, among decimal points.
            self.warn(line, f"{cause}. {mend} It is read as a thousands mark")
            return "."
        if not shown and len(doubted) == 1 and (mark := self._mark_by_other_columns(own, line, f"{cause}. {mend}")):
            return mark
        raise self.error(line, cause, mend)

    def _mark_by_other_columns(self, mark: str, line: int, doubt: str) -> str | None:
        """Return the decimal mark of a column whose only `mark` is in doubt, or None if nothing settles it."""
        cells = {cell for row, cells in self.sheet.rows if row > self.header_line for cell in cells}
        elsewhere, other, separator = marks_shown(cells), ".,".replace(mark, ""), self.sheet.separator
        if elsewhere == {other}:
            if separator == mark or any(map(marks_thousands, cells)):
                return other
            # Semicolons between the cells speak for a decimal comma, and commas for a decimal point.
            if separator == (";" if mark == "," else ","):
                return None
            self.warn(line, f"{doubt} It is read as a thousands mark")
            return other
        if elsewhere == {mark} or (mark == "." and separator == "," and "," not in elsewhere):
            return mark
        if elsewhere or (mark == "," and separator != ";"):
            return None
        if separator == ";":
            self.warn(line, f"{doubt} It is read as a decimal mark")
        return mark


@lru_cache(maxsize=8192)
def _loose(name: str) -> str:
    return re.sub(r"[ _-]+", "", plain(name)).lstrip("#")


def _spellings(column: Column) -> Sequence[str | re.Pattern[str]]:
    return [column] if isinstance(column, str | re.Pattern) else column


def _positions(names: Sequence[str], column: Column) -> list[int]:
    for name in _spellings(column):
        if isinstance(name, re.Pattern):
            found = [index for index, each in enumerate(names) if name.fullmatch(each)]
        elif plain(name) in names:
            found = [index for index, each in enumerate(names) if each == plain(name)]
        else:
            found = [index for index, each in enumerate(names) if each and _loose(each) == _loose(name)]
        if found:
            return found
    return []


def _label(column: Column) -> str:
    first = _spellings(column)[0]
    return first if isinstance(first, str) else first.pattern


def _is_remark(cells: list[str]) -> bool:
    """Whether the row begins with # or //. An id may begin with # too, but then numbers follow it."""
    return bool(_REMARK.match(cells[0])) and not any(map(is_numeral, cells[1:]))


def _is_footnote(cells: list[str]) -> bool:
    """Whether the row is a line of text, or a row of totals."""
    words = [cell for cell in cells if cell and not is_numeral(cell)]
    if words and all(map(_TOTAL.fullmatch, words)) and next(filter(None, cells)) == words[0]:
        return True
    return not any(cells[1:]) and bool(re.match(r"[*(]*\s*[^\W\d]{2,}:?\s", cells[0]))


def _is_units(cells: list[str]) -> bool:
    """A missing value or a spreadsheet's error is no unit, and dropping it would move the other rows up."""
    words = [cell for cell in cells if cell.casefold() not in NO_VALUE]
    data = any(cell.startswith(("#", "=")) or re.search(r"(?<![^\W\d])(?<![/^])\d", cell) for cell in words)
    return not data and (bool(words) or (len(cells) > 1 and "-" in cells))
