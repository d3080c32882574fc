"""The tutorial and the examples do what they say."""

import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from tests.twin.command_line import command

REPOSITORY = Path(__file__).parents[2]
EXAMPLES = REPOSITORY / "examples"
TUTORIAL = (REPOSITORY / "docs/tutorials/first-controller.md").read_text()
SCRIPTS = [path for path in sorted(EXAMPLES.glob("*.py")) if '__name__ == "__main__"' in path.read_text()]


def test_the_tutorial_shows_its_controller_as_it_is_in_under_30_lines():
    source = (EXAMPLES / "first_controller.py").read_text()
    assert f"```python\n{source}```" in TUTORIAL
    assert len(source.splitlines()) < 30


@pytest.mark.usefixtures("case")
def test_the_tutorials_commands_work_and_its_controller_beats_hold():
    Path("controller.py").write_text((EXAMPLES / "first_controller.py").read_text())
    # Three hours of the evening's shortage, in one grid step a period, stand for the day.
    shorter = ["--set", "time.start=18:00", "--set", "time.periods=12", "--set", "time.grid_step_minutes=15"]
    typed = [shlex.split(line, comments=True) for line in re.findall(r"^twin (.*)$", TUTORIAL, re.MULTILINE)]
    hold, check, own, *_ = (json.loads(command(*words, *shorter, "--json").stdout) for words in typed)
    assert check["controller"]["findings"] == []
    assert own["cost"]["social"] < hold["cost"]["social"]
    assert own["energy_kwh"]["served"] > hold["energy_kwh"]["served"]
    assert own["rejected_actions"] == 0


@pytest.mark.usefixtures("case")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_every_example_script_runs_and_reports(script, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    if script.name == "try_before_acting.py":
        hold, own = map(float, re.findall(r"shedding costs (\d+)", printed))
        assert own < hold
