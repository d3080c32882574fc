"""`twin new`."""

import os
import shlex
from pathlib import Path

from scenarios.errors import bad_input
from scenarios.files import write_together
from scenarios.loading.export import SCENARIO_FILE, template_files
from scenarios.scenario import Scenario
from twin.cli.output import Reporter


def new_command(reporter: Reporter, folder: Path, scenario: Scenario) -> None:
    name = Path(os.path.realpath(folder)).name.encode(errors="replace").decode() or scenario.name
    files = {folder / path: content for path, content in template_files(scenario, name).items()}
    if taken := [str(path.relative_to(folder)) for path in files if os.path.lexists(path)]:
        cause = f"it already holds {', '.join(taken)}, and nothing is overwritten"
        raise bad_input(folder, "DIR", cause, "Choose another folder.")
    write_together(files.items(), "choose another folder.")
    path = folder / SCENARIO_FILE
    reporter.answer(
        {"status": "ok", "scenario": str(path), "files": list(map(str, files))},
        f"Wrote {path}, a copy of {scenario.name} with a comment on every key.",
        f"Edit it, then: twin check {shlex.quote(str(path))}",
    )
