"""`twin new`."""

import json
import re
import shutil

import pytest

from scenarios.loading import load
from scenarios.loading.schema import described_tables
from tests.builders import write
from tests.scenarios.support import FORMAT_1, workbook
from tests.twin.command_line import command


@pytest.mark.parametrize("source", ["ieee33", "blackout33", FORMAT_1 / "every_key.toml"])
def test_the_copy_is_the_same_scenario_wherever_it_is_moved(tmp_path, source):
    answer = json.loads(command("new", tmp_path / "my city", "--from", source, "--json").stdout)
    assert answer["scenario"] == str(tmp_path / "my city" / "scenario.toml")
    copy = load(shutil.move(tmp_path / "my city", tmp_path / "moved") / "scenario.toml")
    assert (copy.name, copy.fingerprint) == ("my city", load(source).fingerprint)


@pytest.mark.parametrize(("options", "expected"), [((), 2), (("--from", "ieee33"), 1), (("--set", "format=1"), 1)])
def test_a_new_scenario_has_the_latest_format_and_a_copy_keeps_its_own(tmp_path, options, expected):
    command("new", tmp_path, *options)
    assert load(tmp_path / "scenario.toml").settings.format == expected


def test_workbooks_hints_events_long_lists_and_odd_names_are_copied(tmp_path):
    name = 'the "old" one\n# \\ Łódź\x7f'
    (tmp_path / "my day.xlsx").write_bytes(workbook(day=[["load"], [100], [200]]))
    source = write(
        tmp_path,
        periods=30,
        grid={"load_profile": "my day.xlsx:load"},
        renewables=[{"name": name, "bus": 2, "capacity_kw": 1, "forecast": [n / 31 for n in range(30)]}],
        files={"my day.xlsx": {"row_minutes": 240, "divide_by": {"load": "peak"}}},
        events=[{"at": "01:00", "kind": "line_damage", "target": "1-2"}, {"at": 120, "kind": "substation_return"}],
    )
    command("new", tmp_path / "copy", "--from", source)
    assert load(tmp_path / "copy" / "scenario.toml").fingerprint == load(source).fingerprint


def test_the_generation_of_a_network_stays_in_its_file(tmp_path):
    source = write(tmp_path, loads={1: 0, 2: -50}, grid={"generation_profile": "sun.csv:sun"})
    (tmp_path / "sun.csv").write_text("sun\n0\n0.5\n1\n0.5\n")
    command("new", tmp_path / "copy", "--from", source)
    facts = json.loads(command("check", tmp_path / "copy" / "scenario.toml", "--json").stdout)
    assert (facts["fingerprint"], facts["supply"]["renewables_kwh"]) == (load(source).fingerprint, 25)


def test_every_key_is_shown_and_the_defaults_shown_are_true(tmp_path):
    command("new", tmp_path, "--set", "time.periods=4")
    text = (path := tmp_path / "scenario.toml").read_text(encoding="utf-8")
    for table in described_tables().values():
        assert all(re.search(rf"^# \S.*\n#?{key} =", text, re.MULTILINE) for key in table["properties"])
    tables = "\n\n".join(table for table in text.split("\n\n") if not table.startswith("#["))
    stated, changes = re.subn(r"^#(\w+ = )", r"\1", tables, flags=re.MULTILINE)
    path.write_text(stated, encoding="utf-8")
    assert changes > 20
    assert load(path).fingerprint == load("ieee33", {"time.periods": 4, "format": 2}).fingerprint


@pytest.mark.parametrize("mine", ["scenario.toml", "inputs/day.csv", "inputs"])
def test_nothing_is_overwritten_and_nothing_is_left_half_written(tmp_path, mine):
    (tmp_path / mine).parent.mkdir(exist_ok=True)
    (tmp_path / mine).write_text("mine")
    assert "Choose another folder" in command("new", tmp_path, status=2).stderr
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]


def test_a_folder_given_for_its_scenario_is_answered_with_the_file(tmp_path):
    command("new", tmp_path)
    assert f"Did you mean '{tmp_path / 'scenario.toml'}'?" in command("check", tmp_path, status=2).stderr
