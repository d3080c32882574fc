"""A scenario can be read by name, as docs/reference/python.md says."""

import pickle
import re

import pytest

import twin
from tests.builders import build, town
from tests.scenarios.support import REPOSITORY


@pytest.fixture
def scenario(tmp_path):
    grid = {
        "damaged_lines": ["3-2"],
        "switchable_lines": ["2-3", "1-3"],
        "load_priority": {"1": 9, "3": 2},
        "load_profile": [0.5, 2],
    }
    parts = town(periods=2, loads={1: 0, 2: (100, 20), 3: 50}, lines=[(1, 2), (2, 3), (1, 3)], grid=grid)
    parts["links"].append((1, 3, 5000, 40))
    return build(tmp_path, **parts, renewables=[{"name": "roof", "bus": 3, "capacity_kw": 80, "forecast": [1, 0.25]}])


def test_devices_go_by_their_names_and_loads_by_their_buses(scenario):
    assert (scenario.generators["diesel"].p_max_kw, scenario.stations["square"].capacity_kw) == (500, 400)
    assert scenario.by_name("renewables") == scenario.renewables == {"roof": scenario.settings.renewables[0]}
    assert scenario.forecast_kw["roof"].tolist() == [80, 20]
    assert vars(scenario.loads[2]) == {"bus": 2, "load_kw": 100, "load_kvar": 20, "priority": 1, "peak_kw": 200}
    assert scenario.critical_buses == (3,)


def test_lines_and_routes_go_by_their_ends(scenario):
    assert (scenario.damaged_lines, scenario.switchable_lines) == ({"2-3"}, {"1-3"})
    assert scenario.closed_lines == {"1-2", "1-3"}
    assert [(route.nodes, route.minutes[-1]) for route in scenario.routes(1, 3)] == [((1, 2, 3), 30), ((1, 3), 40)]


@pytest.mark.parametrize(
    ("read", "mend"),
    [
        (lambda scenario: scenario.generators["Diesl"], "Did you mean 'diesel'?"),
        (lambda scenario: scenario.loads["2"], "Write 2 without quotes."),
        (lambda scenario: scenario.by_name("generator"), "Did you mean 'generators'?"),
        (lambda scenario: scenario.routes(3, 1), "(1, 3)"),
    ],
)
def test_an_unknown_name_is_answered_with_the_nearest(scenario, read, mend):
    with pytest.raises(KeyError, match=re.escape(mend)):
        read(scenario)


def test_what_is_read_cannot_be_changed_and_can_be_copied(scenario):
    with pytest.raises(TypeError):
        scenario.generators["diesel"] = None
    with pytest.raises(ValueError, match="read-only"):
        scenario.forecast_kw["roof"][0] = 0
    assert pickle.loads(pickle.dumps(scenario)).generators == scenario.generators


@pytest.mark.parametrize(("heading", "owner"), [("twin.Scenario", lambda it: it), ("The feeder", lambda it: it.feeder)])
def test_every_documented_attribute_is_there(heading, owner):
    section = (REPOSITORY / "docs/reference/python.md").read_text().partition(f"# {heading}\n")[2].partition("\n#")[0]
    names = [
        name for cell in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE) for name in re.findall(r"`(\w+)", cell)
    ]
    found = owner(twin.load("ieee33"))
    assert len(names) > 5
    assert [name for name in names if not hasattr(found, name)] == []
