"""The planners ration fuel and stored energy in the twin. The costs are worked out by hand."""

import pytest

import twin
from controller.interface import Options
from controller.methods.rddp.bounds import train_with_bounds
from controller.methods.rddp.training import train
from controller.planning.training import Terms
from tests.builders import CASES
from tests.outages import ALL_SHED_PER_HOUR, as_if_too_long, at, battery, diesel, outage
from tests.simulators.days import generator, renewable

ALL_SHED = 6 * ALL_SHED_PER_HOUR
UNKNOWN_END = {"generators": [diesel(600.25)], "events": [at((1, 6), "substation_return")]}
NEVER, AFTER_THREE_HOURS = 0, 1
"""Seeds, by when the substation of `UNKNOWN_END` returns."""


@pytest.fixture(scope="module")
def rationing():
    return twin.load(CASES / "rationing.toml", {"time.grid_step_minutes": 60, "planning.training_passes": 2})


def run(scenario, controller=None, **keys):
    """Run, and check that the plant had to mend nothing."""
    result = twin.run(scenario, controller, grid_solver="pgm", **keys)
    assert result.summary["energy_kwh"]["shed_emergency"] == pytest.approx(0, abs=0.1)
    assert result.summary["cost"]["violations"] == result.summary["rejected_actions"] == 0
    return result


def score(*given, **keys):
    return run(*given, **keys).summary["cost"]["score"]


def test_both_bounds_meet_at_the_cost_of_rationing_and_the_saved_policy_reaches_it(rationing, tmp_path):
    policy = train_with_bounds(rationing, Options(), Terms())
    report = policy.report
    assert (report.lower_bound, report.upper_bound) == pytest.approx((92_200, 92_200), rel=2e-4)
    assert report.certified
    summary = run(rationing, policy=policy.save(tmp_path / "policy.npz")).summary
    assert (summary["cost"]["score"], summary["load_served"]["critical"]) == pytest.approx((92_200, 1), rel=2e-4)


@pytest.mark.parametrize("controller", ["oracle", "mpc-guided", "sddip", "affine"])
def test_whoever_looks_to_the_end_serves_all_critical_load(rationing, controller):
    summary = run(rationing, controller).summary
    assert summary["cost"]["score"] == pytest.approx(92_200, rel=5e-3)
    assert summary["load_served"]["critical"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("controller", ["mpc", "greedy"])
def test_a_short_window_burns_the_fuel_too_soon(rationing, controller):
    assert score(rationing, controller) > 2 * 92_200


@pytest.mark.parametrize(
    ("controller", "planning", "keys"),
    [("rddp", {"lookahead_periods": 1}, {}), ("mpc", {}, {"options": {"horizon_hours": 6}, "plant": "model"})],
)
def test_cuts_alone_ration_and_so_does_a_window_of_the_whole_run(tmp_path, controller, planning, keys):
    scenario = outage(tmp_path, planning=planning, generators=[diesel(500.25)], batteries=[battery(500)])
    assert score(scenario, controller, **keys) == pytest.approx((6000 - 2475) * 8, abs=5)


def test_a_run_of_one_period_spends_all(tmp_path):
    scenario = outage(tmp_path, 1, generators=[diesel(100.25)], batteries=[battery(200)])
    assert score(scenario, "rddp") == pytest.approx((1000 - 400 - 190) * 8, abs=5)


def test_a_battery_alone_is_not_saved_until_it_is_too_late_to_spend_it_on_critical_load(tmp_path):
    scenario = outage(tmp_path, 10, batteries=[battery(2000)])
    assert score(scenario, "rddp") == pytest.approx(10 * ALL_SHED_PER_HOUR - 1900 * 40, abs=5)


@pytest.mark.parametrize(
    ("controller", "tank", "event", "saved"),
    [
        ("rddp", diesel(601, idle_l_per_hour=100), at(1, "line_damage", "2-3"), 3 * 400 * 40),
        ("mpc-guided", diesel(0, p_min_kw=600), at(1, "refuel", "diesel1", fuel_l=451), 3 * (400 * 40 + 200 * 8)),
        ("greedy", diesel(501, p_min_kw=600, initial_kw=600), None, 2 * ALL_SHED_PER_HOUR),
    ],
)
def test_a_generator_that_burns_fuel_to_stand_by_is_stopped_in_time(tmp_path, controller, tank, event, saved):
    scenario = outage(tmp_path, generators=[tank], events=[event] if event else [])
    assert score(scenario, controller) == pytest.approx(ALL_SHED - saved, abs=50)


def test_a_surplus_is_curtailed_beside_a_full_battery(tmp_path):
    summary = run(outage(tmp_path, 2, batteries=[battery(500)], renewables=[renewable(2, 1500)]), "oracle").summary
    assert (summary["cost"]["score"], summary["oracle"]["planned_cost"]) == pytest.approx([2 * 500 * 8] * 2, abs=5)


@pytest.mark.parametrize(("caution", "first_kw", "cost"), [(0, 800, 3200 * 8 + 400 * 40), (1, 400, 3600 * 8)])
def test_caution_saves_for_a_long_outage_and_none_spends(tmp_path, caution, first_kw, cost):
    scenario = outage(tmp_path, planning={"caution": caution}, **UNKNOWN_END)
    result = run(scenario, policy=train(scenario), seed=NEVER)
    assert result.scenario.draws == (None,)
    assert (result.generators.p_kw.iloc[0], result.summary["cost"]["score"]) == pytest.approx((first_kw, cost), abs=5)


@pytest.mark.parametrize("controller", ["rddp", "mpc-guided"])
def test_fuel_is_kept_for_what_a_weak_line_cannot_carry_after_the_return(tmp_path, controller):
    """The line brings 300 kW, so critical load needs 100 kW of the tank even then. The tank just lasts at worst."""
    weak = {"lines": [(1, 2, 1e-5, 1e-5, 300), (2, 3)], "events": [at((1, 2), "substation_return")]}
    scenario = outage(tmp_path, generators=[diesel(300.5, 2)], protection={"enabled": False}, **weak)
    options = {"options": {"horizon_hours": 1}} if controller == "mpc-guided" else {}
    result = twin.run(scenario, controller, plant="model", **options)
    assert result.summary["load_served"]["critical"] == pytest.approx(1, abs=1e-3)
    assert result.generators.p_kw.iloc[0] == pytest.approx(400, abs=2)


def test_the_oracle_of_a_long_run_rations_in_windows(rationing, monkeypatch):
    as_if_too_long(monkeypatch)
    summary = run(rationing, "oracle").summary
    assert [summary["cost"]["score"], *summary["oracle"].values()] == pytest.approx([92_200] * 3, rel=0.005)


def test_the_oracle_knows_the_end(tmp_path):
    summary = run(outage(tmp_path, **UNKNOWN_END), "oracle", seed=NEVER).summary
    assert [summary["cost"]["score"], *summary["oracle"].values()] == pytest.approx([3600 * 8] * 3, abs=5)


@pytest.mark.parametrize(
    ("notice_minutes", "generators", "shed_kwh"),
    [(120, [diesel(600.25)], 3000 - 2400), (0, [generator(1, 500)], 1500)],
    ids=["with-notice", "no-stocks"],
)
def test_nothing_is_shed_after_the_return_nor_saved_once_it_is_announced(
    tmp_path, notice_minutes, generators, shed_kwh
):
    end = at((1, 6), "substation_return", notice_minutes=notice_minutes)
    result = run(outage(tmp_path, generators=generators, events=[end]), "rddp", seed=AFTER_THREE_HOURS)
    assert result.scenario.draws == (3,)
    assert result.summary["cost"]["score"] == pytest.approx(shed_kwh * 8, abs=5)
