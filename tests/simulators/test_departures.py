"""Who sets out, and by which route. Random counts may be 4.5 standard deviations from their expectation."""

import numpy as np
import pytest

from simulators.streams import Stream, driver_streams, random_stream
from tests.builders import build
from tests.simulators.days import IDEAL, series, station, traffic_day

TWO_WAYS = {"links": [(1, 2, 9000, 2), (1, 2, 9000, 3)], "trips": {(1, 2): 4000}}
ONE_HOUR = [1, 1, 1, 1, 0]


def share_on_the_slow_road(readings):
    outflow = series(readings, "road_outflow").sum(axis=0)
    return outflow[1] / outflow.sum()


@pytest.mark.parametrize("v2g_share", [0, 1])
def test_ideal_drivers_split_as_advised(tmp_path, v2g_share):
    roads = {"v2g_share": v2g_share, "demand_profile": ONE_HOUR}
    scenario = build(tmp_path, periods=5, roads=roads, drivers=IDEAL, **TWO_WAYS)
    readings = traffic_day(scenario, route_shares=[0.7, 0.3], ev_route_shares=[0.7, 0.3])
    assert series(readings, "departed")[:12] == pytest.approx(4000 / 12, abs=1)
    assert share_on_the_slow_road(readings) == pytest.approx(0.3, abs=1 / 4000)


@pytest.mark.parametrize("v2g_share", [0, 1])
def test_drivers_who_ignore_advice_take_the_quickest_route(tmp_path, v2g_share):
    roads = {"v2g_share": v2g_share, "demand_profile": ONE_HOUR}
    scenario = build(tmp_path, periods=5, roads=roads, drivers={"compliance": 0.6}, **TWO_WAYS)
    readings = traffic_day(scenario, route_shares=[0.5, 0.5], ev_route_shares=[0.5, 0.5])
    assert share_on_the_slow_road(readings) == pytest.approx(0.3, abs=4.5 * np.sqrt(0.3 * 0.7 / 4000))


def test_advice_for_evs_reaches_only_those_who_opted_in(tmp_path):
    roads, drivers = {"v2g_share": 1, "demand_profile": ONE_HOUR}, {"compliance": 1, "opt_in": 0.25}
    readings = traffic_day(build(tmp_path, periods=5, roads=roads, drivers=drivers, **TWO_WAYS), ev_route_shares=[0, 1])
    assert share_on_the_slow_road(readings) == pytest.approx(0.25, abs=4.5 * np.sqrt(0.25 * 0.75 / 4000))


def test_departures_in_a_period_have_the_mean_and_variance_of_a_poisson_count(tmp_path):
    parts = {"links": [(1, 2, 900, 2)], "trips": {(1, 2): 120}, "roads": {"v2g_share": 0.5}}
    scenario = build(tmp_path, periods=1000, time={"period_minutes": 5}, **parts)
    departed = series(traffic_day(scenario), "departed")
    assert departed.mean() == pytest.approx(10, abs=4.5 * np.sqrt(10 / 1000))
    assert departed.var() == pytest.approx(10, abs=4.5 * np.sqrt((10 + 2 * 10**2) / 1000))


def test_the_seed_and_not_the_controller_decides_who_departs(tmp_path):
    scenario = build(tmp_path, roads={"demand_scale": 0.1}, stations=[station(2, plugs=2)], **TWO_WAYS)
    levers = {"route_shares": [0, 1], "ev_route_shares": [0.5, 0.5], "v2g_invitations": [9], "price_per_kwh": [2]}
    left_alone = series(traffic_day(scenario, seed=1), "departed")
    assert series(traffic_day(scenario, seed=1, **levers), "departed") == pytest.approx(left_alone)
    assert series(traffic_day(scenario, seed=2), "departed") != pytest.approx(left_alone)


@pytest.mark.parametrize("seed", [0, 1, 2**32, 2**64 + 5, 2**128 - 1, 2**128, 3**200])
@pytest.mark.parametrize("period", [0, 95])
def test_drivers_seeded_together_have_the_streams_that_numpy_gives_each_alone(seed, period):
    together = [random.random(3).tolist() for random in driver_streams(seed, period, 40)]
    assert together == [random_stream(seed, Stream.DRIVER, period, number).random(3).tolist() for number in range(40)]
