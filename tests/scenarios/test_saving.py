import tomllib

import pytest

from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from tests.builders import build
from tests.scenarios.support import FORMAT_1


def saved_and_loaded(scenario, folder):
    for name, text in resolved_files(scenario).items():
        assert (folder / name).resolve().is_relative_to(folder.resolve())
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text)
    return load(folder / RESOLVED_FILE)


@pytest.mark.parametrize("source", ["ieee33", FORMAT_1 / "every_key.toml"], ids=["built-in", "every key"])
def test_a_resolved_scenario_loads_with_its_overrides_and_the_same_fingerprint(tmp_path, source):
    scenario = load(source, {"roads.v2g_share": 0.45})
    again = saved_and_loaded(scenario, tmp_path)
    assert (again.name, again.fingerprint, again.v2g_share) == (scenario.name, scenario.fingerprint, 0.45)
    assert resolved_files(again) == resolved_files(scenario)


def test_files_of_one_name_from_different_folders_stay_apart(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "day.csv").write_text("x\n0.25\n")
    (tmp_path / "case" / "Day.csv").write_text("x\n0.5\n")
    site = {"name": "roof", "bus": 2, "capacity_kw": 100, "forecast": "Day.csv:x"}
    scenario = build(tmp_path / "case", periods=1, grid={"load_profile": "../day.csv:x"}, renewables=[site])
    again = saved_and_loaded(scenario, tmp_path / "out")
    assert (again.load_factor.tolist(), again.renewable_kw.tolist()) == ([0.25], [[50]])


def test_the_papers_costs_and_limits_are_filled_in_as_defaults(tmp_path):
    tables = tomllib.loads(resolved_files(build(tmp_path))[RESOLVED_FILE].decode())
    assert (tables["costs"]["shed_per_kwh"], tables["costs"]["curtail_per_kwh"]) == (40, 8)
    assert (tables["uncertainty"]["budget"], tables["uncertainty"]["bound"]) == (2, 1.5)
    assert tables["grid"]["max_switch_operations"] == 12
