"""The limits of generators, and the order in which an island gives things up. Lines are all but lossless."""

import numpy as np
import pytest

from tests.builders import build
from tests.simulators.days import Grid, generator, renewable, series, station

ROAD = {"links": [(1, 2, 900, 5)], "trips": {(1, 2): 10}}


def near(expected):
    return pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("load", "expected"), [(500, [300, 100, 100]), (1000, [600, 250, 150]), (100, [0, 50, 50])])
def test_the_leader_takes_up_the_mismatch_and_then_the_others_by_their_room(tmp_path, load, expected):
    generators = [generator(1, 600), generator(2, 400), generator(2, 200, name="small")]
    reading = Grid(build(tmp_path, loads={1: 0, 2: load}, generators=generators)).step(generator_kw=[0, 100, 100])
    assert reading.generator_kw == near(expected)
    assert not reading.violations
    assert not reading.events


@pytest.mark.parametrize(("p_max_kw", "shed"), [(450, [0, 50, 100, 0]), (250, [0, 100, 200, 50])])
def test_a_deficit_sheds_the_least_critical_load_first_and_equals_pro_rata(tmp_path, p_max_kw, shed):
    parts = {"loads": {1: 100, 2: 100, 3: 200, 4: 200}, "lines": [(1, 2), (2, 3), (3, 4)]}
    grid = {"load_priority": {"default": 0.2, "1": 1, "4": 0.5}}
    reading = Grid(build(tmp_path, grid=grid, generators=[generator(1, p_max_kw)], **parts)).step()
    assert reading.shed_emergency_kw == near(shed)
    assert [event.kind for event in reading.events] == ["emergency_shedding"]


def test_planned_shedding_is_no_emergency(tmp_path):
    reading = Grid(build(tmp_path, generators=[generator(1, 600)])).step(load_share=[1, 0.7])
    assert (reading.shed_planned_kw[1], reading.shed_emergency_kw[1]) == near((300, 100))


def test_losses_count_against_the_leaders_limit(tmp_path):
    # 1,000 kW sent at 1 pu through 0.1 pu lose 100 kW.
    reading = Grid(build(tmp_path, lines=[(1, 2, 0.1, 1e-6)], generators=[generator(1, 1000)])).step()
    assert (reading.generator_kw[0], reading.served_kw[1], reading.losses_kw) == near((1000, 900, 100))
    assert reading.generator_kw[0] <= 1000


def test_a_reactive_limit_sheds_load_at_its_power_factor(tmp_path):
    scenario = build(tmp_path, loads={1: 0, 2: (400, 300)}, generators=[generator(1, 1000, q_max_kvar=150)])
    reading = Grid(scenario).step()
    assert (reading.generator_kvar[0], reading.served_kw[1]) == near((150, 200))


def test_an_island_on_a_weak_line_sheds_to_its_reactive_limit_and_stays_live(tmp_path):
    # Sent at 1 pu through a reactance of 1 pu to a load with q = p / 10: Q = P / 10 + P^2 + Q^2, with Q = 0.05.
    parts = {"loads": {1: 0, 2: (400, 40)}, "lines": [(1, 2, 1e-6, 1.0)]}
    reading = Grid(build(tmp_path, generators=[generator(1, 1000, q_max_kvar=50)], **parts)).step()
    assert reading.served_kw[1] == near(1e3 * np.roots([1, 0.1, 0.05**2 - 0.05]).max())


def test_followers_and_inverters_give_reactive_power_before_load_is_shed(tmp_path):
    generators = [generator(1, 1000, q_max_kvar=150), generator(2, 100, q_max_kvar=100)]
    parts = {"generators": generators, "renewables": [renewable(2, 100, power_factor=0.8)]}
    reading = Grid(build(tmp_path, loads={1: 0, 2: (400, 300)}, **parts)).step()
    assert reading.generator_kvar == near([150, 300 - 150 - 75])
    assert reading.served_kw[1] == near(400)


@pytest.mark.parametrize(("load", "expected"), [(700, (200, 300, 200)), (450, (100, 150, 200)), (220, (100, 0, 120))])
def test_a_surplus_lowers_generators_then_curtails_renewables_then_throttles_v2g(tmp_path, load, expected):
    parts = {"renewables": [renewable(2, 300)], "stations": [station(2)], **ROAD}
    generators = [generator(1, 600, p_min_kw=100, initial_kw=300)]
    reading = Grid(build(tmp_path, loads={1: 0, 2: load}, generators=generators, **parts)).step(offered_kw=[200])
    assert (reading.generator_kw[0], reading.renewable_used_kw[0], reading.station_kw[0]) == near(expected)
    assert not reading.violations


def test_the_controllers_limits_cap_renewables_and_stations(tmp_path):
    parts = {"generators": [generator(1, 1000)], "renewables": [renewable(2, 300)], "stations": [station(2)], **ROAD}
    reading = Grid(build(tmp_path, **parts)).step(offered_kw=[200], renewable_limit_kw=[120], station_limit_kw=[30])
    assert (reading.renewable_kw[0], reading.renewable_used_kw[0], reading.station_kw[0]) == near((300, 120, 30))


def test_a_ramp_applies_once_a_period_and_not_at_each_grid_step(tmp_path):
    grid = Grid(build(tmp_path, generators=[generator(1, 700, ramp_kw_per_period=150, initial_kw=300)]))
    output = series([reading for _ in range(4) for reading in grid.period()], "generator_kw")[:, 0]
    assert output == near(np.repeat([450, 600, 700, 700], 3))


def test_a_ramp_down_that_cannot_be_kept_is_recorded(tmp_path):
    generators = [generator(1, 700, ramp_kw_per_period=100, initial_kw=600)]
    grid = Grid(build(tmp_path, loads={1: 0, 2: 200}, generators=generators))
    first, second = grid.period()[0], grid.period()[0]
    assert first.generator_kw == near([200])
    assert (first.violations, second.violations) == ({"generator"}, set())


def test_a_leader_does_not_absorb_what_followers_cannot_ramp_away(tmp_path):
    generators = [generator(1, 700), generator(2, 600, ramp_kw_per_period=100, initial_kw=600)]
    reading = Grid(build(tmp_path, loads={1: 0, 2: 200}, generators=generators)).step()
    assert reading.generator_kw == near([0, 200])
    assert [(event.kind, event.target) for event in reading.events] == [("generator", "generator2")]


def test_a_generator_with_a_minimum_stays_off_starts_and_ramps_down_to_stop(tmp_path):
    generators = [generator(2, 600, p_min_kw=200, ramp_kw_per_period=150)]
    grid = Grid(build(tmp_path, periods=7, grid={"substation": "available"}, generators=generators))
    readings = [grid.period(generator_kw=[kw])[-1] for kw in (0, 600, 600, 600, 0, 0, 0)]
    assert series(readings, "generator_kw")[:, 0] == near([0, 200, 350, 500, 350, 200, 0])
    assert not any(reading.violations for reading in readings)


def test_a_generator_that_is_off_leads_no_island(tmp_path):
    assert np.isnan(Grid(build(tmp_path, generators=[generator(1, 600, p_min_kw=200)])).step().vm_pu).all()


def test_a_follower_that_trips_in_the_dark_is_recorded_only_for_that_period(tmp_path):
    follower = generator(1, 600, p_min_kw=100, ramp_kw_per_period=100, initial_kw=500, grid_forming=False)
    grid = Grid(build(tmp_path, generators=[follower]))
    assert [grid.period()[0].violations for _ in range(2)] == [{"generator"}, set()]
