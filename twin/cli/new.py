"""`twin new`."""

import contextlib
import os
import shlex
from pathlib import Path

from scenarios.errors import bad_input
from scenarios.loading.export import SCENARIO_FILE, template_files
from scenarios.scenario import Scenario
from twin.cli.output import Reporter

_MEND = "Choose another folder."


def new_command(reporter: Reporter, folder: Path, scenario: Scenario) -> None:
    name = Path(os.path.realpath(folder)).name.encode(errors="replace").decode() or scenario.name
    files = {folder / path: content for path, content in template_files(scenario, name).items()}
    if taken := [str(path.relative_to(folder)) for path in files if os.path.lexists(path)]:
        raise bad_input(folder, "DIR", f"it already holds {', '.join(taken)}, and nothing is overwritten", _MEND)
    _write(folder, files)
    path = folder / SCENARIO_FILE
    reporter.answer(
        {"status": "ok", "scenario": str(path), "files": list(map(str, files))},
        f"Wrote {path}, a copy of {scenario.name} with a comment on every key.",
        f"Edit it, then: twin check {shlex.quote(str(path))}",
    )


def _write(folder: Path, files: dict[Path, bytes]) -> None:
    """Write all or none, so that the command can be given again."""
    written = []
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as stream:
                written.append(path)
                stream.write(content)
    except OSError as error:
        for path in written:
            with contextlib.suppress(OSError):
                path.unlink()
        cause = f"'{error.filename or folder}' cannot be made ({error.strerror})"
        raise bad_input(folder, "DIR", cause, _MEND) from None
