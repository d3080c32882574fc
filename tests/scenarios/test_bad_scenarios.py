import pickle
import shutil

import pytest

from scenarios.errors import InputError
from scenarios.loading import load
from tests.builders import build, write
from tests.scenarios.support import FORMAT_1, refusal, replaced

TEXT = (FORMAT_1 / "every_key.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "key", "said"),
    [
        ("format = 1", "format = 3", "format", "upgrade"),
        ("format = 1", 'format = "1"', "format", "without quotes"),
        ("format = 1", "format = true", "format", "whole number"),
        ("periods = 3", "periods = 0", "time.periods", "greater than or equal to 1"),
        ("periods = 3", "periods = 3.5", "time.periods", "whole number"),
        ("period_minutes = 30", "period_minutes = 1e308", "time.period_minutes", "too large"),
        ("step_minutes = 10", "step_minutes = 7", "time.grid_step_minutes", "divisor"),
        ('"06:30"', '"25:00"', "time.start", "time of day"),
        ('"feeder.m"', '"missing.m"', "grid.network", "no file"),
        ('"feeder.m"', '"day.csv"', "grid.network", "MATPOWER"),
        ('"available"', '"Available"', "grid.substation", "'lost' or 'available'"),
        ("[0.9, 1.1]", "[1.1, 0.9]", "grid.voltage_pu", "in that order"),
        ('["30-20"]', '"30-20"', "grid.damaged_lines", "square brackets"),
        ('["30-20"]', '["20-31"]', "grid.damaged_lines", "Did you mean '20-30'?"),
        ('"day.csv:load"', '"day.csv"', "grid.load_profile", "file.csv:column"),
        pytest.param('"day.csv:load"', "9" * 400, "grid.load_profile", "too large", id="endless number"),
        ("30 = 2", "31 = 2", "grid.load_priority.31", "no bus '31'"),
        ("bus = 30", "bus = 3", "generators.0.bus", "from 10 to 40"),
        ("p_min_kw = 50", "p_min_kw = 500", "generators.0.p_min_kw", "above p_max_kw"),
        ("initial_kw = 60", "initial_kw = 20", "generators.0.initial_kw", "outside"),
        ("p_max_kw = 400", "p_max_kw = nan", "generators.0.p_max_kw", "nan is not allowed"),
        ("[[generators]]", "[generators]", "generators", "headed [[generators]]"),
        ("[0.1, 0.5, 1]", "[0.1, 0.5]", "renewables.0.forecast", "2 values for 3 periods"),
        ("[0.1, 0.5, 1]", "[20, 100, 200]", "renewables.0.forecast", "share of capacity_kw"),
        ("v2g_share = 0.3", "v2g_share = 30", "roads.v2g_share", "less than or equal to 1"),
        ("step_seconds = 20", "step_seconds = 7", "roads.step_seconds", "divisor"),
        ("node = 2", "node = 9", "stations.0.node", "no node 9"),
        ("opt_in = 0.7", "optin = 0.7", "drivers.optin", "Did you mean 'opt_in'?"),
        ("opt_in = 0.7", "v2g_share = 0.7", "drivers.v2g_share", "belongs in the table 'roads'"),
        ("[costs]", "[cost]", "cost", "Did you mean 'costs'?"),
        ("budget = 1", 'history = "past.csv"', "uncertainty.history", "there is no file"),
    ],
)
def test_a_mistake_is_reported_with_its_line_and_key(tmp_path, old, new, key, said):
    path = shutil.copytree(FORMAT_1, tmp_path / "case") / "every_key.toml"
    path.write_text(replaced(TEXT, old, new))
    line = TEXT[: TEXT.index(old)].count("\n") + 1
    problem = refusal(load, path)
    assert (problem.file, problem.place) == (str(path), f"line {line}, {key}")
    assert said in str(problem)


@pytest.mark.parametrize("name", ["ieee34", ".", "a\0b", pytest.param("x" * 5000, id="endless name")])
def test_a_scenario_that_cannot_be_read_names_the_built_in_ones(name):
    assert "ieee33" in refusal(load, name).mend


def test_bad_toml_is_refused_at_its_line(tmp_path):
    (tmp_path / "case.toml").write_text("format = 1\nname = storm\n")
    assert refusal(load, tmp_path / "case.toml").place.startswith("line 2")


@pytest.mark.parametrize("entry", ["a." * 1200 + "a = 1", "a = " + "[" * 1200], ids=["keys", "lists"])
def test_endless_nesting_is_refused(tmp_path, entry):
    path = write(tmp_path)
    path.write_text(f"{entry}\n{path.read_text()}")
    refusal(load, path)


def test_stations_need_roads(tmp_path):
    station = {"name": "square", "node": 1, "bus": 1, "plugs": 1, "plug_kw": 10}
    assert "without roads" in refusal(build, tmp_path, stations=[station]).cause


def test_a_name_may_be_used_once(tmp_path):
    assert "used twice" in refusal(build, tmp_path, generators=[{"name": "a", "bus": 1, "p_max_kw": 1}] * 2).cause


def test_independent_mistakes_are_reported_together_and_survive_pickling():
    with pytest.raises(InputError) as caught:
        load(FORMAT_1 / "every_key.toml", {"grid.load_profile": [1], "stations.0.bus": 7, "roads.demand": "none"})
    assert len(caught.value.problems) == 3
    assert pickle.loads(pickle.dumps(caught.value)).problems == caught.value.problems
