"""Write a user's files and type a user's commands, within the tests' own process."""

import textwrap
from pathlib import Path

from typer.testing import CliRunner

from twin.cli.commands import app


def command(*arguments, status=0):
    outcome = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.stderr
    return outcome


def plug_in(path, body="def act(self, observation):\n    return twin.Action()", top=""):
    """Write the class `Mine`, and return its spec. With at most one line of `top`, the class is line 3."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    body = textwrap.indent(textwrap.dedent(body).strip(), "    ")
    path.write_text(f"import twin\n{top}\nclass Mine(twin.Controller):\n{body}\n")
    return f"{path}:Mine"


def acting(*lines):
    """The body of a class whose `act` has these lines, from line 5 of its file."""
    return "\n    ".join(["def act(self, observation):", *lines])
