"""The report's figures from Python, for notebooks and papers."""

import os
import re
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from scenarios.errors import bad_input
from twin.reports.day import Day
from twin.reports.replay.picture import picture
from twin.reports.subjects import Source, charts, subject_of
from twin.results.result import Result


@dataclass(frozen=True)
class Snapshot:
    """The replay's picture at one grid step. A notebook shows it."""

    minute: float
    """When that step begins."""
    svg: str = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        if Path(path).suffix.lower() != ".svg":
            raise bad_input(path, "", "a snapshot is an SVG picture", "End the file's name with .svg.")
        Path(path).write_text(self.svg, encoding="utf-8")

    def _repr_svg_(self) -> str:
        return self.svg


def figures(results: Source) -> dict[str, Any]:
    """Return the charts of a report as Plotly figures, by name. `results` is as for `write_report`."""
    return {chart.name: chart.figure() for chart in charts(subject_of(results))}


def snapshot(results: Result | str | os.PathLike[str], at: float | str = 0) -> Snapshot:
    """Draw a run's feeder, stations and roads `at` a time of day such as "18:30", or minutes from the start."""
    result = subject_of(results)
    if not isinstance(result, Result) or not len(result.periods):
        raise bad_input("", "results", "there is no grid step to draw", "Give a run that simulated a period or more.")
    day = Day(result)
    step = _step(day, at)
    return Snapshot(step * day.time.grid_step_minutes, picture(day).svg(step))


def _step(day: Day, at: object) -> int:
    minute, end = float("nan"), day.periods * day.time.period_minutes
    if isinstance(at, Real):
        minute = float(at)
    elif isinstance(at, str) and (clock := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", at)):
        minute = (60 * int(clock[1]) + int(clock[2]) - day.time.start_minute) % 1440
    if not 0 <= minute < end:
        mend = f'Give a time of day from "{day.time.start}" on, or minutes from 0 to below {end:g}.'
        raise bad_input("", "at", f"{at!r} is not a time within the run", mend)
    return min(int(minute / day.time.grid_step_minutes + 1e-9), day.steps - 1)
