"""What `twin check` shows of a scenario, against sums done by hand."""

import json

import pytest

from tests.builders import town, write
from tests.twin.command_line import command


@pytest.fixture
def path(tmp_path):
    """Two hours at half load, then full. Buses 3 and 4 are cut off; a tie reaches 3, and a repair 4 after an hour."""
    (tmp_path / "day.csv").write_text("time,load\n06:00,0.5\n07:00,1\n")
    parts = town(
        loads={1: 0, 2: (100, 50), 3: 200, 4: 400},
        lines=[(1, 2), (2, 3), (3, 4), (1, 3, 1e-5, 1e-5, 0, False)],
        grid={"damaged_lines": ["2-3", "3-4"], "load_profile": "day.csv:load"},
        links=[(1, 2, 5000, 15), (2, 3, 4000, 10), (3, 4, 900, 1)],
        renewables=[{"name": "roof", "bus": 4, "capacity_kw": 80, "forecast": 0.25}],
        events=[{"at": 60, "kind": "line_repair", "target": "3-4", "announced": 30}],
    )
    parts["stations"].append({"name": "edge", "node": 4, "bus": 2, "plugs": 1, "plug_kw": 10})
    return write(tmp_path, **parts)


def test_totals_islands_and_unreachable_load_are_given_in_their_units(path):
    facts = json.loads(command("check", path, "--json").stdout)
    assert (facts["peak_load_kw"], facts["demand_kwh"], facts["feeder"]["load_kvar"]) == pytest.approx((700, 1050, 50))
    assert (facts["unreachable_peak_kw"], facts["unreachable_kwh"]) == pytest.approx((400, 200))
    assert facts["supply"] == {"generators_kw": 500, "renewables_kw": 80, "renewables_kwh": 40, "stations_kw": 410}
    assert [(each["buses"], each["live"], each["sources"]) for each in facts["islands"]] == [
        ([1, 2], True, ["diesel", "square", "edge"]),
        ([3], False, []),
        ([4], False, ["roof"]),
    ]
    traffic = {"trips": 800, "v2g_trips": 400, "mean_trip_minutes": 25, "stations_on_no_route": ["edge"]}
    assert traffic.items() <= facts["traffic"].items()
    assert ["begins at 06:00" in warning for warning in facts["warnings"]] == [True]


def test_the_same_is_said_in_words(path):
    said = command("check", path).stdout
    for words in (
        "The run demands 1,050 kWh",
        "day.csv:load runs from 0.5 to 1, with a mean of 0.75 (line 2 to 3, from 06:00, rows of 60 min held)",
        "(minute 60): line_repair of 3-4, announced at minute 30",
        "Bus 4, a peak load of 400 kW: dark, with roof",
        "Out of reach of every source: 4",
        "No switching can serve 200 kWh",
    ):
        assert words in said


def test_every_problem_is_listed_for_a_program_too(path):
    changes = ("--set", "costs.shed=1", "--set", "generators.0.bus=9", "--set", "events.0.target=8-9")
    answer = json.loads(command("check", path, "--json", *changes, status=2).stdout)
    assert len(answer["problems"]) == 3


def test_batteries_and_fuel_are_totalled(tmp_path):
    generators = [
        {"name": "small", "bus": 1, "p_max_kw": 100, "fuel_l": 300, "fuel_l_per_kwh": 0.25, "idle_l_per_hour": 5},
        {"name": "large", "bus": 2, "p_max_kw": 400, "fuel_l": 1200, "fuel_l_per_kwh": 0.3},
        {"name": "gas", "bus": 2, "p_max_kw": 70},
    ]
    batteries = [
        {"name": "full", "bus": 1, "p_max_kw": 50, "energy_kwh": 200},
        {"name": "low", "bus": 2, "p_max_kw": 25, "energy_kwh": 100, "initial_kwh": 10},
    ]
    path = write(tmp_path, generators=generators, batteries=batteries)
    totals = {"fuel_l": 1500, "fuel_hours": 10, "batteries_kw": 75, "batteries_kwh": 300, "batteries_initial_kwh": 210}
    assert totals.items() <= json.loads(command("check", path, "--json").stdout)["supply"].items()
    said = command("check", path).stdout
    assert "Fuel 1,500 l, enough for 10.0 h at full output, beside 70 kW whose fuel has no limit" in said
    assert "Batteries 75 kW, 300 kWh when full, 210 kWh at the start" in said
