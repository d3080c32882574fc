"""Roads that are cut or closed, and stations that fail, against queueing theory."""

from functools import partial

import numpy as np
import pytest

from tests.builders import build
from tests.simulators.days import IDEAL, series, station, traffic_day

# The quickest way from 1 to 4 is through 2 and 3. Another leaves it at 2, and goes through 5.
FORK = [(1, 2, 3000, 10), (2, 3, 3000, 5), (3, 4, 3000, 5), (2, 5, 3000, 10), (5, 4, 3000, 10)]
MIXES = pytest.mark.parametrize("v2g_share", [0, 0.25, 1])


@pytest.fixture(params=[0, 1], ids=["fixed routes", "rerouting"])
def day(request):
    return partial(_day, reroute_share=request.param)


def _day(folder, links, trips, profile, cuts, stations=(), outages=None, reroute_share=0, **roads):
    """`cuts` maps a road to its share of capacity in each period."""
    shares = np.ones((len(profile), len(links)))
    for road, share in cuts.items():
        shares[:, road] = share
    parts = {"links": links, "trips": trips, "roads": {"demand_profile": profile} | roads, "stations": list(stations)}
    scenario = build(folder, periods=len(profile), drivers=IDEAL | {"reroute_share": reroute_share}, **parts)
    invitations = [np.inf] * len(stations)
    return traffic_day(scenario, capacity_shares=shares, outages=outages, v2g_invitations=invitations)


def total(readings, name):
    return series(readings, name).sum(axis=0)


@MIXES
def test_a_cut_costs_the_vehicle_hours_of_a_point_queue(day, tmp_path, v2g_share):
    # For an hour 1,200 come and 600 pass. The queue of 600 then clears at 2,400 - 1,200 an hour.
    links, cut = [(1, 2, 2400, 15), (2, 3, 2400, 5)], [1] + [0.25] * 4 + [1] * 7
    readings = day(tmp_path, links, {(1, 3): 1200}, [1] * 8 + [0] * 4, {1: cut}, v2g_share=v2g_share)
    assert total(readings, "vehicle_hours") == pytest.approx(2400 / 3 + 600 * 1.5 / 2, rel=0.02)
    assert total(readings, "arrived") == pytest.approx(2400)


@MIXES
@pytest.mark.parametrize("routes_per_pair", [1, 3])
def test_departures_go_round_a_closed_road(day, tmp_path, v2g_share, routes_per_pair):
    roads = {"v2g_share": v2g_share, "routes_per_pair": routes_per_pair}
    readings = day(tmp_path, FORK, {(1, 4): 240}, [1, 0, 0, 0], {2: 0}, **roads)
    assert total(readings, "road_outflow") == pytest.approx([60, 0, 0, 60, 60])
    assert total(readings, "vehicle_hours") == pytest.approx(60 * 30 / 60)


@MIXES
def test_vehicles_under_way_turn_off_or_back_and_those_on_the_closed_road_drive_on(day, tmp_path, v2g_share):
    # After 30 minutes at 4 a minute, 40 have arrived, 20 are on the road that closes, and 20 on the one before it.
    links = [*FORK, (3, 2, 3000, 5)]
    readings = day(tmp_path, links, {(1, 4): 240}, [1, 1, 0, 0, 0, 0], {2: [1, 1, 0, 0, 0, 0]}, v2g_share=v2g_share)
    assert total(readings, "road_outflow") == pytest.approx([120, 80, 60, 60, 60, 20])
    assert total(readings, "vehicle_hours") == pytest.approx((60 * 20 + 40 * 30 + 20 * 40) / 60)


@MIXES
def test_the_quickest_route_is_taken_again_once_it_opens(day, tmp_path, v2g_share):
    readings = day(tmp_path, FORK, {(1, 4): 240}, [1, 1, 0, 0], {1: [0, 1, 1, 1]}, v2g_share=v2g_share)
    # Those who reroute choose only at node 2, ten minutes on. The others keep to the detour that they set out on.
    detours = 20 if day.keywords["reroute_share"] else 60
    assert total(readings, "road_outflow") == pytest.approx([120, 120 - detours, 120 - detours, detours, detours])


@MIXES
@pytest.mark.parametrize("minutes", [5, 0])
def test_those_with_no_other_way_wait_and_hold_up_nobody(day, tmp_path, v2g_share, minutes):
    links = [(1, 2, 3000, 5), (2, 3, 600, minutes), (2, 4, 3000, 5)]
    trips, closure = {(1, 3): 240, (1, 4): 480}, [0] * 4 + [1] * 3
    readings = day(tmp_path, links, trips, [1, 1] + [0] * 5, {1: closure}, v2g_share=v2g_share)
    assert total(readings[:8], "arrived") == pytest.approx(240)
    assert readings[11].road_entry_queue == pytest.approx([0, 120, 0])
    # EVs that pulled over in the same minute, four of them, leave together.
    # For those who reroute the rest is a trip of its own, which takes at least a step.
    passed = 0 if minutes else 50 - 10 * day.keywords["reroute_share"]
    assert total(readings[12:13], "road_outflow")[1] == pytest.approx(passed, abs=4 * v2g_share + 1e-6)
    assert total(readings, "arrived") == pytest.approx(360)


def test_those_who_wait_take_another_way_when_it_opens(day, tmp_path):
    readings = day(tmp_path, FORK, {(1, 4): 240}, [1, 0, 0, 0, 0], {1: 0, 3: [0, 0, 1, 1, 1]}, v2g_share=0.5)
    assert readings[5].road_entry_queue == pytest.approx([0, 60, 0, 0, 0])
    assert total(readings, "road_outflow") == pytest.approx([60, 0, 0, 60, 60])


def test_an_ev_meets_the_stations_of_its_detour_and_is_not_reported_before_those_that_it_misses(day, tmp_path):
    roads = {"v2g_share": 1, "routes_per_pair": 1}
    readings = day(tmp_path, FORK, {(1, 4): 40}, [1] + [0] * 5, {1: 0}, [station(3), station(5)], **roads)
    assert total(readings, "sessions").tolist() == [0, 10]
    assert total(readings, "arrived") == 10
    assert set(readings[2].positions.route) == {0}
    assert readings[2].positions.minutes.min() > 15


def test_an_ev_that_is_at_a_station_when_its_road_closes_goes_round(day, tmp_path):
    readings = day(tmp_path, FORK, {(1, 4): 40}, [1] + [0] * 5, {1: [1, 1, 0, 0, 0, 0]}, [station(2)], v2g_share=1)
    assert total(readings, "road_outflow").tolist() == [10, 0, 0, 10, 10]


def test_a_station_that_fails_sends_everyone_on_and_serves_again_after_its_repair(day, tmp_path):
    outages = np.array([[False], [True], [False], [False], [False], [False]])
    links, stations = [(1, 2, 900, 5)], [station(1, plugs=4)]
    readings = day(tmp_path, links, {(1, 2): 40}, [1, 1, 0.4, 0, 0, 0], {}, stations, outages, v2g_share=1)
    assert (readings[2].stations[0].queued, readings[2].offered_kw[0]) == (6, 80)
    assert not series(readings[3:6], "offered_kw").any()
    assert readings[3].gave_up.tolist() == [6]
    assert total(readings[3:5], "arrived") >= 10
    assert total(readings[6:], "offered_kw") / 12 == pytest.approx([4 * 20 / 2])
    assert total(readings, "arrived") == 24
