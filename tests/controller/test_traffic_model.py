"""The planner's roads, stations and drivers, against queueing theory and arithmetic."""

from dataclasses import replace

import numpy as np
import pytest

from controller.model.stage import StageModel
from controller.model.traffic.drivers import DriverModel
from controller.model.traffic.queues import congestible_roads, steered_pairs
from controller.model.traffic.rerouting import OwnRoutes
from scenarios.loading import load
from simulators.signals import Positions, StationReading
from simulators.traffic.drivers import Driver
from simulators.traffic.evs import Ev
from simulators.traffic.routing import Place
from tests.builders import CASES, build, town
from tests.controller.solving import Day
from tests.simulators.days import IDEAL, station
from twin.cosim.observer import Observer

STEERED_OR_NOT = pytest.mark.parametrize("steered", [0, 5], ids=["shared gates", "steered"])


@STEERED_OR_NOT
def test_a_bottleneck_delays_as_queueing_theory_says(steered):
    planning = {"planning.margins": False, "planning.steered_pairs": steered, "costs.travel_per_vehicle_hour": 1}
    fine = {"time.period_minutes": 5, "time.periods": 30, "roads.demand_profile": [1] * 12 + [0] * 18}
    assert Day(load(CASES / "bottleneck.toml", planning | fine)).cost == pytest.approx(750)


def test_traffic_beyond_a_capacity_takes_the_detour(tmp_path):
    roads = {"links": [(1, 3, 400, 5), (1, 2, 900, 4), (2, 3, 900, 4)], "trips": {(1, 3): 600}}
    day = Day(build(tmp_path, roads={"v2g_share": 0}, planning={"margins": False}, **roads))
    assert day["other_departing"] == pytest.approx(np.tile([100, 50], (4, 1)))


@pytest.mark.filterwarnings("ignore:.*demand is far beyond the capacity")
def test_drivers_who_ignore_advice_are_planned_on_the_quickest_route(tmp_path):
    roads = {"links": [(1, 3, 40, 5), (1, 2, 900, 4), (2, 3, 900, 4)], "trips": {(1, 3): 600}}
    day = Day(build(tmp_path, roads={"v2g_share": 0}, drivers={"compliance": 0.6}, **roads))
    assert day["other_departing"] == pytest.approx(np.tile([60, 90], (4, 1)))


def one_wave(tmp_path, minutes, steered, **changes):
    """Ten EVs leave in period 0 and pass a station after several short roads."""
    links = [(node, node + 1, 5000, minutes / 4) for node in range(1, 6)]
    roads = {"v2g_share": 1, "demand_profile": [1] + [0] * 9}
    parts = town(periods=10, links=links, trips={(1, 6): 40}, roads=roads, stations=[station(5)], drivers=IDEAL)
    return build(tmp_path, **parts | {"planning": {"steered_pairs": steered}} | changes)


@STEERED_OR_NOT
@pytest.mark.parametrize("minutes", [4, 15, 40])
def test_short_roads_keep_their_total_time(tmp_path, minutes, steered):
    stopping = Day(one_wave(tmp_path, minutes, steered))["stopping"][:, 0]
    assert stopping.sum() == pytest.approx(10)
    assert 15 * stopping @ np.arange(10) / 10 == pytest.approx(minutes, abs=1e-3)


@STEERED_OR_NOT
@pytest.mark.parametrize("dwell", [10, 30, 50])
def test_each_ev_gives_one_session_however_many_stations_it_passes(tmp_path, dwell, steered):
    changes = {"stations": [station(2), station(5)], "drivers": IDEAL | {"dwell_minutes": dwell}}
    assert Day(one_wave(tmp_path, 8, steered, **changes))["v2g_kw"].sum() / 4 == pytest.approx(10 * 20 * dwell / 60)


def test_a_session_ends_when_the_battery_reaches_its_reserve(tmp_path):
    drivers = IDEAL | {"battery_kwh": 10, "charge_share": [0.7, 0.7], "reserve_share": 0.2, "driving_kw": 6}
    assert Day(one_wave(tmp_path, 8, 5, drivers=drivers))["v2g_kw"].sum() / 4 == pytest.approx(10 * (7 - 2 - 1))


def test_plugs_cap_a_station_with_evs_to_spare(tmp_path):
    v2g_kw = Day(build(tmp_path, **town(drivers=IDEAL)))["v2g_kw"][:, 0]
    assert v2g_kw[[0, 3, 4, 5]] == pytest.approx([0, 400, 400, 400])


@pytest.mark.parametrize("price", [0.1, 0.4, 0.6, 1.5])
def test_expected_acceptance_and_session_length_match_sampled_drivers(tmp_path, price):
    scenario = build(tmp_path, **town(drivers={"battery_kwh": 30}))
    drivers, random = scenario.settings.drivers, np.random.default_rng(0)
    evs = [Ev(Driver.drawn(drivers, random), drivers, Place(1, 3, 30)) for _ in range(5000)]
    expected = DriverModel(scenario)
    willing = np.mean([ev.driver.accepts(price, 20, 60) for ev in evs])
    assert expected.acceptance(np.array([price]))[0] == pytest.approx(willing, abs=0.025)
    assert expected.session_minutes[0] == pytest.approx(np.mean([ev.session_minutes(20) for ev in evs]), rel=0.02)


def test_the_pair_that_can_relieve_a_full_road_is_steered_before_a_busier_one(tmp_path):
    links = [(1, 2, 300, 5), (1, 3, 900, 4), (3, 2, 900, 4), (4, 5, 9000, 5)]
    parts = {"links": links, "trips": {(1, 2): 400, (4, 5): 2000}, "planning": {"steered_pairs": 1}}
    scenario = build(tmp_path, **parts)
    assert steered_pairs(scenario) == [scenario.traffic.pair_index[1, 2]]
    assert congestible_roads(scenario, [0]) == {0}


def measured(scenario, **readings):
    model = StageModel(scenario)
    start = Observer(scenario).first()
    state = model.measured_state(replace(start, **readings))
    return {name: value for name, value in zip(model.state_names(), state, strict=True) if value}


@STEERED_OR_NOT
def test_measured_evs_are_due_by_their_distance_and_only_if_they_can_serve(tmp_path, steered):
    minutes, can_serve = np.array([0, 12, 30, 30, 41.0]), np.array([True, True, True, False, True])
    positions = Positions(np.zeros(5, np.intp), minutes, np.array([1, 2, 4, 8, 16.0]), can_serve)
    state = measured(one_wave(tmp_path, 40, steered), positions=positions)
    assert {name[-2:]: value for name, value in state.items() if name.startswith("due")} == {"+0": 4, "+1": 2, "+2": 1}


def test_a_measured_queue_takes_each_plug_as_it_frees(tmp_path):
    scenario = build(tmp_path, **town(stations=[station(2, plugs=2)], drivers=IDEAL))
    state = measured(scenario, stations={"station2": StationReading(1, (3.0, 20.0), ())})
    # One plug is held until minute 3 + 30, the other until minute 20.
    assert [state[f"plugged station2 +{lag}"] for lag in range(3)] == pytest.approx([2, 1 + 5 / 15, 3 / 15])
    assert [state[f"staying station2 +{lag}"] for lag in range(2)] == [2, 1]


@STEERED_OR_NOT
def test_evs_that_come_late_in_a_period_give_little_in_it(tmp_path, steered):
    # Two of the ten come in the last 3 minutes, and are plugged in for 1.5 minutes on average.
    assert Day(one_wave(tmp_path, 12, steered))["v2g_kw"][0, 0] == pytest.approx(2 * 20 * 1.5 / 15)


@STEERED_OR_NOT
def test_trips_too_long_to_spare_charge_neither_serve_nor_shorten_the_sessions_of_others(tmp_path, steered):
    links, trips = [(1, 2, 900, 5), (2, 3, 900, 5), (2, 4, 9000, 300)], {(1, 3): 40, (1, 4): 4000}
    changes = {"links": links, "trips": trips, "stations": [station(2)]}
    assert Day(one_wave(tmp_path, 0, steered, **changes))["v2g_kw"].sum() / 4 == pytest.approx(10 * 20 * 30 / 60)


def two_ways(tmp_path, **changes):
    """The quicker way from 1 to 2 carries 900 an hour. The other takes 6 minutes more, and passes a station."""
    links, roads = [(1, 2, 900, 5), (1, 3, 9000, 1), (3, 2, 9000, 10)], {"demand_profile": [0.4, 0.4, 1, 1]}
    parts = {"links": links, "trips": {(1, 2): 1800}, "roads": roads, "stations": [station(3)], "drivers": IDEAL}
    return build(tmp_path, format=2, **parts | changes)


@pytest.mark.parametrize(("reroute_share", "detours"), [(1, 0.4), (0.25, 0.25), (0, 0)])
def test_drivers_who_reroute_are_planned_at_their_equilibrium_in_each_period(tmp_path, reroute_share, detours):
    # An hour's overload of a fifth delays by 6 minutes on average, so 1,080 of 1,800 keep to the quicker way.
    own = OwnRoutes.of(two_ways(tmp_path, drivers={"reroute_share": reroute_share}))
    assert [own.shares(period)[1] for period in range(4)] == pytest.approx([0, 0, detours, detours], abs=0.01)


def test_a_station_off_the_quickest_route_expects_the_evs_that_a_jam_sends_past_it(tmp_path):
    scenario = two_ways(tmp_path, planning={"steered_pairs": 0})
    day, [entrance] = Day(scenario), StageModel(scenario).sessions.entrances[0]
    coming = day["passed"][:, entrance] + day["held"][:, entrance]
    assert coming[[1, 3]] == pytest.approx([0, 0.4 * 45], rel=0.03, abs=1e-6)


def test_those_who_ignore_advice_are_planned_on_their_own_routes(tmp_path):
    drivers, roads = {"compliance": 0.2}, {"v2g_share": 0}
    scenario = two_ways(tmp_path, drivers=drivers, roads=roads)
    departing = Day(scenario)["other_departing"][0]
    # Of 450, 360 ignore advice and split 60 to 40. The other 90 are all advised to take the wide way.
    assert departing == pytest.approx([216, 144 + 90], rel=0.02)
    assert StageModel(scenario).roads.advice(departing, 0)[1, 2] == pytest.approx([0, 1], abs=1e-6)
