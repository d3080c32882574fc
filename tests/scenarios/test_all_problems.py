"""One reading lists every mistake, and nothing that only follows from another."""

import shutil

import pytest

from scenarios.errors import InputError, InputWarning
from scenarios.loading import load
from tests.builders import write
from tests.scenarios.support import FORMAT_1, refusal, replaced

TEXT = (FORMAT_1 / "every_key.toml").read_text()


@pytest.fixture
def path(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "case") / "every_key.toml"


def places(path, *edits, overrides=None):
    text = path.read_text()
    for old, new in edits:
        text = replaced(text, old, new)
    path.write_text(text)
    with pytest.raises(InputError) as caught:
        load(path, overrides)
    return sorted(problem.place.rpartition(" ")[2] for problem in caught.value.problems)


def test_wrong_keys_do_not_hide_what_is_wrong_in_the_files(path):
    edits = {
        "drivers.optin": ("opt_in", "optin"),
        "grid.voltage_pu": ("[0.9, 1.1]", "1"),
        "roads.v2g_share": ("v2g_share = 0.3", "v2g_share = 30"),
        "renewables.0.capacity_kw": ("capacity_kw = 200", ""),
        "generators.0.p_min_kw": ("p_min_kw = 50", "p_min_kw = 500"),
        "generators.0.bus": ("bus = 30", "bus = 3"),
        "grid.damaged_lines": ('["30-20"]', '["20-31"]'),
        "grid.load_profile": ("day.csv", "dya.csv"),
        "renewables.0.forecast": ("[0.1, 0.5, 1]", "[1]"),
        "stations.0.node": ("node = 2", "node = 9"),
    }
    assert places(path, *edits.values()) == sorted(edits)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("open_lines", "opened_lines", ["grid.opened_lines"]),
        ('open_lines = ["10-20#2"]', 'open_lines = ["10-21"]', ["grid.open_lines"]),
        ("period_minutes", "step", ["time.step"]),
        ("periods = 3", "", ["time.periods"]),
        ("bus = 30", 'bus = "30"', ["generators.0.bus"]),
        ("p_max_kw = 400", "", ["generators.0.p_max_kw"]),
        ("[roads]", "[road]", ["road"]),
        ("[grid]", "[grids]", ["grid", "grids"]),
        ('time_unit = "s"', 'time_unit = "sec"', ["roads.time_unit"]),
    ],
)
def test_what_only_follows_from_a_mistake_is_not_listed(path, old, new, expected):
    assert places(path, (old, new)) == expected


def test_events_are_checked_beside_other_mistakes_unless_they_rest_on_them(path):
    events = [
        {"at": "07:00", "kind": "line_damage", "target": "1-2"},
        {"at": "07:00", "kind": "road_closure", "target": "1-2"},
        {"at": "07:00", "kind": "flood", "target": "diesel"},
    ]
    found = places(path, overrides={"events": events, "roads.network": "none.tntp"})
    assert found == ["events.0.target", "events.2.kind", "roads.network"]


def test_a_flood_of_problems_is_cut_short(tmp_path):
    for tables in ({"costs": {f"key{n}": 1 for n in range(500)}}, {"grid": {"open_lines": list(map(str, range(500)))}}):
        with pytest.raises(InputError, match="only the first 100") as caught:
            load(write(tmp_path, **tables))
        assert len(caught.value.problems) == 101


@pytest.mark.parametrize("name", ["dya.csv", "./day.csv"])
def test_hints_under_a_name_that_is_not_the_tables_are_refused(path, name):
    path.write_text(f'{TEXT}[files."{name}"]\ngaps = "hold"\n')
    problem = refusal(load, path)
    assert problem.place == f"line {TEXT.count(chr(10)) + 1}, files.{name}"
    assert "'day.csv'" in problem.mend


def test_hints_for_a_table_that_is_not_used_draw_a_warning(path):
    with pytest.warns(InputWarning, match="no effect"):
        load(path, {"grid.load_profile": 1, "files.day.csv.gaps": "hold"})


@pytest.mark.parametrize("key", ['files."day.csv".divide_by.load', "files.day.csv.divide_by.load"])
def test_an_override_reaches_the_hints_of_a_file(path, key):
    assert load(path, {key: 2}).load_factor == pytest.approx(load(path).load_factor / 2)


def test_an_unknown_hint_suggests_the_nearest(path):
    assert "Did you mean 'time_zone'?" in refusal(load, path, {"files.day.csv.timezone": "UTC"}).mend


@pytest.mark.parametrize(("typed", "said"), [("\u00a01", "no-break space"), ("\u201c1\u201d", "left double quotation")])
def test_a_character_that_only_looks_right_is_named(path, typed, said):
    path.write_text(replaced(TEXT, "format = 1", f"format = {typed}"), encoding="utf-8")
    assert said in refusal(load, path).mend
