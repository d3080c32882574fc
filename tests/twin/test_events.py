"""What events do to the plant, and what a controller is told of them."""

import json

import numpy as np
import pytest

import twin
from tests.builders import SHORT_LINE, build, event, town
from tests.simulators.days import IDEAL, generator
from tests.twin.scripted import Scripted
from twin.remote.description import describe
from twin.remote.messages import to_json

RING = {
    "periods": 6,
    "time": {"grid_step_minutes": 15},
    "loads": {1: 0, 2: 100, 3: 200},
    "lines": [(1, 2), (2, 3), (1, 3, *SHORT_LINE, 0, False)],
    "grid": {"substation": "available"},
}
OUTAGE = [event(1, "line_damage", "2-3"), event(3, "line_repair", "2-3", announced=True)]


class Watching(Scripted):
    def reset(self, scenario, seed):
        self.scenario = scenario


def rows(result):
    return [tuple(row) for row in result.events.itertuples(index=False)]


def test_a_damaged_line_trips_for_free_and_can_be_closed_only_after_its_repair(tmp_path):
    controller = Scripted({period: twin.Action(close_lines=["2-3"]) for period in (1, 4)})
    result = twin.run(build(tmp_path, **RING, events=OUTAGE), controller)
    assert result.periods.served_kw.tolist() == pytest.approx([300, 100, 100, 100, 300, 300])
    assert [seen.damaged_lines for seen in controller.seen] == [set(), {"2-3"}, {"2-3"}, set(), set(), set()]
    assert ["2-3" in seen.closed_lines for seen in controller.seen] == [True, False, False, False, False, True]
    assert result.summary["switch_operations"] == 1
    assert rows(result) == [
        (15, "line_damage", "2-3", "without warning"),
        (15, "line_tripped", "2-3", "it is damaged"),
        (15, "announcement", "2-3", "line_repair at 00:45 (minute 45)"),
        (15, "refused", "switching", "line 2-3 is damaged"),
        (45, "line_repair", "2-3", "as announced"),
        (60, "line_closed", "2-3", "by the controller"),
    ]


def test_a_tie_may_close_in_the_period_in_which_the_line_beside_it_fails(tmp_path):
    result = twin.run(build(tmp_path, **RING, events=OUTAGE), Scripted({1: twin.Action(close_lines=["1-3"])}))
    assert result.periods.served_kw.tolist() == pytest.approx([300] * 6)


def test_a_generator_stops_at_once_and_ramps_up_after_its_return(tmp_path):
    parts = RING | {"grid": {}, "generators": [generator(1, 400, initial_kw=300, ramp_kw_per_period=100)]}
    events = [event(1, "generator_outage", "generator1"), event(3, "generator_return", "generator1")]
    result = twin.run(build(tmp_path, **parts, events=events), "hold")
    assert result.generators.p_kw.tolist() == pytest.approx([300, 0, 0, 100, 200, 300], abs=0.1)
    assert result.summary["violations"]["generator"] == 0


def test_the_lead_passes_to_a_generator_while_the_substation_is_out(tmp_path):
    events = [event(1, "substation_outage"), event(4, "substation_return", 1)]
    result = twin.run(build(tmp_path, **RING, generators=[generator(2, 120)], events=events), "hold")
    assert result.periods.served_kw.tolist() == pytest.approx([300, 120, 120, 120, 300, 300], abs=0.1)
    assert result.buses[result.buses.bus == 3].island.tolist() == [1, 2, 2, 2, 1, 1]


def test_a_returning_substation_is_parted_from_the_other_and_may_not_be_joined_again(tmp_path):
    parts = RING | {"lines": [(1, 2), (2, 3)], "grid": {"switchable_lines": ["2-3"]}, "substations": (1, 3)}
    events = [event(1, "substation_return", 1), event(2, "substation_return", 3)]
    result = twin.run(build(tmp_path, **parts, events=events), Scripted({3: twin.Action(close_lines=["2-3"])}))
    assert result.periods.served_kw.tolist() == pytest.approx([0] + [300] * 5)
    assert (30, "line_tripped", "2-3", "it would join two substations") in rows(result)
    assert result.periods.rejected.tolist() == [False] * 3 + [True] + [False] * 2


def test_a_station_gives_nothing_while_it_is_out(tmp_path):
    events = [event(3, "station_outage", "square"), event(5, "station_return", "square")]
    invite = twin.Action(v2g_invitations={"square": np.inf}, price_per_kwh={"square": 1})
    result = twin.run(build(tmp_path, **town(drivers=IDEAL, events=events)), Scripted({0: invite}))
    assert (result.periods.v2g_kw[2:] > 0).tolist() == [True, False, False, True, True, True]


def test_a_trial_foretells_the_period_of_an_event(tmp_path):
    events = [*OUTAGE, event(2, "substation_outage"), event(4, "generator_outage", "generator2")]
    actions = {period: twin.Action(close_lines=["2-3"]) for period in (1, 3)}
    watcher = Watching(actions)
    result = twin.run(build(tmp_path, **RING, generators=[generator(2, 120)], events=events), watcher)
    trials = [twin.try_action(watcher.scenario, seen, actions.get(seen.period, twin.Action())) for seen in watcher.seen]
    assert [sum(trial.served_kw.values()) for trial in trials] == pytest.approx([300, 100, 100, 120, 0, 0], abs=0.1)
    assert [bool(trial.refusals) for trial in trials] == result.periods.rejected.tolist()
    assert [trial.switch_operations for trial in trials] == [0, 0, 0, 1, 0, 0]


def test_an_event_is_shown_from_its_announcement_until_it_happens(tmp_path):
    events = [event(4, "road_capacity", "1-2", capacity_share=0.5, announced=30)]
    twin.run(build(tmp_path, **town(periods=6, events=events)), watcher := Scripted())
    told = twin.Announcement(period=4, minute=60, kind="road_capacity", target="1-2", capacity_share=0.5)
    assert [seen.announcements for seen in watcher.seen] == [(), (), (told,), (told,), (), ()]
    assert [dict(seen.road_capacity_share) for seen in watcher.seen] == [{}] * 4 + [{"1-2": 0.5}] * 2


SURPRISES = [
    event(3, "line_damage", "1-2"),
    event(4, "line_repair", "1-2", announced=True),
    event(3, "road_closure", "2-3"),
    event(3, "station_outage", "square"),
    event(3, "generator_outage", "diesel"),
    event(4, "substation_return", announced=45),
]


def test_nothing_that_a_controller_is_given_differs_before_a_surprise(tmp_path):
    given = []
    for events in ([], SURPRISES):
        parts = town(periods=5, uncertainty={"demand_std": 0.2}, events=events)
        twin.run(build(tmp_path, **parts), watcher := Watching(), seed=3)
        scenario = watcher.scenario
        told = [scenario.fingerprint, repr(scenario.settings), scenario.events, describe(scenario)]
        given.append([told, *(json.dumps(to_json(seen), allow_nan=False) for seen in watcher.seen)])
    assert [calm == stormy for calm, stormy in zip(*given, strict=True)] == [True] * 4 + [False] * 2


def test_an_agent_sees_events_in_spaces_that_do_not_tell_which_will_come(tmp_path):
    parts = RING | {"grid": {"substation": "available", "damaged_lines": ["2-3"]}}
    other = twin.make_env(build(tmp_path, **parts, events=[event(5, "substation_outage")]))
    env = twin.make_env(build(tmp_path, **parts, events=[event(3, "line_repair", "2-3", announced=15)]))
    assert (env.observation_names, env.action_names) == (other.observation_names, other.action_names)
    close = np.array([name == "switching[2-3]" for name in env.action_names], np.float32)
    vectors = [env.reset(seed=0)[0], *(env.step(close)[0] for _ in range(6))]
    due = env.observation_names.index("line_due[2-3]")
    assert [vector[due] for vector in vectors[:4]] == [0, 0.5, 1, 0]
    assert env.result.periods.served_kw.tolist() == pytest.approx([100] * 3 + [300] * 3)
    assert env.result.summary["rejected_actions"] == 0
