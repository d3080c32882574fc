"""The command line. docs/commands.md describes it."""

from twin.cli.commands import app


def main() -> None:
    app(prog_name="twin")
