"""A seed's draw reaches the plant wherever a day is run, and no controller early. Deliveries reach the tanks."""

import json

import numpy as np
import pytest

import twin
from simulators.draws import drawn
from simulators.signals import announced_changes, pending_events
from tests.builders import build, event, ranged, town, write
from tests.twin.command_line import command
from tests.twin.test_events import Watching, rows
from twin.cosim.foresight import ORACLE, lend
from twin.remote.description import describe
from twin.remote.messages import to_json

DARK = {"periods": 6, "time": {"grid_step_minutes": 15}, "loads": {1: 0, 2: 100}}
BACK = ranged(2, 6, "substation_return")
DIESEL = {"name": "diesel", "bus": 2, "p_max_kw": 200, "initial_kw": 100, "fuel_l": 15, "fuel_l_per_kwh": 0.3}


def seed_of(scenario, *draws):
    return next(seed for seed in range(1000) if drawn(scenario, seed).draws == draws)


def test_a_controller_is_given_the_same_until_the_event_is_announced(tmp_path):
    given = []
    for period in (3, None):
        scenario = build(tmp_path, **DARK, format=2, events=[BACK | {"notice_minutes": 15}])
        twin.run(scenario, watcher := Watching(), seed=seed_of(scenario, period))
        lent = watcher.scenario
        told = [
            lent.events,
            lent.draws,
            repr(lent.settings),
            lent.digests,
            twin.Policy.trained_on(lent),
            describe(lent),
        ]
        given.append([told, *(json.dumps(to_json(seen), allow_nan=False) for seen in watcher.seen)])
    assert [early == never for early, never in zip(*given, strict=True)] == [True] * 3 + [False] * 4
    # In period 4 the last period has gone unannounced, so it can no longer come.
    assert [pending_events(lent, seen) for seen in watcher.seen] == [lent.random_events] * 4 + [()] * 2
    (possible,) = watcher.seen[0].possible_events
    assert (possible.targets, possible.first_minute, possible.last_minute) == (("1",), 30, 90)


def test_every_way_to_run_a_seed_meets_its_draw(tmp_path):
    scenario = build(tmp_path, **DARK, events=[BACK])
    seed, lit = seed_of(scenario, 4), pytest.approx([0] * 4 + [100] * 2, abs=0.1)
    result = twin.run(scenario, "hold", seed=seed, out=tmp_path / "out")
    assert result.periods.served_kw.tolist() == lit
    assert rows(result) == [(60, "substation_return", "1", "without warning")]
    assert twin.run(scenario, "oracle", seed=seed, plant="model").periods.served_kw.tolist() == lit
    saved = twin.load_results(tmp_path / "out").scenario
    assert (saved.events, saved.random_events) == (result.scenario.events, scenario.random_events)
    assert twin.run(saved, "hold", seed=seed_of(scenario, None)).periods.served_kw.sum() == 0
    (known,) = lend(result.scenario, seed, ORACLE).foreseen().events
    assert (known.period, known.kind) == (4, "substation_return")


def test_a_study_gives_each_controller_the_same_draws(tmp_path):
    scenario = build(tmp_path, **DARK, events=[BACK])
    samples = twin.study(scenario, {"one": "hold", "other": "hold"}, samples=3, workers=0).samples
    periods_lit = [6 - (drawn(scenario, seed).draws[0] or 6) for seed in samples.seed]
    assert len(set(periods_lit)) > 1
    assert samples["load_served.all"].tolist() == pytest.approx(np.divide(periods_lit, 6))


def test_an_agent_sees_the_chance_and_the_range_that_are_left(tmp_path):
    scenario = build(tmp_path, **DARK, events=[BACK])
    env = twin.make_env(scenario)
    still = np.zeros(len(env.action_names), np.float32)
    vectors = np.array([env.reset(seed=seed_of(scenario, 4))[0], *(env.step(still)[0] for _ in range(6))])
    chance, earliest, latest = (
        vectors[:5, env.observation_names.index(f"event_{name}[0]")] for name in ("chance", "earliest", "latest")
    )
    assert chance == pytest.approx([4 / 5, 4 / 5, 3 / 4, 2 / 3, 0])
    assert (6 * earliest, 6 * latest) == (pytest.approx([2, 1, 1, 1, 0]), pytest.approx([6, 5, 4, 3, 0]))


def test_the_commands_tell_the_range_and_the_draw(tmp_path):
    path = write(tmp_path, **DARK, events=[BACK])
    assert "From minute 30 to 90: substation_return of 1, no notice, 80% likely" in command("check", path).stdout
    (facts,) = json.loads(command("check", path, "--json").stdout)["random_events"]
    assert facts["probability_within_run"] == pytest.approx(4 / 5)
    seed = seed_of(twin.load(path), 3)
    said = command("run", path, "--controller", "hold", "--seed", seed, "--out", tmp_path / "out").stdout
    assert "substation_return of 1 is drawn for 00:45 (minute 45)" in said


def test_a_return_after_an_outage_that_never_came_is_neither_announced_nor_logged(tmp_path):
    events = [event(1, "substation_outage", probability=0.5), event(3, "substation_return", announced=True)]
    scenario = build(tmp_path, **DARK, grid={"substation": "available"}, events=events)
    assert rows(twin.run(scenario, "hold", seed=seed_of(scenario, None))) == []
    kinds = twin.run(scenario, "hold", seed=seed_of(scenario, 1)).events.kind.tolist()
    assert kinds == ["substation_outage", "announcement", "substation_return"]


def test_the_model_plant_refuses_a_road_event_whatever_its_draw(tmp_path):
    scenario = build(tmp_path, **town(events=[event(1, "road_closure", "1-2", probability=0.001)]))
    with pytest.raises(twin.InputError, match="road events"):
        twin.run(scenario, "hold", plant="model")


def test_a_delivery_is_in_the_tank_once_from_the_start_of_its_period(tmp_path):
    """100 kW burn 2.5 l in a grid step, and 7.5 l in a period."""
    events = [
        event(3, "refuel", "diesel", fuel_l=1.25, announced=True),
        event(4, "refuel", "diesel", notice_minutes=15),
    ]
    parts = DARK | {"time": {}, "generators": [DIESEL], "events": events}
    result = twin.run(build(tmp_path, **parts), watcher := Watching())
    assert [seen.fuel_l["diesel"] for seen in watcher.seen] == pytest.approx([15, 7.5, 0, 1.25, 15, 7.5], abs=0.01)
    assert result.generators.fuel_l[12:15].tolist() == pytest.approx([12.5, 10, 7.5], abs=0.01)
    assert 0.3 * result.summary["energy_kwh"]["generators"] == pytest.approx(15 + 1.25 + 15, abs=0.01)
    trial = twin.try_action(watcher.scenario, watcher.seen[3], twin.Action())
    assert trial.generator_kw["diesel"] == pytest.approx(50, abs=0.1)
    told = [[(each.period, each.litres) for each in announced_changes(watcher.scenario, seen)] for seen in watcher.seen]
    assert told == [[(3, 1.25)]] * 3 + [[(4, None)], [], []]
    assert (45, "refuel", "diesel", "as announced, bringing 1.25 l") in rows(result)


def test_a_battery_gives_nothing_and_keeps_its_charge_while_it_is_out(tmp_path):
    battery = {"name": "store", "bus": 2, "p_max_kw": 200, "energy_kwh": 500, "discharge_efficiency": 1}
    events = [event(1, "battery_outage", "store"), event(3, "battery_return", "store")]
    result = twin.run(build(tmp_path, **DARK, batteries=[battery], events=events), watcher := Watching())
    assert result.periods.served_kw.tolist() == pytest.approx([100, 0, 0, 100, 100, 100], abs=0.1)
    assert [seen.battery_kwh["store"] for seen in watcher.seen] == pytest.approx(
        [500, 475, 475, 475, 450, 425], abs=0.1
    )
    assert [bool(seen.batteries_out) for seen in watcher.seen] == [False, True, True, False, False, False]
