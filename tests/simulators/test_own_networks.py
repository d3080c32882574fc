"""The simulator, given a network's file, agrees with pandapower's `runpp` on the network itself."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from scenarios.pandapower_export import ZIP_COLUMNS
from tests.nets import cable, district, quietly, scenario_of, solved, taps, transformer
from tests.simulators.days import Grid


def assert_agrees(net, scenario):
    reading, buses = Grid(scenario).step(), solved(net).res_bus[net.bus.in_service]
    known = slice(len(buses))  # Star points come last.
    assert [bus.id for bus in scenario.feeder.buses[known]] == list(buses.index)
    assert reading.vm_pu[known] == pytest.approx(buses.vm_pu.to_numpy(), abs=1e-7, nan_ok=True)
    assert np.nanmax(np.abs((reading.va_degree[known] - buses.va_degree + 180) % 360 - 180)) < 1e-5
    assert reading.substation_kw == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum(), abs=0.01)
    return reading


def three_windings(net, side):
    mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 10)
    plate = (110, 21, 10, 40, 25, 15, 10, 11, 12, 0.3, 0.32, 0.35, 30, 0.4)
    pp.create_transformer3w_from_parameters(
        net, 0, mv, lv, *plate, shift_mv_degree=30, shift_lv_degree=150, **taps(side, 2)
    )
    pp.create_loads(net, [mv, lv], [9, 5], [3, 1])
    return lv


def low_voltage(net, **keys):
    pp.create_load(net, bus := pp.create_bus(net, 0.4), 0.3, 0.1)
    return transformer(net, 5, bus, **keys)


def switch_with_impedance(net):
    pp.create_load(net, bus := pp.create_bus(net, 20), 1, 0.5)
    pp.create_switch(net, 5, bus, "b", z_ohm=0.5)


def impedance(net):
    pp.create_load(net, bus := pp.create_bus(net, 20), 1, 0.5)
    pp.create_impedance(net, 5, bus, 0.01, 0.03, 5, gf_pu=0.001, bf_pu=0.01)


def bus_out_of_service(net):
    net.bus.loc[7, "in_service"] = False


def second_substation(net):
    pp.create_ext_grid(net, bus := pp.create_bus(net, 20), vm_pu=0.99)
    cable(net, bus, 5)
    net.switch.loc[1, "closed"] = False


def joined_substations(net):
    pp.create_ext_grid(net, bus := pp.create_bus(net, 20), vm_pu=1.015, va_degree=-151)
    cable(net, bus, 5)


def idle_bus_beyond_a_cable(net, **switch):
    line = cable(net, bus := pp.create_bus(net, 20, in_service=False), 5, km=9)
    for end, closed in switch.items():
        pp.create_switch(net, {"live": 5, "dead": bus}[end], line, "l", closed=closed)


def coupled_busbars(net):
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_switches(net, [0, 1], [high, low], "b")
    transformer(net, high, low, sn_mva=25, vn_hv_kv=110, vn_lv_kv=20, shift_degree=150, **taps("hv", 1))


def voltage_dependent(net):
    pp.create_load(net, 7, 0.2, 0.1, const_z_p_percent=60, const_i_p_percent=30, const_i_q_percent=100)


CHANGES = {
    "as it is": lambda net: None,
    "tap with an angle": lambda net: low_voltage(net, **taps("lv", 3, tap_step_degree=40)),
    "phase shifter": lambda net: low_voltage(net, **taps("hv", 3, tap_changer_type="Ideal")),
    "tap without a type": lambda net: low_voltage(net, **taps("hv", 3, tap_changer_type=None)),
    "second tap": lambda net: low_voltage(
        net, **taps("hv", 1), **{key.replace("tap", "tap2"): value for key, value in taps("lv", 2).items()}
    ),
    "transformer open below": lambda net: pp.create_switch(net, 7, 1, "t", closed=False),
    "transformer open above": lambda net: pp.create_switch(net, 4, 1, "t", closed=False),
    "three windings, tap above": lambda net: three_windings(net, "hv"),
    "three windings, tap below": lambda net: three_windings(net, "mv"),
    "one winding open": lambda net: pp.create_switch(net, three_windings(net, "lv"), 0, "t3", closed=False),
    "switch with impedance": switch_with_impedance,
    "open bus switch": lambda net: pp.create_switch(net, 3, 5, "b", closed=False),
    "impedance": impedance,
    "motor": lambda net: pp.create_motor(net, 5, 0.4, 0.85, efficiency_percent=92, loading_percent=70, scaling=0.9),
    "ward": lambda net: pp.create_ward(net, 5, 0.2, 0.1, 0.3, 0.15),
    "unbalanced load": lambda net: pp.create_asymmetric_load(net, 7, 0.02, 0.05, 0.01, 0.01, scaling=2),
    "negative load": lambda net: pp.create_load(net, 3, -0.7, 0.1, scaling=1.5),
    "reactive sgen": lambda net: pp.create_sgen(net, 5, 0, 0.3),
    "storage that discharges": lambda net: pp.create_storage(net, 5, -0.8, 2, q_mvar=0.7, scaling=0.5, soc_percent=0),
    "storage that charges": lambda net: pp.create_storage(net, 5, 0.6, 2, q_mvar=-0.1, sn_mva=0.2, scaling=1.5),
    "storage with no capacity": lambda net: pp.create_storages(net, [3, 5], [0.6, -0.2], np.nan, q_mvar=0.1),
    "reactive storage": lambda net: pp.create_storage(net, 5, 0, 2, q_mvar=0.3),
    "bus out of service": bus_out_of_service,
    "second substation": second_substation,
    "joined substations": joined_substations,
    "closed loop": lambda net: cable(net, 3, 5, km=5),
    "parallel lines": lambda net: cable(net, 2, 3, km=3),
    "parallel transformers between coupled busbars": coupled_busbars,
    "voltage-dependent load": voltage_dependent,
    "cable to a bus out of service": idle_bus_beyond_a_cable,
    "that cable, open at its live end": lambda net: idle_bus_beyond_a_cable(net, live=False),
    "generators that hold a voltage": lambda net: pp.create_gens(net, [3, 7], [0.5, 0], vm_pu=[1.02, 1.0]),
    "extended ward": lambda net: pp.create_xward(net, 5, 0.2, 0.1, 0.3, 0.1, 4, 20, 1.03),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_each_kind_of_element_gives_pandapowers_flow(tmp_path, change):
    quietly(change, net := district())
    assert_agrees(net, scenario_of(net, tmp_path, grid={"generators_hold_voltage": True}))


def test_a_generator_holds_its_voltage_within_its_limit_and_until_it_is_given_kvar(tmp_path):
    quietly(
        pp.create_gens, net := district(), [3, 5], 0.5, vm_pu=[1.02, 1.03], min_q_mvar=[-20, -1], max_q_mvar=[20, 1]
    )
    grid = Grid(scenario_of(net, tmp_path, format=2))
    quietly(pp.runpp, net, numba=False, enforce_q_lims=True)
    assert net.res_gen.q_mvar[1] == pytest.approx(1)
    assert grid.step().vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert grid.step(generator_kvar=[50, -20]).generator_kvar == pytest.approx([50, -20])
    assert Grid(scenario_of(net, tmp_path, format=1)).step().generator_kvar == pytest.approx([0, 0])


def test_a_load_that_follows_the_voltage_is_served_what_it_draws(tmp_path):
    quietly(voltage_dependent, net := district())
    net.load.loc[3, list(ZIP_COLUMNS)] = net.load.loc[4, list(ZIP_COLUMNS)]
    reading = assert_agrees(net, scenario_of(net, tmp_path))
    drawn_kw = 1e3 * net.res_load.p_mw[[3, 4]].sum()
    assert abs(drawn_kw - 700) > 0.5
    assert (reading.served_kw[-1], reading.load_kw[-1]) == pytest.approx((drawn_kw, drawn_kw))
    assert reading.shed_emergency_kw[-1] == pytest.approx(0, abs=1e-9)


def test_lines_and_transformers_are_loaded_as_in_pandapower(tmp_path):
    loading = assert_agrees(net := district(), scenario_of(net, tmp_path)).loading_percent
    assert loading[:3] == pytest.approx(net.res_line.loading_percent[:3].to_numpy(), rel=1e-6)
    # One rating serves both windings, whose currents differ by the magnetising current.
    assert loading[4:6] == pytest.approx(net.res_trafo.loading_percent.to_numpy(), abs=0.8)


def test_closing_a_tie_gives_pandapowers_flow(tmp_path):
    scenario = scenario_of(net := district(), tmp_path)
    closed = scenario.initially_closed.copy()
    closed[[scenario.feeder.find_line("2-5"), scenario.feeder.find_line("4-5")]] = True, False
    net.switch.loc[2, "closed"], net.line.loc[2, "in_service"] = True, False
    assert Grid(scenario).step(closed=closed).vm_pu == pytest.approx(solved(net).res_bus.vm_pu, abs=1e-7)


@pytest.mark.parametrize("scenario", ["load", "generation"])
def test_oberrhein_gives_pandapowers_flow(tmp_path, scenario):
    net = quietly(pandapower.networks.mv_oberrhein, scenario)
    assert_agrees(net, scenario_of(net, tmp_path))
