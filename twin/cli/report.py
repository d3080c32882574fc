"""`twin report`."""

from pathlib import Path

from twin.cli.output import Reporter
from twin.reports.api import write_report


def report_command(reporter: Reporter, results: Path, out: Path | None) -> None:
    path = write_report(results, out)
    reporter.answer({"status": "ok", "report": str(path)}, f"The report is in {path}")
