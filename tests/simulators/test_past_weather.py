"""Days that are taken from a history."""

import numpy as np
import pytest

from scenarios.errors import InputWarning
from tests.histories import history_text, with_history
from tests.simulators.days import series
from tests.simulators.test_weather import day

NAMES = ["a", "b", "traffic"]
ERRORS = np.random.default_rng(0).uniform(-0.4, 0.6, (40, 4, 3))
REPLAY = {"history_weather": "replay", "history_held_out": 0.25}


def errors(scenario, seed):
    conditions = day(scenario, seed)
    return np.column_stack([series(conditions, "renewable_kw") / 500, series(conditions, "ev_demand")]) - 1


def test_seeds_replay_the_held_out_days_in_turn(tmp_path):
    scenario = with_history(tmp_path, history_text(ERRORS, NAMES), **REPLAY)
    for seed in (0, 1, 9, 10):
        assert errors(scenario, seed) == pytest.approx(ERRORS[30 + seed % 10], abs=1e-6)


def test_a_replay_of_a_date_stays_within_capacity(tmp_path):
    scenario = with_history(tmp_path, history_text(ERRORS, NAMES), share=1, history_date="2021-03-03", **REPLAY)
    assert series(day(scenario, 5), "renewable_kw") == pytest.approx(np.minimum(1000 + 1000 * ERRORS[2, :, :2], 1000))


def test_resampling_is_seeded_and_keeps_sites_and_times_of_day_together(tmp_path):
    past = ERRORS.copy()
    past[35, 1, 0] = np.nan
    scenario = with_history(tmp_path, history_text(past, NAMES), history_held_out=0.5)
    drawn = np.array([errors(scenario, seed)[:, :2] for seed in range(200)])
    distances = np.abs(drawn[:, None] - ERRORS[:, :, :2]).max(axis=3)
    assert distances.min(axis=1).max() < 1e-6
    assert set(distances.argmin(axis=1)[:, 1]) == set(range(20, 40)) - {35}
    assert np.array_equal(errors(scenario, 3)[:, :2], drawn[3])


def test_a_forecast_fades_to_the_mean_of_the_fitted_days_and_so_knows_no_future(tmp_path):
    mean = ERRORS[:30, :, :2].mean(axis=0)
    for now in day(with_history(tmp_path, history_text(ERRORS, NAMES), **REPLAY), 0):
        departure = ERRORS[30, now.period, :2] - mean[now.period]
        expected = mean[now.period :] + np.outer(0.8 ** np.arange(4 - now.period), departure)
        assert now.forecast.renewable_kw == pytest.approx(500 * (1 + expected))


def test_a_hole_in_a_replay_takes_the_last_forecast_with_a_warning(tmp_path):
    past = ERRORS.copy()
    past[30, 2, 0] = np.nan
    with pytest.warns(InputWarning, match="2021-03-31 lacks 1 of 8"):
        conditions = day(with_history(tmp_path, history_text(past, NAMES), **REPLAY), 0)
    assert conditions[2].renewable_kw[0] == pytest.approx(conditions[1].forecast.renewable_kw[1, 0])
