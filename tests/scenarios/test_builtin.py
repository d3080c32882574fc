"""The built-in cases pose the problem that docs/reference/cases.md says they do."""

import numpy as np
import pytest

from controller.model.configuration import Configuration
from scenarios.builtin import BUILT_IN
from scenarios.loading import load


@pytest.fixture(params=["ieee33", "city91"], scope="module")
def scenario(request):
    return load(request.param)


def test_a_case_has_the_size_of_the_papers_system_and_is_called_a_reconstruction(scenario):
    name = scenario.settings.name
    sizes = len(scenario.feeder.buses), len(scenario.traffic.network.roads), scenario.time.periods
    assert sizes == {"ieee33": (33, 20, 96), "city91": (91, 35, 96)}[name]
    assert "reconstruction" in BUILT_IN[name]


def test_the_peak_passes_every_source_and_plug_together(scenario):
    settings = scenario.settings
    load_kw = sum(bus.load_kw for bus in scenario.feeder.buses) * scenario.load_factor
    short_kw = load_kw - sum(each.p_max_kw for each in settings.generators) - scenario.renewable_kw.sum(axis=1)
    assert short_kw.max() > sum(each.plugs * each.plug_kw for each in settings.stations)
    assert short_kw.min() < 0


def test_the_quickest_routes_overfill_a_road(scenario):
    traffic = scenario.traffic
    trips = np.zeros(len(traffic.network.roads))
    for pair in traffic.pairs:
        trips[list(traffic.routes[pair.routes[0]].roads)] += pair.trips_per_hour * scenario.demand_factor.max()
    assert (trips > [road.capacity_per_hour for road in traffic.network.roads]).any()


def test_switching_can_light_all_that_the_damage_leaves_dark(scenario):
    assert not Configuration.initial(scenario).energised(scenario).all()
    assert len(scenario.feeder.islands(scenario.initially_closed | scenario.switchable)) == 1


def test_blackout33_is_ieee33_for_three_days_with_a_day_of_fuel_and_a_battery():
    days, day = load("blackout33", {"events": []}), load("ieee33", {"format": 2})
    for profile in ("load_factor", "demand_factor", "renewable_kw"):
        assert np.array_equal(getattr(days, profile), np.concatenate([getattr(day, profile)] * 3))
    for name, generator in days.generators.items():
        assert generator.fuel_l == pytest.approx(24 * generator.p_max_kw * 0.29)
        assert generator.model_dump() == day.generators[name].model_dump() | {"fuel_l": generator.fuel_l}
    (battery,) = days.batteries.values()
    assert (battery.bus, battery.p_max_kw, battery.energy_kwh, battery.start_kwh) == (24, 500, 2000, 1500)
    assert days.settings.costs.model_dump() == day.settings.costs.model_dump() | {"fuel_per_l": 1.2}
    differing = {part for part, digest in days.digests.items() if digest != day.digests.get(part)}
    assert differing == {"time", "generators", "batteries", "costs", "loads", "renewable forecasts", "demand profile"}


def test_the_substation_of_blackout33_returns_after_one_to_three_days():
    scenario = load("blackout33")
    (event,) = scenario.settings.events
    assert (event.kind, event.between, event.probability) == ("substation_return", (1440, 4320), 1)
    assert (scenario.substations, len(scenario.random_events)) == ((), 1)


def test_the_city_has_a_place_for_every_bus_and_node():
    city = load("city91")
    assert all(bus.position for bus in city.feeder.buses)
    assert set(city.traffic.network.positions) == set(city.traffic.network.nodes)
