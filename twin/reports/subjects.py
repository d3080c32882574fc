"""What can be reported on, and the page and the charts of each."""

import os
from pathlib import Path

from scenarios.errors import bad_input
from twin.reports.plotting import Chart
from twin.reports.run.page import run_page, run_sections
from twin.reports.training import Training, read_training, training_chart, training_page
from twin.results.loading import load_results
from twin.results.result import Result

Subject = Result | Training
Source = Result | str | os.PathLike[str]


def subject_of(results: Source) -> Subject:
    if isinstance(results, Result):
        return results
    if not isinstance(results, str | os.PathLike):
        mend = "Give what twin.run or twin.study returned, the folder of either, or a policy file."
        raise bad_input("", "results", f"a {type(results).__name__} holds no results", mend)
    return read_training(Path(results)) if Path(results).is_file() else load_results(results)


def page(subject: Subject) -> str:
    return training_page(subject) if isinstance(subject, Training) else run_page(subject)


def charts(subject: Subject) -> list[Chart]:
    if isinstance(subject, Training):
        return [training_chart(subject)]
    return [chart for section in run_sections(subject).values() for chart in section]
