"""A study's outcome in memory."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.errors import WHOLE_FILE, bad_input
from twin.results.folder import MEND, SUMMARY_FILE, read_table
from twin.results.loading import read_summary
from twin.studies.tables import LEADING, TYPES

SAMPLES_FILE, GAP_FILE = "samples.csv", "reality_gap.csv"
_KEYS = ("scenario", "plant", "samples", "confidence", "controllers", "sweep", "verdict", "points")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """`summary` is what summary.json holds, and each table is the CSV file of its name."""

    summary: dict[str, Any]
    samples: pd.DataFrame
    reality_gap: pd.DataFrame | None = None
    """The same days on each plant from the model to the twin, if that was asked for."""

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Study of {summary['scenario']}: {summary['status']}, {len(self.samples):,} days>"

    @property
    def verdict(self) -> str | None:
        """The worst verdict on any requirement: "fail", "too few samples" or "pass". None without requirements."""
        verdict: str | None = self.summary["verdict"]
        return verdict


def load_study(folder: Path) -> Study:
    """Raises `InputError`."""
    summary = read_summary(folder)
    if summary.get("status") == "running":
        mend = "Wait for its end. If it was killed, the same command resumes it."
        raise bad_input(folder / SUMMARY_FILE, "status", "this study has not ended", mend)
    try:
        judged = [own for point in summary["points"] for own in point["controllers"].values()]
        days = sum(own["finished"] + own["failed"] for own in judged)
        columns = [*LEADING, *dict.fromkeys(name for own in judged for name in own["figures"])]
        missing = [key for key in _KEYS if key not in summary]
    except (KeyError, TypeError, AttributeError):
        missing = ["whole points"]
    if missing:
        raise bad_input(folder / SUMMARY_FILE, WHOLE_FILE, f"the summary lacks {', '.join(missing)}", MEND)
    samples = read_table(folder / SAMPLES_FILE, TYPES, columns)
    if len(samples) != days:
        cause = f"there are {len(samples):,} rows, and the study had {days:,} days"
        raise bad_input(folder / SAMPLES_FILE, WHOLE_FILE, cause, MEND)
    gap = read_table(folder / GAP_FILE, TYPES, [*columns, "plant"]) if summary.get("reality_gap") else None
    return Study(summary=summary, samples=samples, reality_gap=gap)
