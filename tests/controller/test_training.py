"""Schedules, prices and bounds."""

import itertools

import numpy as np
import pytest

from controller.methods.rddp.training import train
from controller.planning.topology.schedule import cheapest_path
from controller.planning.training import Terms
from scenarios.errors import InputWarning
from scenarios.loading import load
from tests.builders import CASES, build, town
from tests.simulators.days import generator, renewable


@pytest.mark.parametrize(("spread", "cost"), [(0.2, 1960), (0, 1120)])
def test_the_lower_bound_reaches_the_min_max_cost_of_the_ramp_case(spread, cost):
    report = train(load(CASES / "ramp.toml", {"uncertainty.renewable_std": spread})).report
    assert report.lower_bound == pytest.approx(cost)
    assert (report.upper_bound, report.gap, report.certified) == (None, None, False)


def test_training_twice_gives_the_same_cuts(tmp_path):
    scenario = build(tmp_path, **town(uncertainty={"demand_std": 0.3}))
    for first, second in zip(train(scenario).cuts, train(scenario).cuts, strict=True):
        assert np.array_equal(first.slopes, second.slopes)
        assert np.array_equal(first.intercepts, second.intercepts)


def test_a_time_limit_stops_training_and_is_reported():
    report = train(load(CASES / "ramp.toml"), terms=Terms(time_limit_seconds=0)).report
    assert (report.iterations, report.stopped_by) == (1, "time")


@pytest.mark.parametrize("most", [0, 1, 3, 100])
def test_the_cheapest_path_is_the_best_of_all_within_the_limit(most):
    costs = np.random.default_rng(most).uniform(0, 10, (6, 3))
    operations = np.array([[0, 1, 2], [1, 0, 3], [2, 3, 0]])

    def price(path):
        used = sum(operations[pair] for pair in itertools.pairwise([0, *path]))
        return costs[range(6), path].sum() + 0.5 * used if used <= most else np.inf

    best = min(price(list(path)) for path in itertools.product(range(3), repeat=6))
    assert price(cheapest_path(costs, operations, most, 0.5)) == pytest.approx(best)


@pytest.mark.parametrize(("operations", "tie_closed"), [(0, False), (1, True)])
def test_a_tie_is_closed_to_reach_a_cut_off_load_if_an_operation_is_left(tmp_path, operations, tie_closed):
    grid = {"damaged_lines": ["2-3"], "max_switch_operations": operations}
    lines = [(1, 2), (2, 3), (1, 3, 1e-5, 1e-5, 0, False)]
    scenario = build(tmp_path, loads={1: 0, 2: 100, 3: 100}, lines=lines, grid=grid, generators=[generator(1, 500)])
    assert {each.closed for each in train(scenario).schedule.configurations} == {(True, False, tie_closed)}


def test_a_generator_is_stopped_while_the_load_is_below_its_minimum(tmp_path):
    generators = [generator(1, 300), generator(2, 800, p_min_kw=500)]
    scenario = build(tmp_path, grid={"load_profile": [0.2, 1, 1, 0.2]}, generators=generators)
    assert [each.committed[1] for each in train(scenario).schedule.configurations] == [False, True, True, False]


def test_drivers_are_paid_their_share_of_the_marginal_load(tmp_path):
    grid = {"load_profile": [0.2, 0.5, 1], "load_priority": {"1": 0.25, "2": 1}}
    scenario = build(tmp_path, **town(periods=3, loads={1: 600, 2: 600}, grid=grid))
    # No shortage; then only the cheap load is shed; then the dear one is short too.
    assert train(scenario).price_per_kwh[:, 0] == pytest.approx([0, 0.1 * 40 * 0.25, 0.1 * 40])


def test_a_station_on_a_dark_bus_pays_nothing(tmp_path):
    assert not train(build(tmp_path, **town(grid={"damaged_lines": ["1-2"]}))).price_per_kwh.any()


def test_a_generator_is_not_stopped_before_it_can_have_ramped_down(tmp_path):
    slow = generator(2, 800, p_min_kw=300, initial_kw=800, ramp_kw_per_period=200)
    parts = {"generators": [generator(1, 300), slow], "renewables": [renewable(2, 900)]}
    policy = train(build(tmp_path, periods=5, **parts))
    assert [each.committed[1] for each in policy.schedule.configurations] == [True, True, True, False, False]
    # It gives 600, 400 and 300 kW where 100 are needed.
    assert policy.report.lower_bound == pytest.approx((500 + 300 + 200) * 8 / 4, rel=1e-4)


def test_a_bound_that_holds_penalties_says_so(tmp_path):
    parts = {"loads": {1: 0, 2: 100}, "generators": [generator(1, 800, initial_kw=800, ramp_kw_per_period=600)]}
    with pytest.warns(InputWarning, match="ramp or minimum of generator generator1 in period 0"):
        report = train(build(tmp_path, **parts)).report
    assert (report.slack_cost, report.lower_bound) == pytest.approx([100 * (100 * 40) / 4] * 2, rel=1e-3)


def test_a_generator_stays_on_while_the_other_is_too_slow_to_take_over(tmp_path):
    quick = generator(2, 600, p_min_kw=300, initial_kw=300)
    parts = {"generators": [generator(1, 900, ramp_kw_per_period=10), quick], "renewables": [renewable(2, 750)]}
    # Running it curtails 50 kW; stopping it would shed over 200.
    assert train(build(tmp_path, **parts)).report.lower_bound == pytest.approx(50 * 8, rel=1e-3)
