"""Roads against kinematic-wave and queueing theory."""

import numpy as np
import pytest

from scenarios.roads import choose_step_seconds
from tests.builders import build
from tests.simulators.days import IDEAL, series, station, traffic_day

BY_MINUTE = {"grid_step_minutes": 1}
BOTTLENECK = [(1, 2, 2000, 10), (2, 3, 1000, 5)]


def fluid_day(folder, links, trips, periods, **roads):
    parts = {"links": links, "trips": trips, "roads": {"v2g_share": 0} | roads}
    return traffic_day(build(folder, periods=periods, time=BY_MINUTE, drivers=IDEAL, **parts))


def last_hourly_flows(readings):
    return 60 * series(readings, "road_outflow")[-30:].mean(axis=0)


@pytest.mark.parametrize("v2g_share", [0, 0.2, 1])
def test_a_bottleneck_costs_the_vehicle_hours_of_a_point_queue(tmp_path, v2g_share):
    # 1,500 trips of a quarter of an hour, and a queue that grows to 500 in an hour and clears in half an hour.
    profile = [1] * 4 + [0] * 6
    readings = fluid_day(tmp_path, BOTTLENECK, {(1, 3): 1500}, 10, demand_profile=profile, v2g_share=v2g_share)
    assert series(readings, "vehicle_hours").sum() == pytest.approx(1500 / 4 + 500 * 1.5 / 2, rel=0.02)
    assert series(readings, "arrived")[30:90].sum() == pytest.approx(1000, abs=2)
    assert series(readings, "arrived").sum() == pytest.approx(1500)


def test_evs_that_stop_before_a_bottleneck_use_its_capacity_once(tmp_path):
    parts = {"links": BOTTLENECK, "trips": {(1, 3): 1500}, "roads": {"v2g_share": 0.3}}
    scenario = build(tmp_path, periods=16, stations=[station(2)], drivers=IDEAL, **parts)
    readings = traffic_day(scenario, v2g_invitations=[np.inf])
    assert series(readings, "sessions").sum() > 900
    assert series(readings, "arrived")[-24:].sum() == pytest.approx(2 * 1000, rel=0.01)


@pytest.mark.parametrize(("demand", "wave"), [(1500, 1 / 3), (1800, 1 / 3), (1500, 1)])
def test_a_queue_grows_backwards_at_the_rankine_hugoniot_speed(tmp_path, demand, wave):
    # Lengths are free-flow minutes, so the free-flow speed is 1 and a density is vehicles a minute of road.
    capacity, passing, arriving = 2000 / 60, 1000 / 60, demand / 60
    queued = capacity * (1 + 1 / wave) - passing / wave
    speed = (arriving - passing) / (queued - arriving)
    links = [(1, 2, 2000, 40), (2, 3, 1000, 5)]
    readings = fluid_day(tmp_path, links, {(1, 3): demand}, 8, wave_speed_share=wave)

    def tail(minute):
        positions = readings[minute - 1].positions
        in_queue = (positions.minutes < 40) & (positions.vehicles > (queued + arriving) / 2)
        assert np.median(positions.vehicles[in_queue]) == pytest.approx(queued, rel=0.01)
        return positions.minutes[in_queue].min()

    for minute in (90, 120):
        assert tail(minute) == pytest.approx(40 - speed * (minute - 40), abs=1)


def test_a_queue_spills_back_to_the_road_before_and_then_to_the_origin(tmp_path):
    links = [(1, 2, 2000, 5), (2, 3, 2000, 5), (3, 4, 1000, 5)]
    readings = fluid_day(tmp_path, links, {(1, 4): 1500}, 12)
    queued = 2000 / 60 * 4 - 1000 / 60 * 3
    minutes_to_fill = 5 * (queued - 1500 / 60) / (500 / 60)
    first_outflow = 60 * series(readings, "road_outflow")[:, 0]
    assert 10 + np.argmax(first_outflow[10:] < 1250) == pytest.approx(10 + minutes_to_fill, abs=2)
    waiting = series(readings, "road_entry_queue")[:, 0]
    assert waiting[:60].max() < 1
    assert waiting[-1] == pytest.approx(500 / 60 * (180 - 10 - 2 * minutes_to_fill), rel=0.01)
    assert readings[-1].road_vehicles == pytest.approx([5 * queued, 5 * queued, 5 * 1000 / 60], rel=1e-3)


@pytest.mark.parametrize(("side_demand", "expected"), [(900, [800, 400]), (250, [950, 250])])
def test_a_merge_shares_room_by_capacity_and_passes_on_what_is_not_needed(tmp_path, side_demand, expected):
    links = [(1, 3, 2000, 5), (2, 3, 1000, 5), (3, 4, 1200, 5)]
    readings = fluid_day(tmp_path, links, {(1, 4): 1500, (2, 4): side_demand}, 6)
    assert last_hourly_flows(readings) == pytest.approx([*expected, 1200], rel=1e-3)


def test_a_full_branch_holds_back_those_bound_for_the_free_one(tmp_path):
    links = [(1, 2, 2000, 5), (2, 3, 300, 5), (2, 4, 2000, 5)]
    readings = fluid_day(tmp_path, links, {(1, 3): 500, (1, 4): 1000}, 6)
    assert last_hourly_flows(readings) == pytest.approx([900, 300, 600], rel=1e-3)


@pytest.mark.parametrize("minutes", [(10, 5), (2.5, 3.7, 1.9, 4.6), (0.5, 0.25, 3), (0, 4, 0.1, 0.2, 2, 0)])
@pytest.mark.parametrize(("v2g_share", "trips", "capacity"), [(0, 600, 2000), (1, 600, 2000), (1, 4, 30)])
def test_a_trip_on_free_roads_takes_the_free_flow_time(tmp_path, minutes, v2g_share, trips, capacity):
    links = [(node, node + 1, capacity, each) for node, each in enumerate(minutes, start=1)]
    demand = {(1, len(minutes) + 1): trips}
    readings = fluid_day(tmp_path, links, demand, 4, demand_profile=[1, 0, 0, 0], v2g_share=v2g_share)
    # An EV arrives at a whole step, which is a minute.
    half_a_step = 0.5 if v2g_share else 1e-6
    assert 60 * series(readings, "vehicle_hours").sum() / (trips / 4) == pytest.approx(sum(minutes), abs=half_a_step)


@pytest.mark.parametrize(("minutes", "seconds"), [((0, 5, 0.01, 5, 0), 60), ((0.5, 0.7, 0.01), 30), ((0.06,) * 10, 5)])
def test_the_step_follows_the_roads_that_carry_the_travel(tmp_path, minutes, seconds):
    links = [(node, node + 1, 900, each) for node, each in enumerate(minutes, start=1)]
    assert choose_step_seconds(build(tmp_path, links=links, trips={(1, len(links) + 1): 9}).traffic, 300) == seconds


@pytest.mark.parametrize("v2g_share", [0, 0.2, 1])
@pytest.mark.parametrize("narrow", [0, 2, 4], ids=["first", "middle", "last"])
def test_a_road_shorter_than_a_step_is_still_a_bottleneck(tmp_path, v2g_share, narrow):
    minutes = (0, 10, 0.1, 5, 0)
    links = [(at + 1, at + 2, 1000 if at == narrow else 2000, each) for at, each in enumerate(minutes)]
    readings = fluid_day(tmp_path, links, {(1, 6): 1500}, 10, demand_profile=[1] * 4 + [0] * 6, v2g_share=v2g_share)
    assert series(readings, "vehicle_hours").sum() == pytest.approx(1500 * 15.1 / 60 + 500 * 1.5 / 2, rel=0.02)
    assert series(readings, "road_outflow").sum(axis=0) == pytest.approx([1500] * 5)


def test_a_route_of_short_roads_alone_keeps_its_time(tmp_path):
    links = [(node, node + 1, 2000, 0.5) for node in range(1, 6)]
    readings = fluid_day(tmp_path, links, {(1, 6): 600}, 4, demand_profile=[1, 0, 0, 0], step_seconds=60)
    assert 60 * series(readings, "vehicle_hours").sum() / 150 == pytest.approx(2.5)


@pytest.mark.parametrize("node", [2, 4, 5, 7])
def test_a_station_between_short_roads_adds_only_its_dwell(tmp_path, node):
    links = [(at, at + 1, 900, each) for at, each in enumerate((0.2, 0.3, 5, 0.5, 0.5, 5, 0.5), start=1)]
    parts = {"links": links, "trips": {(1, 8): 40}, "roads": {"v2g_share": 1, "demand_profile": [1, 0, 0, 0, 0]}}
    scenario = build(tmp_path, periods=5, stations=[station(node)], drivers=IDEAL, **parts)
    readings = traffic_day(scenario, v2g_invitations=[np.inf])
    assert series(readings, "sessions").sum() == 10
    assert series(readings, "road_outflow").sum(axis=0).tolist() == [10] * 7
    assert 60 * series(readings, "vehicle_hours").sum() / 10 == pytest.approx(12 + 30, abs=1)


def test_evs_are_delayed_by_a_queue_as_much_as_the_fluid_around_them(tmp_path):
    profile = [1] * 4 + [0] * 6
    readings = fluid_day(tmp_path, BOTTLENECK, {(1, 3): 1500}, 10, demand_profile=profile, v2g_share=0.1)
    ev_minutes = sum(reading.positions.can_serve.sum() for reading in readings)
    all_minutes = sum(reading.positions.vehicles.sum() for reading in readings)
    assert ev_minutes / 150 == pytest.approx((all_minutes - ev_minutes) / 1350, rel=0.02)
    assert ev_minutes / 150 == pytest.approx(30, rel=0.02)


def test_evs_wait_their_turn_at_an_origin(tmp_path):
    profile = [1] * 4 + [0] * 6
    readings = fluid_day(tmp_path, [(1, 2, 1000, 15)], {(1, 2): 1500}, 10, demand_profile=profile, v2g_share=0.1)
    assert sum(reading.positions.can_serve.sum() for reading in readings) / 150 == pytest.approx(30, rel=0.02)


def test_a_scenario_without_roads_has_no_traffic(tmp_path):
    readings = traffic_day(build(tmp_path))
    assert series(readings, "minute").tolist() == list(range(0, 60, 5))
    for name in ("departed", "arrived", "en_route", "vehicle_hours"):
        assert not series(readings, name).any()
    assert readings[-1].road_vehicles.size == readings[-1].offered_kw.size == readings[-1].positions.route.size == 0
