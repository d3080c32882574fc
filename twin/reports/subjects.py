"""What can be reported on, and the page and the charts of each."""

import os
from pathlib import Path

from scenarios.errors import bad_input
from twin.reports.plotting import Chart
from twin.reports.run.page import run_page, run_sections
from twin.reports.study.page import study_charts, study_page
from twin.reports.training import Training, read_training, training_chart, training_page
from twin.results.loading import load_results
from twin.results.result import Result
from twin.studies.result import Study

Subject = Result | Study | Training
Source = Result | Study | str | os.PathLike[str]


def subject_of(results: Source) -> Subject:
    if isinstance(results, Result | Study):
        return results
    if not isinstance(results, str | os.PathLike):
        mend = "Give what twin.run or twin.study returned, the folder of either, or a policy file."
        raise bad_input("", "results", f"a {type(results).__name__} holds no results", mend)
    return read_training(Path(results)) if Path(results).is_file() else load_results(results)


def page(subject: Subject) -> str:
    if isinstance(subject, Training):
        return training_page(subject)
    return study_page(subject) if isinstance(subject, Study) else run_page(subject)


def charts(subject: Subject) -> list[Chart]:
    if isinstance(subject, Training):
        return [training_chart(subject)]
    if isinstance(subject, Study):
        return study_charts(subject)
    return [chart for section in run_sections(subject).values() for chart in section]
