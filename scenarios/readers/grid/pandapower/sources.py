"""A feeder from what `pandapower.to_json` or `to_excel` writes, or from a network that ships with pandapower.

The `_module` and `_class` that a file names are never looked up.
"""

import contextlib
import inspect
import json
import logging
import random
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from scenarios import limits
from scenarios.errors import WHOLE_FILE, bad_input, suggest
from scenarios.feeder import Feeder
from scenarios.readers.grid.pandapower.feeder import to_feeder
from scenarios.readers.grid.pandapower.tables import (
    CONVERT,
    SAVE_AGAIN,
    Net,
    Refusal,
    Table,
    bears_on_the_flow,
    is_users_own,
)
from scenarios.readers.tables.sheet import Exact, Sheet, cell_at, workbook_sheets
from scenarios.readers.tables.table import TableFile, plain
from scenarios.readers.tables.timeline import TIME_NAME
from scenarios.readers.text import BinaryFile, TextFile, nests_too_deep

PREFIX = "pandapower:"

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_PLAIN_NUMBER = re.compile(r"(?!-?[1-9]\d{0,2}\.\d{3}$)-?\d{1,20}(\.\d{1,20})?([eE][-+]?\d{1,3})?", re.ASCII)
"""Text that is a number in every country, which 1.234 and 0,5 are not."""
_NO_SERIES = re.compile(r'"columns": ?\[(?:"time")?\]|"index": ?\[\]')
_INDEX_HEADINGS = ("", "index", "unnamed: 0")
_WORDS = {"": None, "true": True, "false": False}


def read_json(file: TextFile) -> Feeder:
    refuse = partial(bad_input, file.path, WHOLE_FILE)
    content = _content(file)
    if isinstance(content, dict) and isinstance(bus := content.get("bus"), dict) and "vn_kv" in bus:
        raise refuse("pandapower 1 wrote this network, in a layout that is no longer used", CONVERT)
    if not isinstance(content, dict) or not _is_table(content.get("bus")):
        raise refuse("this is not a pandapower network: it has no table of buses", SAVE_AGAIN)
    tables = {
        name: _json_table(name, entry, partial(bad_input, file.path, f"table '{name:.40}'"))
        for name, entry in content.items()
        if bears_on_the_flow(name) and _is_table(entry)
    }
    others = {name: _unwrapped(entry) for name, entry in content.items() if name not in tables}
    own = [name for name, entry in content.items() if is_users_own(name) and _is_table(entry)]
    return to_feeder(Net(file.path, tables, others, refuse, own, list(_json_series(content))))


def read_excel(file: BinaryFile) -> Feeder:
    refuse = partial(bad_input, file.path, WHOLE_FILE)
    tables: dict[str, Table] = {}
    parameters: dict[str, object] = {}
    own, series = [], []
    for sheet in workbook_sheets(file):
        name = _plain(str(sheet.title))
        if name in tables:
            raise sheet.error(None, f"two sheets are called '{name}'", "Keep one of them.")
        if name.endswith("_profiles"):
            series += [name.removesuffix("_profiles")] * _has_series(sheet)
        elif bears_on_the_flow(name) or name in ("parameters", "user_pf_options"):
            tables[name] = _excel_table(name, sheet)
        elif is_users_own(name) and sheet.rows:
            own.append(name)
    if "bus" not in tables:
        raise refuse("this is not a pandapower network: it has no sheet 'bus'", SAVE_AGAIN)
    parameters |= _settings(tables.pop("parameters", None))
    parameters["user_pf_options"] = _settings(tables.pop("user_pf_options", None))
    return to_feeder(Net(file.path, tables, parameters, refuse, own, series))


def load_series(network: TableFile) -> TableFile:
    """Return the table `net.profiles["load"]` of a network's file that has one."""
    if not isinstance(file := network.file, TextFile):
        return network.on_sheet("load_profiles")
    title = "profiles.load"
    table = _json_table(title, _json_series(_content(file))["load"], partial(bad_input, file.path, f"table '{title}'"))
    names = [str(name) for name in table.columns]
    # Times may be the index, and a year of unused reactive power would double the work.
    kept = [column for column, name in enumerate(names) if not name.endswith("_qload")]
    rows = [(0, ["" if any(TIME_NAME.fullmatch(plain(name)) for name in names) else "time", *(names[c] for c in kept)])]
    for row, (index, cells, refuse) in enumerate(table.rows, start=1):
        if len(cells) != len(names):
            raise refuse(f"row {row} does not have one cell for each column's name", SAVE_AGAIN)
        rows.append((row, [_cell(index), *(_cell(cells[column]) for column in kept)]))
    return network.holding(Sheet(file.path, rows, title, kind="table"))


def read_named(name: str, refuse: Refusal) -> Feeder:
    """Build the network `name`. `refuse` makes the error from a cause and a mend."""
    import pandapower.networks

    builders = {
        known: function
        for known, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and _needs_no_argument(function)
    }
    if name not in builders:
        raise refuse(f"pandapower has no network '{name}'", suggest(name, builders))
    with _quiet_and_seeded():
        net = builders[name]()
    return convert(net, refuse, PREFIX + name)


def convert(net: Any, refuse: Refusal, source: str = "the network") -> Feeder:
    """Convert a network that pandapower holds in memory."""
    frames = {name: entry for name, entry in net.items() if hasattr(entry, "columns")}
    tables = {name: _frame_table(name, frame, refuse) for name, frame in frames.items() if bears_on_the_flow(name)}
    others = {name: net[name] for name in net if name not in frames}
    return to_feeder(Net(source, tables, others, refuse, [name for name in frames if is_users_own(name)]))


def _content(file: TextFile) -> Any:
    refuse = partial(bad_input, file.path, WHOLE_FILE)
    content = _unwrapped(_parse(file.text, refuse))
    # Early releases of pandapower 2 wrote the whole network as one string.
    return _parse(content, refuse) if isinstance(content, str) else content


def _json_series(content: dict[str, Any]) -> dict[str, Any]:
    """Return the tables of `net.profiles`, but for those that are empty or have only times. None is parsed."""
    profiles = _unwrapped(content.get("profiles"))
    tables = profiles.items() if isinstance(profiles, dict) else ()
    return {name: each for name, each in tables if _is_table(each) and not _NO_SERIES.search(str(_unwrapped(each)))}


def _has_series(sheet: Sheet) -> bool:
    return len(sheet.rows) > 1 and any(_plain(name) not in (*_INDEX_HEADINGS, "time") for name in sheet.rows[0][1])


def _cell(value: object) -> str:
    """Spell a value of JSON as a workbook's cell."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value))
    return "" if value is None else str(value).strip()


def _parse(text: str, refuse: Refusal) -> Any:
    if nests_too_deep(_STRING.sub("", text)):
        raise refuse(limits.NESTING.cause(), limits.NESTING.mend)
    try:
        return json.loads(text, object_pairs_hook=_once_each)
    except ValueError as error:
        raise refuse(f"this is not valid JSON ({error!s:.100})", SAVE_AGAIN) from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        raise ValueError(f"{Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice")
    return entries


def _unwrapped(entry: Any) -> Any:
    return entry["_object"] if isinstance(entry, dict) and "_object" in entry else entry


def _is_table(entry: object) -> bool:
    return isinstance(entry, dict) and ("DataFrame" in str(entry.get("_class")) or "orient" in entry)


def _json_table(name: str, entry: dict[str, Any], refuse: Refusal) -> Table:
    frame = _unwrapped(entry)
    frame = _parse(frame, refuse) if isinstance(frame, str) else frame
    columns, index, data = (
        frame.get(part) if isinstance(frame, dict) else None for part in ("columns", "index", "data")
    )
    if not (isinstance(columns, list) and isinstance(index, list) and isinstance(data, list)):
        raise refuse("the table does not have the parts 'columns', 'index' and 'data'", SAVE_AGAIN)
    if len(index) != len(data) or not all(isinstance(cells, list) for cells in data):
        raise refuse("the table does not have one row for each index", SAVE_AGAIN)
    return Table(name, columns, [(label, cells, refuse) for label, cells in zip(index, data, strict=True)])


def _excel_table(name: str, sheet: Sheet) -> Table:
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


def _frame_table(name: str, frame: Any, refuse: Refusal) -> Table:
    parts = frame.astype(object).where(frame.notna(), None).to_dict("split")
    rows = zip(parts["index"], parts["data"], strict=False)
    return Table(name, parts["columns"], [(index, cells, refuse) for index, cells in rows])


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


@contextlib.contextmanager
def _quiet_and_seeded() -> Iterator[None]:
    """Some builders run a flow and advise on its speed. Some draw cable types, yet a name must mean one feeder."""
    logger, state = logging.getLogger("pandapower"), random.getstate()
    level = logger.level
    logger.setLevel(logging.ERROR)
    random.seed(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
        random.setstate(state)
