"""Trips, worked by hand."""

import numpy as np
import pytest

from tests.builders import SHORT_LINE, build
from tests.simulators.days import Grid, generator, renewable

FED = {"format": 2, "grid": {"substation": "available"}}


def trips(*readings):
    return [(each.minute, each.target) for one in readings for each in one.events if each.kind == "protection_trip"]


def rated(start, end, kva):
    return (start, end, *SHORT_LINE, kva)


def assert_balanced(reading):
    shed = reading.shed_planned_kw + reading.shed_emergency_kw
    assert reading.served_kw + shed == pytest.approx(reading.load_kw)
    fed = reading.generator_kw.sum() + reading.renewable_used_kw.sum() + reading.substation_kw
    assert fed == pytest.approx(reading.served_kw.sum() + reading.losses_kw, abs=1e-3)


@pytest.mark.parametrize(("load_kw", "minute"), [(105, None), (115, 15), (195, 15), (205, 0)])
def test_a_line_trips_at_once_on_a_gross_overload_and_later_on_a_small_one(tmp_path, load_kw, minute):
    grid = Grid(build(tmp_path, loads={1: 0, 2: load_kw}, lines=[rated(1, 2, 100)], **FED))
    readings = [grid.step() for _ in range(12)]
    assert trips(*readings) == ([] if minute is None else [(minute, "1-2")])
    lost = [0 if minute is None or each.minute < minute else load_kw for each in readings]
    assert [each.shed_emergency_kw[1] for each in readings] == pytest.approx(lost)
    assert [not each.closed[0] for each in readings] == ["1-2" in each.tripped for each in readings]


def test_nothing_trips_without_protection(tmp_path):
    grid = Grid(build(tmp_path, loads={1: 0, 2: 900}, lines=[rated(1, 2, 100)], **FED | {"format": 1}))
    assert trips(*grid.period(), *grid.period()) == []


def test_a_break_in_the_overload_starts_its_timer_anew(tmp_path):
    grid = Grid(build(tmp_path, loads={1: 0, 2: 150}, lines=[rated(1, 2, 100)], **FED))
    readings = [grid.step(load_share=[1, share]) for share in (1, 1, 1, 0.5, 1, 1, 1, 1)]
    assert trips(*readings) == [(35, "1-2")]


def test_of_two_lines_in_a_row_only_the_more_loaded_trips(tmp_path):
    # They carry 550 and 500 kW, which is 220% and 500%. Without the second, the first is at 20%.
    grid = Grid(build(tmp_path, loads={1: 0, 2: 50, 3: 500}, lines=[rated(1, 2, 250), rated(2, 3, 100)], **FED))
    reading = grid.step()
    assert (trips(reading), reading.served_kw.tolist()) == ([(0, "2-3")], [0, 50, 0])


def test_a_site_trips_on_its_own_overvoltage_and_comes_back_after_five_minutes(tmp_path):
    # V (V - 1) = P r, so 1,320 kW give 1.118 pu, and 416 kW give 1.04 pu.
    parts = {"loads": {1: 0, 2: 0}, "lines": [(1, 2, 0.1, 1e-6)], "renewables": [renewable(2, 1320)]}
    grid = Grid(build(tmp_path, **parts, **FED))
    tripped, back = grid.step(), grid.step(renewable_limit_kw=[416])
    assert "1.1181 pu" in tripped.events[0].reason
    assert (tripped.renewable_used_kw[0], tripped.tripped, tripped.reconnecting) == (0, {"renewable2"}, {"renewable2"})
    assert [event.kind for event in back.events] == ["protection_return"]
    assert (back.vm_pu[1], back.tripped) == (pytest.approx(1.04), set())


def test_a_source_stays_off_until_its_voltage_has_been_in_the_narrower_band_for_long_enough(tmp_path):
    # V (1 - V) = P r: a net load of 1,600 kW gives 0.8 pu, 900 kW give 0.9 pu, and 475 kW give 0.95 pu.
    parts = {"loads": {1: 0, 2: 1700}, "lines": [(1, 2, 0.1, 1e-6)], "renewables": [renewable(2, 100)]}
    grid = Grid(build(tmp_path, protection={"return_minutes": 10}, **parts, **FED))
    readings = [grid.step(load_share=[1, kw / 1700]) for kw in (1700, 900, 900, 475, 900, 475, 475, 475)]
    assert trips(*readings) == [(0, "renewable2")]
    assert [each.renewable_used_kw[0] for each in readings] == [0] * 7 + [100]


def test_a_trip_cascades_within_the_step(tmp_path):
    """Line 2-3 trips at about 250%. The site at bus 2 then exports all its power, rises to 1.118 pu, and trips.

    Bus 4 now lacks 1,000 kW, so the substation's line trips at 250%. That leaves the generator alone with bus 4.
    """
    scenario = build(
        tmp_path,
        loads={1: 0, 2: 0, 3: 1000, 4: 1450},
        lines=[rated(1, 4, 400), (4, 2, 0.1, 1e-6), rated(2, 3, 390)],
        renewables=[renewable(2, 1320)],
        generators=[generator(4, 450, initial_kw=450)],
        **FED,
    )
    reading = Grid(scenario).step()
    assert trips(reading) == [(0, "2-3"), (0, "renewable2"), (0, "1-4")]
    assert reading.tripped == {"2-3", "renewable2", "1-4"}
    assert reading.served_kw == pytest.approx([0, 0, 0, 450], abs=0.02)
    assert reading.shed_emergency_kw == pytest.approx([0, 0, 1000, 1000], abs=0.02)
    assert_balanced(reading)


def test_a_generator_that_holds_too_high_a_voltage_trips_and_ramps_up_from_nothing(tmp_path):
    scenario = build(
        tmp_path, format=2, loads={1: 0, 2: 500}, generators=[generator(1, 600, initial_kw=500, ramp_kw_per_period=200)]
    )
    grid = Grid(scenario)
    dark, back = grid.step(voltage_pu=[1.15]), grid.step(voltage_pu=[1.0])
    assert (trips(dark), np.isnan(dark.vm_pu).all(), dark.violations) == ([(0, "generator1")], True, set())
    assert [each.shed_emergency_kw[1] for each in (dark, back)] == pytest.approx([500, 300], abs=0.02)
    assert_balanced(dark)
    assert_balanced(back)


def test_load_that_is_no_longer_asked_for_after_a_trip_is_shed_by_plan(tmp_path):
    grid = Grid(build(tmp_path, loads={1: 0, 2: 300}, lines=[rated(1, 2, 100)], **FED))
    grid.step()
    reading = grid.step(load_share=[1, 0.25])
    assert (reading.shed_planned_kw[1], reading.shed_emergency_kw[1]) == (225, 75)
