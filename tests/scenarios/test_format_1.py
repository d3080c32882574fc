"""The files in format_1/ are frozen: every release must read them to the same meaning."""

import math
import tomllib

import pytest

from scenarios.loading import load
from tests.scenarios.support import FORMAT_1


@pytest.fixture(scope="module")
def scenario():
    return load(FORMAT_1 / "every_key.toml")


def test_every_key_keeps_the_value_that_the_file_gives(scenario):
    written = tomllib.loads((FORMAT_1 / "every_key.toml").read_text())
    assert scenario.settings.model_dump(mode="json", exclude_unset=True) == written


def test_the_feeder_is_in_kw_and_per_unit_on_one_mva(scenario):
    feeder = scenario.feeder
    assert [bus.id for bus in feeder.buses] == [10, 20, 30, 40]
    assert [bus.load_kw for bus in feeder.buses] == pytest.approx([0, 100, 200, 300])
    assert feeder.buses[2].shunt_kvar == pytest.approx(-100)
    line, base_ohm = feeder.lines[0], 20**2 / 1
    assert (line.r_pu, line.x_pu, line.b_pu, line.rating_kva) == pytest.approx((4 / base_ohm, 8 / base_ohm, 0.01, 2000))
    assert [(each.bus, each.vm_pu) for each in scenario.substations] == [(10, 1.02)]


def test_lines_are_found_by_their_ends_in_either_order(scenario):
    assert scenario.feeder.line_names == ("10-20", "10-20#2", "20-30", "20-40", "30-40")
    assert scenario.damaged.tolist() == [False, False, True, False, False]
    assert scenario.initially_closed.tolist() == [True, False, False, True, False]


def test_a_damaged_line_cannot_be_switched_even_if_listed(scenario):
    assert scenario.switchable.tolist() == [False, True, False, False, True]


def test_profiles_and_priorities_become_arrays(scenario):
    assert scenario.load_factor.tolist() == [0.6, 0.7, 0.8]
    assert scenario.renewable_kw.tolist() == [[20], [100], [200]]
    assert scenario.demand_factor.tolist() == [0.75] * 3
    assert scenario.priority.tolist() == [0.5, 0.5, 2, 0.5]


def test_roads_and_trips_are_scaled(scenario):
    traffic = scenario.traffic
    assert [road.capacity_per_hour for road in traffic.network.roads] == [500, 400, 300]
    assert [pair.trips_per_hour for pair in traffic.pairs] == [100, 200]
    assert [route.nodes for route in traffic.routes] == [(1, 2), (1, 2, 3), (1, 3)]
    assert [route.minutes[-1] for route in traffic.routes] == pytest.approx([2, 5, 10])


def test_a_power_factor_of_four_fifths_gives_three_kvar_for_four_kw(scenario):
    assert math.isclose(scenario.settings.renewables[0].kvar_per_kw, 3 / 4)


@pytest.mark.parametrize(
    "name", ["damaged", "initially_closed", "switchable", "priority", "load_factor", "renewable_kw"]
)
def test_arrays_are_read_only(scenario, name):
    with pytest.raises(ValueError, match="read-only"):
        getattr(scenario, name)[0] = 0
