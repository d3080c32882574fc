"""The days that `sddip` samples, and the lattice that it fits to them."""

import numpy as np
import pytest

from controller.model.uncertainty import sampled_days
from controller.multistage.lattice import Lattice
from tests.builders import build, town
from tests.histories import history_text, with_history
from tests.simulators.days import renewable


def test_sampled_days_have_the_scenarios_spread_and_persistence(tmp_path):
    spread = {"renewable_std": 0.1, "demand_std": 0.2, "persistence": 0.6}
    scenario = build(tmp_path, **town(renewables=[renewable(2, 1000, forecast=0.5)], uncertainty=spread))
    days = sampled_days(scenario, 20_000, np.random.default_rng(1))
    assert np.ptp(days[:, 0], axis=0).tolist() == [0, 0, 0]
    assert days.mean(axis=0) == pytest.approx(np.tile([500, 1, 1], (8, 1)), rel=1e-4)
    assert days[:, 1:].std(axis=0) == pytest.approx(np.tile([50, 0.2, 0.2], (7, 1)), rel=0.03)
    assert np.corrcoef(days[:, 3:6, 0].T)[0] == pytest.approx([1, 0.6, 0.36], abs=0.03)
    assert np.corrcoef(days[:, 3].T) == pytest.approx(np.eye(3), abs=0.03)


def test_sampled_days_have_the_mean_and_covariance_of_a_history(tmp_path):
    errors = np.random.default_rng(2).multivariate_normal([0.05, -0.05], [[0.01, 0.012], [0.012, 0.02]], (200, 4))
    days = sampled_days(with_history(tmp_path, history_text(errors, "ab")), 20_000, np.random.default_rng(3))
    assert days[:, 2, :2].mean(axis=0) == pytest.approx(500 * (1 + errors[:, 2].mean(axis=0)), rel=1e-4)
    assert np.cov(days[:, 2, :2].T) == pytest.approx(500**2 * np.cov(errors[:, 2].T), rel=0.05)


def test_no_sampled_site_passes_its_capacity_or_falls_below_nothing(tmp_path):
    scenario = build(tmp_path, renewables=[renewable(2, 100, forecast=0.9)], uncertainty={"renewable_std": 1.0})
    days = sampled_days(scenario, 501, np.random.default_rng(0))
    assert (len(days), days[:, :, 0].min(), days[:, :, 0].max()) == (501, 0, 100)


def test_a_lattice_recovers_the_chain_that_made_its_paths():
    random, stay = np.random.default_rng(4), 0.8
    high = np.cumsum(random.random((4000, 3)) > stay, axis=1) % 2
    paths = np.column_stack([np.zeros(4000), 10 * high + random.normal(0, 0.1, high.shape)])[:, :, None]
    lattice = Lattice.fitted(paths, 2, random)
    low = [lattice.nearest(stage, np.zeros(1)) for stage in range(4)]
    assert [len(points) for points in lattice.points] == [1, 2, 2, 2]
    assert sorted(lattice.points[2].ravel()) == pytest.approx([0, 10], abs=0.02)
    assert lattice.chances[1][low[1], low[2]] == pytest.approx(stay, abs=0.03)
    assert lattice.chances_from(1, low[1], 3)[low[3]] == pytest.approx(stay**2 + (1 - stay) ** 2, abs=0.03)
    assert lattice.tree_size() == 1 + 2 + 4 + 8


def test_a_lattice_keeps_the_mean_of_its_paths_in_every_stage():
    paths = np.random.default_rng(5).normal(3, 1, (50, 6, 4))
    paths[:, 0] = 3
    lattice = Lattice.fitted(paths, 10, np.random.default_rng(0))
    assert [len(points) for points in lattice.points] == [1, *[10] * 5]
    means = [lattice.chances_from(0, 0, stage) @ points for stage, points in enumerate(lattice.points)]
    assert np.array(means) == pytest.approx(paths.mean(axis=0))
