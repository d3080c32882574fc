"""A study's folder."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from scenarios.errors import bad_input
from scenarios.saving import RESOLVED_FILE, resolved_files
from twin.results.csv_files import write_table
from twin.results.folder import REPORT_FILE, RUNS, SUMMARY_FILE, check_writable, is_report, plain_name, write_summary
from twin.studies.design import Point, write_files
from twin.studies.result import GAP_FILE, SAMPLES_FILE, Study

JOURNAL_FILE = "journal.jsonl"
_SCENARIOS = "scenarios"
_OWN = (SUMMARY_FILE, SAMPLES_FILE, GAP_FILE, JOURNAL_FILE, _SCENARIOS, REPORT_FILE)
_MEND = "Choose another folder with --out."


def default_folder(name: str, identity: Iterable[object]) -> Path:
    """The same study always gets the same folder, and so resumes."""
    return RUNS / f"{plain_name(f'study-{name}')}-{hashlib.sha256(repr(list(identity)).encode()).hexdigest()[:8]}"


def check_folder(folder: Path) -> None:
    """Make sure that a study can be written to `folder`, and that no file of another origin would be lost."""
    check_writable(folder)
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        if json.loads((folder / SUMMARY_FILE).read_bytes())["kind"] == "study":
            return
    if taken := [name for name in _OWN if (folder / name).exists()]:
        raise bad_input(folder, "--out", f"the study would overwrite {', '.join(taken)}, which no study wrote", _MEND)


@contextlib.contextmanager
def claimed(folder: Path, heading: Mapping[str, Any], points: Sequence[Point]) -> Iterator[None]:
    """Hold the folder for one study. Until `write_study`, its summary says that the study is running."""
    check_folder(folder)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise bad_input(folder, "--out", "another study is running in this folder", _MEND) from None
    with lock:
        write_summary(folder, {**heading, "status": "running"})
        for stale in (SAMPLES_FILE, GAP_FILE, *[REPORT_FILE] * is_report(folder / REPORT_FILE)):
            (folder / stale).unlink(missing_ok=True)
        for number, point in enumerate(points):
            write_files(scenario_file(folder, number).parent, resolved_files(point.scenario))
        yield


def scenario_file(folder: Path, point: int) -> Path:
    return folder / _SCENARIOS / str(point) / RESOLVED_FILE


def write_study(folder: Path, study: Study) -> None:
    write_table(study.samples, folder / SAMPLES_FILE)
    if study.reality_gap is not None:
        write_table(study.reality_gap, folder / GAP_FILE)
    write_summary(folder, study.summary)
