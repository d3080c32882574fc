"""A run's outcome in memory."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.scenario import Scenario
from twin.results.folder import prepare, write_run


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """`summary` is what summary.json holds, and each table is the CSV file of its name."""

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

    def __repr__(self) -> str:
        summary = self.summary
        run = f"{self.scenario.name} under {summary['provenance']['controller']}"
        return f"<Result of {run}: {summary['status']}, {summary['periods_simulated']} periods>"

    def save(self, folder: str | os.PathLike[str], report: bool = True) -> None:
        """Write the run's files. They replace an earlier run in `folder`, but never files of another origin."""
        prepare(Path(folder), self.scenario, TABLES)
        tables = {name: getattr(self, name) for name in TABLES}
        write_run(Path(folder), self.scenario, self.summary, tables, self.tracebacks)
        if report:
            from twin.reports.api import report_after_saving

            report_after_saving(self, folder)


TABLES = tuple(field.name for field in fields(Result) if field.type is pd.DataFrame)
