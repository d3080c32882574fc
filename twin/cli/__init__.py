"""The command line. docs/reference/commands.md describes it."""

import contextlib
import faulthandler
import io
import multiprocessing
import os
import sys
from typing import NoReturn

from twin.cli.commands import app
from twin.cosim.worker import Worker


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may hold letters that the console lacks.
    with contextlib.suppress(OSError, RuntimeError):  # Standard error may be no real file.
        faulthandler.enable()  # All that can be done for a plug-in that crashes the process is to say where.
    try:
        app(prog_name="twin")
    except SystemExit as end:
        if Worker.abandoned_any and isinstance(end.code, int):
            _exit_at_once(end.code)
        raise


def _exit_at_once(status: int) -> NoReturn:
    """Skip Python's orderly exit, which would wait for the threads or processes that a hung controller started."""
    for child in multiprocessing.active_children():
        child.terminate()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
