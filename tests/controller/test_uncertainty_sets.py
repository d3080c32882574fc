"""The sets (41) that a scenario gives the planner."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from controller.model.uncertainty import MOST_VERTICES, principal_axes, uncertainty_set
from scenarios.errors import InputWarning
from tests.builders import build
from tests.histories import history_text, with_history

OCTAGON = np.array([(x * a, y * b) for a, b in [(1.5, 0.5), (0.5, 1.5)] for x in (-1, 1) for y in (-1, 1)])


def correlated(days):
    return np.random.default_rng(0).multivariate_normal([0.1, -0.05], [[0.01, 0.006], [0.006, 0.02]], (days, 4))


def assert_principal(points, errors):
    """The expected set comes from a singular value decomposition of the errors."""
    _, sizes, directions = np.linalg.svd(errors - errors.mean(axis=0), full_matrices=False)
    expected = 500 * (1 + errors.mean(axis=0) + OCTAGON * sizes / np.sqrt(len(errors) - 1) @ directions)
    assert points.centre == pytest.approx([*expected.mean(axis=0), 1, 1])
    assert len(points.vertices()) == 8
    assert cdist(expected, points.vertices()[:, :2]).min(axis=1).max() < 1e-3


def test_a_long_history_gives_each_time_of_day_its_own_set(tmp_path):
    errors = correlated(40) * np.array([1, 0.2, 2, 1])[:, None]
    scenario = with_history(tmp_path, history_text(errors, "ab"), time={"periods": 6})
    for period in range(1, 6):
        assert_principal(uncertainty_set(scenario, period), errors[:, period % 4])


def test_a_short_history_is_pooled(tmp_path):
    errors = correlated(12)
    assert_principal(uncertainty_set(with_history(tmp_path, history_text(errors, "ab")), 2), errors.reshape(-1, 2))


def test_only_the_time_of_day_with_too_few_errors_is_pooled(tmp_path):
    errors = correlated(40)
    errors[5:, 2] = np.nan
    scenario = with_history(tmp_path, history_text(errors, "ab"))
    assert [principal_axes(scenario, period)["renewables"].pooled for period in (1, 2, 3)] == [False, True, False]


def test_held_out_days_do_not_shape_the_set(tmp_path):
    errors = correlated(50)
    errors[40:] += 1
    scenario = with_history(tmp_path, history_text(errors, "ab"), history_held_out=0.2)
    assert_principal(uncertainty_set(scenario, 1), errors[:40, 1])


def test_the_first_period_is_at_its_forecast(tmp_path):
    points = uncertainty_set(with_history(tmp_path, history_text(correlated(40), "ab")), 0)
    assert points.vertices().tolist() == [points.centre.tolist()] == [[500, 500, 1, 1]]


@pytest.mark.parametrize("share", [0, 0.01, 0.95, 1])
def test_availability_stays_between_zero_and_capacity(tmp_path, share):
    errors = np.random.default_rng(0).exponential(1.2, (40, 4, 2)) - 1
    points = uncertainty_set(with_history(tmp_path, history_text(errors, "ab"), share=share), 1)
    power_kw = np.vstack([points.centre, points.vertices(), points.sample(np.random.default_rng(0))])[:, :2]
    assert 0 <= power_kw.min() <= power_kw.max() <= (1000 if share else 0)


def test_one_series_of_traffic_moves_both_kinds_of_trips_while_sites_keep_their_deviation(tmp_path):
    errors = correlated(40)[:, :, :1]
    scenario = with_history(tmp_path, history_text(errors, ["traffic"]), sites=["a"], renewable_std=0.1)
    # The one component is the diagonal, along which each kind moves by its own deviation.
    trips = 1 + errors[:, 1].mean() + np.array([-1.5, 1.5]) * errors[:, 1].std(ddof=1)
    expected = [[kw, each, each] for kw in (425, 575) for each in trips]
    assert np.array(sorted(uncertainty_set(scenario, 1).vertices().tolist())) == pytest.approx(np.array(expected))


def test_many_independent_sites_move_in_pools_that_keep_the_variance_of_their_total(tmp_path):
    sites = [{"name": f"s{n}", "bus": 2 + n % 2, "capacity_kw": 100, "forecast": 0.5} for n in range(40)]
    feeder = {"loads": {1: 0, 2: 100, 3: 100}, "lines": [(1, 2), (1, 3)]}
    scenario = build(tmp_path, renewables=sites, uncertainty={"renewable_std": 0.1}, **feeder)
    with pytest.warns(InputWarning, match="its 40 renewables move in 8 pools"):
        points = uncertainty_set(scenario, 1)
    moves_kw = (points.vertices() - points.centre)[:, :40]
    assert len(moves_kw) == 4 * 8 * 7 <= MOST_VERTICES
    assert (np.ptp(moves_kw, axis=0) > 0).all()
    # Five errors of 5 kW add up to one of 5 sqrt(5) kW. The budget is 2 of those, and one pool may take 1.5.
    assert moves_kw.sum(axis=1).min() == pytest.approx(-2 * 5 * 5**0.5)
    assert moves_kw[:, ::2].sum(axis=1)[moves_kw[:, 1::2].any(axis=1)].min() == pytest.approx(-1.5 * 5 * 5**0.5)
    (pools,) = points.turned
    assert all(len(set(pools.columns[axis > 0] % 2)) == 1 for axis in pools.axes.T)


def test_a_pool_rises_only_until_one_of_its_sites_is_full(tmp_path):
    sites = [{"name": f"s{n}", "bus": 2, "capacity_kw": 100, "forecast": 0.99 if n else 0.98} for n in range(40)]
    with pytest.warns(InputWarning, match="pools"):
        points = uncertainty_set(build(tmp_path, renewables=sites, uncertainty={"renewable_std": 0.1}), 1)
    assert points.vertices()[:, 1:40].max(axis=0) == pytest.approx(100)
    assert points.vertices()[:, 0].max() == pytest.approx(98 + (98 / 99) ** 2)


def test_of_many_components_the_leading_are_kept(tmp_path):
    names = [f"s{site}" for site in range(12)]
    errors = np.random.default_rng(0).standard_normal((10, 4, 12)) * np.linspace(0.01, 0.1, 12)
    scenario = with_history(tmp_path, history_text(errors, names), sites=names, demand_std=0.1)
    with pytest.warns(InputWarning, match="leading 8 of the renewables' 12"):
        points = uncertainty_set(scenario, 1)
    assert len(points.vertices()) == 4 * 8 * 7 * 8
    dropped = np.linalg.eigh(np.cov(errors.reshape(-1, 12).T))[1][:, :4]
    assert (points.vertices() - points.centre)[:, :12] @ dropped == pytest.approx(0, abs=1e-2)
