"""A feeder read by name, and handed to networkx and pandapower."""

import io
import warnings
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from scenarios.equipment import Bus, Line, Machine, Substation
from scenarios.errors import InputWarning, bad_input
from scenarios.feeder import Feeder
from scenarios.loading import load
from scenarios.readers.grid.pandapower.sources import convert
from simulators.grid.power_flow import power_flow_for
from tests.nets import district, quietly, solved

ODDITIES = Feeder(
    buses=(Bus(10), *(Bus(bus, 200, 50) for bus in (20, 30, 40, 50, 60)), Bus(70, 100, 0, 5, -80)),
    lines=(
        Line(10, 20, 0.01, 0.02, rating_kva=900),
        Line(20, 10, 0.02, 0.01, b_pu=0.01),
        Line(20, 30, 0, 0, b_pu=0.02, rating_kva=2000, kind="switch"),
        Line(40, 30, 0.002, 0.03, 0.04, 1000, ratio=0.97, shift_degree=-30, kind="transformer"),
        Line(30, 50, 0.01, 0),
        Line(50, 60, 0, 0.01, ratio=1.02, kind="transformer"),
        Line(60, 70, 0.001, -0.004),
        Line(10, 70, 0, 0, b_pu=0.5, closed=False),
    ),
    substations=(Substation(10, 1.03),),
    machines=(Machine("gen:2", 50, 120, 20, 300, None),),
)
"""No nominal voltages, and what MATPOWER can say but pandapower's elements cannot."""


@pytest.fixture(scope="module")
def ieee33():
    return load("ieee33")


def feeder_of(net):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return convert(net, partial(bad_input, "", ""))


def with_three_windings():
    net = district()
    mv, lv = quietly(pp.create_buses, net, 2, [20, 10])
    plate = (110, 20, 10, 40, 25, 15, 10.4, 10.4, 10.4, 0.28, 0.32, 0.35, 35, 0.89)
    quietly(pp.create_transformer3w_from_parameters, net, 0, mv, lv, *plate)
    quietly(pp.create_loads, net, [mv, lv], [8, 3], [2, 1])
    quietly(pp.create_switch, net, lv, quietly(pp.create_bus, net, 10), "b", z_ohm=0.5)
    quietly(pp.create_load, net, net.bus.index[-1], 1)
    return net


def by_name(net, table, column):
    return dict(zip(net[table].name, net[f"res_{table}"][column], strict=True))


def test_a_bus_a_line_and_a_road_are_found_by_name(ieee33):
    feeder, network = ieee33.feeder, ieee33.traffic.network
    assert (feeder.bus(18).load_kw, feeder.bus(18).load_kvar) == pytest.approx((90, 40))
    assert feeder.line("8-7") is feeder.line("7-8")
    assert (feeder.line("8-7").from_bus, feeder.line("8-7").to_bus) == (7, 8)
    assert (network.road("9-6").from_node, network.road("9-6").to_node) == (9, 6)
    assert ODDITIES.line("10-20#2").r_pu == 0.02


def test_an_unknown_name_is_refused_with_the_nearest(ieee33):
    feeder = ieee33.feeder
    for find, name, mend in (
        (feeder.bus, 34, "The nearest id is 33."),
        (feeder.bus, "18", "as a number"),
        (feeder.line, "32-333", "Did you mean '32-33'"),
        (feeder.to_networkx, ["32-333"], "Did you mean '32-33'"),
        (ieee33.traffic.network.road, "10_11", "Did you mean '10-11'"),
    ):
        with pytest.raises(KeyError, match=mend):
            find(name)


def test_reprs_fit_a_line(ieee33):
    assert repr(ieee33.feeder) == "<Feeder: 33 buses, 37 lines (5 open), 3,715 kW of load>"
    assert repr(ODDITIES.bus(20)) == "Bus(id=20, load_kw=200, load_kvar=50)"
    assert all(len(repr(each)) < 120 for each in (ieee33.traffic, ieee33.traffic.network, ieee33.feeder.line("1-2")))


def test_the_graph_is_the_file_s_feeder_without_the_damage(ieee33):
    assert ieee33.damaged.any()
    graph = ieee33.feeder.to_networkx()
    assert (list(graph), graph.number_of_edges()) == (list(range(1, 34)), 37)
    assert sum(kw for _, kw in graph.nodes(data="load_kw")) == pytest.approx(3715)
    assert nx.get_node_attributes(graph, "vm_pu") == {1: 1}
    assert nx.is_tree(ieee33.feeder.to_networkx(only_closed=True))


def test_the_graph_keeps_parallel_lines_and_follows_the_given_switches():
    graph = ODDITIES.to_networkx()
    assert list(graph[10][20]) == ["10-20", "10-20#2"]
    assert (graph.edges[10, 20, "10-20"]["rating_kva"], graph.edges[30, 40, "30-40"]["ratio"]) == (900, 0.97)
    assert graph.nodes[50]["generation_kw"] == 120
    assert feeder_of(district()).to_networkx().nodes[4]["pos"] == (7.5, 47)
    nx.write_graphml(graph, io.BytesIO())
    islands = nx.connected_components(ODDITIES.to_networkx({"70-10", "20-30"}, only_closed=True))
    assert sorted(map(sorted, islands)) == [[10, 70], [20, 30], [40], [50], [60]]


def test_runpp_gives_the_losses_and_the_lowest_voltage_of_baran_and_wu(ieee33):
    net = solved(ieee33.feeder.to_pandapower())
    assert 1e3 * net.res_line.pl_mw.sum() == pytest.approx(202.677, abs=1e-3)
    assert (net.res_bus.vm_pu.idxmin(), net.res_bus.vm_pu.min()) == (18, pytest.approx(0.913090, abs=1e-6))
    assert tuple(net.line.name) == ieee33.feeder.line_names


def test_runpp_follows_the_given_switches(ieee33):
    """The configuration of least losses, 139.55 kW, is well known."""
    closed = set(ieee33.feeder.line_names) - {"7-8", "9-10", "14-15", "32-33", "25-29"}
    assert 1e3 * solved(ieee33.feeder.to_pandapower(closed)).res_line.pl_mw.sum() == pytest.approx(139.55, abs=0.01)


@pytest.mark.parametrize(
    "make",
    [
        district,
        with_three_windings,
        pandapower.networks.case33bw,
        partial(pandapower.networks.create_cigre_network_mv, with_der="pv_wind"),
        partial(pandapower.networks.mv_oberrhein, "generation"),
    ],
    ids=["district", "three windings", "case33bw", "CIGRE MV", "Oberrhein"],
)
def test_runpp_cannot_tell_the_copy_from_the_original(make):
    original = solved(quietly(make))
    feeder = feeder_of(original)
    copy = solved(feeder.to_pandapower())
    for column in ("vm_pu", "va_degree"):
        assert copy.res_bus[column][original.bus.index].tolist() == pytest.approx(original.res_bus[column].tolist())
    assert copy.res_ext_grid.to_numpy() == pytest.approx(original.res_ext_grid.to_numpy(), abs=1e-6)
    # A feeder rates a transformer by one current, so its loading is off by up to the magnetising current.
    for table, points in (("line", 1e-3), ("trafo", 0.8)):
        closed = copy[table].in_service[: len(original[table])].to_numpy()
        loading = [net[f"res_{table}"].loading_percent.to_numpy()[: len(closed)][closed] for net in (copy, original)]
        assert loading[0] == pytest.approx(loading[1], abs=points)
    again = feeder_of(quietly(pp.from_json_string, quietly(pp.to_json, copy)))
    assert [(bus.id, bus.kv, bus.position) for bus in again.buses] == [(x.id, x.kv, x.position) for x in feeder.buses]
    assert sorted(again.line_names) == sorted(feeder.line_names)


@pytest.mark.parametrize("kv", [None, 11])
def test_runpp_gives_the_flow_of_the_twin(kv):
    feeder = replace(ODDITIES, buses=tuple(replace(bus, kv=kv) for bus in ODDITIES.buses))
    net = solved(feeder.to_pandapower())
    drawn = np.array([(bus.load_kw - 120 * (bus.id == 50), bus.load_kvar) for bus in feeder.buses], float).T
    flow = power_flow_for(feeder).solve(np.array([line.closed for line in feeder.lines]), {0: 1.03}, *drawn)
    assert net.res_bus.vm_pu.tolist() == pytest.approx(flow.vm_pu, abs=1e-6)
    assert net.res_bus.va_degree.tolist() == pytest.approx(flow.va_degree, abs=1e-4)
    assert 1e3 * complex(*net.res_ext_grid.loc[0]) == pytest.approx(flow.slack_kva[0], abs=1e-3)
    assert by_name(net, "line", "loading_percent")["10-20"] == pytest.approx(100 * flow.line_kva_at_1_pu[0] / 900)
    assert by_name(net, "trafo", "loading_percent")["30-40"] == pytest.approx(flow.line_kva_at_1_pu[3] / 10, rel=0.05)
    assert net.switch[["name", "closed"]].to_numpy().tolist() == [["20-30", True], ["10-70", False]]
    assert net.sgen.loc[0, ["name", "controllable", "max_p_mw"]].tolist() == ["gen:2", True, 0.3]


def test_an_ideal_transformer_divides_the_voltage_by_its_ratio():
    feeder = Feeder((Bus(1), Bus(2, 100)), (Line(1, 2, 0, 0, ratio=1.05),), (Substation(1, 1),))
    assert solved(feeder.to_pandapower()).res_bus.vm_pu[2] == pytest.approx(1 / 1.05)
