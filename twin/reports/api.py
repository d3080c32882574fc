"""The report of a run, a study or a training: as one HTML file, or as figures for notebooks and papers."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from jinja2 import UndefinedError

from scenarios.errors import InputError, bad_input, warn
from scenarios.files import WriteError, is_report, path_of, write_whole, writing
from twin.reports.day import Day
from twin.reports.export import save_charts
from twin.reports.panels import Chart
from twin.reports.replay.picture import picture
from twin.reports.run.page import run_page, run_sections
from twin.reports.study import study_charts, study_page
from twin.reports.training import Training, read_training, training_page, training_sections
from twin.results.folder import MEND, REPORT_FILE
from twin.results.reader import read_results
from twin.results.run import RunData
from twin.results.study import Study
from twin.tracebacks import described

Source = RunData | Study | str | os.PathLike[str]
_Subject = RunData | Study | Training


@dataclass(frozen=True)
class Snapshot:
    """The replay's picture at one grid step. A notebook shows it."""

    minute: float
    """When that step begins."""
    svg: str = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        if (file := path_of("path", path)).suffix.lower() != ".svg":
            raise bad_input(path, "", "a snapshot is an SVG picture", "End the file's name with .svg.")
        write_whole(file, self.svg.encode(errors="backslashreplace"))

    def _repr_svg_(self) -> str:
        return self.svg


def write_report(results: Source, path: str | os.PathLike[str] | None = None) -> Path:
    """Write the report of a run, a study or a training as one HTML file, and return its path.

    `results` is a `Result`, a `Study`, the folder of either, or a policy file. `path` is a file or an existing folder;
    it is needed unless `results` is a path itself. Raises `InputError`.
    """
    subject = _subject(results)
    if path is not None:
        target = path_of("path", path)
    elif isinstance(results, str | os.PathLike):
        target = Path(results) if Path(results).is_dir() else Path(f"{results}.html")
    else:
        raise bad_input("", "path", "results in memory have no folder", "Say where to write the report.")
    with writing(target):
        target = target / REPORT_FILE if target.is_dir() else target
        taken = target.exists() and not is_report(target)
    if taken:
        mend = "Move it, or choose another file with --out."
        raise bad_input(target, "", "this exists and is not a report, so it will not be overwritten", mend)
    with _drawing(results):
        page = _page(subject)
    write_whole(target, page.encode(errors="backslashreplace"))
    return target


def report_after_saving(
    results: Source, path: str | os.PathLike[str] | None = None, *, replacing: bool = False
) -> Path | None:
    """Write the report of results that are saved. If that fails it warns, as the work itself has succeeded.

    The report is by far the largest file. So where results are `replacing` others, a `WriteError` is raised, on which
    the earlier ones can be put back.
    """
    try:
        return write_report(results, path)
    except InputError as error:
        if replacing and isinstance(error, WriteError):
            raise
        cause = f"{error.problems[0].file}: {error.problems[0].cause}"
        warn(f"no report was written: {cause}. The results are saved, and `twin report` builds it from them", 2)
    except Exception as error:
        warnings.warn(f"the results are saved, but their report failed ({error!r})", RuntimeWarning, 2)
    return None


def figures(results: Source, *, panels: bool = False) -> dict[str, Any]:
    """Return the charts of a report as Plotly figures, by name. `results` is as for `write_report`.

    With `panels`, a chart of several panels is followed by each of them alone, as "CHART/PANEL".
    """
    subject, found = _subject(results), dict[str, Any]()
    with _drawing(results):
        for chart in _charts(subject):
            found |= {chart.name: chart.figure()} | (chart.panel_figures() if panels else {})
    return found


def write_charts(results: Source, folder: str | os.PathLike[str]) -> list[Path]:
    """Write each chart of a report and each of its panels as an SVG file in `folder`, and return the paths.

    `results` is as for `write_report`. It needs Chrome, Chromium or Edge. Raises `InputError`.
    """
    subject, target = _subject(results), path_of("folder", folder)
    with _drawing(results):
        charts = [chart for chart in _charts(subject) if not chart.plot.is_empty]
    return save_charts(charts, target) if charts else []


def snapshot(results: RunData | str | os.PathLike[str], at: float | str = 0) -> Snapshot:
    """Draw a run's feeder, stations and roads `at` a time of day such as "18:30", or minutes from the start."""
    result = _subject(results)
    if not isinstance(result, RunData) or not len(result.periods):
        raise bad_input("", "results", "there is no grid step to draw", "Give a run that simulated a period or more.")
    day = Day(result)
    step = _step(day, at)
    with _drawing(results):
        return Snapshot(step * day.time.grid_step_minutes, picture(day).svg(step))


def _subject(results: Source) -> _Subject:
    if isinstance(results, RunData | Study):
        return results
    if not isinstance(results, str | os.PathLike):
        mend = "Give what twin.run or twin.study returned, the folder of either, or a policy file."
        raise bad_input("", "results", f"a {type(results).__name__} holds no results", mend)
    path = path_of("results", results)
    return read_training(path) if os.path.isfile(path) else read_results(path)  # noqa: PTH113 (a name may be too long)


@contextlib.contextmanager
def _drawing(results: Source) -> Iterator[None]:
    """Blame saved results that cannot be drawn. Their readers check each value, but not that all agree."""
    try:
        yield
    except (LookupError, TypeError, ValueError, ArithmeticError, AttributeError, UndefinedError) as error:
        if isinstance(results, RunData | Study):
            raise
        cause = f"these results cannot be drawn, so they may have been changed ({described(error)})"
        raise bad_input(results, "", cause, MEND) from error


def _page(subject: _Subject) -> str:
    if isinstance(subject, Training):
        return training_page(subject)
    return study_page(subject) if isinstance(subject, Study) else run_page(subject)


def _charts(subject: _Subject) -> list[Chart]:
    if isinstance(subject, Study):
        return study_charts(subject)
    sections = training_sections(subject) if isinstance(subject, Training) else run_sections(subject)
    return [chart for section in sections.values() for chart in section]


def _step(day: Day, at: object) -> int:
    minute = float("nan")
    if isinstance(at, Real):
        minute = float(at)
    elif isinstance(at, str) and (clock := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", at)):
        minute = (60 * int(clock[1]) + int(clock[2]) - day.time.start_minute) % 1440
    if not 0 <= minute < day.minutes:
        mend = f'Give a time of day from "{day.time.start}" on, or minutes from 0 to below {day.minutes:g}.'
        raise bad_input("", "at", f"{at!r} is not a time within the run", mend)
    return min(int(minute / day.time.grid_step_minutes + 1e-9), day.steps - 1)
