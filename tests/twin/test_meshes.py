"""A loop that the network's file has closed is solved and planned for, and no other may be closed."""

import warnings

import networkx as nx
import numpy as np
import pandapower.networks
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from controller.model.sweep import Sweep
from simulators.grid.power_flow import power_flow_for
from tests.builders import build, event
from tests.nets import islanded, quietly, scenario_in, scenario_of, solved
from tests.scenarios.support import refusal
from tests.simulators.days import generated
from tests.twin.scripted import Scripted

AVAILABLE = {"substation": "available"}
RING = {
    "loads": dict.fromkeys(range(1, 6), 100),
    "lines": [(1, 2), (2, 3), (3, 1), (3, 4), (4, 5), (5, 1, 1e-5, 1e-5, 0, False)],
}


def refusals(scenario, *actions):
    events = twin.run(scenario, Scripted(dict(enumerate(actions)))).events
    return (events[events["kind"] == "refused"]["minute"] // 15).tolist()


def test_a_controller_may_open_and_close_the_files_loop_but_close_no_other(tmp_path):
    actions = [
        twin.Action(open_lines=["2-3"]),
        twin.Action(close_lines=["2-3"]),
        twin.Action(close_lines=["1-5"]),
        twin.Action(close_lines=["1-5"], open_lines=["3-4"]),
    ]
    assert refusals(build(tmp_path, **RING, grid=AVAILABLE), *actions) == [2]


def test_a_loop_that_the_scenario_has_opened_stays_open(tmp_path):
    scenario = build(tmp_path, **RING, grid=AVAILABLE | {"open_lines": ["2-3"]})
    assert refusals(scenario, twin.Action(close_lines=["2-3"])) == [0]


@generated(40)
@given(st.lists(st.tuples(st.permutations(range(1, 6)), st.booleans(), st.booleans()), min_size=4, max_size=9))
def test_a_loop_is_new_if_it_runs_over_a_line_that_the_file_has_open(tmp_path_factory, drawn):
    lines = [(*ends[:2], 1e-5, 1e-5, 0, in_file) for ends, in_file, _ in drawn]
    scenario = build(tmp_path_factory.mktemp("mesh"), loads=dict.fromkeys(range(1, 6), 10), lines=lines)
    closed = [line for line, (_, _, now) in zip(lines, drawn, strict=True) if now]

    def loops(some):
        graph = nx.MultiGraph([line[:2] for line in some])
        return graph.number_of_edges() - len(graph) + nx.number_connected_components(graph)

    found = scenario.new_loop(now for _, _, now in drawn)
    assert bool(found) == (loops(closed) > loops([line for line in closed if line[5]]))
    assert not found or nx.is_eulerian(nx.MultiGraph([name.split("#")[0].split("-") for name in found]))


def parallel(ratings_kva):
    """The first line has half the impedance of the second, and so carries two thirds."""
    lines = [(1, 2, 0.001, 0.002, ratings_kva[0]), (1, 2, 0.002, 0.004, ratings_kva[1])]
    return {"loads": {1: 0, 2: 900}, "lines": lines, "planning": {"margins": False}, "periods": 2}


@pytest.mark.parametrize(
    ("ratings_kva", "operations", "served_kw", "opened"),
    [((400, 400), 0, 600, 0), ((400, 400), 2, 600, 0), ((100, 800), 0, 150, 0), ((100, 800), 2, 800, 1)],
)
def test_a_plan_shares_the_flow_by_impedance_and_opens_a_line_only_if_that_pays(
    tmp_path, ratings_kva, operations, served_kw, opened
):
    scenario = build(tmp_path, **parallel(ratings_kva), grid=AVAILABLE | {"max_switch_operations": operations})
    result = twin.run(scenario, "greedy")
    assert result.periods["served_kw"].tolist() == pytest.approx([served_kw] * 2, abs=0.01)
    assert (result.summary["switch_operations"], result.summary["rejected_actions"]) == (opened, 0)


def test_a_plan_keeps_the_loops_that_damage_leaves_and_closes_a_repaired_one(tmp_path):
    lines = [(1, 2, 0.001, 0.002, 300)] * 3
    events = [event(2, "line_repair", "1-2")]
    grid = AVAILABLE | {"damaged_lines": ["1-2"]}
    scenario = build(tmp_path, **parallel((0, 0)) | {"lines": lines, "periods": 4}, grid=grid, events=events)
    assert twin.run(scenario, "greedy").periods["served_kw"].tolist() == pytest.approx([600, 600, 900, 900], abs=0.01)


def test_two_substations_that_the_file_joins_both_supply(tmp_path):
    lines = [(1, 2, 0.001, 0.002, 400), (2, 3, 0.002, 0.004, 400)]
    parts = parallel((0, 0)) | {"loads": {1: 0, 2: 900, 3: 0}, "lines": lines, "substations": [1, 3]}
    for plant in ("twin", "model"):
        result = twin.run(build(tmp_path, **parts, grid=AVAILABLE), "greedy", plant=plant)
        assert result.lines["p_kw"].tolist()[:2] == pytest.approx([400, -200], abs=0.5)
        assert result.periods["substation_kw"][0] == pytest.approx(600, abs=0.5)


def test_a_switch_between_two_voltages_is_refused(tmp_path):
    net = pandapower.create_empty_network(add_stdtypes=False)
    for bus, vm_pu in zip(quietly(pandapower.create_buses, net, 2, 20), (1.0, 1.02), strict=True):
        quietly(pandapower.create_ext_grid, net, bus, vm_pu)
    quietly(pandapower.create_switch, net, 0, 1, "b")
    assert "switches 0-1 join two substations" in refusal(scenario_of, net, tmp_path).cause


def test_the_linear_flow_of_a_mesh_is_the_ac_flow_at_light_load(tmp_path):
    lines = [
        (1, 2, 0.002, 0.001),
        (2, 3, 0.001, 0.004),
        (3, 1, 0.003, 0.003, 0, True, 0, 1.0002),
        (3, 4, 0.001, 0.001),
        (2, 4, 0.004, 0.001),
    ]
    feeder = build(tmp_path, loads={1: 0, 2: (30, 20), 3: (10, -5), 4: (50, 10)}, lines=lines).feeder
    closed, drawn = np.ones(5, bool), feeder.load_kva.copy()
    linear = Sweep(feeder, closed, [0]).solve({0: 1.0}, drawn)
    exact = power_flow_for(feeder, "pgm").solve(closed, {0: 1.0}, drawn.real, drawn.imag)
    assert linear.line_kva.real == pytest.approx(exact.line_kw, abs=0.05)
    assert np.sqrt(linear.squared_pu) == pytest.approx(exact.vm_pu, abs=1e-6)


@pytest.mark.parametrize("code", ["1-MV-rural--1-sw", "1-MV-comm--0-no_sw", "CIGRE"])
def test_a_published_grid_gives_the_flow_of_runpp_and_runs_as_a_damaged_island(tmp_path, code):
    """`python -m benchmarks simbench` does this for all 60 of SimBench's."""
    with warnings.catch_warnings(action="ignore"):
        import simbench

        cigre = code == "CIGRE"
        net = pandapower.networks.create_cigre_network_mv(with_der="all") if cigre else simbench.get_simbench_net(code)
    net.pop("profiles", None)
    intact = scenario_of(net, tmp_path, periods=1)
    buses = twin.run(intact, "hold").buses.query("minute == 0")
    assert buses["vm_pu"].tolist() == pytest.approx(solved(net).res_bus["vm_pu"].tolist(), abs=1e-7)
    summary = twin.run(scenario_in(tmp_path, format=2, **islanded(intact.feeder)), "greedy").summary
    assert (summary["rejected_actions"], summary["protection_trips"]) == (0, 0)
    assert summary["load_served"]["all"] > 0.25
