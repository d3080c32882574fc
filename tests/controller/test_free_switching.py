"""`rddp-exact` and `rddp-relaxed` on scenarios: training, the policy file and runs."""

import json
from dataclasses import replace

import numpy as np
import pytest

import twin
from controller import registry
from controller.interface import Options
from controller.methods.exact import training
from controller.methods.exact.stages import SwitchingStages
from controller.multistage.program import Cuts
from controller.planning.training import Terms
from controller.store.policy import is_policy, write_policy
from scenarios.devices import KINDS
from scenarios.devices.kind import Device, Kind
from scenarios.errors import InputError
from scenarios.loading import load
from scenarios.scenario import Scenario
from tests.builders import CASES, SHORT_LINE, build, town, write
from tests.controller.whole_tree import whole_tree

METHODS = ("rddp-exact", "rddp-relaxed")


def train(scenario, method="rddp-exact", **terms):
    return training.train(scenario, Options(), Terms(**terms), method)


def weak_line(**changes):
    """Bus 3 hangs on a line of 100 kVA. Two operations move it to a strong one."""
    return {
        "periods": 3,
        "loads": {1: 0, 2: 200, 3: 300},
        "lines": [(1, 2), (2, 3, *SHORT_LINE, 100), (1, 3, *SHORT_LINE, 0, False)],
        "grid": {"max_switch_operations": 2},
        "generators": [{"name": "diesel", "bus": 1, "p_max_kw": 600, "initial_kw": 300}],
        "planning": {"margins": False},
    } | changes


def large_minimum():
    """A generator of at least 400 kW cannot run for a load of 200 kW, except in the relaxation."""
    generator = {"name": "diesel", "bus": 1, "p_min_kw": 400, "p_max_kw": 800}
    return {"periods": 3, "loads": {1: 0, 2: 200}, "generators": [generator], "planning": {"margins": False}}


@pytest.fixture(scope="module")
def ramp():
    return load(CASES / "ramp.toml")


@pytest.mark.parametrize("method", METHODS)
def test_both_bounds_reach_the_value_of_the_ramp_case(ramp, method):
    report = train(ramp, method).report
    assert (report.lower_bound, report.upper_bound) == pytest.approx((1960, 1960), rel=1e-3)
    assert (report.certified, report.scope, report.stopped_by) == (True, "all-topologies", "gap")


@pytest.mark.parametrize("case", range(4))
def test_the_bounds_enclose_the_whole_tree_of_a_feeder_with_a_tie_and_close_on_it(tmp_path, case):
    """Curtailing is free, so less wind never costs less, and a vertex is the worst case."""
    random = np.random.default_rng(case)
    ramp_kw, least_kw = random.uniform(50, 150, 2).round().tolist()
    generator = {"name": "diesel", "bus": 1, "p_max_kw": 600, "p_min_kw": least_kw, "ramp_kw_per_period": ramp_kw}
    parts = weak_line(
        grid={"max_switch_operations": case, "load_profile": random.uniform(0.3, 1.2, 3).tolist()},
        generators=[generator | {"initial_kw": 200}],
        renewables=[{"name": "wind", "bus": 3, "capacity_kw": 200, "forecast": random.uniform(0.2, 0.7, 3).tolist()}],
        uncertainty={"renewable_std": 0.3},
        costs={"curtail_per_kwh": 0},
    )
    scenario, history = build(tmp_path, **parts), []
    switching = SwitchingStages(scenario)
    stages = [switching.stage(period, np.zeros(0)) for period in range(3)]
    value = whole_tree(stages, [switching.model.uncertainty(period) for period in range(3)], switching.initial_state())
    report = train(scenario, log=lambda *entry: history.append(entry)).report
    assert [entry[0] for entry in history] == list(range(1, report.iterations + 1))
    assert all(lower - 0.01 <= value <= upper + 0.01 for _, lower, upper in history)
    assert (report.certified, report.stopped_by) == (True, "gap")


def test_the_exact_method_closes_a_gap_that_the_relaxed_one_cannot(tmp_path):
    """All is shed: 200 kW for three quarters of an hour at 40 $. The relaxation serves part of the load."""
    scenario = build(tmp_path, **large_minimum())
    exact, relaxed = (train(scenario, method).report for method in METHODS)
    assert (exact.lower_bound, exact.upper_bound) == pytest.approx((6000, 6000), rel=1e-3)
    assert relaxed.upper_bound == pytest.approx(6000, rel=1e-3)
    assert relaxed.gap > 0.1
    assert (exact.stopped_by, relaxed.stopped_by) == ("gap", "stall")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("allowed", "operations", "shed_kwh"), [(2, 2, 0), (1, 0, 150)])
def test_a_saved_policy_switches_where_that_pays_and_is_allowed(tmp_path, method, allowed, operations, shed_kwh):
    case = write(tmp_path, **weak_line(grid={"max_switch_operations": allowed}))
    policy = train(load(case), method)
    write_policy(policy, tmp_path / "policy.npz")
    read = registry.read_policy(tmp_path / "policy.npz")
    assert (read.fingerprint, read.report, read.method) == (policy.fingerprint, policy.report, method)
    assert policy.report.upper_bound == pytest.approx(40 * shed_kwh, abs=0.01)
    summary = twin.run(case, policy=tmp_path / "policy.npz").summary
    assert (summary["rejected_actions"], summary["switch_operations"]) == (0, operations)
    assert summary["energy_kwh"]["shed_planned"] == pytest.approx(shed_kwh, abs=0.1)


def test_digits_that_no_cut_prices_leave_a_run_as_it_is(ramp, tmp_path):
    plain = train(ramp)
    cuts = tuple(Cuts(each.intercepts, np.pad(each.slopes, ((0, 0), (0, 3)))) for each in plain.cuts)
    costs = []
    for policy in (plain, replace(plain, depth=plain.depth + 3, cuts=cuts)):
        write_policy(policy, tmp_path / "policy.npz")
        costs.append(twin.run(CASES / "ramp.toml", policy=tmp_path / "policy.npz").summary["cost"]["total"])
    assert costs[0] == pytest.approx(costs[1], abs=0.1)


def test_with_traffic_the_policy_uses_v2g_and_its_bound_is_not_certified(tmp_path):
    case = write(tmp_path, **town(periods=4, uncertainty={"demand_std": 0.2}))
    policy = train(load(case))
    assert policy.report.upper_bound is not None
    assert not policy.report.certified
    write_policy(policy, tmp_path / "policy.npz")
    summary = twin.run(case, policy=tmp_path / "policy.npz").summary
    assert summary["rejected_actions"] == 0
    assert summary["energy_kwh"]["v2g"] > 0


def test_a_time_limit_or_an_interrupt_leaves_the_policy_of_the_last_iteration(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    scenario = build(tmp_path, **large_minimum())
    timed = train(scenario, "rddp-relaxed", time_limit_seconds=0)
    interrupted = train(scenario, "rddp-relaxed", log=interrupt)
    assert (timed.report.stopped_by, interrupted.report.stopped_by) == ("time", "interrupt")
    assert timed.fingerprint == interrupted.fingerprint


@pytest.mark.parametrize("method", METHODS)
def test_a_large_case_is_refused_with_an_estimate(method):
    with pytest.raises(InputError, match=r"too large.*96 periods.*about [\d,]+ hours.*--method rddp"):
        train(load("ieee33"), method)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"method": "other"}, "Upgrade"), ({"depth": -1}, "damaged"), ({"depth": 9}, "do not fit")],
)
def test_a_policy_whose_header_does_not_fit_is_bad_input(ramp, tmp_path, change, message):
    write_policy(train(ramp), path := tmp_path / "policy.npz")
    assert is_policy(path)
    with np.load(path) as file:
        arrays = dict(file)
    np.savez(path, **arrays | {"header": json.dumps(json.loads(str(arrays["header"])) | change)})
    with pytest.raises(InputError, match=message):
        registry.build("rddp", ramp, path)


@pytest.mark.parametrize("method", METHODS)
def test_a_new_kind_of_device_is_refused_by_name_where_a_scenario_has_one(ramp, monkeypatch, method):
    kind, flywheels, devices = Kind("flywheel", "flywheels", Device, levers=(), readings=()), [], Scenario.devices
    monkeypatch.setattr(training, "KINDS", (*KINDS, kind))
    monkeypatch.setattr(Scenario, "devices", lambda self, each: flywheels if each is kind else devices(self, each))
    assert train(ramp, method).report.stopped_by == "gap"
    flywheels += [Device(name="north", bus=1), Device(name="south", bus=2)]
    with pytest.raises(InputError, match=rf"{method} cannot plan for flywheels \(north, south\). Use --method rddp"):
        train(ramp, method)
