"""Write a study's folder, with the journal from which a study that was cut short resumes."""

import contextlib
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from filelock import FileLock, Timeout
from pydantic import AfterValidator, BaseModel, Field, Strict

from scenarios.errors import bad_input
from scenarios.files import Changes, check_writable, provisionally, remove_spares, write_together, writing
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from twin.results.folder import (
    ANOTHER_FOLDER,
    REPORT_FILE,
    SUMMARY_FILE,
    refuse_to_overwrite,
    summary_bytes,
    table_bytes,
    unfinished,
)
from twin.results.resilience import Curves
from twin.results.study import CURVES_FILE, FIGURES, GAP_FILE, LATER_FIGURES, SAMPLES_FILE, Study
from twin.studies.days import Day, Outcome
from twin.studies.design import Point

_JOURNAL_FORMAT = 1
_LONGEST_TRACEBACKS = 4000
JOURNAL_FILE = "journal.jsonl"
_SCENARIOS = "scenarios"
_OWN = (SUMMARY_FILE, SAMPLES_FILE, GAP_FILE, CURVES_FILE, JOURNAL_FILE, _SCENARIOS, REPORT_FILE)
_MEND = f"choose another place with --out. The same command goes on from the days in {JOURNAL_FILE}."
_COSTS = {name for name in FIGURES if name.startswith("cost.")}
_LARGEST_FIGURE = 1e100
"""The statistics take powers of a figure, which must not overflow."""


def _figure(value: float) -> float:
    if abs(value) > _LARGEST_FIGURE:
        raise ValueError("no day has such a figure")
    return value


class _Row(BaseModel, strict=True):
    """What is read of a line of the journal."""

    format: int
    entry: str
    plant: str
    seed: int
    status: Literal["finished", "failed"]
    error: str | None
    figures: dict[str, Annotated[float, Strict(False), AfterValidator(_figure)]]
    served: list[Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=list)
    critical_served: list[Literal[0, 1]] = Field(default_factory=list)

    def has_its_costs(self) -> bool:
        """Return whether a finished day has every cost, or all that the first release had and no others."""
        lacking = {name for name in _COSTS if math.isnan(self.figures.get(name, math.nan))}
        return self.status == "failed" or lacking in (set(), _COSTS & set(LATER_FIGURES))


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
            **outcome.curves._asdict(),
            "tracebacks": outcome.tracebacks[-_LONGEST_TRACEBACKS:],
        }
        with writing(self.path, _MEND), self.path.open("a+b", buffering=0) as file:
            # A kill may have torn the last line. It is left as it is, and ended.
            file.seek(max((size := file.seek(0, os.SEEK_END)) - 1, 0))
            line = (b"" if file.read() in (b"", b"\n") else b"\n") + json.dumps(row).encode() + b"\n"
            try:
                while line:
                    line = line[file.write(line) :]
            except OSError:
                file.truncate(size)
                if not size:
                    file.close()
                    self.path.unlink()
                raise
            os.fsync(file.fileno())

    def __iter__(self) -> Iterator[tuple[tuple[str, str, int], Outcome]]:
        """Yield each whole line. A day whose line is damaged is simply run again."""
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for line in file:
                try:
                    row = _Row.model_validate(json.loads(line))
                except (ValueError, RecursionError):
                    continue
                if row.format == _JOURNAL_FORMAT and row.has_its_costs():
                    curves = Curves(tuple(row.served), tuple(row.critical_served))
                    yield (row.entry, row.plant, row.seed), Outcome(row.status, row.error, row.figures, curves=curves)


def check_folder(folder: Path) -> None:
    """Make sure that a study can be written to `folder`, and that no file of another origin would be lost."""
    check_writable(folder)
    if not _holds_a_study(folder):
        refuse_to_overwrite(folder, [name for name in _OWN if (folder / name).exists()], "study")
    if (folder / JOURNAL_FILE).exists():
        with writing(folder / JOURNAL_FILE):
            (folder / JOURNAL_FILE).open("a+b").close()


@contextlib.contextmanager
def claimed(folder: Path, heading: Mapping[str, Any], points: Sequence[Point]) -> Iterator[bool]:
    """Hold the folder for one study. Until `write_study`, its summary says that the study is running.

    It gives whether the folder holds an earlier study. If a write fails, that is put back, and the journal keeps the
    days that it has gained.
    """
    check_folder(folder)
    with writing(folder):
        try:
            lock = FileLock(folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise bad_input(folder, "--out", "another study is running in this folder", ANOTHER_FOLDER) from None
    with lock:
        remove_spares(folder)
        replacing = (folder / SAMPLES_FILE).exists()
        with provisionally(_beginning(folder, heading, points), _MEND):
            yield replacing


def write_study(folder: Path, study: Study) -> None:
    tables = {SAMPLES_FILE: study.samples, GAP_FILE: study.reality_gap, CURVES_FILE: study.resilience}
    files = [(folder / name, table_bytes(table)) for name, table in tables.items() if table is not None]
    write_together([*files, (folder / SUMMARY_FILE, summary_bytes(study.summary))], _MEND)


def scenario_file(folder: Path, point: int) -> Path:
    return folder / _SCENARIOS / str(point) / RESOLVED_FILE


def _beginning(folder: Path, heading: Mapping[str, Any], points: Sequence[Point]) -> Changes:
    yield from unfinished(folder, {**heading, "status": "running"}, SAMPLES_FILE, GAP_FILE, CURVES_FILE)
    for number, point in enumerate(points):
        own = scenario_file(folder, number).parent
        yield from ((own / name, content) for name, content in resolved_files(point.scenario).items())


def _holds_a_study(folder: Path) -> bool:
    """Return whether a study wrote the folder. Its journal tells where the summary is missing or damaged."""
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
        return bool(json.loads((folder / SUMMARY_FILE).read_bytes())["kind"] == "study")
    with contextlib.suppress(OSError):
        return any(Journal(folder))
    return False
