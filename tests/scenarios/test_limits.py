"""What is too large is refused before memory is taken for it, and no input is ever run."""

import re
import sys
import tracemalloc

import pytest

from scenarios import limits
from scenarios.loading import load
from tests.builders import town, write
from tests.scenarios.support import REPOSITORY, refusal, workbook

SITE = {"name": "roof", "bus": 2, "capacity_kw": 1, "forecast": 1}


def refused_within(megabytes, *arguments):
    tracemalloc.start()
    try:
        problem = refusal(load, *arguments)
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()
    return problem


def test_the_manual_states_every_limit():
    page = (REPOSITORY / "docs/reference/limits.md").read_text(encoding="utf-8")
    stated = dict(re.findall(r"^\| `(\w+)` \| ([\d,]+) ", page, re.MULTILINE))
    assert stated == {name: f"{each.most:,}" for name, each in vars(limits).items() if isinstance(each, limits.Limit)}


@pytest.mark.parametrize(
    ("overrides", "limit"),
    [
        ({"time.periods": 100_000, "time.grid_step_minutes": 0.05}, limits.GRID_STEPS),
        ({"time.periods": 100_000, "renewables": [SITE | {"name": str(n)} for n in range(1000)]}, limits.RECORDS),
        ({"renewables": [{}] * 10_001}, limits.DEVICES),
        ({"roads.demand_scale": 1e9}, limits.VEHICLES),
        ({"roads.demand_profile": 1e5}, limits.EVS),
    ],
    ids=lambda value: getattr(value, "of", ""),
)
def test_a_run_that_is_too_large_is_refused_before_its_arrays_are_made(tmp_path, overrides, limit):
    problem = refused_within(20, write(tmp_path, **town()), overrides)
    assert f"{limit.of}, above the limit of {limit.most:,}" in problem.cause


def test_too_many_periods_are_refused(tmp_path):
    assert str(limits.PERIODS.most) in refused_within(20, write(tmp_path, periods=10**12)).mend


@pytest.mark.parametrize(
    "entry",
    ["a." * 100_000 + "a = 1", "[" + '"a".' * 100_000 + "a]", "a = " + "[{a=" * 40],
    ids=["key", "table", "list"],
)
def test_deep_nesting_is_refused_before_it_is_parsed(tmp_path, entry):
    (tmp_path / "case.toml").write_text(entry)
    assert "levels of nesting" in refused_within(20, tmp_path / "case.toml").cause


def test_dots_and_brackets_in_text_comments_and_lists_are_no_nesting(tmp_path):
    path = write(tmp_path, periods=100, name='"[.' * 100, grid={"load_profile": [0.5] * 100})
    path.write_text(f"# {'[.' * 100}\n{path.read_text()}")
    assert load(path).name == '"[.' * 100


def test_a_table_with_too_many_cells_is_refused_before_they_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", limits.Limit(100_000, "table cells", "Keep fewer."))
    (tmp_path / "day.csv").write_text("load,wind\n" + "10,10\n" * 500_000)
    assert "table cells" in refused_within(30, write(tmp_path, grid={"load_profile": "day.csv:load"})).cause


def test_a_mistyped_year_does_not_make_a_history_of_centuries(tmp_path):
    rows = "".join(f"{year}-01-01 00:0{minute},1,1\n" for year in (1020, 2020) for minute in range(9))
    (tmp_path / "past.csv").write_text(f"time,roof_forecast,roof_actual\n{rows}")
    path = write(tmp_path, renewables=[SITE], uncertainty={"history": "past.csv"})
    assert "mistyped year" in refused_within(20, path).mend


@pytest.mark.parametrize(
    "overrides",
    [
        {"grid.network": "planted.py"},
        {"grid.network": "pandapower:planted"},
        {"grid.network": "pandapower:__import__('planted')"},
        {"grid.load_profile": "planted.py:load"},
        {"grid.load_profile": "day.csv:load"},
        {"grid.load_profile": "day.xlsx:load"},
        {"grid.load_profile": "day.csv:load", "files.day.csv.encoding": "planted"},
        {"grid.load_profile": "day.csv:load", "files.day.csv.time_zone": "planted/zone"},
    ],
    ids=str,
)
def test_no_input_imports_a_module_that_it_names(tmp_path, monkeypatch, overrides):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "planted.py").write_text("load = 1")
    rows = [["load"], *[["=__import__('planted').load"]] * 4]
    (tmp_path / "day.csv").write_text("\n".join(cell for (cell,) in rows))
    (tmp_path / "day.xlsx").write_bytes(workbook(day=rows))
    refusal(load, write(tmp_path), overrides)
    assert "planted" not in sys.modules
