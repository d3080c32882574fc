"""`twin stress`."""

from pathlib import Path

import typer

from scenarios.loading.saving import RESOLVED_FILE
from twin.cli.reporting import Reporter, say
from twin.cli.stopping import stopping_in_order
from twin.progress import progress_bars
from twin.results.folder import check_runs_writable, new_folder, prepare
from twin.results.result import TABLES
from twin.studies.figures import FIGURES
from twin.studies.replaying import run_words
from twin.studies.stressing import CrashedError, Stress
from twin.studies.workforce import Workforce


def stress_command(reporter: Reporter, task: Stress, workforce: Workforce, out: Path | None) -> None:
    if out:
        prepare(out, task.scenario, TABLES)
    else:
        check_runs_writable()
    with stopping_in_order(), progress_bars(shown=True) as progress:
        try:
            result = task.worst_day(workforce, progress)
        except (ConnectionError, CrashedError) as error:
            say(f"Error: {error}.")
            reporter.answer({"status": "failed", "error": str(error)})
            raise typer.Exit(1) from None
    folder = out or new_folder(task.scenario, f"{task.spec.name}-stress", task.seed)
    found, figure = result.summary["stress"], FIGURES[task.figure]
    found["command"] = run_words(folder / RESOLVED_FILE, {}, task.spec, task.seed, task)
    result.save(folder)
    if failed := [day["error"] for day in found["days"] if day["status"] != "finished"]:
        say(f"Warning: the search ended at a day that could not be run: {failed[0]}")
    values = (("At the forecast", found["forecast"]), (f"The worst of {found['evaluations']} days", found["worst"]))
    reporter.answer(
        result.summary,
        f"{task.scenario.name} under {task.spec.name}: {figure.label}, {figure.unit}",
        *(f"{label}: {'none' if value is None else f'{value:,.6g}'}" for label, value in values),
        f"That day is in {folder}. To run it again:",
        found["command"] or "",
    )
