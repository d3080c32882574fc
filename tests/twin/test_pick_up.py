"""Cold load, blocks of load, loads by bus and slow switching, against cases that are worked by hand."""

import numpy as np
import pytest

import twin
from controller.model.uncertainty import uncertainty_set
from tests.builders import build, event
from tests.simulators.days import generator
from tests.twin.scripted import Scripted

COLD = {"cold_load_factor": 2, "cold_load_minutes": 60}


def shares(by_period):
    return Scripted({period: twin.Action(load_share={2: share}) for period, share in by_period.items()})


def served_kw(result, bus):
    return result.buses.query("bus == @bus").served_kw.tolist()


@pytest.mark.parametrize(
    ("keys", "by_period", "cold_kwh"),
    [
        ({}, {0: 0, 4: 1}, 100 * 1 / 2),
        ({}, {0: 0, 6: 1}, 100 * 1 / 2),
        ({}, {0: 0, 1: 1}, 100 / 4 * 1 / 2),
        ({}, {0: 0.01, 4: 1}, 99 * 1 / 2),
        ({}, {0: 0, 4: 0.5, 6: 1}, 100 * 1 / 2),
        ({"cold_load_factor": 3, "cold_load_minutes": 12}, {0: 0, 4: 1}, 200 * 0.2 / 2),
        # Half an hour on leaves half of the coldness, and a quarter of an hour off adds a quarter.
        ({}, {0: 0, 4: 1, 6: 0, 7: 1}, 100 * (1 / 2 - 1 / 8) + 75 * 1 / 2),
    ],
)
def test_the_energy_of_a_cold_load_is_its_triangle(tmp_path, keys, by_period, cold_kwh):
    scenario = build(tmp_path, periods=12, loads={1: 0, 2: 100}, grid={"substation": "available"} | COLD | keys)
    summary = twin.run(scenario, shares(by_period)).summary
    usual_kwh = 25 * np.diff([*by_period, 12]) @ list(by_period.values())
    energy = summary["energy_kwh"]
    assert (energy["cold_load"], energy["served"]) == pytest.approx((cold_kwh, usual_kwh + cold_kwh))
    assert (energy["shed_planned"], energy["demand"]) == pytest.approx((300 - usual_kwh, 300 + cold_kwh))
    assert summary["load_served"]["all"] == pytest.approx(usual_kwh / 300)


def test_a_trial_sees_the_cold_load_that_the_plant_then_has(tmp_path):
    scenario = build(tmp_path, periods=6, loads={1: 0, 2: 100}, grid={"substation": "available"} | COLD)
    twin.run(scenario, watcher := shares({0: 0, 4: 0.5}))
    trial = twin.try_action(scenario, watcher.seen[5], twin.Action(load_share={2: 1}))
    assert trial.served_kw[2] == pytest.approx(100 + 50 * (1 - 17.5 / 60) + 50 * (1 - 2.5 / 60))


def short_of_supply(folder, p_max_kw, **grid):
    priority = {"default": 1, "2": 3}
    generators = [generator(1, p_max_kw, initial_kw=p_max_kw)]
    parts = {"loads": {1: 0, 2: 100, 3: 60, 4: 30}, "lines": [(1, 2), (1, 3), (1, 4)], "periods": 2}
    return build(folder, **parts, generators=generators, grid={"load_priority": priority} | grid)


@pytest.mark.parametrize("controller", ["hold", "greedy"])
@pytest.mark.parametrize(
    ("p_max_kw", "blocks", "expected"),
    [(170, 1, [100, 60, 0]), (140, 1, [100, 0, 30]), (95, 1, [0, 60, 30]), (55, 2, [50, 0, 0])],
)
def test_whole_blocks_are_shed_by_plan_and_in_an_emergency(tmp_path, controller, p_max_kw, blocks, expected):
    result = twin.run(short_of_supply(tmp_path, p_max_kw, load_blocks=blocks), controller)
    assert [served_kw(result, bus) for bus in (2, 3, 4)] == [pytest.approx([kw] * 6) for kw in expected]
    assert (result.summary["energy_kwh"]["shed_emergency"] > 1e-6) == (controller == "hold")


def test_a_share_between_two_blocks_is_rounded_down(tmp_path):
    scenario = build(tmp_path, periods=3, loads={1: 0, 2: 90}, grid={"substation": "available", "load_blocks": 3})
    assert served_kw(twin.run(scenario, shares({0: 0.99, 1: 0.3333, 2: 0.3})), 2)[::3] == pytest.approx([60, 30, 0])


@pytest.mark.parametrize("controller", ["greedy", "oracle"])
def test_a_planner_picks_up_as_much_cold_load_as_the_supply_bears(tmp_path, controller):
    """After an hour off, a kW of load draws 1 + 57.5 / 60 kW in its first five minutes."""
    generators = [generator(1, 120, initial_kw=0)]
    events = [event(0, "generator_outage", generators[0]["name"]), event(4, "generator_return", generators[0]["name"])]
    scenario = build(tmp_path, periods=12, loads={1: 0, 2: 100}, generators=generators, events=events, grid=COLD)
    result = twin.run(scenario, controller)
    assert served_kw(result, 2)[12] == pytest.approx(120, abs=0.1)
    assert result.periods.shed_planned_kw[4] == pytest.approx(100 - 120 / (1 + 57.5 / 60), abs=0.1)
    assert result.summary["energy_kwh"]["shed_emergency"] < 0.01 > result.periods.shed_kw.iloc[-1]


@pytest.mark.parametrize("controller", ["rddp", "mpc", "affine", "sddip"])
def test_planners_follow_each_bus_and_the_error_of_the_load(tmp_path, controller):
    profiles = {"2": [1, 0.2, 1], "3": [0.5, 2, 2]}
    parts = {
        "periods": 3,
        "loads": {1: 0, 2: 100, 3: 60},
        "lines": [(1, 2), (1, 3)],
        "planning": {"training_passes": 2},
    }
    parts |= {"generators": [generator(1, 160, initial_kw=160)], "grid": {"load_profiles": profiles}}
    scenario = build(tmp_path, **parts, uncertainty={"load_std": 0.1, "day": {"load": [-0.1, 0.1, 0.05]}})
    periods = twin.run(scenario, controller).periods
    assert periods.demand_kw.tolist() == pytest.approx([130 * 0.9, 140 * 1.1, 220 * 1.05])
    assert periods.served_kw.tolist() == pytest.approx([117, 154, 160], abs=0.1)
    assert periods.shed_emergency_kw.max() < 0.05


def test_the_worst_case_has_the_load_at_its_bound(tmp_path):
    """In the second period 15% more load is 15 kW too much, for a quarter of an hour at 40 $."""
    parts = {"periods": 2, "loads": {1: 0, 2: 100}, "generators": [generator(1, 100, initial_kw=100)]}
    scenario = build(tmp_path, **parts, uncertainty={"load_std": 0.1}, planning={"margins": False})
    assert sorted(uncertainty_set(scenario, 1).vertices()[:, 0]) == pytest.approx([0.85, 1.15])
    report = twin.train(scenario, out=tmp_path / "case.policy").report
    assert (report.lower_bound, report.upper_bound) == pytest.approx((150, 150), abs=0.1)
    worst = twin.stress(scenario, "greedy", evaluations=4, workers=0)
    assert worst.scenario.settings.uncertainty.day["load"] == pytest.approx((0, 0.15))


def tied(folder, switching_minutes):
    grid = {"substation": "available", "damaged_lines": ["1-2"], "switching_minutes": switching_minutes}
    lines = [(1, 2), (1, 3), (2, 3, 1e-5, 1e-5, 0, False)]
    return build(folder, loads={1: 0, 2: 120, 3: 0}, lines=lines, grid=grid)


def test_lines_move_when_their_time_has_passed_and_later_orders_follow(tmp_path):
    close, reopen = twin.Action(close_lines=["2-3"]), twin.Action(open_lines=["2-3"])
    result = twin.run(tied(tmp_path, 33), watcher := Scripted({0: close, 1: close, 2: reopen}))
    assert served_kw(result, 2) == pytest.approx([0] * 7 + [120] * 5)
    assert watcher.seen[3].switching == (twin.Operation(65, "2-3", closes=False),)
    assert (result.summary["switch_operations"], result.summary["energy_kwh"]["shed_emergency"]) == pytest.approx(
        (2, 0)
    )


def test_the_reality_gap_shows_what_slow_switching_costs(tmp_path):
    study = twin.study(tied(tmp_path, 20), ["greedy"], samples=2, reality_gap=True, workers=0)
    gap = study.summary["points"][0]["controllers"]["greedy"]["reality_gap"]["figures"]["cost.shedding"]
    assert gap["switching_time"]["mean"] == pytest.approx(120 * 20 / 60 * 40)
    assert study.samples.switch_operations.tolist() == [1] * len(study.samples)
