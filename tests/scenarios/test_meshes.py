"""A meshed network is refused with a loop, and with lines whose opening mends it."""

import json
import re

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from tests.builders import build
from tests.nets import district, scenario_of
from tests.scenarios.support import refusal
from tests.simulators.days import generated


def offered(problem):
    return json.loads(re.search(r"grid.open_lines = (\[.*\])", problem.mend)[1])


@generated(25)
@given(st.lists(st.lists(st.integers(1, 6), min_size=2, max_size=2, unique=True), min_size=7, max_size=12))
def test_the_loop_is_one_and_the_offered_lines_leave_a_forest_that_cuts_no_bus_off(tmp_path_factory, lines):
    folder, parts = tmp_path_factory.mktemp("mesh"), {"loads": dict.fromkeys(range(1, 7), 10), "lines": lines}
    opened = ["-".join(map(str, lines[0]))]
    problem = refusal(build, folder, **parts, grid={"open_lines": opened})
    assert nx.is_eulerian(nx.MultiGraph(re.findall(r"(\d)-(\d)", problem.cause)))
    mended = build(folder, **parts, grid={"open_lines": offered(problem)})
    before, after = nx.MultiGraph(lines[1:]), nx.MultiGraph()
    after.add_edges_from(line for line, closed in zip(lines, mended.initially_closed, strict=True) if closed)
    assert nx.is_forest(after)
    assert sorted(map(sorted, nx.connected_components(after))) == sorted(map(sorted, nx.connected_components(before)))


def test_a_ring_is_opened_at_its_far_side(tmp_path):
    ring = {"loads": dict.fromkeys(range(1, 6), 10), "lines": [(3, 4), (1, 2), (2, 3), (4, 5), (5, 1)]}
    assert offered(refusal(build, tmp_path, **ring)) == ["3-4"]


def test_a_ring_is_opened_where_it_has_a_switch(tmp_path):
    net = district()
    net.switch = net.switch.iloc[:2].assign(bus=[1, 2], element=[2, 0])
    assert offered(refusal(scenario_of, net, tmp_path)) == ["2-3"]
