"""Write a study's folder, with the journal from which a study that was cut short resumes."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from scenarios.errors import bad_input
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from twin.results.folder import (
    ANOTHER_FOLDER,
    REPORT_FILE,
    SUMMARY_FILE,
    check_writable,
    refuse_to_overwrite,
    start_writing,
    write_files,
    write_summary,
    write_table,
)
from twin.results.study import GAP_FILE, SAMPLES_FILE, Study
from twin.studies.days import Day, Outcome
from twin.studies.design import Point

_JOURNAL_FORMAT = 1
_LONGEST_TRACEBACKS = 4000
JOURNAL_FILE = "journal.jsonl"
_SCENARIOS = "scenarios"
_OWN = (SUMMARY_FILE, SAMPLES_FILE, GAP_FILE, JOURNAL_FILE, _SCENARIOS, REPORT_FILE)


class Journal:
    """The record of finished days: one JSON object to a line, added as each day ends and never rewritten."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL_FILE

    def add(self, day: Day, outcome: Outcome) -> None:
        """Append the day. When this returns, it is on the disk."""
        row = {
            "format": _JOURNAL_FORMAT,
            "entry": day.entry.key,
            "controller": day.entry.payload.origin.name,
            "plant": day.plant,
            "seed": day.seed,
            "status": outcome.status,
            "error": outcome.error,
            "figures": outcome.figures,
            "tracebacks": outcome.tracebacks[-_LONGEST_TRACEBACKS:],
        }
        with _writing(self.path.parent), self.path.open("a+b") as file:
            # A kill may have torn the last line. It is left as it is, and ended.
            file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
            file.write((b"" if file.read() in (b"", b"\n") else b"\n") + json.dumps(row).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def __iter__(self) -> Iterator[tuple[tuple[str, str, int], Outcome]]:
        """Yield each whole line. A day whose line cannot be read is simply run again."""
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for line in file:
                try:
                    row = json.loads(line)
                    key = (str(row["entry"]), str(row["plant"]), int(row["seed"]))
                    figures = {name: value + 0 for name, value in row["figures"].items()}
                    outcome = Outcome(row["status"], row["error"], figures)
                except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                    continue
                if row.get("format") == _JOURNAL_FORMAT:
                    yield key, outcome


def check_folder(folder: Path) -> None:
    """Make sure that a study can be written to `folder`, and that no file of another origin would be lost."""
    check_writable(folder)
    if not _holds_a_study(folder):
        refuse_to_overwrite(folder, [name for name in _OWN if (folder / name).exists()], "study")
    if (folder / JOURNAL_FILE).exists():
        with _writing(folder):
            (folder / JOURNAL_FILE).open("a+b").close()


@contextlib.contextmanager
def claimed(folder: Path, heading: Mapping[str, Any], points: Sequence[Point]) -> Iterator[None]:
    """Hold the folder for one study. Until `write_study`, its summary says that the study is running."""
    check_folder(folder)
    with _writing(folder):
        try:
            lock = FileLock(folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise bad_input(folder, "--out", "another study is running in this folder", ANOTHER_FOLDER) from None
    with lock:
        with _writing(folder):
            start_writing(folder, {**heading, "status": "running"}, SAMPLES_FILE, GAP_FILE)
            for number, point in enumerate(points):
                write_files(scenario_file(folder, number).parent, resolved_files(point.scenario))
        yield


def write_study(folder: Path, study: Study) -> None:
    with _writing(folder):
        write_table(study.samples, folder / SAMPLES_FILE)
        if study.reality_gap is not None:
            write_table(study.reality_gap, folder / GAP_FILE)
        write_summary(folder, study.summary)


def scenario_file(folder: Path, point: int) -> Path:
    return folder / _SCENARIOS / str(point) / RESOLVED_FILE


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    """Turn a full disk, or a file that cannot be replaced, into `InputError`."""
    try:
        yield
    except OSError as error:
        mend = f"Make room there, or allow writing. The same command then goes on from the days in {JOURNAL_FILE}."
        raise bad_input(error.filename or folder, "--out", f"this cannot be written ({error.strerror})", mend) from None


def _holds_a_study(folder: Path) -> bool:
    """Return whether a study wrote the folder. Its journal tells where a crash has emptied the summary."""
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        return bool(json.loads((folder / SUMMARY_FILE).read_bytes())["kind"] == "study")
    with contextlib.suppress(OSError):
        emptied = not (folder / SUMMARY_FILE).exists() or not (folder / SUMMARY_FILE).stat().st_size
        return emptied and any(Journal(folder))
    return False
