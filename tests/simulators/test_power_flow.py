"""The AC flow against published figures, the closed form for one line, and a solver written apart from both."""

import numpy as np
import pytest

from scenarios.equipment import Bus, Line
from scenarios.feeder import Feeder
from scenarios.loading import load
from simulators.grid.power_flow import BALANCED, power_flow_for
from simulators.grid.power_flow.interface import NotConvergedError
from tests.builders import build
from tests.simulators.days import Grid, generator

SUPPLIED = {"substation": "available"}


@pytest.fixture(scope="module")
def baran_wu():
    intact = {"grid.substation": "available", "grid.damaged_lines": [], "grid.load_profile": 1}
    return load("ieee33", intact | {"generators": [], "renewables": []})


@pytest.fixture(params=BALANCED)
def solver(request):
    return request.param


def gauss_voltages(feeder, closed, slacks, drawn_kva):
    """Solve by Gauss iteration on the bus impedance matrix; NaN where no slack is reached."""
    admittance = np.zeros((len(feeder.buses),) * 2, complex)
    for index in np.flatnonzero(closed):
        line, ends = feeder.lines[index], np.ix_(feeder.ends[index], feeder.ends[index])
        admittance[ends] += np.array([[1, -1], [-1, 1]]) / complex(line.r_pu, line.x_pu)
    voltage = np.full(len(feeder.buses), np.nan, complex)
    for island in feeder.islands(closed):
        for slack in slacks.keys() & island:
            voltage[island] = slacks[slack]
            rest = [bus for bus in island if bus != slack]
            impedance = np.linalg.inv(admittance[np.ix_(rest, rest)])
            for _ in range(60):
                voltage[rest] = slacks[slack] - impedance @ np.conj(drawn_kva[rest] / 1e3 / voltage[rest])
    return voltage


def test_the_33_bus_feeder_gives_the_published_losses_and_lowest_voltage(baran_wu):
    reading = Grid(baran_wu).step()
    assert reading.served_kw.sum() == pytest.approx(3715)
    assert reading.losses_kw == pytest.approx(202.68, abs=0.01)
    assert reading.substation_kw == pytest.approx(3715 + 202.68, abs=0.01)
    assert reading.vm_pu.min() == pytest.approx(0.91309, abs=1e-5)
    assert [(event.kind, event.target) for event in reading.events] == [("voltage", "bus 18")]


def test_the_33_bus_feeder_gives_the_published_losses_of_its_best_configuration(baran_wu):
    grid = Grid(baran_wu)
    grid.step()
    opened = ("7-8", "9-10", "14-15", "32-33", "25-29")
    reading = grid.step(closed=[name not in opened for name in baran_wu.feeder.line_names])
    assert reading.losses_kw == pytest.approx(139.55, abs=0.01)
    assert reading.vm_pu.min() == pytest.approx(0.9378, abs=1e-4)


def test_a_reused_net_agrees_with_a_fresh_one_and_with_an_independent_solver(baran_wu, solver):
    feeder, sources, random = baran_wu.feeder, [0, 12, 30], np.random.default_rng(0)
    reused = power_flow_for(feeder, solver)
    nominal = np.array([complex(bus.load_kw, bus.load_kvar) for bus in feeder.buses])
    split = baran_wu.initially_closed & ~np.isin(feeder.line_names, ["8-9", "6-26", "2-19"])
    for closed, buses in [(split, sources), (split, [12]), (baran_wu.initially_closed, [0]), (split, [0, 30])]:
        for _ in range(3):
            slacks = {bus: random.uniform(0.98, 1.05) for bus in buses}
            drawn = nominal * random.uniform(-0.3, 1, 33)
            flow = reused.solve(closed, slacks, drawn.real, drawn.imag)
            expected = gauss_voltages(feeder, closed, slacks, drawn)
            assert flow.vm_pu == pytest.approx(np.abs(expected), abs=1e-7, nan_ok=True)
            assert flow.va_degree == pytest.approx(np.degrees(np.angle(expected)), abs=1e-5, nan_ok=True)
        fresh = power_flow_for(feeder, solver).solve(closed, slacks, drawn.real, drawn.imag)
        assert flow.slack_kva == pytest.approx(fresh.slack_kva, abs=1e-3)
        assert flow.line_kw == pytest.approx(fresh.line_kw, abs=1e-3)
        assert flow.losses_kw == pytest.approx(fresh.losses_kw, abs=1e-3)


def test_a_flow_that_failed_does_not_spoil_the_next(solver):
    # Over a resistance r, v (1 - v) = r p, which has no solution beyond p = 1 / (4 r).
    flow = power_flow_for(Feeder((Bus(1), Bus(2)), (Line(1, 2, 0.1, 1e-6),), ()), solver)

    def voltage(kw):
        return flow.solve(np.array([True]), {0: 1.0}, np.array([0.0, kw]), np.zeros(2)).vm_pu[1]

    assert voltage(900) == pytest.approx(0.9)
    with pytest.raises(NotConvergedError):
        voltage(2600)
    assert voltage(1600) == pytest.approx(0.8)


def test_shunts_and_line_charging_draw_their_rated_power(solver):
    feeder = Feeder((Bus(1), Bus(2, shunt_kw=10, shunt_kvar=-50)), (Line(1, 2, 1e-5, 1e-5, b_pu=0.02),), ())
    flow = power_flow_for(feeder, solver).solve(np.array([True]), {0: 1.1}, np.zeros(2), np.zeros(2))
    assert flow.slack_kva[0] == pytest.approx(1.1**2 * (10 - 70j), abs=0.01)
    assert flow.losses_kw == pytest.approx(1.1**2 * 10, abs=0.01)


def test_loading_is_the_current_over_the_rating(tmp_path):
    # 900 kW arrive at 0.9 pu, so the current is that of 1,000 kVA at nominal voltage.
    grid = Grid(build(tmp_path, loads={1: 0, 2: 900}, lines=[(1, 2, 0.1, 1e-6, 800)], grid=SUPPLIED))
    first, second = grid.step(), grid.step()
    assert (first.loading_percent[0], first.line_kw[0], first.losses_kw) == pytest.approx((125, 1000, 100))
    assert first.violations == second.violations == {"voltage", "line_loading"}
    assert (len(first.events), len(second.events)) == (2, 0)


def test_a_slack_holds_the_voltage_that_it_is_given(tmp_path):
    grid = Grid(build(tmp_path, loads={1: 0, 2: 500}, lines=[(1, 2, 0.1, 1e-6)], generators=[generator(1, 900)]))
    for held in (1.0, 1.05, 0.97):
        far_end = (held + np.sqrt(held**2 - 4 * 0.1 * 0.5)) / 2
        assert grid.step(voltage_pu=[held]).vm_pu == pytest.approx([held, far_end])


def test_a_flow_follows_one_line_to_its_nose_and_back_on_the_upper_branch(solver):
    # P over a resistance R arrives at (1 + sqrt(1 - 4RP)) / 2, and no more than 2,500 kW can.
    flow = power_flow_for(Feeder((Bus(1), Bus(2)), (Line(1, 2, 0.1, 0),), ()), solver)
    for kw in (100, 101, 900, 2400, 2499, 2490, 2600, 2000, 10, -3000, -10_000, -20_000, 2499, 0):
        question = (np.ones(1, bool), {0: 1.0}, np.array([0.0, kw]), np.zeros(2))
        if kw > 2500:
            with pytest.raises(NotConvergedError):
                flow.solve(*question)
        else:
            assert flow.solve(*question).vm_pu[1] == pytest.approx((1 + np.sqrt(1 - kw / 2500)) / 2, abs=1e-7)
