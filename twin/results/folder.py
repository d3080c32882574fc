"""A run's folder."""

import itertools
import json
import os
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.errors import bad_input
from scenarios.saving import resolved_files
from scenarios.scenario import Scenario
from twin.results.csv_files import write_table

RUNS = Path("runs")
SUMMARY_FILE = "summary.json"
TRACEBACKS_FILE = "tracebacks.txt"
REPORT_FILE = "report.html"
_REPORT_MARK = b'<meta name="generator" content="v2g-twin'
_MEND = "Choose another folder with --out."


def new_folder(scenario: Scenario, controller: str, seed: int) -> Path:
    """Make a folder under runs/ that did not exist, and return it."""
    # Of FILE.py:Class the class says most.
    stem = f"{plain_name(scenario.name)}-{plain_name(controller.rpartition(':')[2])}-seed{seed}"
    for number in itertools.count(1):
        folder = RUNS / (stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if folder.exists():
                continue
            raise bad_input(folder, "", f"the folder cannot be made ({error.strerror})", _MEND) from None
        break
    return folder


def plain_name(name: str) -> str:
    """Return a part of a folder's name. A file system counts a name's bytes."""
    return re.sub(r"[^\w-]+", "_", name[:60].encode(errors="replace")[:80].decode(errors="ignore"))


def check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise bad_input(folder, "--out", f"the folder cannot be written ({error.strerror})", _MEND) from None


def check_runs_writable() -> None:
    """Make sure that a new folder can be made under runs/, without making runs/ itself."""
    check_writable(RUNS if RUNS.exists() else RUNS.parent)


def prepare(folder: Path, scenario: Scenario, tables: Iterable[str]) -> None:
    """Make sure that a run can be written to `folder`, and that nothing but an earlier run would be lost."""
    check_writable(folder)
    files = (SUMMARY_FILE, TRACEBACKS_FILE, *(f"{table}.csv" for table in tables), *resolved_files(scenario))
    paths = [folder / name for name in files]
    replaceable = _holds_a_run(folder)
    taken = [path for path in paths if path.is_dir() or (path.exists() and not replaceable)]
    if taken := taken + [parent for parent in {path.parent for path in paths} if parent.is_file()]:
        names = ", ".join(str(path.relative_to(folder)) for path in taken)
        raise bad_input(folder, "--out", f"the run would overwrite {names}, which no run wrote", _MEND)


def write_run(
    folder: Path, scenario: Scenario, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], tracebacks: str
) -> None:
    # Until the last file is written the summary says so, and no mix of two runs can pass for one.
    write_summary(folder, {"format": summary["format"], "status": "writing", "provenance": summary["provenance"]})
    if is_report(folder / REPORT_FILE):
        (folder / REPORT_FILE).unlink()
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    (folder / TRACEBACKS_FILE).unlink(missing_ok=True)
    if tracebacks:
        (folder / TRACEBACKS_FILE).write_text(tracebacks, encoding="utf-8", errors="backslashreplace", newline="\n")
    write_files(folder, resolved_files(scenario))
    write_summary(folder, summary)


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def is_report(path: Path) -> bool:
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return _REPORT_MARK in file.read(500)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    unfinished = folder / f".{SUMMARY_FILE}.part"
    unfinished.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    unfinished.replace(folder / SUMMARY_FILE)


def _holds_a_run(folder: Path) -> bool:
    try:
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
        return "v2g-twin" in summary["provenance"]["versions"] and summary.get("kind") != "study"
    except (OSError, ValueError, KeyError, TypeError):
        return False
