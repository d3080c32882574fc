"""What spoils a result shows in the terminal, the summary and the head of the report."""

import json
import warnings
from pathlib import Path

import pytest

import twin
from tests.builders import SHORT_LINE, build, event, write
from tests.simulators.days import IDEAL
from tests.twin.command_line import command
from tests.twin.reports.support import words

FAULTS = Path(__file__).parents[1] / "faults"


def told(scenario, folder, *options):
    """Run `hold`, and return the summary once each of its alerts has been found in the terminal and the report."""
    terminal = command("run", scenario, "--controller", "hold", "--out", folder, "--json", *options)
    summary, head = json.loads(terminal.stdout), words(folder / "report.html").partition("Critical load served")[0]
    for alert in summary["alerts"]:
        assert alert["message"] in terminal.stderr
        assert alert["message"] in head
    return summary | {"alerts": {alert["figure"]: alert["message"] for alert in summary["alerts"]}}


def test_a_sound_run_has_no_alert(tmp_path):
    assert told(write(tmp_path, grid={"substation": "available"}), tmp_path / "out")["alerts"] == {}


@pytest.mark.parametrize("number", [1, 2])
def test_a_flow_without_a_solution_is_said_and_counted(tmp_path, number):
    summary = told(FAULTS / "collapse_not_reported/scenario.toml", tmp_path, "--set", f"format={number}")
    assert summary["blackouts"] == summary["violations"]["voltage"] == 3
    assert "does not converge until" in summary["alerts"]["blackouts"]


def test_an_overload_and_the_trip_that_follows_are_both_told(tmp_path):
    parts = {"format": 2, "lines": [(1, 2, *SHORT_LINE, 800)], "grid": {"substation": "available"}}
    summary = told(write(tmp_path, **parts), tmp_path / "out")
    assert (summary["violations"]["line_loading"], summary["protection_trips"]) == (3, 1)
    assert "minute 15, 1-2: the line was loaded to 125.0%" in summary["alerts"]["protection_trips"]
    assert "minute 0, 1-2: loaded to 125.0%" in summary["alerts"]["violations.line_loading"]


def test_a_locked_ring_is_told(tmp_path):
    summary = told(FAULTS / "ring_lock/scenario.toml", tmp_path)
    # Trips depart in the first of six hours, and the ring never drains.
    assert 300 <= summary["gridlock_minutes"] < 360
    assert "one of 4 full roads" in summary["alerts"]["gridlock_minutes"]
    assert twin.load_results(tmp_path).events.kind.tolist() == ["gridlock"]


def test_in_format_2_it_drains_and_the_released_vehicles_are_told(tmp_path):
    summary = told(FAULTS / "ring_lock/scenario.toml", tmp_path, "--set", "format=2")
    assert summary["vehicles"]["arrived"] == pytest.approx(1800)
    assert f"({summary['vehicles']['released']:,.0f} vehicles). First at" in summary["alerts"]["vehicles.released"]


def test_queues_that_stand_both_ways_behind_closures_are_no_gridlock(tmp_path):
    links = [(*ends, 900, 2) for pair in ((1, 2), (2, 3), (3, 4)) for ends in (pair, pair[::-1])]
    closures = [event(1, "road_capacity", ["3-4", "2-1"], capacity_share=0.001)]
    scenario = build(tmp_path, links=links, trips={(1, 4): 800, (4, 1): 800}, drivers=IDEAL, events=closures)
    result = twin.run(scenario, "hold")
    assert result.roads.query("minute == 55 and road in ('2-3', '3-2')").outflow.max() < 0.1
    assert result.summary["gridlock_minutes"] == 0


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize(("periods", "stranded"), [(2, 0), (4, 250), (8, 850)])
def test_vehicles_behind_a_closure_with_no_way_round_are_told(tmp_path, number, periods, stranded):
    parts = {"links": [(1, 2, 1800, 5)], "trips": {(1, 2): 600}, "events": [event(0, "road_closure", "1-2")]}
    scenario = write(tmp_path, format=number, periods=periods, drivers=IDEAL, **parts)
    summary = told(scenario, tmp_path / "out")
    # Ten leave a minute, and all count but those of the last 5 + 30 minutes.
    assert summary["vehicles"]["stranded"] == pytest.approx(stranded, abs=1)
    assert ("vehicles.stranded" in summary["alerts"]) == bool(stranded)


@pytest.mark.parametrize(("trips", "stranded"), [(700, 0), (1200, 550)])
def test_a_queue_that_moves_strands_only_those_who_have_waited_so_long(tmp_path, trips, stranded):
    scenario = build(tmp_path, links=[(1, 2, 600, 5)], trips={(1, 2): trips}, periods=8, drivers=IDEAL)
    # Those of the first 85 minutes, less the 1,150 that the road lets out in 115.
    assert twin.run(scenario, "hold").summary["vehicles"]["stranded"] == pytest.approx(stranded, abs=5)


def test_a_long_road_strands_nobody(tmp_path):
    scenario = build(tmp_path, links=[(1, 2, 1800, 90)], trips={(1, 2): 600}, periods=12, drivers=IDEAL)
    assert twin.run(scenario, "hold").summary["vehicles"]["stranded"] == 0


def test_demand_far_beyond_a_roads_capacity_is_told_by_check_and_run(tmp_path):
    scenario, sentence = FAULTS / "capacity_one/scenario.toml", "500 trips an hour on road 1-3, whose capacity is 1,"
    assert sentence in command("check", scenario).stderr
    assert sentence in told(scenario, tmp_path)["alerts"]["overloaded_roads"]


@pytest.mark.parametrize(("peak", "roads"), [(6.9, 0), (7.1, 1)])
def test_it_is_the_peak_of_the_demand_that_counts(tmp_path, recwarn, peak, roads):
    parts = {"links": [(1, 2, 100, 5)], "trips": {(1, 2): 100}, "roads": {"demand_profile": [0, peak, 1, 0]}}
    assert len(build(tmp_path, **parts).road_overload.roads) == len(recwarn) == roads


def test_lines_that_cannot_overload_are_counted_beside_the_violations(tmp_path):
    scenario = write(tmp_path, loads={1: 0, 2: 10, 3: 10}, lines=[(1, 2, *SHORT_LINE, 50), (2, 3)])
    sentence = "1 of 2 lines cannot overload, for lack of a rating"
    assert sentence in command("run", scenario, "--controller", "hold", "--out", tmp_path / "out").stdout
    assert sentence in words(tmp_path / "out/report.html")


def test_what_reading_warned_of_stays_with_a_run_and_a_study(tmp_path):
    scenario = write(tmp_path, links=[(1, 2, 900, 5)], trips={(1, 2): 100, (1, 1): 40})
    sentence = "trips.tntp: 40 trips end where they start, use no road and are left out"
    assert told(scenario, tmp_path / "run")["input_warnings"] == [sentence]
    sweep = ("--sweep", "roads.demand_scale=1,2", "--samples", 1, "--workers", 1)
    study = command("study", scenario, "--controllers", "hold", *sweep, "--out", tmp_path / "study", "--json")
    assert json.loads(study.stdout)["input_warnings"] == [sentence]
    for folder in ("run", "study"):
        assert sentence in words(tmp_path / folder / "report.html")


def test_it_stays_although_a_filter_hides_the_warning(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        assert len(build(tmp_path, links=[(1, 2, 900, 5)], trips={(1, 2): 100, (1, 1): 40}).warnings) == 1
