"""What `twin` exports, as scripts and notebooks use it."""

import asyncio
import re
import subprocess
import sys
from pathlib import Path

import pytest

import twin
from scenarios.devices import ENERGIES
from tests.builders import build
from tests.twin.scripted import Scripted

REPOSITORY = Path(__file__).parents[2]
SIGNALS = (REPOSITORY / "docs/reference/signals.md").read_text()


def test_every_exported_name_is_there_and_in_the_manual():
    manual = (REPOSITORY / "docs/reference/python.md").read_text()
    for name in twin.__all__:
        assert getattr(twin, name).__name__ == name
        assert f"twin.{name}" in manual


def test_the_manual_names_every_field_of_actions_and_observations():
    manual = (REPOSITORY / "docs/reference/python.md").read_text() + SIGNALS
    for signal in (twin.Action, twin.Observation, twin.Plan, twin.Trial):
        assert [name for name in signal.__dataclass_fields__ if f"`{name}`" not in manual] == []


def test_the_manual_names_every_output(tmp_path):
    manual = set(re.findall(r"\w+", (REPOSITORY / "docs/reference/outputs.md").read_text() + SIGNALS))
    result = twin.run(build(tmp_path), "hold")
    names = {name for table in vars(result).values() for name in getattr(table, "columns", ())}
    names |= {*result.summary, *(key for part in result.summary.values() if isinstance(part, dict) for key in part)}
    names -= {f"{energy}_kw" for energy in ENERGIES if energy in manual}
    assert {name.removeprefix("planned_") for name in names} - manual == set()


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest$", (REPOSITORY / "README.md").read_text(), re.MULTILINE)
    assert command in (REPOSITORY / ".ci" / "run").read_text().splitlines()


def test_runs_work_inside_a_running_event_loop_and_leave_it_usable(tmp_path):
    """A notebook's cells run inside such a loop."""

    async def cells():
        for _ in range(2):
            result = twin.run(build(tmp_path, grid={"substation": "available"}), "hold")
            await asyncio.sleep(0)
        return result

    assert asyncio.run(cells()).summary["energy_kwh"]["served"] == pytest.approx(1000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controller": print}, "an instance of"),
        ({"controller": Scripted(), "options": {"actions": {}}}, "already made"),
        ({"controller": Scripted, "options": ["actions"]}, "not a dict"),
        ({"controller": "hold", "deadline_seconds": "1"}, "not a deadline"),
        ({"controller": "hold", "seed": 1.5}, "whole number"),
        ({"controller": Scripted(), "policy": "a.policy"}, "only a built-in"),
    ],
)
def test_bad_arguments_are_refused_before_the_run(tmp_path, arguments, message):
    with pytest.raises(twin.InputError, match=message):
        twin.run(build(tmp_path), **arguments)


@pytest.mark.parametrize("name", ["controller", "simulators", "scenarios"])
def test_a_script_that_hides_a_package_is_told_so(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("import twin\n")
    done = subprocess.run([sys.executable, f"{name}.py"], cwd=tmp_path, capture_output=True, text=True)
    assert f"{name}.py hides the package '{name}'" in done.stderr


def test_a_users_folder_of_scenarios_hides_nothing(tmp_path):
    (tmp_path / "scenarios").mkdir()
    done = subprocess.run([sys.executable, "-m", "twin", "list"], cwd=tmp_path, capture_output=True, text=True)
    assert "ieee33" in done.stdout


def test_the_manuals_example_runs_with_no_refusal():
    code, *_ = re.findall(r"```python\n(.*?)```", (REPOSITORY / "docs/reference/python.md").read_text(), re.DOTALL)
    exec(code, names := {})
    assert (names["result"].summary["switch_operations"], names["result"].summary["rejected_actions"]) == (1, 0)
