import math
import warnings
from functools import partial

import pandapower as pp
import pytest
from pandapower.control import ConstControl

from scenarios.errors import InputWarning, bad_input
from scenarios.loading import load
from scenarios.readers.grid.matpower import read_matpower
from scenarios.readers.grid.pandapower.sources import convert
from scenarios.readers.text import read_text
from tests.builders import build
from tests.nets import quietly, transformer
from tests.scenarios.support import public_data, refusal

REFUSE = partial(bad_input, "case.toml", "grid.network")


@pytest.fixture(scope="module")
def case33bw(tmp_path_factory):
    return build(tmp_path_factory.mktemp("case"), grid={"network": "pandapower:case33bw"}).feeder


@pytest.fixture
def net():
    with warnings.catch_warnings(action="ignore"):
        net = pp.create_empty_network(f_hz=50, add_stdtypes=False)
        pp.create_buses(net, 2, 20, index=[5, 9])
        pp.create_ext_grid(net, 5, vm_pu=1.02)
        pp.create_line_from_parameters(net, 5, 9, 3, 0.4, 0.2, 100, 0.1, parallel=2, df=0.5)
        pp.create_load(net, 9, 0.2, 0.1, scaling=0.5)
        pp.create_load(net, 9, 0.3)
        pp.create_load(net, 9, 7, in_service=False)
    return net


def figures(feeder, first_bus):
    loads = [value for bus in feeder.buses for value in (bus.id - first_bus, bus.load_kw, bus.load_kvar)]
    lines = sorted(
        (*sorted((x.from_bus - first_bus, x.to_bus - first_bus)), x.r_pu, x.x_pu, x.closed) for x in feeder.lines
    )
    return loads + [float(value) for line in lines for value in line]


def test_buses_keep_their_pandapower_index(case33bw):
    assert [bus.id for bus in case33bw.buses] == list(range(33))
    assert sum(bus.load_kw for bus in case33bw.buses) == pytest.approx(3715)
    assert {line.rating_kva for line in case33bw.lines} == {None}


def test_matpowers_case33bw_is_pandapowers(case33bw):
    feeder = read_matpower(read_text(public_data("matpower/case33bw.m")))
    assert figures(feeder, 1) == pytest.approx(figures(case33bw, 0), rel=1e-6)


def test_the_built_in_feeder_is_pandapowers_case33bw(case33bw):
    assert figures(load("ieee33").feeder, 1) == pytest.approx(figures(case33bw, 0), rel=1e-5)


def test_length_parallel_circuits_and_scaling_are_applied(net):
    feeder = convert(net, REFUSE)
    (line,), base_ohm = feeder.lines, 20**2 / 1
    assert (line.r_pu, line.x_pu) == pytest.approx((0.6 / base_ohm, 0.3 / base_ohm))
    assert line.b_pu == pytest.approx(2 * math.pi * 50 * 600e-9 * base_ohm)
    assert line.rating_kva == pytest.approx(math.sqrt(3) * 20 * 100)
    assert (feeder.buses[1].load_kw, feeder.buses[1].load_kvar) == pytest.approx((400, 50))


def test_an_open_switch_opens_its_line(net):
    pp.create_switch(net, 9, 0, "l", closed=False)
    assert not convert(net, REFUSE).lines[0].closed


def test_an_unknown_network_is_refused_at_its_key(tmp_path):
    problem = refusal(build, tmp_path, grid={"network": "pandapower:case33"})
    assert problem.place.endswith("grid.network")
    assert problem.mend == "Did you mean 'case33bw'?"


def test_a_network_that_pandapower_draws_at_random_is_the_same_each_time(tmp_path):
    grid = {"network": "pandapower:create_kerber_landnetz_kabel_1"}
    assert build(tmp_path, grid=grid).fingerprint == build(tmp_path, grid=grid).fingerprint


def changed(table, column, value):
    def change(net):
        net[table][column] = value

    return change


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda net: pp.create_bus_dc(net, 20), "bus_dc 0"),
        (lambda net: pp.create_dcline(net, 5, 9, 0.1, 1, 0, 1, 1), "dcline 0"),
        (lambda net: pp.create_load(net, 9, 0.1, const_z_p_percent=50, const_i_p_percent=60), "pass 100 together"),
        (lambda net: pp.create_impedance(net, 5, 9, 0.1, 0.1, 1, rtf_pu=0.2), "two directions"),
        (lambda net: pp.create_ext_grid(net, 5, vm_pu=1), "another voltage"),
        (lambda net: pp.create_switch(net, 9, pp.create_bus(net, 0.4), "b"), "joins 20 kV to 0.4 kV"),
        (lambda net: transformer(net, pp.create_bus(net, 0.4), 9), "rated voltages"),
        (lambda net: transformer(net, 9, pp.create_bus(net, 0.4), vkr_percent=7), "vkr_percent above"),
        (lambda net: transformer(net, 9, pp.create_bus(net, 0.4), tap_changer_type="Tabular"), "table of taps"),
        (changed("load", "bus", 7), "no such bus"),
        (changed("load", "p_mw", math.nan), "no value for p_mw"),
        (changed("line", "length_km", -1.0), "length_km = -1"),
        (lambda net: net.load.rename(columns={"p_mw": "p_kw"}, inplace=True), "no column 'p_mw'"),
    ],
)
def test_what_is_wrong_or_not_modelled_is_refused_not_dropped(net, change, said):
    quietly(change, net)
    assert said in refusal(convert, net, REFUSE).cause


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda net: pp.create_storage(net, 9, 0, 1), "rated power stays idle"),
        (lambda net: pp.create_asymmetric_load(net, 9, 0.1), "phases are added up"),
        (lambda net: pp.create_bus(net, 20, in_service=False), r"out of service.*bus 10"),
        (lambda net: pp.create_gen(net, 9, 0, slack=True), "counts as a substation"),
        (lambda net: pp.set_user_pf_options(net, trafo_model="pi", init="flat"), r"options \(trafo_model\)"),
        (lambda net: ConstControl(net, "load", "p_mw", 0), "controllers are not run"),
        (lambda net: transformer(net, 9, pp.create_bus(net, 0.4), tap_pos=1, tap_neutral=0), "counts as neutral"),
        (changed("bus", "vn_kv", [20.0, 10.0]), "two nominal voltages"),
    ],
)
def test_what_is_simplified_is_reported(net, change, said):
    quietly(change, net)
    with pytest.warns(InputWarning, match=said):
        convert(net, REFUSE)


def test_an_element_that_is_not_modelled_may_be_out_of_service(net):
    before = convert(net, REFUSE)
    quietly(pp.create_dcline, net, 5, 9, 0.1, 1, 0, 1, 1, in_service=False)
    assert convert(net, REFUSE) == before
