"""The files that the folders of runs and of studies share: the summary, the report and the CSV tables.

A user's text in a table is safe to open in a spreadsheet, and is read back as it was.
"""

import contextlib
import csv
import hashlib
import io
import itertools
import json
import operator
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.errors import WHOLE_FILE, bad_input
from scenarios.files import Changes, check_writable, is_report, writing
from scenarios.scenario import Scenario

SUMMARY_FILE = "summary.json"
TRACEBACKS_FILE = "tracebacks.txt"
REPORT_FILE = "report.html"
ANOTHER_FOLDER = "Choose another folder with --out."
MEND = "Restore the file as it was written, or run again."

_RUNS = Path("runs")
_FORMATS = (1,)
_FLAGS = {"true": True, "false": False}
_FORMULA_SIGNS = "=+-@\uff1d\uff0b\uff0d\uff20"
_BREAK = r"(?<=[;\t\r\n])"
"""A spreadsheet that expects semicolons or tabs begins a new cell here, whatever the quotation marks."""
_FORMULA_AHEAD = rf"""(?='*+[ "]*+[{re.escape(_FORMULA_SIGNS)}])"""
_INNER_FORMULA, _INNER_GUARD = re.compile(_BREAK + _FORMULA_AHEAD), re.compile(f"{_BREAK}'{_FORMULA_AHEAD}")


@contextlib.contextmanager
def run_folder(out: Path | None, scenario: Scenario, controller: str, seed: int) -> Iterator[Path]:
    """Give `out`, or else a folder under runs/ that did not exist, and that stays only if something is put in it."""
    if out:
        yield out
        return
    # A controller that is given as FILE.py:Class goes by its class.
    stem = f"{_plain_name(scenario.name)}-{_plain_name(controller.rpartition(':')[2])}-seed{seed}"
    with writing(_RUNS):
        _RUNS.mkdir(exist_ok=True)
        for number in itertools.count(1):
            with contextlib.suppress(FileExistsError):
                (folder := _RUNS / (stem if number == 1 else f"{stem}-{number}")).mkdir()
                break
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()


def study_folder(scenario: Scenario, identity: Sequence[object]) -> Path:
    """Return a folder under runs/. The same study always gets the same one, and so resumes."""
    digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:8]
    return _RUNS / f"{_plain_name(f'study-{scenario.name}')}-{digest}"


def check_runs_writable() -> None:
    """Make sure that a new folder can be made under runs/, without making runs/ itself."""
    check_writable(_RUNS if _RUNS.exists() else _RUNS.parent)


def refuse_to_overwrite(folder: Path, names: Sequence[str], writer: str) -> None:
    """Raise `InputError` if there are any `names`. The `writer` is "run" or "study"."""
    if names:
        cause = f"the {writer} would overwrite {', '.join(names)}, which no {writer} wrote"
        raise bad_input(folder, "--out", cause, ANOTHER_FOLDER)


def unfinished(folder: Path, summary: Mapping[str, Any], *stale: str) -> Changes:
    """Yield a `summary` that says the folder is unfinished, and the removal of its report and the `stale` files."""
    yield folder / SUMMARY_FILE, summary_bytes(summary)
    if is_report(folder / REPORT_FILE):
        yield folder / REPORT_FILE, None
    yield from ((folder / name, None) for name in stale)


def summary_bytes(summary: Mapping[str, Any]) -> bytes:
    return (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()


def read_summary(folder: Path) -> dict[str, Any]:
    """Return the summary of a run or a study that was written to its end. Raises `InputError`."""
    path = folder / SUMMARY_FILE
    try:
        summary = json.loads(path.read_bytes())
        version, _ = operator.index(summary["format"]), summary["provenance"]["versions"]["v2g-twin"]
    except OSError as error:
        mend = f"Give the folder that a run or a study wrote, which holds {SUMMARY_FILE}."
        raise bad_input(folder, "", f"there are no results here ({error.strerror})", mend) from None
    except json.JSONDecodeError as error:
        raise bad_input(path, f"line {error.lineno}", f"the JSON is damaged or cut short ({error.msg})", MEND) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise bad_input(path, WHOLE_FILE, "this is not the summary of a run or a study", MEND) from None
    if version not in _FORMATS:
        raise bad_input(path, "format", f"format {version!r} is not known to this release", "Upgrade v2g-twin.")
    if summary.get("status") == "writing":
        mend = "Wait for the command that is writing it, or run again."
        raise bad_input(path, "status", "the folder was not written to its end", mend)
    return dict(summary)


def table_bytes(table: pd.DataFrame) -> bytes:
    texts = {str(name): table[name].map(_guarded) for name in table.select_dtypes(exclude=["number", "bool"])}
    # Before Python 3.13, csv leaves a carriage return unquoted unless lines end with one.
    returns = any("\r" in str(cell) for column in texts.values() for cell in set(column))
    table.assign(**texts).to_csv(
        content := io.BytesIO(),
        index=False,
        float_format="%.10g",
        lineterminator="\n",
        errors="backslashreplace",
        quoting=csv.QUOTE_ALL if returns else csv.QUOTE_MINIMAL,
    )
    return content.getvalue()


def read_table(path: Path, types: Mapping[str, str], required: Collection[str]) -> pd.DataFrame:
    """Read what `table_bytes` gave. Raises `InputError`.

    `types` gives columns as "text", "bool", "int64" or "Int64". Any other is of floats, or of text if it holds some and
    is not `required`.
    """
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            cells = pd.read_csv(path, dtype=str, na_filter=False, encoding="utf-8-sig", index_col=False)
    except OSError as error:
        raise bad_input(path, WHOLE_FILE, f"the table cannot be read ({error.strerror})", MEND) from None
    except (ValueError, pd.errors.ParserWarning) as error:
        cause = f"this is not the table as it was written ({str(error).strip()})"
        raise bad_input(path, WHOLE_FILE, cause, MEND) from None
    if missing := [name for name in required if name not in cells]:
        raise bad_input(path, "line 1", f"the header lacks {', '.join(missing)}", MEND)
    return pd.DataFrame({name: _typed(path, cells[name], types.get(name), name in required) for name in cells.columns})


def _plain_name(name: str) -> str:
    """Return `name` as a part of a folder's name. It is cut by bytes too, since a file system counts those."""
    return re.sub(r"[^\w-]+", "_", name[:60].encode(errors="replace")[:80].decode(errors="ignore"))


def _typed(path: Path, cells: "pd.Series[str]", kind: str | None, required: bool) -> "pd.Series":
    if kind == "text":
        return cells.map({cell: _restored(cell) for cell in set(cells)}).astype(str)
    values = cells.str.lower().map(_FLAGS) if kind == "bool" else pd.to_numeric(cells, errors="coerce").astype(float)
    wrong = values.isna() & ((cells != "") | (kind in ("bool", "int64")))
    if kind in ("int64", "Int64"):
        wrong |= values.notna() & ((values % 1 != 0) | (values.abs() > 2.0**63))
    if not wrong.any():
        return values.astype(pd.api.types.pandas_dtype(kind or "float64"))
    if kind is None and not required:
        return _typed(path, cells, "bool" if set(cells) <= {"True", "False"} else "text", required)
    row = int(wrong.to_numpy().argmax())
    wanted = {"bool": "True or False", None: "a number"}.get(kind, "a whole number")
    raise bad_input(path, f"row {row + 2}, {cells.name}", f"{cells.iloc[row]!r} is not {wanted}", MEND)


def _like_a_formula(cell: str) -> bool:
    """Look past the apostrophes that are there already, so that the one added can always be taken off again."""
    return cell.lstrip("'").lstrip().startswith(tuple(_FORMULA_SIGNS))


def _guarded(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    return _INNER_FORMULA.sub("'", f"'{cell}" if _like_a_formula(cell) else cell)


def _restored(cell: str) -> str:
    cell = _INNER_GUARD.sub("", cell)
    return cell.removeprefix("'") if _like_a_formula(cell) else cell
