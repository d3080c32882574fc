"""Follow a page as its reader would: in an empty folder, from top to bottom, but on short days and in this process."""

import contextlib
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import typer.main
from typer.testing import CliRunner

import twin
from scenarios.builtin import BUILT_IN, builtin_path
from scenarios.loading.document import Document
from tests.manual.pages import REPOSITORY
from twin.cli.commands import app
from twin.studies.pool import WorkerPool
from twin.studies.runner import StudyRunner

PERIODS, SAMPLES, TRAINING_PASSES = 4, 2, 2
_DONE_BY_CI = re.compile(r"python3 -m venv \.venv|(\.|source) \.venv/bin/activate|pip install .*|pytest|\.ci/run")
"""They made the environment that this runs in."""


class Reader:
    def __init__(self, folder, monkeypatch):
        self._monkeypatch, self._names, self._periods = monkeypatch, {"__name__": "__main__"}, PERIODS
        for copied in ("examples", "benchmarks", "tests/cases"):
            shutil.copytree(REPOSITORY / copied, folder / copied)
        (folder / "docs/pictures").mkdir(parents=True)
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "path", list(sys.path))
        # As in an activated environment.
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        self._shorten_days()
        self._shorten_studies()

    def follow(self, block):
        directions = block.directions
        self._periods = int(directions.get("periods", PERIODS))
        if "file" in directions:
            Path(directions["file"]).parent.mkdir(parents=True, exist_ok=True)
            Path(directions["file"]).write_text(block.text, encoding="utf-8")
        elif "not run" in directions or "instead" in directions:
            _check_without_running(block)
            self._type(directions.get("instead", ""), block)
        elif block.language == "sh":
            self._type(block.text, block)
        elif block.language == "python":
            with warnings.catch_warnings(action="ignore", category=twin.InputWarning):
                exec(compile(block.text, block.place, "exec"), self._names)

    def _type(self, text, block):
        """The last command must end with the block's `exit`, and all others with 0."""
        typed = list(_commands(text))
        for number, command in enumerate(typed, start=1):
            status, said = self._run(command)
            expected = int(block.directions.get("exit", 0)) if number == len(typed) else 0
            assert status == expected, f"{block.place}: `{command}` ended with {status}\n{said}"

    def _run(self, command):
        own, rest = re.fullmatch(r"""((?:[^|>'"]|'[^']*'|"[^"]*")*)(.*)""", command).groups()
        program, *arguments = shlex.split(own)
        if _DONE_BY_CI.fullmatch(command):
            return 0, ""
        if program == "cd":
            self._monkeypatch.chdir(*arguments)
            return 0, ""
        if program == "export":
            for assignment in arguments:
                self._monkeypatch.setenv(*assignment.split("=", 1))
            return 0, ""
        if program == "twin":
            outcome = CliRunner().invoke(app, arguments, catch_exceptions=False)
            return (
                _shell(f"cat {rest}", outcome.stdout)
                if rest and not outcome.exit_code
                else (outcome.exit_code, outcome.stderr)
            )
        if program == "python" and arguments[0].endswith(".py") and not rest:
            return self._script(arguments)
        return _shell(command)

    def _script(self, arguments):
        self._monkeypatch.setattr(sys, "argv", arguments)
        self._monkeypatch.syspath_prepend(Path(arguments[0]).parent.resolve())
        with contextlib.redirect_stderr(io.StringIO()) as said:
            try:
                runpy.run_path(arguments[0], run_name="__main__")
            except SystemExit as end:
                return end.code or 0, said.getvalue()
        return 0, ""

    def _shorten_days(self):
        parse, built_in = Document.parse, {str(builtin_path(name)) for name in BUILT_IN}

        def shortened(file, overrides):
            document = parse(file, overrides)
            if str(file.path) in built_in:
                time = document.tables["time"]
                time["periods"] = min(time["periods"], self._periods)
                document.tables.setdefault("planning", {})["training_passes"] = TRAINING_PASSES
            return document

        self._monkeypatch.setattr(Document, "parse", shortened)

    def _shorten_studies(self):
        set_up, started = StudyRunner.__init__, WorkerPool.started

        def fewer(runner, design, *others):
            set_up(runner, replace(design, samples=min(design.samples, SAMPLES)), *others)

        self._monkeypatch.setattr(StudyRunner, "__init__", fewer)
        self._monkeypatch.setattr(WorkerPool, "started", lambda _, *others: started(WorkerPool(workers=0), *others))


def _commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        uncommented = re.match(r"""(?:[^#'"]|'[^']*'|"[^"]*"|(?<=\S)#)*""", line)[0]
        for command in filter(None, map(str.strip, uncommented.split("&&"))):
            yield re.sub(r"^python3? -m twin\b", "twin", command.removeprefix(".venv/bin/"))


def _shell(command, given=""):
    done = subprocess.run(command, shell=True, input=given, capture_output=True, text=True)
    return done.returncode, done.stderr


def _check_without_running(block):
    """What is too long to run must still be Python, or use flags and scripts that exist."""
    if block.language == "python":
        compile(block.text, block.place, "exec")
    for program, *arguments in map(shlex.split, _commands(block.text) if block.language == "sh" else ()):
        if program == "twin":
            typer.main.get_command(app).commands[arguments[0]].make_context(arguments[0], arguments[1:])
        elif program == "python" and arguments[0].endswith(".py"):
            assert Path(arguments[0]).is_file(), f"{block.place}: there is no {arguments[0]}"
