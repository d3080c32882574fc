"""The simulator, given a network's file, agrees with pandapower's `runpp` on the network itself."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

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
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_each_kind_of_element_gives_pandapowers_flow(tmp_path, change):
    quietly(change, net := district())
    assert_agrees(net, scenario_of(net, tmp_path))


def test_lines_and_transformers_are_loaded_as_in_pandapower(tmp_path):
    loading = assert_agrees(net := district(), scenario_of(net, tmp_path)).loading_percent
    assert loading[:3] == pytest.approx(net.res_line.loading_percent[:3].to_numpy(), rel=1e-6)
    # One rating serves both windings, whose currents differ by the magnetising current.
    assert loading[4:6] == pytest.approx(net.res_trafo.loading_percent.to_numpy(), abs=0.8)


def test_closing_a_tie_gives_pandapowers_flow_but_for_where_its_charging_is_drawn(tmp_path):
    scenario = scenario_of(net := district(), tmp_path)
    closed = scenario.initially_closed.copy()
    closed[[scenario.feeder.find_line("2-5"), scenario.feeder.find_line("4-5")]] = True, False
    net.switch.loc[2, "closed"], net.line.loc[2, "in_service"] = True, False
    moved_pu = 2 * np.pi * 60 * 250e-9 * 6 / 2 * 0.12 * 6  # Half its susceptance times its reactance.
    assert Grid(scenario).step(closed=closed).vm_pu == pytest.approx(solved(net).res_bus.vm_pu, abs=1.1 * moved_pu)


@pytest.mark.parametrize("scenario", ["load", "generation"])
def test_oberrhein_gives_pandapowers_flow(tmp_path, scenario):
    net = quietly(pandapower.networks.mv_oberrhein, scenario)
    assert_agrees(net, scenario_of(net, tmp_path))
