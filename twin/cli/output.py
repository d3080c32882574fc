"""How every command speaks and ends: one JSON object or text on standard output, all else on standard error."""

import contextlib
import dataclasses
import io
import json
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn, TextIO

import typer
from rich.console import Console, RenderableType

from scenarios.errors import InputError, InputWarning
from scenarios.files import NO_ROOM, write_error


class Reporter:
    def __init__(self, as_json: bool, stdout: TextIO | None = None) -> None:
        self._as_json = as_json
        self._stdout = stdout or sys.stdout
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        say(f"Warning: {message}")

    def answer(self, data: Mapping[str, Any], *shown: RenderableType) -> None:
        """Print `data` for a program, or else `shown` for a reader."""
        if self._as_json:
            print(json.dumps(data, indent=2, allow_nan=False), file=self._stdout, flush=True)
            return
        console = Console(file=self._stdout, markup=False, emoji=False, highlight=False)
        for part in shown:
            console.print(part, soft_wrap=isinstance(part, str))

    def fail(self, data: Mapping[str, Any], *messages: str, exit_status: int = 1) -> NoReturn:
        """End the command with `messages` on standard error, and with `data` for a program."""
        for message in messages:
            say(message)
        with contextlib.suppress(OSError):  # Standard output may be what has failed.
            self.answer(data)
        raise typer.Exit(exit_status) from None


def say(message: str) -> None:
    print(message, file=sys.stderr)


def say_alerts(summary: Mapping[str, Any]) -> None:
    """Tell all that spoils a run or a study."""
    for alert in summary["alerts"]:
        say(f"Warning: {alert['message']}")


@contextlib.contextmanager
def reporting(as_json: bool) -> Iterator[Reporter]:
    """Keep stray prints off standard output, and turn errors into messages and exit statuses."""
    with _own_stdout() as stdout, warnings.catch_warnings():
        reporter = Reporter(as_json, stdout)
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: reporter.warn(str(message))
        try:
            yield reporter
        except typer.Exit:
            raise
        except InputError as error:
            _refuse(reporter, error)
        except KeyboardInterrupt:
            reporter.fail({"status": "interrupted"}, "Interrupted.")
        except Exception as error:
            _fail(reporter, error)


@contextlib.contextmanager
def _own_stdout() -> Iterator[TextIO]:
    """Give standard output, and send all else that is written to it to standard error.

    Moving the descriptor also catches a solver's or another program's prints. And Pyomo, which captures both streams,
    hangs if they are one.
    """
    stdout = sys.stdout
    try:
        out, err = stdout.fileno(), sys.stderr.fileno()
    except (OSError, ValueError, AttributeError):
        with contextlib.redirect_stdout(sys.stderr):
            yield stdout
        return
    if isinstance(stdout, io.TextIOWrapper):
        stdout.reconfigure(line_buffering=True)
    own = os.fdopen(os.dup(out), "w", encoding=stdout.encoding, errors=stdout.errors)
    os.dup2(err, out)
    try:
        yield own
    finally:
        with contextlib.suppress(OSError):
            stdout.flush()
        os.dup2(own.fileno(), out)
        with contextlib.suppress(OSError):
            own.close()


def _refuse(reporter: Reporter, error: InputError) -> NoReturn:
    problems = list(map(dataclasses.asdict, error.problems))
    told = (f"Error: {problem}" for problem in error.problems)
    reporter.fail({"status": "bad_input", "problems": problems}, *told, exit_status=2)


def _fail(reporter: Reporter, error: Exception) -> NoReturn:
    """End with a traceback only if the error is not understood."""
    from controller.multistage.program import SolveError  # The solver is slow to import.

    if isinstance(error, OSError) and error.errno in NO_ROOM:  # From a library, or from standard output.
        _refuse(reporter, write_error(error, error.filename or "output", "write it elsewhere."))
    told = [f"Error: {error}.", *getattr(error, "__notes__", ())]
    if not isinstance(error, SolveError):
        told = ["".join(traceback.format_exception(error)).rstrip()]
    reporter.fail({"status": "failed", "error": f"{type(error).__name__}: {error}"}, *told)


@contextlib.contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, since that is how a batch system or a CI job says that time is up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
