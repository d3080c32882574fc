"""Drivers who choose by current travel times, against equilibria that are worked by hand."""

import numpy as np
import pytest

from simulators.traffic.evs import EvAgents
from tests.builders import build
from tests.simulators.days import IDEAL, series, station, traffic_day

# In each, 1,500 an hour go from 1 to 2. The quicker way carries 900 an hour, and its last road is listed last.
# Its queue grows until it is as slow as the other way, which then takes 600. So every trip takes the other's time.
TWO_WAYS = {
    "parallel roads": ([(1, 2, 900, 8), (1, 2, 900, 5)], 8),
    "a narrow second road": ([(1, 2, 3000, 13), (1, 3, 3000, 5), (3, 2, 900, 5)], 13),
    "a narrow third road": ([(1, 2, 3000, 20), (1, 3, 3000, 5), (3, 4, 3000, 5), (4, 2, 900, 5)], 20),
    "a fork on the way": ([(1, 3, 3000, 5), (3, 2, 900, 8), (3, 2, 900, 5)], 13),
    "short roads first": ([(1, 4, 3000, 0.5), (4, 2, 900, 12.5), (1, 3, 3000, 0.5), (3, 2, 900, 9.5)], 13),
}
PARALLEL = TWO_WAYS["parallel roads"][0]


def hours(folder, links, count=3, trips=1500, drivers=None, roads=None, stations=(), **levers):
    """Return the readings of the last of some hours with steady trips from 1 to 2."""
    parts = {"links": links, "trips": {(1, 2): trips}, "roads": roads or {}, "stations": list(stations)}
    scenario = build(folder, format=2, periods=4 * count, drivers=IDEAL | (drivers or {}), **parts)
    readings = traffic_day(scenario, **levers)
    return readings[-len(readings) // count :]


def total(readings, name):
    return series(readings, name).sum(axis=0)


def trip_minutes(readings):
    return 60 * total(readings, "vehicle_hours") / total(readings, "departed")


@pytest.mark.parametrize(("step_seconds", "v2g_share"), [(60, 0), (60, 1), (15, 0.1)])
@pytest.mark.parametrize("ways", TWO_WAYS)
def test_the_choice_settles_at_wardrops_equilibrium(tmp_path, ways, step_seconds, v2g_share):
    links, minutes = TWO_WAYS[ways]
    hour = hours(tmp_path, links, roads={"step_seconds": step_seconds, "v2g_share": v2g_share})
    assert total(hour, "road_outflow")[-1] == pytest.approx(900, rel=0.05)
    assert trip_minutes(hour) == pytest.approx(minutes, rel=0.05)


def test_a_third_road_is_taken_once_two_are_as_slow(tmp_path):
    hour = hours(tmp_path, [*PARALLEL, (1, 2, 900, 12)], trips=2400)
    assert total(hour, "road_outflow") == pytest.approx([900, 900, 600], rel=0.05)
    assert trip_minutes(hour) == pytest.approx(12, rel=0.05)


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_drivers_under_way_turn_away_from_a_road_whose_capacity_is_cut(tmp_path, share):
    cut = np.tile([1, 1, share], (12, 1))
    hour = hours(tmp_path, [(1, 3, 1800, 3), (3, 2, 1800, 3), (3, 2, 1800, 1)], capacity_shares=cut)
    assert trip_minutes(hour) == pytest.approx(6, rel=0.05)


def test_nobody_takes_a_slower_road_in_free_flow(tmp_path):
    hour = hours(tmp_path, [(1, 2, 900, 5.1), (1, 2, 900, 5)], trips=600)
    assert total(hour, "road_outflow") == pytest.approx([0, 600])


def test_drivers_come_back_once_the_jam_is_over(tmp_path):
    hour = hours(tmp_path, PARALLEL, roads={"demand_profile": [1] * 4 + [0.4] * 8})
    assert total(hour, "road_outflow") == pytest.approx([0, 600], abs=1)


@pytest.mark.parametrize("behaviour", ["ideal", "stochastic"])
def test_only_the_share_that_reroutes_leaves_the_jam(tmp_path, behaviour):
    drivers = {"reroute_share": 0.2, "behaviour": behaviour}
    hour = hours(tmp_path, PARALLEL, drivers=drivers, roads={"v2g_share": 0.5})
    assert total(hour, "road_outflow") == pytest.approx([300, 900], rel=0.1 if behaviour == "stochastic" else 0.01)


@pytest.mark.parametrize("reroute_share", [0, 0.5, 1])
@pytest.mark.parametrize("v2g_share", [0, 1])
def test_routes_that_tie_share_their_trips(tmp_path, reroute_share, v2g_share):
    parts = {"drivers": {"reroute_share": reroute_share}, "roads": {"v2g_share": v2g_share}}
    hour = hours(tmp_path, [(1, 2, 1200, 5), (1, 3, 1200, 2), (3, 2, 1200, 3)], count=2, **parts)
    assert total(hour, "road_outflow") == pytest.approx([750] * 3, abs=3)
    assert trip_minutes(hour) == pytest.approx(5, rel=1e-3)


@pytest.mark.parametrize("v2g_share", [0, 1])
def test_advice_is_followed_even_into_a_jam(tmp_path, v2g_share):
    advice = dict.fromkeys(("route_shares", "ev_route_shares"), (1, 0))
    assert total(hours(tmp_path, PARALLEL, roads={"v2g_share": v2g_share}, **advice), "road_outflow")[0] == 0


def test_those_who_ignore_advice_reroute(tmp_path):
    # Of 1,500, 1,200 follow the advice into a queue. The other 300 see it, and take the slower road.
    drivers, advice = {"behaviour": "stochastic", "compliance": 0.8}, (1, 0)
    hour = hours(tmp_path, PARALLEL, drivers=drivers, route_shares=advice, ev_route_shares=advice)
    assert total(hour, "road_outflow")[0] == pytest.approx(0.2 * total(hour, "departed"), rel=0.1)


@pytest.fixture
def above_reserve_kwh(monkeypatch):
    """What each EV has left above its reserve as it leaves the roads, at a station or at its destination."""
    left, remove = [], EvAgents.remove

    def noting(agents, indices):
        left.extend(agents.range_kwh[indices].tolist())
        remove(agents, indices)

    monkeypatch.setattr(EvAgents, "remove", noting)
    return left


# From node 3 the way through 4 takes 10 minutes more than the narrow road, and 0.1 kWh for each.
DETOUR = [(1, 3, 3000, 5), (3, 4, 3000, 10), (4, 2, 3000, 10), (3, 2, 300, 10)]
EVS = {"roads": {"v2g_share": 1}, "trips": 600}


def test_a_battery_pays_for_the_roads_that_are_driven(tmp_path, above_reserve_kwh):
    hours(tmp_path, DETOUR, drivers={"driving_kw": 6}, **EVS)
    assert set(np.round(above_reserve_kwh, 6)) == {30 - 1.5, 30 - 2.5}


@pytest.mark.parametrize(("spare_kwh", "detours"), [(0.9, 0), (1.1, 300)])
@pytest.mark.parametrize("first_minutes", [5, 0], ids=["on the way", "at the origin"])
def test_no_ev_takes_a_detour_that_would_eat_into_its_reserve(
    tmp_path, above_reserve_kwh, first_minutes, spare_kwh, detours
):
    charge = 0.2 + (first_minutes / 10 + 1 + spare_kwh) / 60
    links = [(1, 3, 3000, first_minutes), *DETOUR[1:]]
    hour = hours(tmp_path, links, drivers={"driving_kw": 6, "charge_share": [charge, charge]}, **EVS)
    assert total(hour, "road_outflow")[2:] == pytest.approx([detours, 300], rel=0.05)
    assert min(above_reserve_kwh) >= 0


def test_an_ev_that_has_given_all_it_can_spare_goes_straight_home(tmp_path, above_reserve_kwh):
    stations, levers = [station(3, plug_kw=300)], {"v2g_invitations": [np.inf]}
    hour = hours(tmp_path, DETOUR, drivers={"driving_kw": 6}, stations=stations, **EVS, **levers)
    assert total(hour, "road_outflow")[2:] == pytest.approx([0, 300], rel=0.05)
    assert min(above_reserve_kwh) == pytest.approx(0, abs=1e-6)


def test_evs_on_a_detour_serve_once_at_the_stations_that_they_pass(tmp_path):
    stations = [station(4), station(2)]
    hour = hours(tmp_path, DETOUR, stations=stations, v2g_invitations=[np.inf] * 2, **EVS)
    assert total(hour, "sessions") == pytest.approx([300, 300], rel=0.05)


def test_vehicles_off_every_route_are_shown_where_no_station_expects_them(tmp_path):
    last = hours(tmp_path, DETOUR, roads={"routes_per_pair": 1, "v2g_share": 0}, trips=600)[-1]
    at_the_end = last.positions.vehicles[last.positions.minutes == 15].sum()
    assert at_the_end == pytest.approx(last.road_vehicles[1:3].sum())
    assert at_the_end == pytest.approx(100, rel=0.05)
