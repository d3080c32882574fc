"""Readings and commands that come late, are lost or are noisy, and how the planners cope."""

import numpy as np
import pytest
from scipy import stats

import twin
from controller.store.policy import Policy
from simulators.communication import Link
from tests.builders import build, event, town, write
from tests.twin.command_line import command
from twin.cosim.observer import Observer

FED = {"substation": "available"}


class Ramping(twin.Controller):
    """Asks for a tenth more of the load in each period. It changes one dict, and keeps what it sees."""

    def __init__(self):
        self.seen, self.shares = [], {}

    def act(self, observation):
        self.seen.append(observation)
        self.shares[2] = observation.period % 10 / 10
        return twin.Action(load_share=self.shares)


def run(scenario, controller, **keywords):
    return twin.run(scenario, controller, grid_solver="pgm", **keywords)


def lost_in(result, kind):
    return set(result.events.query("kind == @kind")["minute"] // 15)


def test_readings_and_commands_each_come_late_by_the_delay(tmp_path):
    scenario = build(tmp_path, periods=8, grid=FED, communication={"delay_periods": 2})
    result = run(scenario, controller := Ramping())
    assert result.periods["served_kw"].tolist() == pytest.approx([1000, 1000, 0, 100, 200, 300, 400, 500])
    assert [each.period for each in controller.seen] == list(range(8))
    assert [each.age_periods for each in controller.seen] == [0, 1, 2, 2, 2, 2, 2, 2]
    # The readings that are sent in a period are of the one before it.
    assert [each.served_kw.get(2) for each in controller.seen] == pytest.approx([None] * 3 + [1000, 1000, 0, 100, 200])


def test_old_readings_give_neither_new_damage_nor_the_present_weather_away(tmp_path):
    sun = {"name": "sun", "bus": 2, "capacity_kw": 1000, "forecast": 0.5}
    parts = {"grid": FED | {"load_profile": [1, 0.9, 0.8, 0.7]}, "events": [event(2, "line_damage", "1-2")]}
    parts["uncertainty"] = {"renewable_std": 0.1}
    run(build(tmp_path, renewables=[sun], **parts), prompt := Ramping())
    run(build(tmp_path, renewables=[sun], communication={"delay_periods": 1}, **parts), late := Ramping())
    assert [bool(each.damaged_lines) for each in late.seen] == [False, False, False, True]
    for before, now, told in zip(prompt.seen, prompt.seen[1:], late.seen[1:], strict=False):
        assert told.renewable_kw["sun"] == before.forecast.renewable_kw[1, 0] != now.renewable_kw["sun"]
        assert np.array_equal(told.forecast.renewable_kw, before.forecast.renewable_kw[1:])
        assert told.load_kw == pytest.approx(now.load_kw)


def test_a_lost_command_moves_nothing_and_lost_readings_leave_the_last(tmp_path):
    scenario = build(tmp_path, periods=30, grid=FED, communication={"dropout": 0.4})
    result = run(scenario, controller := Ramping())
    readings, commands = lost_in(result, "readings_lost"), lost_in(result, "command_lost")
    assert readings and commands and readings != commands  # noqa: PT018
    served_kw, age = 1000, 0
    for period, seen in enumerate(controller.seen):
        served_kw, age = served_kw if period in commands else period % 10 * 100, age + 1 if period in readings else 0
        assert (result.periods["served_kw"][period], seen.age_periods) == pytest.approx((served_kw, age))
    figures = {"readings_lost": len(readings), "commands_lost": len(commands), "cut_off": 0}
    assert result.summary["communication"] == figures
    assert lost_in(run(scenario, "hold"), "command_lost") == commands


def test_losses_and_meters_errors_are_as_frequent_and_as_large_as_stated(tmp_path):
    sun = {"name": "sun", "bus": 2, "capacity_kw": 1000, "forecast": 0.5}
    scenario = build(tmp_path, renewables=[sun], communication={"dropout": 0.3, "meter_std": 0.05})
    true, lost, errors = Observer(scenario).first(), 0, []
    for seed in range(300):
        seen = (link := Link(scenario, seed)).readings(true)
        link.command(twin.Action(), 0)
        lost += len(link.losses)
        errors.append([seen.load_kw[2] / true.load_kw[2] - 1, seen.renewable_kw["sun"] / true.renewable_kw["sun"] - 1])
        assert seen.forecast.renewable_kw[0, 0] == seen.renewable_kw["sun"]
        assert seen.forecast.load_factor[0] == pytest.approx(seen.load_kw[2] / 1000)
    assert stats.binomtest(lost, 300, 0.3).pvalue > 0.001
    assert stats.kstest(np.ravel(errors) / 0.05, "norm").pvalue > 0.001
    assert stats.pearsonr(*np.transpose(errors)).pvalue > 0.001


def test_the_link_changes_neither_the_day_nor_the_policy(tmp_path):
    link = {"delay_periods": 1, "dropout": 0.5, "meter_std": 0.1}
    perfect, poor = build(tmp_path, **town()), build(tmp_path, **town(communication=link))
    assert run(perfect, "hold").periods.equals(run(poor, "hold").periods)
    assert Policy.trained_on(perfect) == Policy.trained_on(poor)
    assert perfect.fingerprint != poor.fingerprint


@pytest.mark.parametrize("controller", ["greedy", "rddp", "oracle"])
def test_planners_plan_for_the_period_in_which_their_action_arrives(tmp_path, controller):
    """The generator ramps up by 100 kW a period from the first command on, and the tie is closed once."""
    diesel = {"name": "diesel", "bus": 1, "p_max_kw": 2000, "ramp_kw_per_period": 100}
    parts = {"lines": [(1, 2, 1e-5, 1e-5, 0, False)], "generators": [diesel], "planning": {"training_passes": 2}}
    grid = {"load_profile": [1, 1, 1, 1, 1, 0.8, 1, 0.9], "max_switch_operations": 1}
    result = run(build(tmp_path, periods=8, grid=grid, communication={"delay_periods": 2}, **parts), controller)
    assert result.periods["served_kw"].tolist() == pytest.approx([0, 0, 100, 200, 300, 400, 500, 600], abs=0.5)
    assert result.summary["energy_kwh"]["shed_emergency"] < 0.1
    assert result.summary["rejected_actions"] == 0


def test_planners_count_what_their_actions_under_way_take_from_the_stocks(tmp_path):
    """There are 200 kWh in the battery and 100 in the tank. To ask for more would be an emergency."""
    store = {"name": "store", "bus": 1, "p_max_kw": 300, "energy_kwh": 250, "discharge_efficiency": 0.8}
    diesel = {"name": "diesel", "bus": 1, "p_max_kw": 100, "fuel_l": 30, "fuel_l_per_kwh": 0.3}
    grid = {"damaged_lines": [], "open_lines": ["1-2"]}
    parts = {"batteries": [store], "generators": [diesel], "grid": grid, "communication": {"delay_periods": 1}}
    energy = run(build(tmp_path, periods=8, **parts), "greedy").summary["energy_kwh"]
    assert energy["served"] == pytest.approx(300, rel=0.01)  # A planner leaves a little in the stock of a slack.
    assert energy["shed_emergency"] < 0.1


def test_planners_take_in_an_announced_repair_that_their_readings_do_not_show_yet(tmp_path):
    events = [event(4, "line_repair", "1-2", announced=True)]
    grid = FED | {"damaged_lines": ["1-2"]}
    result = run(build(tmp_path, periods=6, grid=grid, events=events, communication={"delay_periods": 1}), "greedy")
    assert result.periods["served_kw"].tolist() == pytest.approx([0, 0, 0, 0, 1000, 1000])


@pytest.mark.parametrize("seed", range(4))
def test_planners_order_switching_again_until_they_see_it_done(tmp_path, seed):
    link = {"delay_periods": 1, "dropout": 0.5}
    scenario = build(tmp_path, periods=10, grid=FED | {"open_lines": ["1-2"]}, communication=link)
    result = run(scenario, "greedy", seed=seed)
    first = min(set(range(1, 10)) - lost_in(result, "command_lost"))
    assert result.periods["served_kw"].tolist() == pytest.approx([0] * first + [1000] * (10 - first))


@pytest.mark.parametrize("link", [{"dropout": 1}, {"delay_periods": 4}])
def test_a_run_that_no_command_reaches_says_so(tmp_path, link):
    outcome = command("run", write(tmp_path, communication=link), "--controller", "greedy", "--out", tmp_path / "out")
    assert "Communication: " in outcome.stdout
    assert "No command reached the plant" in outcome.stderr
    assert "No command reached the plant" in (tmp_path / "out/report.html").read_text()


def test_the_link_is_one_step_of_the_reality_gap(tmp_path):
    """The tie closes a period late, which sheds 250 kWh."""
    scenario = build(tmp_path, grid=FED | {"open_lines": ["1-2"]}, communication={"delay_periods": 1})
    study = twin.study(scenario, "greedy", samples=1, reality_gap=True, workers=0, out=tmp_path / "out")
    gap = study.summary["points"][0]["controllers"]["greedy"]["reality_gap"]["figures"]["energy_kwh.served"]
    causes = {name: part["mean"] for name, part in gap.items() if isinstance(part, dict)}
    expected = {"ac_physics": 0, "traffic_dynamics": 0, "communication": -250, "driver_behaviour": 0}
    assert causes == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("controller", ["rddp", "mpc"])
def test_planners_get_through_storms_on_a_poor_link(tmp_path, controller):
    parts = town(
        periods=12,
        format=2,
        loads={1: 0, 2: 400, 3: 300, 4: 200},
        lines=[(1, 2), (2, 3), (3, 4), (1, 4, 1e-5, 1e-5, 0, False)],
        generators=[{"name": "diesel", "bus": 1, "p_max_kw": 600, "initial_kw": 500, "fuel_l": 400}],
        batteries=[{"name": "store", "bus": 3, "p_max_kw": 100, "energy_kwh": 100}],
        grid={"load_blocks": 4, "cold_load_factor": 1.5, "switching_minutes": 5},
        storm={"line_probability": 0.4},
        crews=[{"name": "red", "node": 1}],
        repairs={"hours": 0.5, "nodes": {"default": 2}},
        events=[event(6, "refuel", "diesel", announced=True), event(4, "station_outage", "square")],
        communication={"delay_periods": 1, "dropout": 0.3, "meter_std": 0.05},
    )
    scenario = build(tmp_path, **parts)
    scores = [
        [run(scenario, each, seed=seed).summary["cost"]["score"] for seed in range(4)] for each in (controller, "hold")
    ]
    assert sum(scores[0]) < sum(scores[1])
