"""Both solvers on transformers, switches and several sources, against pandapower's `runpp` and against theory."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from scenarios.equipment import Bus, Line
from scenarios.errors import InputError, InputWarning
from scenarios.feeder import Feeder
from simulators.grid.power_flow import BALANCED, power_flow_for

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pandapower")


@pytest.fixture(params=BALANCED)
def solver(request):
    return request.param


def solved(solver, lines, drawn_kva, slacks=None, opened=()):
    feeder = Feeder(tuple(map(Bus, range(len(drawn_kva)))), tuple(lines), ())
    closed, drawn = ~np.isin(np.arange(len(lines)), opened), np.array(drawn_kva, complex)
    return power_flow_for(feeder, solver).solve(closed, slacks or {0: 1.0}, drawn.real, drawn.imag)


def test_the_33_bus_feeder_agrees_with_runpp(solver):
    net, random = pandapower.networks.case33bw(), np.random.default_rng(1)
    ohms = 12.66**2
    lines = [
        Line(row.from_bus, row.to_bus, row.r_ohm_per_km / ohms, row.x_ohm_per_km / ohms)
        for row in net.line.itertuples()
    ]
    for _ in range(3):
        net.load["scaling"] = random.uniform(0, 2, 32)
        pp.runpp(net, numba=False)
        drawn = [0, *(1e3 * (net.res_load.p_mw + 1j * net.res_load.q_mvar))]
        flow = solved(solver, lines, drawn, opened=np.flatnonzero(~net.line.in_service))
        assert flow.vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
        assert flow.line_kw == pytest.approx(1e3 * net.res_line.p_from_mw.to_numpy(), abs=1e-2)


@pytest.mark.parametrize("slack", [0, 2], ids=["fed from above", "fed from below"])
def test_a_tapped_transformer_with_a_vector_group_and_iron_losses_agrees_with_runpp(solver, slack):
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 3, [20, 0.4, 0.4])
    pp.create_ext_grid(net, slack, vm_pu=1.02)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 0, 1, 0.5, 20, 0.4, 1.2, 6, 1.5, 0.5, shift_degree=150, **taps)
    pp.create_line_from_parameters(net, 1, 2, 1, 0.016, 0.008, 0, 1)
    pp.create_loads(net, [0, 1, 2], [0.1, 0.05, 0.2], [0.02, 0.01, 0.08])
    pp.runpp(net, numba=False, trafo_model="pi", init="dc")
    # On 1 MVA: 1.2% and 6% of 0.5 MVA in series; 1.5 kW and 0.5% of 0.5 MVA across.
    magnetising = {"g_pu": 0.0015, "b_pu": -np.sqrt(0.0025**2 - 0.0015**2)}
    transformer = Line(0, 1, 0.024, np.sqrt(0.12**2 - 0.024**2), ratio=0.95, shift_degree=150, **magnetising)
    flow = solved(solver, [transformer, Line(1, 2, 0.1, 0.05)], [100 + 20j, 50 + 10j, 200 + 80j], {slack: 1.02})
    assert flow.vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert flow.va_degree == pytest.approx(net.res_bus.va_degree.to_numpy(), abs=1e-5)
    assert flow.slack_kva[slack] == pytest.approx(1e3 * complex(*net.res_ext_grid.iloc[0]), abs=1e-3)
    assert flow.line_kw[0] == pytest.approx(1e3 * net.res_trafo.p_hv_mw[0], abs=1e-3)
    assert flow.line_kva_at_1_pu[0] / 500 == pytest.approx(net.res_trafo.loading_percent[0] / 100, abs=1e-6)
    assert flow.losses_kw == pytest.approx(1e3 * (net.res_trafo.pl_mw[0] + net.res_line.pl_mw[0]), abs=1e-3)


@pytest.mark.parametrize("switch_pu", [0, 1e-12, 9e-8, 1.1e-7])
def test_a_switch_drops_no_voltage_and_carries_what_lies_beyond_it(solver, switch_pu):
    # 900 kW arrive over 0.1 pu at 0.9 pu, and 100 kW are lost.
    lines = [Line(1, 0, 0, switch_pu), Line(1, 2, 0.1, 0), Line(2, 3, switch_pu, 0), Line(4, 3, 0, switch_pu)]
    flow = solved(solver, lines, [0, 50, 200, 300, 400])
    assert flow.vm_pu == pytest.approx([1, 1, 0.9, 0.9, 0.9], abs=1e-6)
    assert flow.line_kw == pytest.approx([-1050, 1000, 700, -400], abs=1e-3)
    assert flow.line_kva_at_1_pu == pytest.approx([1050, 1000, 700 / 0.9, 400 / 0.9], abs=1e-3)
    assert (flow.slack_kva[0], flow.losses_kw) == pytest.approx((1050, 100), abs=1e-3)


def test_an_open_switch_leaves_the_far_side_dark(solver):
    flow = solved(solver, [Line(0, 1, 0, 0), Line(1, 2, 0, 0), Line(2, 3, 0.1, 0.1, 0.5)], [0, 5, 7, 9], opened=[1])
    assert flow.vm_pu == pytest.approx([1, 1, np.nan, np.nan], nan_ok=True)
    assert (*flow.line_kw, flow.slack_kva[0], flow.losses_kw) == pytest.approx((5, 0, 0, 5, 0))


def test_a_regulator_without_impedance_is_the_limit_of_one_with_little(solver):
    def flow(x_pu):
        regulator = Line(2, 1, 0, x_pu, b_pu=0.02, g_pu=0.004, ratio=1.05, shift_degree=30)
        bypassed = [Line(3, 4, 0, x_pu), Line(3, 4, 0.3, 0.2, b_pu=0.06)]
        lines = [Line(0, 1, 0.05, 0.03), regulator, Line(3, 2, 0.04, 0.06, b_pu=0.01), *bypassed]
        return solved(solver, lines, [0, 100, 200 + 50j, 300 + 100j, 80])

    ideal, real = flow(0), flow(1e-6)
    assert ideal.vm_pu[2] == pytest.approx(1.05 * ideal.vm_pu[1])
    assert ideal.vm_pu == pytest.approx(real.vm_pu, abs=1e-6)
    assert ideal.va_degree == pytest.approx(real.va_degree, abs=1e-4)
    assert ideal.line_kw == pytest.approx(real.line_kw, abs=1e-2)
    assert ideal.line_kva_at_1_pu == pytest.approx(real.line_kva_at_1_pu, abs=1e-2)
    assert ideal.slack_kva == pytest.approx(real.slack_kva, abs=1e-2)


def test_each_of_two_substations_feeds_its_own_side(solver):
    lines = [Line(0, 1, 0.1, 0), Line(1, 2, 0.1, 0), Line(2, 3, 0.2, 0)]
    flow = solved(solver, lines, [0, 900, 500, 0], {3: 1.1, 0: 1.0}, opened=[1])
    assert flow.vm_pu == pytest.approx([1, 0.9, 1, 1.1])
    assert flow.slack_kva == pytest.approx({0: 1000, 3: 550})


def test_unequal_taps_in_parallel_drive_a_circulating_current(solver):
    flow = solved(solver, [Line(0, 1, 0, 0.1), Line(0, 1, 0, 0.1, ratio=1 / 1.1)], [0, 0])
    assert flow.vm_pu[1] == pytest.approx(1.05)
    assert flow.line_kva_at_1_pu == pytest.approx([500, 550])


def test_a_series_capacitor_cancels_a_reactance(solver):
    flow = solved(solver, [Line(0, 1, 0, 0.1), Line(1, 2, 0, -0.1), Line(2, 3, 0.1, 0)], [0, 0, 0, 900])
    assert flow.vm_pu[2:] == pytest.approx([1, 0.9])


def test_a_series_capacitor_on_a_loop_falls_back_to_pandapower_with_a_notice():
    lines = (Line(0, 1, 0, -0.1), Line(0, 2, 0, 0.1), Line(2, 1, 0, -0.1), Line(0, 3, 0.1, 0))
    with pytest.warns(InputWarning, match="negative impedance of line 0-1.* so pandapower solves"):
        flow = power_flow_for(Feeder(tuple(map(Bus, range(4))), lines, ()), "pgm")
    assert flow.name == "pandapower"
    found = flow.solve(np.ones(4, bool), {0: 1.0}, np.array([0, 0, 0, 900.0]), np.zeros(4))
    assert found.vm_pu == pytest.approx([1, 1, 1, 0.9])


@pytest.mark.parametrize("name", ["PGM", "", 3])
def test_an_unknown_solver_is_bad_input(name):
    with pytest.raises(InputError, match=r"no grid solver.*pgm"):
        power_flow_for(Feeder((Bus(1),), (), ()), name)
