"""The sampled day and its forecasts."""

import numpy as np
import pytest

from simulators.streams import Stream, random_stream
from simulators.weather import WeatherSimulator
from tests.builders import build
from tests.simulators.days import renewable, series


def windy(folder, periods=6, sites=2, **uncertainty):
    return build(
        folder,
        periods=periods,
        links=[(1, 2, 900, 5)],
        trips={(1, 2): 100},
        renewables=[renewable(2, 1000, name=f"site{site}", forecast=0.5) for site in range(sites)],
        uncertainty={"renewable_std": 0.1, "demand_std": 0.2, "persistence": 0.7} | uncertainty,
    )


def day(scenario, seed):
    weather = WeatherSimulator(scenario, seed)
    return [weather.step(period) for period in range(scenario.time.periods)]


def errors(conditions):
    """The relative errors of each site and of the two demands, in standard deviations."""
    renewables = (series(conditions, "renewable_kw") / 500 - 1) / 0.1
    demands = [(series(conditions, name) - 1) / 0.2 for name in ("ev_demand", "other_demand")]
    return np.column_stack([renewables, *demands])


def test_one_seed_gives_one_day(tmp_path):
    scenario = windy(tmp_path)
    assert np.array_equal(errors(day(scenario, 1)), errors(day(scenario, 1)))
    assert np.all(errors(day(scenario, 1)) != errors(day(scenario, 2)))


def test_adding_a_renewable_leaves_the_demand_as_it_was(tmp_path):
    fewer, more = (errors(day(windy(tmp_path, sites=sites), 1)) for sites in (1, 3))
    assert np.array_equal(fewer[:, -2:], more[:, -2:])


def test_streams_and_their_members_share_no_numbers():
    keys = [(stream, *member) for stream in Stream for member in [(), (0,), (1,), (0, 0), (0, 1), (1, 0)]]
    numbers = [number for seed in (0, 1) for key in keys for number in random_stream(seed, *key).random(20)]
    assert len(set(numbers)) == len(numbers)


def test_errors_are_independent_stationary_and_persistent(tmp_path):
    scenario = windy(tmp_path, periods=3)
    samples = np.array([errors(day(scenario, seed)).ravel() for seed in range(3000)])
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    assert samples.mean(axis=0) == pytest.approx(0, abs=4.5 / np.sqrt(3000))
    assert np.cov(samples.T) == pytest.approx(np.kron(0.7**lags, np.eye(4)), abs=4.5 * np.sqrt(2 / 3000))


def test_a_forecast_is_the_expectation_given_the_present_and_nothing_more(tmp_path):
    for now in day(windy(tmp_path), 1):
        fading = 0.7 ** np.arange(6 - now.period)
        assert now.forecast.renewable_kw == pytest.approx(500 + np.outer(fading, now.renewable_kw - 500))
        assert now.forecast.ev_demand == pytest.approx(1 + fading * (now.ev_demand - 1))
        assert now.forecast.other_demand == pytest.approx(1 + fading * (now.other_demand - 1))


def test_large_errors_stay_within_what_is_possible(tmp_path):
    conditions = day(windy(tmp_path, periods=200, renewable_std=3, demand_std=3), 1)
    renewable_kw = series(conditions, "renewable_kw")
    assert (renewable_kw.min(), renewable_kw.max(), series(conditions, "ev_demand").min()) == (0, 1000, 0)


def test_loads_follow_their_profile(tmp_path):
    conditions = day(build(tmp_path, periods=2, loads={1: 0, 2: (100, 40)}, grid={"load_profile": [0.5, 2]}), 1)
    assert series(conditions, "load_kw")[:, 1] == pytest.approx([50, 200])
    assert series(conditions, "load_kvar")[:, 1] == pytest.approx([20, 80])
