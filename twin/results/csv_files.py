"""A table of results as a CSV file, and back. Users' text is safe in a spreadsheet, and returns as it was."""

import csv
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from scenarios.errors import WHOLE_FILE, bad_input

MEND = "Restore the file as it was written, or run again."
_FLAGS = {"true": True, "false": False}
_FORMULA_SIGNS = "=+-@\uff1d\uff0b\uff0d\uff20"
_BREAK = r"(?<=[;\t\r\n])"
"""A spreadsheet that expects semicolons or tabs begins a new cell here, whatever the quotation marks."""
_FORMULA_AHEAD = rf"""(?='*+[ "]*+[{re.escape(_FORMULA_SIGNS)}])"""
_INNER_FORMULA, _INNER_GUARD = re.compile(_BREAK + _FORMULA_AHEAD), re.compile(f"{_BREAK}'{_FORMULA_AHEAD}")


def write_table(table: pd.DataFrame, path: Path) -> None:
    texts = {str(name): table[name].map(_guarded) for name in table.select_dtypes(exclude=["number", "bool"])}
    # Before Python 3.13, csv leaves a carriage return unquoted unless lines end with one.
    returns = any("\r" in str(cell) for column in texts.values() for cell in set(column))
    table.assign(**texts).to_csv(
        path,
        index=False,
        float_format="%.10g",
        lineterminator="\n",
        errors="backslashreplace",
        quoting=csv.QUOTE_ALL if returns else csv.QUOTE_MINIMAL,
    )


def read_table(path: Path, types: Mapping[str, str], required: Collection[str]) -> pd.DataFrame:
    """Read what `write_table` wrote. Raises `InputError`.

    `types` gives columns as "text", "bool", "int64" or "Int64". Any other is of floats, or of text if it holds some and
    is not `required`.
    """
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            cells = pd.read_csv(path, dtype=str, na_filter=False, encoding="utf-8-sig", index_col=False)
    except OSError as error:
        raise bad_input(path, WHOLE_FILE, f"the table cannot be read ({error.strerror})", MEND) from None
    except (ValueError, pd.errors.ParserWarning) as error:
        raise bad_input(
            path, WHOLE_FILE, f"this is not the table as it was written ({str(error).strip()})", MEND
        ) from None
    if missing := [name for name in required if name not in cells]:
        raise bad_input(path, "line 1", f"the header lacks {', '.join(missing)}", MEND)
    return pd.DataFrame({name: _typed(path, cells[name], types.get(name), name in required) for name in cells.columns})


def _typed(path: Path, cells: "pd.Series[str]", kind: str | None, required: bool) -> "pd.Series":
    if kind == "text":
        return cells.map({cell: _restored(cell) for cell in set(cells)}).astype(str)
    values = cells.str.lower().map(_FLAGS) if kind == "bool" else pd.to_numeric(cells, errors="coerce").astype(float)
    wrong = values.isna() & ((cells != "") | (kind in ("bool", "int64")))
    if kind in ("int64", "Int64"):
        wrong |= values.notna() & (values % 1 != 0)
    if not wrong.any():
        return values.astype(pd.api.types.pandas_dtype(kind or "float64"))
    if kind is None and not required:
        return _typed(path, cells, "bool" if set(cells) <= {"True", "False"} else "text", required)
    row = int(wrong.to_numpy().argmax())
    wanted = {"bool": "True or False", None: "a number"}.get(kind, "a whole number")
    raise bad_input(path, f"row {row + 2}, {cells.name}", f"{cells.iloc[row]!r} is not {wanted}", MEND)


def _like_a_formula(cell: str) -> bool:
    """Apostrophes that are there already are looked past, so that the one added can always be taken off again."""
    return cell.lstrip("'").lstrip().startswith(tuple(_FORMULA_SIGNS))


def _guarded(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    return _INNER_FORMULA.sub("'", f"'{cell}" if _like_a_formula(cell) else cell)


def _restored(cell: str) -> str:
    cell = _INNER_GUARD.sub("", cell)
    return cell.removeprefix("'") if _like_a_formula(cell) else cell
