import shutil

import pytest

from scenarios.loading import load
from tests.builders import build
from tests.scenarios.support import FORMAT_1, replaced

CASE = FORMAT_1 / "every_key.toml"


def test_paths_names_and_comments_do_not_count(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "elsewhere")
    (folder / "other.m").write_text("% A remark.\n" + (folder / "feeder.m").read_text())
    assert load(folder / CASE.name, {"grid.network": "other.m", "name": "x"}).fingerprint == load(CASE).fingerprint


@pytest.mark.parametrize(
    "overrides",
    [
        {"grid.load_profile": [0.6, 0.7, 0.8]},
        {"grid.damaged_lines": ["20-30"]},
        {"grid.load_priority": {10: 0.5, 20: 0.5, 40: 0.5, "default": 2}},
        {"roads.demand_profile": [0.75] * 3},
        {"costs.shed_per_kwh": 30.0},
    ],
    ids=str,
)
def test_another_spelling_of_the_same_content_does_not_count(overrides):
    assert load(CASE, overrides).fingerprint == load(CASE).fingerprint


def test_stating_a_default_does_not_count(tmp_path):
    stated = build(tmp_path, costs={"shed_per_kwh": 40}, time={"start": "00:00"}, grid={"voltage_pu": [0.95, 1.05]})
    assert stated.fingerprint == build(tmp_path).fingerprint


def test_every_number_in_the_scenario_counts():
    scenario = load(CASE)
    tables = scenario.settings.model_dump()
    tables |= {f"{name}.0": tables[name][0] for name in ("generators", "renewables", "stations")}
    changes = {
        f"{name}.{key}": value * 0.99 or 0.5
        for name, table in tables.items()
        if isinstance(table, dict) and name != "time"
        for key, value in table.items()
        if isinstance(value, float) and not key.startswith("history_")  # These need a history; see test_history.py.
    }
    changes |= {"grid.cold_load_factor": 2}
    del changes["repairs.spread"]  # It needs crews; see test_storms.py.
    assert len(changes) > 30
    for key, value in changes.items():
        assert load(CASE, {key: value}).fingerprint != scenario.fingerprint, key


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("time.grid_step_minutes", 5),
        ("grid.substation", "lost"),
        ("grid.damaged_lines", ["20-30", "30-40"]),
        ("grid.open_lines", ["10-20"]),
        ("grid.switchable_lines", []),
        ("grid.load_priority.30", 3),
        ("renewables.0.forecast", 0.5),
        ("roads.time_unit", "min"),
        ("roads.routes_per_pair", 1),
        ("stations.0.node", 3),
        ("planning.margins", True),
    ],
)
def test_choices_count(key, value):
    assert load(CASE, {key: value}).fingerprint != load(CASE).fingerprint


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("feeder.m", "100 50", "101 50"),
        ("feeder.m", "1.02", "1.01"),
        ("day.csv", "0.7", "0.71"),
        ("roads.tntp", "800", "801"),
        ("roads.tntp", "NODE> 2", "NODE> 3"),
        ("trips.tntp", "50;  3 : 100", "51;  3 : 99"),
    ],
)
def test_a_change_inside_a_named_file_counts(tmp_path, name, old, new):
    folder = shutil.copytree(FORMAT_1, tmp_path / "case")
    (folder / name).write_text(replaced((folder / name).read_text(), old, new))
    assert load(folder / CASE.name).fingerprint != load(CASE).fingerprint
