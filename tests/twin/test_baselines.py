"""The rivals of `rddp` in the twin."""

import json

import numpy as np
import pytest

import twin
from controller.methods import mpc
from controller.multistage.program import Program
from simulators.weather import WeatherSimulator
from tests.builders import CASES, build, town, write
from tests.simulators.days import IDEAL, generator, renewable
from tests.twin.command_line import command

RAMP = CASES / "ramp.toml"
SURE = {"uncertainty.renewable_std": 0}
RIVALS = ("greedy", "mpc", "affine", "sddip", "oracle")


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def total(scenario, controller, **arguments):
    return twin.run(scenario, controller, **arguments).summary["cost"]["total"]


@pytest.mark.parametrize("name", RIVALS)
def test_each_switches_and_uses_v2g_with_no_refused_action(tmp_path, name):
    cut_off = {"loads": {1: 0, 2: 1000, 3: 50}, "lines": [(1, 2), (1, 3), (2, 3, 1e-5, 1e-5, 0, False)]}
    spread = {"renewable_std": 0.2, "demand_std": 0.2}
    parts = town(renewables=[renewable(2, 200, forecast=0.5)], uncertainty=spread, **cut_off)
    scenario = build(tmp_path, **parts, grid={"damaged_lines": ["1-3"], "load_priority": {"default": 1, "3": 5}})
    summary = twin.run(scenario, name, seed=2).summary
    assert (summary["status"], summary["rejected_actions"], summary["switch_operations"]) == ("finished", 0, 1)
    assert summary["energy_kwh"]["v2g"] > 100
    assert summary["cost"]["social"] < twin.run(scenario, "hold", seed=2).summary["cost"]["social"] / 2


@pytest.mark.parametrize("name", ["mpc", "affine", "sddip", "oracle"])
def test_whoever_looks_ahead_meets_the_ramps_known_optimum(name):
    assert total(twin.load(RAMP, SURE), name) == pytest.approx(1120, abs=1)


def test_greedy_does_not_ramp_ahead_of_the_peak():
    """It runs 300 kW until the peak of 700, then gains 120 a period: 280 and 160 kW are shed for 15 min at 40 $."""
    assert total(twin.load(RAMP, SURE), "greedy") == pytest.approx((280 + 160) * 10, abs=1)


@pytest.mark.parametrize("name", ["affine", "sddip"])
def test_what_was_trained_sees_the_peak_from_a_window_of_one_period(name):
    assert total(twin.load(RAMP, SURE | {"planning.lookahead_periods": 1}), name) == pytest.approx(1120, abs=1)


def test_the_horizon_of_mpc_is_an_option_and_one_period_of_it_is_greedy():
    scenario = twin.load(RAMP, SURE)
    assert total(scenario, "mpc", options={"horizon_hours": 0.25}) == total(scenario, "greedy")


@pytest.mark.parametrize("drivers", [IDEAL, {}])
def test_mpc_with_a_full_horizon_and_no_uncertainty_equals_the_oracle(tmp_path, drivers):
    slow = [generator(1, 900, ramp_kw_per_period=50, initial_kw=300)]
    day = {"load_profile": [0.3] * 12 + [1.2] * 8}
    scenario = build(tmp_path, **town(periods=20, generators=slow, grid=day, drivers=drivers))
    mpc, oracle = twin.run(scenario, "mpc", options={"horizon_hours": 5}), twin.run(scenario, "oracle")
    assert mpc.summary["cost"] == pytest.approx(oracle.summary["cost"])
    assert mpc.generators.p_kw.tolist() == pytest.approx(oracle.generators.p_kw.tolist())


@pytest.mark.parametrize("rehearsed", [False, True])
def test_a_warm_start_finds_the_value_of_a_cold_one(tmp_path, monkeypatch, rehearsed):
    values, starts, warmed, program, start = [], [], [], mpc.RollingHorizon.program, Program._start

    def both(self, window, *arguments):
        before, warm = len(starts), program(self, window, *arguments)
        warmed.append(len(starts) > before)
        values.append((warm.value(), Program(window, "cold").value()))
        return warm

    monkeypatch.setattr(mpc.RollingHorizon, "program", both)
    monkeypatch.setattr(Program, "_start", lambda *arguments: starts.append(start(*arguments)))
    day = {"load_profile": [0.3, 0.4, 1.1, 1.2, 0.4, 0.9, 1.0, 0.2]}
    scenario = build(tmp_path, **town(grid=day, uncertainty={"demand_std": 0.3}))
    twin.run(scenario, "mpc", options={"horizon_hours": 1, "rehearsed": rehearsed})
    assert warmed == [rehearsed] + [True] * 7
    assert np.array(values)[:, 0] == pytest.approx(np.array(values)[:, 1], abs=1e-3)


def test_the_oracles_one_program_plans_the_rest_of_the_day_as_a_fresh_one_would(tmp_path, monkeypatch):
    costs, kept, program = [], set(), mpc.WholeDay.program

    def both(self, window, *arguments):
        held = program(self, window, *arguments)
        kept.add(held)
        costs.append((window.cost @ held.values(len(window.cost)), Program(window, "fresh").value()))
        return held

    monkeypatch.setattr(mpc.WholeDay, "program", both)
    day = {"load_profile": [0.3, 0.4, 1.1, 1.2, 0.4, 0.9, 1.0, 0.2]}
    slow = [generator(1, 900, ramp_kw_per_period=100, initial_kw=300)]
    twin.run(build(tmp_path, **town(grid=day, generators=slow, uncertainty={"demand_std": 0.3})), "oracle")
    assert len(kept) == 1
    assert np.array(costs)[:, 0] == pytest.approx(np.array(costs)[:, 1], abs=1e-3)


def wind_kw(scenario, seed):
    weather = WeatherSimulator(scenario, seed)
    return np.array([weather.step(period).renewable_kw for period in range(scenario.time.periods)])


@pytest.mark.parametrize("seed", range(3))
def test_the_oracle_does_on_its_day_what_mpc_does_where_that_day_is_the_forecast(seed):
    scenario = twin.load(RAMP)
    ridge, coast = (wind_kw(scenario, seed) / [400, 200]).T.tolist()
    known = twin.load(RAMP, SURE | {"renewables.ridge.forecast": ridge, "renewables.coast.forecast": coast})
    summary = twin.run(scenario, "oracle", seed=seed).summary
    assert summary["cost"]["total"] == pytest.approx(total(known, "mpc"), abs=0.1)
    assert summary["oracle"] == pytest.approx(
        dict.fromkeys(["planned_cost", "lower_bound"], summary["cost"]["total"]), abs=1
    )
    assert all(total(scenario, name, seed=seed) > summary["oracle"]["lower_bound"] - 1 for name in RIVALS)


def test_the_oracle_switches_for_the_day_that_comes_and_its_bound_keeps_the_limit_of_operations(tmp_path):
    """The near site is forecast to cover the load. Only where it really falls short does the far one's line pay."""
    parts = {
        "loads": {1: 0, 2: 400, 3: 0},
        "lines": [(1, 2), (2, 3, 1e-5, 1e-5, 0, False)],
        "generators": [generator(1, 100, initial_kw=100)],
        "renewables": [renewable(1, 600, forecast=0.5), renewable(3, 600, forecast=0.5)],
        "uncertainty": {"renewable_std": 0.6, "persistence": 1.0, "budget": 0},
        "costs": {"curtail_per_kwh": 0},
        "planning": {"margins": False},
    }
    scenario = build(tmp_path, **parts)
    for seed in range(6):
        near, far = wind_kw(scenario, seed)[0]
        summary = twin.run(scenario, "oracle", seed=seed).summary
        assert summary["switch_operations"] == (near < 299 and far > 1)
        assert summary["oracle"]["planned_cost"] == pytest.approx(40 * max(300 - near - far, 0), abs=1e-3)
    stuck = twin.load(tmp_path / "case.toml", {"grid.max_switch_operations": 0})
    calm = min(range(6), key=lambda seed: wind_kw(scenario, seed)[0, 0])
    shed = 40 * (300 - wind_kw(scenario, calm)[0, 0])
    assert twin.run(stuck, "oracle", seed=calm).summary["oracle"] == pytest.approx(
        {"planned_cost": shed, "lower_bound": shed}
    )


@pytest.mark.parametrize("name", RIVALS)
def test_a_run_depends_on_its_seed_alone_whether_or_not_the_cache_was_full(tmp_path, monkeypatch, name):
    monkeypatch.setenv("TWIN_CACHE", str(tmp_path / "new"))
    scenario = build(tmp_path, **town(periods=6, uncertainty={"demand_std": 0.2}))
    first, second = (twin.run(scenario, name, seed=1) for _ in range(2))
    assert first.summary["cost"] == second.summary["cost"]
    assert first.summary["provenance"] == second.summary["provenance"]


@pytest.mark.parametrize(("method", "option"), [("sddip", "nodes=3"), ("affine", "memory_periods=2")])
def test_a_training_fills_the_cache_for_a_run_with_the_same_options(tmp_path, monkeypatch, method, option):
    monkeypatch.setenv("TWIN_CACHE", str(tmp_path / "new"))
    report = json.loads(command("train", RAMP, "--method", method, "--option", option, "--json").stdout)
    assert (report["certified"], report["scope"]) == (True, "planned-topology")
    assert report["lower_bound"] <= report["upper_bound"]
    runs = [
        command("run", RAMP, "--controller", method, "--json", *more)
        for more in (["--option", option], ["--policy", report["policy"]], [])
    ]
    assert ["Choosing topologies" in run.stderr for run in runs] == [False, False, True]
    cached, named, _ = (json.loads(run.stdout)["provenance"]["policy"] for run in runs)
    assert (cached, cached["method"]) == (named, method)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--controller", "mpc", "--option", "horizon=2"], "no option 'horizon'. Did you mean 'horizon_hours'?"),
        (["run", "--controller", "mpc", "--option", "horizon_hours=0"], "Give a number of hours above 0"),
        (["run", "--controller", "mpc", "--option", "horizon_hours=nan"], "Give a number of hours above 0"),
        (["run", "--controller", "greedy", "--option", "a=1"], "it takes none"),
        (["train", "--method", "sddip", "--option", "nodes=many"], "'many' cannot be its nodes"),
        (["train", "--option", "nodes=3"], "'rddp' has no option 'nodes'"),
        (["run", "--controller", "mpc", "--policy", "p"], "'mpc' uses no policy"),
        (["run", "--policy", "p"], "trained by sddip, not for 'rddp'. Run it with --controller sddip"),
        (["run", "--controller", "sddip", "--policy", "p", "--option", "nodes=3"], "already trained"),
        (
            ["run", "--controller", "sddip", "--policy", "p", "--set", "uncertainty.persistence=0.1"],
            "uncertainty.persistence",
        ),
    ],
)
def test_a_wrong_option_or_policy_is_bad_input(tmp_path, arguments, message):
    case = write(tmp_path / "case", periods=2, generators=[generator(1, 500)], planning={"training_passes": 1})
    command("train", case, "--method", "sddip", "--out", "p")
    assert message in command(arguments[0], case, *arguments[1:], status=2).stderr


@pytest.mark.parametrize("name", RIVALS)
def test_each_runs_a_day_of_one_period_with_nothing_to_control(tmp_path, name):
    assert total(build(tmp_path, periods=1), name) == pytest.approx(1000 * 0.25 * 40)


@pytest.mark.parametrize("narrow", [2, 3])
def test_of_two_equally_quick_routes_greedy_advises_the_wide_one_though_it_sees_neither_fill(tmp_path, narrow):
    links = [link for via in (2, 3) for link in ((1, via, 5000, 20), (via, 4, 100 if via == narrow else 450, 20))]
    scenario = build(tmp_path, links=links, trips={(1, 4): 400}, drivers={"behaviour": "ideal"}, periods=8)
    used = twin.run(scenario, "greedy").roads.groupby("road")["vehicles"].sum()
    assert used[f"1-{narrow}"] == 0 < used[f"1-{5 - narrow}"]


@pytest.mark.parametrize("fuller", ["a", "b"])
def test_of_two_equal_generators_the_one_with_more_fuel_runs(tmp_path, fuller):
    both = {"bus": 1, "p_max_kw": 500, "ramp_kw_per_period": 500}
    generators = [{"name": name, "fuel_l": 2000 if name == fuller else 1000, **both} for name in "ab"]
    table = twin.run(build(tmp_path, loads={1: 0, 2: 400}, generators=generators), "greedy").generators
    assert table.loc[table["generator"] == fuller, "p_kw"].min() == pytest.approx(400, abs=1)
