"""Meet SIGTERM as Ctrl-C, since that is how a batch system or a CI job says that time is up."""

import contextlib
import dataclasses
import json
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import typer
from rich.console import Console, RenderableType

from scenarios.errors import InputError, InputWarning


class Reporter:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._stdout = sys.stdout
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        say(f"Warning: {message}")

    def answer(self, data: Mapping[str, Any], *shown: RenderableType) -> None:
        """Print `data` for a program, or else `shown` for a reader."""
        if self._as_json:
            print(json.dumps(data, indent=2, allow_nan=False), file=self._stdout)
            return
        console = Console(file=self._stdout, markup=False, emoji=False, highlight=False)
        for part in shown:
            console.print(part, soft_wrap=isinstance(part, str))


def say(message: str) -> None:
    print(message, file=sys.stderr)


@contextlib.contextmanager
def reporting(as_json: bool) -> Iterator[Reporter]:
    """Keep stray prints off standard output, and turn errors into messages and exit statuses."""
    reporter = Reporter(as_json)
    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: reporter.warn(str(message))
        try:
            yield reporter
        except typer.Exit:
            raise
        except InputError as error:
            for problem in error.problems:
                say(f"Error: {problem}")
            reporter.answer({"status": "bad_input", "problems": list(map(dataclasses.asdict, error.problems))})
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            say("Interrupted.")
            reporter.answer({"status": "interrupted"})
            raise typer.Exit(1) from None
        except Exception as error:
            traceback.print_exception(error)
            reporter.answer({"status": "failed", "error": f"{type(error).__name__}: {error}"})
            raise typer.Exit(1) from None


@contextlib.contextmanager
def stopping_in_order() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
