"""Crews in the loop, against cases that are worked by hand, and the planners' order against all orders."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gamma, kstest

import twin
from controller.planning.crews import Dispatcher
from scenarios.events import Change
from simulators.draws import drawn
from simulators.traffic.crews import Crews
from tests.builders import build, event
from tests.twin.repair_orders import SmallCase
from tests.twin.scripted import Scripted
from twin.cosim.observer import Observer

SEND = {0: twin.Action(crew_targets={"a": "1-2"})}


def fallen(folder, **changes):
    """A load of 100 kW behind a line without a switch, which is 12 + 8 minutes from the depot and takes an hour."""
    parts = {
        "periods": 8,
        "loads": {1: 0, 2: 100},
        "links": [(1, 2, 1800, 12), (2, 3, 600, 8), (2, 4, 600, 10), (4, 3, 600, 10)],
        "trips": {(1, 3): 60},
        "grid": {"substation": "available", "damaged_lines": ["1-2"], "switchable_lines": []},
        "crews": [{"name": "a", "node": 1}],
        "repairs": {"hours": 1, "spread": 0, "nodes": {"1-2": 3}},
        "drivers": {"behaviour": "ideal"},
        "roads": {"v2g_share": 0},
    }
    return build(folder, **parts | changes)


def minutes(result, kind):
    return result.events.query("kind == @kind").minute.tolist()


def test_a_crew_drives_works_and_hands_the_line_over_with_the_next_period(tmp_path):
    watcher = Scripted(SEND)
    result = twin.run(fallen(tmp_path), watcher, out=tmp_path / "run")
    assert [minutes(result, kind) for kind in ("crew_arrival", "crew_finished", "line_repair")] == [[20], [80], [90]]
    assert result.summary["energy_kwh"]["served"] == pytest.approx(100 * 30 / 60)
    assert (result.summary["damage"]["crew_repairs"], result.summary["damage"]["lines_left"]) == (1, 0)
    assert [seen.crews["a"] for seen in watcher.seen[1:3]] == [
        twin.CrewReading(activity="driving", target="1-2", node=3, road="2-3", road_share=pytest.approx(3 / 8)),
        twin.CrewReading(activity="working", target="1-2", node=3, worked_minutes=pytest.approx(10)),
    ]
    assert twin.try_action(result.scenario, watcher.seen[7], watcher.seen[7].levers).ok
    saved = twin.load_results(tmp_path / "run").crews
    assert (
        saved.activity.tolist() == ["driving"] * 3 + ["working"] * 12 + ["idle"] * 9 == result.crews.activity.tolist()
    )


@pytest.mark.parametrize(("depot", "links"), [(1, None), (2, [(2, 3, 600, 20)])])
def test_a_jam_delays_the_crew_by_the_delay_of_the_jam(tmp_path, depot, links):
    """For half an hour 1,200 vehicles an hour make for a road that takes 600. The next one waits for 300 of them."""
    parts = {"trips": {(depot, 3): 1200}, "roads": {"v2g_share": 0, "demand_profile": [1, 1] + [0] * 8}, "periods": 10}
    parts |= {"crews": [{"name": "a", "node": depot}]} | ({"links": links} if links else {})
    result = twin.run(fallen(tmp_path, **parts), Scripted({2: SEND[0]}))
    assert minutes(result, "crew_arrival") == pytest.approx([30 + 20 + 300 / 600 * 60], abs=1)
    assert minutes(result, "crew_finished") == pytest.approx([80 + 60], abs=1)


def test_a_crew_diverts_at_a_closure_and_waits_where_no_road_leads_on(tmp_path):
    around = twin.run(fallen(tmp_path, events=[event(0, "road_closure", "2-3")]), Scripted(SEND))
    assert minutes(around, "crew_arrival") == [12 + 10 + 10]
    shut = [event(0, "road_closure", ["2-3", "2-4"]), event(2, "road_reopening", "2-3")]
    waiting = twin.run(fallen(tmp_path, events=shut), Scripted(SEND))
    assert (minutes(waiting, "crew_waiting"), minutes(waiting, "crew_arrival")) == ([0], [30 + 20])


def test_work_stays_done_and_a_second_crew_adds_nothing(tmp_path):
    scenario = fallen(tmp_path, crews=[{"name": name, "node": 3} for name in "ab"])
    orders = {0: {"a": "1-2", "b": "2-1"}, 1: {"a": None, "b": None}, 3: {"b": "1-2"}, 7: {"a": "1-2", "b": "1-2"}}
    result = twin.run(scenario, Scripted({period: twin.Action(crew_targets=each) for period, each in orders.items()}))
    assert minutes(result, "crew_finished") == [45 + 45]
    assert result.events.query("kind == 'refused'").reason.tolist() == ["line 1-2 is not damaged"]


def test_the_time_of_work_has_its_gamma_distribution(tmp_path):
    parts = {"grid": {"damaged_lines": ["1-2"]}, "time": {"period_minutes": 1440, "grid_step_minutes": 1440}}
    scenario, taken = build(tmp_path, **parts, crews=[{"name": "a"}]), []
    for seed in range(500):
        taken.append(Crews(scenario, seed).step(0, np.zeros(1), scenario.outages(), ())[-1].minute)
    assert kstest(taken, gamma(1 / 0.3**2, scale=300 * 0.3**2).cdf).pvalue > 0.001


@pytest.mark.parametrize(("spread", "due"), [(0, 1 + 1), (1, 1 + 4)])
def test_planners_expect_a_repair_after_the_drive_and_the_mean_of_what_is_left(tmp_path, spread, due):
    """After 50 minutes a fixed hour has 10 left. An exponential time, whose spread is 1, still has its whole mean."""
    scenario = fallen(tmp_path, repairs={"hours": 1, "spread": spread, "nodes": {"1-2": 3}})
    seen, outages = Observer(scenario).first(), scenario.outages()
    assert Dispatcher(scenario).send(seen, outages, []) == ({"a": "1-2"}, [Change(6, "line", 0, 1.0)])
    crews = {"a": twin.CrewReading(activity="working", target="1-2", node=3, worked_minutes=50)}
    assert Dispatcher(scenario).send(replace(seen, period=1, crews=crews), outages, [])[1][0].period == due


def test_planners_send_a_crew_again_to_a_line_that_fails_as_it_is_handed_over(tmp_path):
    parts = {"grid": {"substation": "available"}, "periods": 12}
    scenario = fallen(tmp_path, **parts, storm={"line_probability": 1}, events=[event(6, "line_damage", "1-2")])
    assert minutes(twin.run(scenario, "greedy"), "line_repair") == [90, 90 + 60]


@pytest.mark.parametrize(("rating_kva", "first"), [(40, "1-2"), (60, "1-3")])
def test_a_line_comes_first_if_the_tie_that_stands_in_for_it_is_weak(tmp_path, rating_kva, first):
    """The tie leaves 100 kW less its rating to regain at bus 2, and a tenth of the rest counts too. Bus 3 has 55 kW."""
    lines = [(1, 2), (1, 3), (1, 4), (2, 4, 1e-5, 1e-5, rating_kva, False)]
    parts = {"loads": {1: 0, 2: 100, 3: 55, 4: 0}, "lines": lines, "periods": 96, "crews": [{"name": "a"}]}
    scenario = build(tmp_path, **parts, grid={"substation": "available", "damaged_lines": ["1-2", "1-3"]})
    assert Dispatcher(scenario).send(Observer(scenario).first(), scenario.outages(), [])[0] == {"a": first}


def test_a_repair_opens_the_tie_that_stood_in_for_its_line(tmp_path):
    """The planner closes the tie, which carries 60 kW. After the repair bus 2 has all its load again."""
    lines = [(1, 3), (1, 2), (2, 3, 1e-5, 1e-5, 60, False)]
    grid = {"substation": "available", "damaged_lines": ["1-2"], "switchable_lines": ["1-3", "2-3"]}
    result = twin.run(fallen(tmp_path, loads={1: 0, 2: 100, 3: 50}, lines=lines, grid=grid), "mpc")
    assert result.events.query("kind == 'line_tripped'")[["minute", "target"]].to_numpy().tolist() == [[90, "2-3"]]
    assert result.periods.served_kw.tolist() == pytest.approx([50 + 60] * 6 + [150] * 2, abs=4)
    assert (result.summary["switch_operations"], result.summary["rejected_actions"]) == (1, 0)


@pytest.mark.parametrize("controller", ["rddp", "oracle"])
def test_planners_close_a_repaired_switch_whether_or_not_they_train_for_the_storm(tmp_path, controller):
    for announced in (False, True):
        storm, grid = {"line_probability": 1, "announced": announced}, {"substation": "available"}
        summary = twin.run(
            fallen(tmp_path, grid=grid, storm=storm, planning={"training_passes": 1}), controller
        ).summary
        assert summary["energy_kwh"]["served"] == pytest.approx(100 * 30 / 60)
        assert summary["oracle"] is None


def test_a_study_gives_every_controller_the_same_storms_also_when_each_is_trained_for(tmp_path):
    storm, parts = {"line_probability": 0.5, "announced": True}, {"loads": {1: 0, 2: 100}, "periods": 1}
    scenario = build(tmp_path, **parts, grid={"substation": "available"}, storm=storm)
    samples = twin.study(scenario, ["greedy", "hold"], samples=4, workers=0).samples
    hit = [len(drawn(scenario, seed).storm_damage) for seed in range(4)]
    assert set(hit) == {0, 1}
    assert samples["energy_kwh.served"].tolist() == pytest.approx([25 * (1 - each) for each in hit] * 2)


def test_a_storm_that_damages_nothing_and_bounds_that_ignore_it_say_so(tmp_path):
    parts = {"grid": {"substation": "available"}, "planning": {"training_passes": 1}}
    scenario = build(tmp_path, **parts, storm={"line_probability": 1e-9})
    assert [alert["figure"] for alert in twin.run(scenario, "hold").summary["alerts"]] == ["damage.spared"]
    policy = twin.train(scenario, out=tmp_path / "case.policy")
    assert "leave out the storm's damage" in policy.files["report"].read_text().replace("&#39;", "'")
    assert not policy.differences(build(tmp_path, **parts, storm={"line_probability": 0.5}, crews=[{"name": "a"}]))


def test_an_agent_sends_its_crews_by_the_scores_of_the_lines(tmp_path):
    env = twin.make_env(fallen(tmp_path), levers=["crew_targets"])
    env.reset(seed=0)
    observed = dict(zip(env.unwrapped.observation_names, env.step(np.ones(1, np.float32))[0], strict=True))
    env.close()
    assert (observed["crew_driving[a]"], observed["has_crew[1-2]"]) == (1, 1)


@pytest.mark.parametrize(("crews", "damaged"), [(1, 6), (2, 5)])
def test_the_order_of_repairs_is_within_five_percent_of_the_best(tmp_path, crews, damaged):
    for seed in range(10):
        case = SmallCase(tmp_path, seed, crews, damaged)
        assert case.best() <= case.planned() <= 1.05 * case.best()
