"""A guide that changes the source is followed on a copy of it."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.manual.pages import REPOSITORY, blocks

GUIDE = REPOSITORY / "docs/guides/add-a-device.md"


def edit(path, diff):
    """Each part between the @@ lines must fit in exactly one place."""
    text = path.read_text(encoding="utf-8")
    for hunk in filter(None, re.split(r"^@@.*\n", diff, flags=re.MULTILINE)):
        lines = hunk.splitlines(keepends=True)
        before, after = ("\n" + "".join(line[1:] for line in lines if line[0] != other) for other in "+-")
        assert text.count(before) == 1, f"{path.name} has no one place for:\n{hunk}"
        text = text.replace(before, after)
    path.write_text(text, encoding="utf-8")


def test_a_kind_of_device_takes_three_files_and_five_edits_and_keeps_the_contract(tmp_path):
    for name in ("scenarios", "simulators", "controller", "twin", "tests", "docs"):
        shutil.copytree(REPOSITORY / name, tmp_path / name)
    shutil.copy(REPOSITORY / "pyproject.toml", tmp_path)
    new, edited, said = [], [], ""
    for block in blocks(GUIDE):
        if name := block.directions.get("file"):
            (tmp_path / name).write_text(block.text, encoding="utf-8")
            new += [name] if block.language == "python" else []
        elif name := block.directions.get("edit"):
            edit(tmp_path / name, block.text)
            edited.append(sum(line[0] in "+-" for line in block.text.splitlines()))
        else:
            for program, *arguments in map(shlex.split, block.text.splitlines()):
                command = [sys.executable, *(["-m", "twin"] if program == "twin" else []), *arguments]
                environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTEST_ADDOPTS": "-n0 -rp"}
                done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
                assert done.returncode == 0, done.stdout + done.stderr
                said += done.stdout
    assert (len(new), len(edited), max(edited)) == (3, 5, 2)
    assert "test_it_is_in_the_gymnasium_spaces[fuel_cells]" in said
    assert "`[[fuel_cells]]`" in (tmp_path / "docs/reference/keys.md").read_text(encoding="utf-8")
    # The feeder wants 3,715 kW, so both sources run at their ratings for the hour.
    energy_kwh = json.loads((tmp_path / "hydrogen/summary.json").read_text())["energy_kwh"]
    assert (energy_kwh["fuel_cells"], energy_kwh["generators"]) == pytest.approx((200, 500), abs=1)
    assert re.search(r"Fuel cells, kWh +200", said)
