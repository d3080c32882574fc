"""What `pandapower.to_excel` writes: a sheet for each table, with the index in a column that has no heading."""

import re
from functools import partial

from scenarios.errors import WHOLE_FILE, bad_input
from scenarios.readers.pandapower_format.tables import SAVE_AGAIN, Net, Table, bears_on_the_flow
from scenarios.readers.sheet import Exact, Sheet, cell_at
from scenarios.readers.text import BinaryFile
from scenarios.readers.workbook import workbook_sheets

_PLAIN_NUMBER = re.compile(r"(?!-?[1-9]\d{0,2}\.\d{3}$)-?\d{1,20}(\.\d{1,20})?([eE][-+]?\d{1,3})?", re.ASCII)
"""Text that is a number in every country, which 1.234 and 0,5 are not."""
_INDEX_HEADINGS = ("", "index", "unnamed: 0")
_WORDS = {"": None, "true": True, "false": False}


def excel_net(file: BinaryFile) -> Net:
    refuse = partial(bad_input, file.path, WHOLE_FILE)
    tables: dict[str, Table] = {}
    parameters: dict[str, object] = {}
    for sheet in workbook_sheets(file):
        name = _plain(str(sheet.title))
        if name in tables:
            raise sheet.error(None, f"two sheets are called '{name}'", "Keep one of them.")
        if name.endswith("_profiles"):
            parameters["profiles"] = True
        elif bears_on_the_flow(name):
            tables[name] = _table(name, sheet)
    if "bus" not in tables:
        raise refuse("this is not a pandapower network: it has no sheet 'bus'", SAVE_AGAIN)
    parameters |= _settings(tables.pop("parameters", None))
    parameters["user_pf_options"] = _settings(tables.pop("user_pf_options", None))
    return Net(file.path, tables, parameters, refuse)


def _table(name: str, sheet: Sheet) -> Table:
    """A title has one cell, and may stand above the header. Columns that are empty throughout count for nothing."""
    first = next((place for place, (_, cells) in enumerate(sheet.rows) if sum(map(bool, cells)) > 1), 0)
    if first and not cell_at(sheet.rows[first - 1][1], 0) and isinstance(sheet.rows[first][1][0], Exact):
        first -= 1  # The header of a table with one column.
    rows = sheet.rows[first:]
    if not rows:
        return Table(name, (), ())
    header = rows[0][1]
    filled = sorted({column for _, cells in rows for column, cell in enumerate(cells) if cell})
    index = next((column for column in filled if _plain(cell_at(header, column)) in _INDEX_HEADINGS), filled[0])
    named = [column for column in filled if column != index and cell_at(header, column)]
    return Table(
        name,
        [_plain(header[column]) for column in named],
        [
            (
                _value(cell_at(cells, index)),
                [_value(cell_at(cells, each)) for each in named],
                partial(sheet.error, line),
            )
            for line, cells in rows[1:]
        ],
    )


def _settings(table: Table | None) -> dict[str, object]:
    """Return the one row of a table of settings. Early releases wrote them down a column instead."""
    if table is None or not table.rows:
        return {}
    if list(table.columns) == ["parameter"]:
        return {str(name): cells[0] for name, cells, _ in table.rows}
    return dict(zip(map(str, table.columns), table.rows[0][1], strict=True))


def _plain(name: str) -> str:
    return name.strip().lower()


def _value(cell: str) -> object:
    if isinstance(cell, Exact) or _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    return _WORDS.get(cell.lower(), str(cell))
