"""The command line. docs/commands.md describes it."""

import io
import sys

from twin.cli.commands import app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may hold letters that the console lacks.
    app(prog_name="twin")
