"""Batteries and fuel tanks in the plant. Lines are all but lossless, and a period is three grid steps of 5 minutes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.loading import load
from tests.builders import build, event, write
from tests.simulators.days import Grid, battery, generated, generator, renewable, series

SHUNT = {"loads": {1: 0, 2: (100, 0, 200)}, "lines": [(1, 2, 0.1, 1e-6)]}
"""A capacitor's 200 kvar flow through 0.1 pu even with all load shed, and lose 4 kW."""


def near(expected, within=0.05):
    return pytest.approx(expected, abs=within)


def tank(bus, p_max_kw, kwh, **keys):
    return generator(bus, p_max_kw, fuel_l=0.25 * kwh, fuel_l_per_kwh=0.25, **keys)


def periods(scenario, count, **levers):
    grid = Grid(scenario)
    return [reading for _ in range(count) for reading in grid.period(**levers)]


def logged(readings, kind):
    return [(each.minute, each.target) for reading in readings for each in reading.events if each.kind == kind]


def test_a_battery_loses_energy_each_way_and_stops_at_its_ends(tmp_path):
    store = battery(2, 120, 20, initial_kwh=8, min_kwh=2, charge_efficiency=0.8, discharge_efficiency=0.9)
    grid = Grid(build(tmp_path, grid={"substation": "available"}, batteries=[store]))
    readings = grid.period(battery_kw=[-120]) + grid.period(battery_kw=[108])
    assert series(readings, "battery_kwh")[:, 0] == near([16, 20, 20, 10, 2, 2], 1e-9)
    assert series(readings, "battery_kw")[:, 0] == near([-120, -60, 0, 108, 86.4, 0], 1e-9)
    assert series(readings, "battery_loss_kw")[:, 0] == near([24, 12, 0, 12, 9.6, 0], 1e-9)
    assert not any(reading.violations for reading in readings)


@pytest.mark.parametrize(
    "source",
    [{"generators": [tank(1, 200, 15)]}, {"batteries": [battery(1, 200, 15, discharge_efficiency=1)]}],
    ids=["tank", "battery"],
)
def test_running_out_is_an_emergency_for_the_rest_of_the_period_and_then_an_outage(tmp_path, source):
    readings = periods(build(tmp_path, loads={1: 0, 2: 120}, **source), 2)
    assert series(readings, "served_kw")[:, 1] == near([120, 60, 0, 0, 0, 0])
    assert series(readings, "shed_emergency_kw")[:, 1] == near([0, 60, 120, 0, 0, 0])
    assert series(readings, "shed_planned_kw")[:, 1] == near([0, 0, 0, 120, 120, 120])
    assert np.isnan(series(readings, "vm_pu")[2:]).all()
    assert logged(readings, "fuel_exhausted") == [(5, "generator1")] * ("generators" in source)
    assert not any(reading.violations for reading in readings)


def test_a_tank_that_runs_dry_hands_the_island_on_whatever_the_ramp(tmp_path):
    slow = tank(1, 900, 60, initial_kw=480, ramp_kw_per_period=10)
    readings = periods(build(tmp_path, loads={1: 0, 2: 480}, generators=[slow], batteries=[battery(2, 500, 900)]), 1)
    assert series(readings, "generator_kw")[:, 0] == near([480, 240, 0])
    assert series(readings, "battery_kw")[:, 0] == near([0, 240, 480])
    assert series(readings, "island")[:, 0].tolist() == [0, 0, 1]
    assert not any(reading.violations for reading in readings)


@pytest.mark.parametrize(
    "source",
    [
        {"generators": [tank(1, 400, 0.2)]},
        {"batteries": [battery(1, 400, 50, initial_kwh=0.2)]},
    ],
    ids=["tank", "battery"],
)
def test_a_source_that_cannot_cover_the_losses_stops_and_keeps_what_it_has(tmp_path, source):
    readings = periods(build(tmp_path, **SHUNT, **source), 2)
    assert np.isnan(series(readings, "vm_pu")).all()
    assert series(readings, "shed_planned_kw")[:, 1] == near(100)
    assert [*readings[-1].fuel_l / 0.25, *readings[-1].battery_kwh] == [0.2]
    assert len(logged(readings, "source_stopped")) == 1
    assert len(logged(readings, "fuel_exhausted")) == ("generators" in source)


def test_a_source_that_is_exhausted_by_a_trip_leaves_an_emergency(tmp_path):
    # The generator's line is loaded far above twice its rating, which leaves the battery alone with the capacitor.
    parts = {"loads": SHUNT["loads"] | {3: 0}, "lines": [*SHUNT["lines"], (2, 3, 1e-5, 1e-5, 20)]}
    sources = {
        "batteries": [battery(1, 400, 50, initial_kwh=0.2)],
        "generators": [generator(3, 300, grid_forming=False)],
    }
    readings = periods(build(tmp_path, protection={"enabled": True}, **parts, **sources), 2)
    assert logged(readings, "protection_trip") == [(0, "2-3")]
    assert series(readings, "shed_emergency_kw")[:, 1] == near(100)


@pytest.mark.parametrize(("sun_kw", "served_kw", "charge_kw"), [(60, 60, 0), (130, 100, 30), (400, 100, 200)])
def test_an_empty_battery_forms_the_grid_for_others_and_charges_before_any_curtailment(
    tmp_path, sun_kw, served_kw, charge_kw
):
    parts = {"batteries": [battery(1, 200, 500, initial_kwh=0)], "renewables": [renewable(2, sun_kw)]}
    reading = Grid(build(tmp_path, loads={1: 0, 2: 100}, **parts)).step()
    assert (reading.served_kw[1], -reading.battery_kw[0]) == near((served_kw, charge_kw))
    assert reading.renewable_used_kw[0] == near(served_kw + charge_kw)


def test_charging_gives_way_before_load_is_shed(tmp_path):
    parts = {"generators": [generator(1, 600)], "batteries": [battery(2, 300, 500, initial_kwh=0)]}
    reading = Grid(build(tmp_path, loads={1: 0, 2: 500}, **parts)).step(battery_kw=[-300])
    assert (reading.served_kw[1], reading.battery_kw[0]) == near((500, -100))


@pytest.mark.parametrize("room_kwh", [0, 5])
def test_a_battery_is_not_overfilled_by_a_generator_that_cannot_ramp_down(tmp_path, room_kwh):
    parts = {
        "batteries": [battery(1, 900, 100, initial_kwh=100 - room_kwh, charge_efficiency=1)],
        "generators": [generator(2, 600, initial_kw=600, ramp_kw_per_period=100)],
    }
    reading = Grid(build(tmp_path, loads={1: 0, 2: 200}, **parts)).step()
    assert (reading.battery_kw[0], reading.generator_kw[0]) == near((-12 * room_kwh, 200 + 12 * room_kwh))
    assert [(each.kind, each.target) for each in reading.events] == [("generator", "generator2")]


def test_a_battery_goes_on_charging_while_a_generator_is_forced_down(tmp_path):
    generators = [generator(1, 700), generator(2, 600, initial_kw=600, ramp_kw_per_period=100)]
    parts = {"generators": generators, "batteries": [battery(2, 100, 500, initial_kwh=0)]}
    reading = Grid(build(tmp_path, loads={1: 0, 2: 200}, **parts)).step()
    assert (*reading.generator_kw, *reading.battery_kw) == near((0, 300, -100))


@pytest.mark.parametrize("source", [{"generators": [tank(1, 200, 50)]}, {"batteries": [battery(1, 200, 50)]}])
def test_a_slack_that_cannot_take_a_surplus_which_nothing_can_cut_stops(tmp_path, source):
    case, feeder = write(tmp_path, loads={1: 1, 2: 0}, **source), tmp_path / "feeder.m"
    # A shunt of negative conductance, as the equivalent of a network can have, gives 4 kW.
    feeder.write_text(feeder.read_text().replace("2 1 0.0 0.0 0 ", "2 1 0.0 0.0 -0.004 "))
    reading = Grid(load(case)).step()
    assert np.isnan(reading.vm_pu).all()
    assert reading.shed_emergency_kw[0] == 1
    assert [each.kind for each in reading.events] == ["source_stopped"]


def test_only_a_generator_that_runs_burns_its_idle_fuel(tmp_path):
    idle = {"idle_l_per_hour": 6, "fuel_l_per_kwh": 0.25}
    generators = [
        generator(1, 900, **idle),
        generator(1, 100, name="spinning", **idle),
        generator(1, 100, name="off", p_min_kw=50, **idle),
        generator(1, 100, name="broken", **idle),
        generator(3, 100, name="dark", grid_forming=False, **idle),
    ]
    parts = {"loads": {1: 0, 2: 400, 3: 0}, "lines": [(1, 2), (2, 3, 1e-5, 1e-5, 0, False)]}
    events = [event(0, "generator_outage", "broken")]
    reading = Grid(build(tmp_path, generators=generators, events=events, costs={"fuel_per_l": 2}, **parts)).step()
    assert reading.fuel_l_per_hour == near([106, 6, 0, 0, 0])
    assert reading.fuel_per_hour == near([212, 12, 0, 0, 0])


def test_a_source_that_has_tripped_or_is_out_keeps_its_stock(tmp_path):
    parts = {
        "loads": {1: 0, 2: 100},
        "protection": {"enabled": True},
        "generators": [tank(2, 100, 40, idle_l_per_hour=6)],
        "batteries": [battery(1, 200, 50, discharge_efficiency=1)],
        "events": [event(1, "battery_outage", "battery1"), event(2, "battery_return", "battery1")],
    }
    grid = Grid(build(tmp_path, **parts))
    tripped = grid.period(battery_voltage_pu=[1.2], voltage_pu=[1.2])
    assert series(tripped, "shed_emergency_kw")[:, 1] == near(100)
    assert (tripped[-1].fuel_l[0], tripped[-1].battery_kwh[0]) == (10, 50)
    out, back = grid.period(battery_voltage_pu=[1], voltage_pu=[1])[-1], grid.period()[-1]
    assert (out.fuel_l[0], out.battery_kwh[0], back.battery_kwh[0]) == near((10 - 31 / 4, 50, 25))


@st.composite
def feeders(draw):
    count = draw(st.integers(2, 5))
    buses, forming = st.sets(st.integers(1, count), min_size=1, max_size=2), st.sampled_from([True, True, False])
    generators = [
        generator(
            bus,
            draw(st.integers(100, 600)),
            p_min_kw=draw(st.sampled_from([0, 80])),
            initial_kw=100,
            ramp_kw_per_period=draw(st.sampled_from([900, 20])),
            fuel_l=draw(st.sampled_from([4, 0.02, 15, 0])),
            idle_l_per_hour=draw(st.sampled_from([0, 5])),
            grid_forming=draw(forming),
        )
        for bus in draw(buses)
    ]
    batteries = [
        battery(
            bus,
            draw(st.integers(50, 700)),
            30,
            min_kwh=2,
            initial_kwh=draw(st.sampled_from([12, 2, 2.05, 29.9, 30])),
            charge_efficiency=draw(st.sampled_from([0.8, 1])),
            discharge_efficiency=draw(st.sampled_from([0.9, 1])),
            grid_forming=draw(forming),
        )
        for bus in draw(buses)
    ]
    demand = st.tuples(st.sampled_from([150, 0, 400, -60]), st.sampled_from([0, 50]), st.sampled_from([0, 100]))
    impedance, rating = st.sampled_from([0.02, 0.001, 0.2]), st.sampled_from([0, 100])
    return {
        "loads": {bus: draw(demand) for bus in range(1, count + 1)},
        "lines": [
            (draw(st.integers(1, bus - 1)), bus, draw(impedance), 0.02, draw(rating)) for bus in range(2, count + 1)
        ],
        "grid": {"substation": draw(st.sampled_from(["lost", "lost", "lost", "available"]))},
        "protection": {"enabled": draw(st.booleans())},
        "generators": generators,
        "batteries": batteries,
        "renewables": [renewable(count, draw(st.sampled_from([1, 300])))],
    }


@generated(30)
@given(feeders(), st.integers(0, 1000))
def test_stocks_follow_the_powers_in_every_step_under_any_action(tmp_path_factory, parts, seed):
    scenario = build(tmp_path_factory.mktemp("feeder"), periods=3, time={"period_minutes": 10}, **parts)
    grid, random, hours = Grid(scenario), np.random.default_rng(seed), 5 / 60

    def keys(table, *names):
        return [np.array([each[name] for each in parts[table]], float) for name in names]

    fuel_l, idle, p_max_kw = keys("generators", "fuel_l", "idle_l_per_hour", "p_max_kw")
    kwh, inward, outward, rating_kw = keys(
        "batteries", "initial_kwh", "charge_efficiency", "discharge_efficiency", "p_max_kw"
    )
    for _ in range(3):
        for now in grid.period(
            closed=random.random(len(parts["lines"])) < 0.8,
            generator_kw=p_max_kw * random.choice([0, 1], len(fuel_l)),
            battery_kw=rating_kw * random.uniform(-1, 1, len(kwh)),
            battery_kvar=rating_kw * random.uniform(-0.5, 0.5, len(kwh)),
            load_share=random.choice([0, 0.5, 1, 1], len(parts["loads"])),
        ):
            kwh = kwh - hours * np.where(now.battery_kw > 0, now.battery_kw / outward, now.battery_kw * inward)
            assert now.battery_kwh == near(kwh, 1e-4)
            assert np.all((now.battery_kwh >= 2) & (now.battery_kwh <= 30))
            idled = (fuel_l - now.fuel_l) / hours - 0.29 * now.generator_kw
            gave = (now.generator_kw > 1e-3) | (now.generator_kvar != 0)
            assert idled == near(idle * (gave | (idled > 1)), 1e-4)
            assert now.fuel_l_per_hour == near((fuel_l - now.fuel_l) / hours, 1e-4)
            fuel_l = now.fuel_l
            assert fuel_l.min() >= 0
            fed_kw = now.generator_kw.sum() + now.battery_kw.sum() + now.renewable_used_kw.sum() + now.substation_kw
            assert fed_kw == near(now.served_kw.sum() + now.losses_kw, 1e-3)
