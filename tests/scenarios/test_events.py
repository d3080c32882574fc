"""Reading `[[events]]`."""

import datetime
import pickle

import pytest

from scenarios.errors import InputError
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from tests.builders import build, event, town, write
from tests.scenarios.support import REPOSITORY


def timeline(scenario):
    return [(each.period, each.kind, scenario.names(each.element)[each.index]) for each in scenario.events]


def test_times_are_of_the_day_or_minutes_and_entries_may_stand_in_any_order(tmp_path):
    events = [
        {"at": "0:15", "kind": "line_repair", "target": "2-1"},
        {"at": datetime.time(23, 45), "kind": "line_damage", "target": "1-2"},
        {"at": 15, "kind": "road_closure", "target": ["1-2", "2-3"]},
        {"at": 105, "kind": "substation_return"},
    ]
    assert timeline(build(tmp_path, **town(time={"start": "23:00"}, events=events))) == [
        (1, "road_closure", "1-2"),
        (1, "road_closure", "2-3"),
        (3, "line_damage", "1-2"),
        (5, "line_repair", "1-2"),
        (7, "substation_return", "1"),
    ]


@pytest.mark.parametrize(
    ("events", "said"),
    [
        ([event(1, "line_damage", "1-3")], "there is no line '1-3'"),
        ([event(1, "road_closure", "2-1")], "Roads are one-way. Did you mean '1-2'"),
        ([event(1, "generator_outage", "diesle")], "diesel"),
        ([event(1, "substation_return", 2)], "no substation at bus '2'"),
        ([event(1, "station_outage")], "does not say which station"),
        ([event(1, "line_failure", "1-2")], "line_damage"),
        ([event(8, "line_damage", "1-2")], "outside the run"),
        ([event(1, "line_damage", "1-2", at="00:20")], 'Write "00:15" or "00:30"'),
        ([event(1, "line_damage", "1-2", at=8)], "A number counts minutes"),
        ([event(1, "line_damage", "1-2", at="noon")], "a time of day"),
        ([event(1, "line_damage", "1-2", announced=30)], "announced after it has happened"),
        ([event(1, "line_damage", "1-2", announced="yes")], "true, false"),
        ([event(1, "road_capacity", "1-2")], "Add capacity_share"),
        ([event(1, "road_closure", "1-2", capacity_share=0.5)], "has no share"),
        ([event(1, "line_repair", "1-2")], "line 1-2 has been in service since the start"),
        ([event(1, "substation_outage")], "has been out of service since the start"),
        ([event(1, "line_damage", "1-2"), event(2, "line_damage", "1-2")], "has been damaged since events.0"),
        ([event(1, "line_damage", "1-2"), event(1, "line_repair", "1-2")], "at the same time"),
    ],
)
def test_a_mistake_is_named(tmp_path, events, said):
    with pytest.raises(InputError) as caught:
        build(tmp_path, **town(events=events))
    (problem,) = caught.value.problems
    assert "events" in problem.place
    assert said in f"{problem.cause} {problem.mend}"


def test_all_mistakes_are_listed_at_once(tmp_path):
    events = [event(9, "line_damage", "1-3"), event(1, "station_outage", "square"), event(1, "flood")]
    with pytest.raises(InputError) as caught:
        build(tmp_path, costs={"shed_per_kwh": -1}, events=events)
    assert len(caught.value.problems) == 5


def test_a_time_of_day_that_comes_twice_is_refused(tmp_path):
    with pytest.raises(InputError, match="15 for the first, 1455 for the second"):
        build(tmp_path, periods=100, events=[event(1, "line_damage", "1-2", at="00:15")])


def test_the_repair_of_a_line_that_could_never_be_closed_is_refused(tmp_path):
    grid = {"damaged_lines": ["1-2"], "open_lines": ["1-2"], "switchable_lines": []}
    with pytest.raises(InputError, match="has no switch"):
        build(tmp_path, grid=grid, events=[event(1, "line_repair", "1-2")])


def test_substations_that_no_switch_could_part_may_not_both_return(tmp_path):
    with pytest.raises(InputError, match="joined by 1-2, where there is no switch"):
        build(tmp_path, substations=(1, 2), grid={"switchable_lines": []}, events=[event(1, "substation_return")])


def test_the_resolved_scenario_keeps_every_event(tmp_path):
    events = [
        event(1, "road_capacity", "1-2", capacity_share=0.25, announced=True),
        event(3, "station_outage", "square", announced="00:15"),
        event(4, "substation_return"),
    ]
    scenario = build(tmp_path, **town(events=events))
    for kept, count in ((scenario, 3), (scenario.foreseen(), 1)):
        for name, content in resolved_files(kept).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(content)
        again = load(tmp_path / RESOLVED_FILE)
        assert (again.events, again.fingerprint, len(again.events)) == (kept.events, kept.fingerprint, count)


def test_the_fingerprint_follows_what_happens_and_when_it_is_known_but_not_the_spelling(tmp_path):
    def fingerprint(*events):
        return build(tmp_path, events=list(events)).fingerprint

    damage = event(2, "line_damage", "1-2")
    assert fingerprint() == build(tmp_path).fingerprint
    assert fingerprint(damage) == fingerprint(damage | {"at": "00:30", "target": ["2-1"], "announced": 30})
    others = ({}, {"at": 15}, {"announced": True}, {"announced": 15})
    assert len({fingerprint(), *(fingerprint(damage | each) for each in others)}) == 5


@pytest.mark.parametrize("known", [[], [event(1, "station_outage", "square", announced=True)]])
def test_the_foreseen_scenario_holds_no_trace_of_a_surprise_or_of_its_announced_end(tmp_path, known):
    hidden = [event(2, "line_damage", "1-2"), event(5, "line_repair", "1-2", announced=True)]
    hidden += [event(4, "road_closure", "1-2", announced=0)]
    calm = load(write(tmp_path, **town(events=known))).foreseen()
    stormy = load(write(tmp_path, **town(events=hidden + known))).foreseen()
    assert (stormy.fingerprint, stormy.settings, stormy.events) == (calm.fingerprint, calm.settings, calm.events)
    assert not any(word in pickle.dumps(stormy) for word in (b"line_damage", b"line_repair", b"road_closure"))


def test_the_example_day_is_the_built_in_case_with_three_events():
    example = load(REPOSITORY / "examples" / "storm_day.toml")
    assert timeline(example) == [
        (36, "line_damage", "23-24"),
        (44, "road_closure", "1-8"),
        (60, "line_repair", "23-24"),
    ]
    assert example.foreseen().fingerprint == load("ieee33").fingerprint
