"""Events that are drawn for each seed, and deliveries of fuel: how they are read, and what their chances are."""

import pickle
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from scenarios.errors import InputError
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from simulators.draws import drawn
from tests.builders import build, event, ranged

DIESELS = [
    {"name": "a", "bus": 1, "p_max_kw": 100, "fuel_l": 50},
    {"name": "b", "bus": 2, "p_max_kw": 100, "fuel_l": 20},
    {"name": "gas", "bus": 2, "p_max_kw": 100},
]


def with_events(folder, *events, periods=8):
    return build(folder, periods=periods, generators=DIESELS, events=list(events))


def test_draws_are_uniform_over_both_ends_and_independent_between_entries(tmp_path):
    entries = ranged(5, 8, "substation_return", probability=0.8), ranged(1, 2, "generator_outage", ["a", "b"])
    scenario, seeds = with_events(tmp_path, *entries), 1500
    days = [drawn(scenario, seed) for seed in range(seeds)]
    chances = {5: 0.2, 6: 0.2, 7: 0.2, None: 0.2 + 0.2}
    expected = {(back, out): seeds * chance / 2 for back, chance in chances.items() for out in (1, 2)}
    counts = Counter(day.draws for day in days)
    assert counts.keys() == expected.keys()
    assert chisquare([counts[each] for each in expected], list(expected.values())).pvalue > 0.001
    assert all(day.outages(1).generators[0] == day.outages(1).generators[1] for day in days)


def test_the_chance_that_the_grid_is_still_lost_falls_in_193_equal_steps(tmp_path):
    (back,) = with_events(tmp_path, ranged(96, 288, "substation_return"), periods=288).random_events
    assert back.not_yet(288)[[0, 95, 96, 287]] == pytest.approx([1, 1, 192 / 193, 1 / 193])


@pytest.mark.parametrize("notice", [0, 2])
def test_what_is_left_of_an_event_follows_bayes_rule(tmp_path, notice):
    entry = ranged(2, 9, "substation_return", probability=0.6, notice_minutes=15 * notice)
    (back,) = with_events(tmp_path, entry).random_events
    waiting = back.not_yet(12)
    for now in range(10):
        assert back.unannounced_in(now).not_yet(12) == pytest.approx(np.minimum(waiting / waiting[now + notice], 1))


def test_a_draw_is_kept_when_other_events_or_the_probability_change(tmp_path):
    back = ranged(0, 7, "substation_return")
    alone = with_events(tmp_path, back)
    among = with_events(tmp_path, event(1, "refuel", "a"), back | {"probability": 0.5}, ranged(1, 5, "refuel", "b"))
    pairs = [(drawn(alone, seed).draws[0], drawn(among, seed).draws[0]) for seed in range(30)]
    assert {second is None for _, second in pairs} == {True, False}
    assert all(second in (first, None) for first, second in pairs)


def test_a_day_has_no_trace_in_the_fingerprint_or_in_what_is_foreseen(tmp_path):
    entries = (
        ranged(0, 3, "refuel", "a", notice_minutes=600),
        event(2, "refuel", "a"),
        ranged(1, 6, "line_damage", "1-2"),
    )
    scenario = with_events(tmp_path, *entries)
    days = [drawn(scenario, seed) for seed in range(12)]
    assert {day.fingerprint for day in days} == {scenario.fingerprint}
    assert {pickle.dumps(day.foreseen()) for day in days} == {pickle.dumps(scenario.foreseen())}
    assert scenario.foreseen().random_events == scenario.during(3).random_events == scenario.random_events
    assert [drawn(day, 0).events for day in days] == [days[0].events] * 12
    told = days[0].disclosed()
    assert (told.random_events, len(told.foreseen().events)) == ((), 3)


def test_the_range_of_a_repair_does_not_give_away_a_surprise(tmp_path):
    stormy = with_events(tmp_path, event(2, "line_damage", "1-2"), ranged(4, 6, "line_repair", "1-2"))
    assert stormy.foreseen().fingerprint == with_events(tmp_path).fingerprint
    assert [len(stormy.possible(period)) for period in range(4)] == [0, 0, 1, 1]


def test_what_is_known_depends_only_on_draws_that_have_come_or_been_announced(tmp_path):
    scenario = with_events(
        tmp_path,
        ranged(1, 3, "generator_outage", "a", probability=0.5),
        ranged(4, 6, "generator_return", "a", notice_minutes=60),
        event(7, "generator_outage", "a", announced=True),
    )
    for now in range(3):
        days = [scenario.with_draws((out, back)) for out in (3, None) for back in (4, 5, 6)]
        assert {(day.possible(now), day.announced(now)) for day in days} == {
            (scenario.random_events, scenario.foreseen().events)
        }


def test_each_key_counts_in_the_fingerprint_and_survives_saving(tmp_path):
    entry = ranged(1, 9, "refuel", ["a", "b"])
    others = ({}, {"between": [15, 120]}, {"probability": 0.5}, {"notice_minutes": 15}, {"fuel_l": 5}, {"target": "a"})
    scenarios = [with_events(tmp_path, entry | each, event(2, "refuel", "a", announced=True)) for each in others]
    assert len({each.fingerprint for each in scenarios}) == len(others)
    spelt = entry | {"between": ["00:15", "02:15"], "target": ["b", "a"], "probability": 1}
    assert with_events(tmp_path, spelt).random_events == scenarios[0].random_events
    for kept in (drawn(scenarios[2], 1), scenarios[3].foreseen(), drawn(scenarios[4], 1).disclosed()):
        for name, content in resolved_files(kept).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(content)
        again = load(tmp_path / RESOLVED_FILE)
        assert (again.fingerprint, drawn(again, 5).events) == (kept.fingerprint, drawn(kept, 5).events)


def test_a_tank_is_filled_up_but_never_lowered_and_litres_have_no_limit(tmp_path):
    entries = event(1, "refuel", ["a", "b"]), event(2, "refuel", "a", fuel_l=70), ranged(2, 2, "refuel", "a")
    day, fuel_l = drawn(with_events(tmp_path, *entries), 0), np.array([10, 30, np.nan])
    after = [day.refuelled(period, fuel_l) for period in range(3)]
    np.testing.assert_array_equal(after, [[10, 30, np.nan], [50, 30, np.nan], [50 + 70, 30, np.nan]])
    assert day.with_events(day.events).deliveries(2)[-1].litres == 70
    assert day.during(0) is day.during(2)


@pytest.mark.parametrize(
    "events",
    [
        [ranged(1, 3, "generator_outage", "a", probability=0.1), event(4, "generator_return", "a")],
        [ranged(1, 3, "generator_outage", "a"), ranged(4, 99, "generator_return", "a")],
        [ranged(1, 6, "substation_return"), event(4, "substation_return")],
        [ranged(1, 3, "substation_return", probability=0.5), event(4, "substation_return")],
        [ranged(8, 20, "substation_return")],
    ],
)
def test_an_event_may_change_nothing_on_some_days(tmp_path, events):
    scenario = with_events(tmp_path, *events)
    assert len(scenario.events) + len(scenario.random_events) == len(events)


@pytest.mark.parametrize(
    ("events", "place", "said"),
    [
        ([{"kind": "substation_return"}], "events.0.at", "or between"),
        ([event(1, "substation_return", between=[15, 30])], "events.0.between", "both at and between"),
        ([ranged(3, 1, "substation_return")], "events.0.between", "ends at minute 15, before it begins at minute 45"),
        ([ranged(1, 1.5, "substation_return")], "events.0.between", "Write 15 or 30"),
        ([{"kind": "substation_return", "between": 15}], "events.0.between", "[first, last]"),
        ([{"kind": "substation_return", "between": [0, 15, 30]}], "events.0.between", "[first, last]"),
        ([{"kind": "substation_return", "between": ["23:00", "23:30"]}], "events.0.between", "outside the run"),
        ([event(1, "substation_return", probability=50)], "events.0.probability", "less than or equal to 1"),
        ([ranged(1, 2, "substation_return", announced=True)], "events.0.announced", "give notice_minutes"),
        ([event(2, "substation_return", notice_minutes=20)], "events.0.notice_minutes", "Write 15 or 30"),
        ([event(2, "substation_return", notice_minutes=15, announced=0)], "events.0.notice_minutes", "Keep one"),
        ([event(1, "refuel", "gas")], "events.0.target", "has no tank"),
        ([event(1, "refuel")], "events.0", "which generator"),
        ([event(1, "generator_outage", "a", fuel_l=5)], "events.0.fuel_l", "brings no fuel"),
        ([event(1, "refuel", "a"), event(1, "refuel", "a", fuel_l=5)], "events.1", "at the same time"),
        ([ranged(1, 2, "refuel", ["a", "a"])], "events.0", "at the same time"),
        ([ranged(1, 2, "generator_return", "a")], "events.0", "in service since the start"),
        ([ranged(1, 3, "substation_return"), event(4, "substation_return")], "events.1", "in service since events.0"),
        (
            [ranged(1, 4, "generator_outage", "a"), ranged(4, 6, "generator_return", "a")],
            "events.1",
            "can come at minute 60, and the generator_outage of events.0 as late as minute 60",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, events, place, said):
    with pytest.raises(InputError) as caught:
        with_events(tmp_path, *events)
    (problem,) = caught.value.problems
    assert place in problem.place
    assert said in f"{problem.cause} {problem.mend}"


def test_substations_that_no_switch_could_part_may_not_both_return_by_chance(tmp_path):
    events = [ranged(1, 2, "substation_return", 1, probability=0.1), event(3, "substation_return", 2)]
    with pytest.raises(InputError, match="joined by 1-2, where there is no switch"):
        build(tmp_path, substations=(1, 2), grid={"switchable_lines": []}, events=events)
