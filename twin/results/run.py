"""The data of a run, and how it is written to a folder."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.errors import bad_input
from scenarios.loading.export import resolved_files
from scenarios.scenario import Scenario
from twin.results.folder import (
    ANOTHER_FOLDER,
    REPORT_FILE,
    SUMMARY_FILE,
    TRACEBACKS_FILE,
    check_writable,
    is_report,
    write_files,
    write_summary,
    write_table,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RunData:
    """What a run's folder holds, and what a report draws. Each DataFrame is saved as the CSV file of its name."""

    scenario: Scenario
    summary: dict[str, Any]
    periods: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame
    generators: pd.DataFrame
    renewables: pd.DataFrame
    stations: pd.DataFrame
    roads: pd.DataFrame
    events: pd.DataFrame
    tracebacks: str = ""
    """The controller's own traceback for each of its errors and missed deadlines; the text of tracebacks.txt."""


TABLES = tuple(field.name for field in fields(RunData) if field.type is pd.DataFrame)


def prepare(folder: Path, scenario: Scenario) -> None:
    """Make sure that a run can be written to `folder`, and that nothing but an earlier run would be lost."""
    check_writable(folder)
    files = (SUMMARY_FILE, TRACEBACKS_FILE, *(f"{table}.csv" for table in TABLES), *resolved_files(scenario))
    paths = [folder / name for name in files]
    replaceable = _holds_a_run(folder)
    taken = [path for path in paths if path.is_dir() or (path.exists() and not replaceable)]
    if taken := taken + [parent for parent in {path.parent for path in paths} if parent.is_file()]:
        names = ", ".join(str(path.relative_to(folder)) for path in taken)
        raise bad_input(folder, "--out", f"the run would overwrite {names}, which no run wrote", ANOTHER_FOLDER)


def write_run(folder: Path, run: RunData) -> None:
    """Write every file of a run but its report."""
    prepare(folder, run.scenario)
    summary = run.summary
    # Until the last file is written the summary says so, and no mix of two runs can pass for one.
    write_summary(folder, {"format": summary["format"], "status": "writing", "provenance": summary["provenance"]})
    if is_report(folder / REPORT_FILE):
        (folder / REPORT_FILE).unlink()
    for name in TABLES:
        write_table(getattr(run, name), folder / f"{name}.csv")
    (folder / TRACEBACKS_FILE).unlink(missing_ok=True)
    if run.tracebacks:
        (folder / TRACEBACKS_FILE).write_text(run.tracebacks, encoding="utf-8", errors="backslashreplace", newline="\n")
    write_files(folder, resolved_files(run.scenario))
    write_summary(folder, summary)


def _holds_a_run(folder: Path) -> bool:
    try:
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
        return "v2g-twin" in summary["provenance"]["versions"] and summary.get("kind") != "study"
    except (OSError, ValueError, KeyError, TypeError):
        return False
