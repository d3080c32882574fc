"""The results that users hold: a run that can save itself with its report, and the way to read results back."""

import os
from dataclasses import dataclass

from scenarios.files import path_of, saving
from twin.results.reader import read_results
from twin.results.run import RunData, written
from twin.results.study import Study


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(RunData):
    """The outcome of a run. `summary` is what summary.json holds, and each table is the CSV file of its name."""

    def __repr__(self) -> str:
        summary = self.summary
        run = f"{self.scenario.name} under {summary['provenance']['controller']}"
        alerts = ", ".join(alert["figure"] for alert in summary.get("alerts", ()))
        state = f"{summary['status']}, {summary['periods_simulated']} periods"
        return f"<Result of {run}: {state}{f'; alerts on {alerts}' if alerts else ''}>"

    def save(self, folder: str | os.PathLike[str], report: bool = True) -> None:
        """Write the run's files. They replace an earlier run in `folder`, but never files of another origin.

        Raises `InputError`, and then the earlier run is as it was.
        """
        with saving(self), written(path_of("folder", folder), self) as replacing:
            if report:
                # The reports are slow to import, and most runs of a study or a script are never saved.
                from twin.reports.api import report_after_saving

                report_after_saving(self, folder, replacing=replacing)


def load_results(folder: str | os.PathLike[str]) -> Result | Study:
    """Return what was saved in `folder`, as `twin.run` or `twin.study` returned it. Raises `InputError`."""
    saved = read_results(path_of("folder", folder))
    return Result(**vars(saved)) if isinstance(saved, RunData) else saved
