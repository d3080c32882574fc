"""Write report.html, and never over a file that is no report."""

import os
import warnings
from pathlib import Path

from scenarios.errors import InputError, InputWarning, bad_input
from scenarios.files import write_whole
from twin.reports.subjects import Source, page, subject_of
from twin.results.folder import REPORT_FILE, is_report

_MEND = "Move it, or choose another file with --out."


def write_report(results: Source, path: str | os.PathLike[str] | None = None) -> Path:
    """Write the report of a run, a study or a training as one HTML file, and return its path.

    `results` is a `Result`, a `Study`, the folder of either, or a policy file. `path` is a file or an existing folder;
    it is needed unless `results` is a path itself. Raises `InputError`.
    """
    subject = subject_of(results)
    if path is not None:
        target = Path(path)
    elif isinstance(results, str | os.PathLike):
        target = Path(results) if Path(results).is_dir() else Path(f"{results}.html")
    else:
        raise bad_input("", "path", "results in memory have no folder", "Say where to write the report.")
    target = target / REPORT_FILE if target.is_dir() else target
    if target.exists() and not is_report(target):
        raise bad_input(target, "", "this exists and is not a report, so it will not be overwritten", _MEND)
    content = page(subject).encode(errors="backslashreplace")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_whole(target, content)
    except OSError as error:
        mend = "Choose another file with --out."
        raise bad_input(target, "", f"the report cannot be written ({error.strerror})", mend) from None
    return target


def report_after_saving(results: Source, path: str | os.PathLike[str] | None = None) -> Path | None:
    """Write the report of results that are safely saved. If that fails it warns, as the work itself has succeeded."""
    try:
        return write_report(results, path)
    except InputError as error:
        warnings.warn(f"no report was written: {error.problems[0].file}: {error.problems[0].cause}", InputWarning, 2)
    except Exception as error:
        warnings.warn(f"the results are saved, but their report failed ({error!r})", RuntimeWarning, 2)
    return None
