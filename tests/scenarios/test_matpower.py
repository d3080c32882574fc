import math

import networkx as nx
import pytest

from scenarios.equipment import Machine, StaticGenerator
from scenarios.errors import InputWarning
from scenarios.readers.grid.matlab import Workspace
from scenarios.readers.grid.matpower import read_matpower
from scenarios.readers.text import TextFile, read_text
from tests.builders import build
from tests.scenarios.support import public_data, refusal, replaced

CASE = """function mpc = small
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 11 1 1.1 0.9;
  2 1 0.5 0.2 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1.03 10 1 10 0];
mpc.branch = [1 2 0.01 0.02 0 4 0 0 0 0 1 -360 360];
define_constants;
"""


def read(text):
    return read_matpower(TextFile("small.m", text))


def sweep(feeder):
    """Losses in kW, and the lowest voltage with its bus, by a backward-forward sweep."""
    graph = nx.Graph()
    graph.add_edges_from((x.from_bus, x.to_bus, {"z": complex(x.r_pu, x.x_pu)}) for x in feeder.lines if x.closed)
    edges = [(start, end, graph[start][end]["z"]) for start, end in nx.bfs_edges(graph, feeder.substations[0].bus)]
    voltage = dict.fromkeys(graph, 1 + 0j)
    for _ in range(30):
        current = {
            bus.id: (complex(bus.load_kw, bus.load_kvar) / 1e3 / voltage[bus.id]).conjugate() for bus in feeder.buses
        }
        for start, end, _ in reversed(edges):
            current[start] += current[end]
        for start, end, z in edges:
            voltage[end] = voltage[start] - z * current[end]
    lowest = min(voltage, key=lambda bus: abs(voltage[bus]))
    return 1e3 * sum(z.real * abs(current[end]) ** 2 for _, end, z in edges), abs(voltage[lowest]), lowest


@pytest.mark.parametrize(
    ("name", "load_kw", "losses_kw", "lowest_pu", "at_bus"),
    [
        ("case33bw", 3715.0, 202.68, 0.91309, 18),
        ("case69", 3802.1, 224.99, 0.90919, 65),
        ("case118zh", 22709.7, 1298.09, 0.86880, 77),
    ],
)
def test_published_feeders_give_their_published_power_flow(name, load_kw, losses_kw, lowest_pu, at_bus):
    feeder = read_matpower(read_text(public_data(f"matpower/{name}.m")))
    assert sum(bus.load_kw for bus in feeder.buses) == pytest.approx(load_kw, abs=0.05)
    assert sweep(feeder) == (pytest.approx(losses_kw, abs=0.01), pytest.approx(lowest_pu, abs=1e-5), at_bus)


@pytest.mark.filterwarnings("ignore:.*a substation supplies without limit")
def test_every_published_file_is_one_of_those_feeders_or_is_refused_as_no_network(tmp_path):
    for path in public_data("matpower").iterdir():
        if path.suffix == ".m":
            scenario = build(tmp_path, grid={"network": str(path), "substation": "available"})
            assert len(scenario.feeder.islands(scenario.initially_closed)) == len(scenario.substations)
        else:
            assert "not in a format" in refusal(build, tmp_path, grid={"network": str(path)}).cause


def test_a_transformer_keeps_its_ratio_and_shift():
    (line,) = read(f"{CASE}mpc.branch(1, [TAP SHIFT]) = [0.95 30];").lines
    assert (line.ratio, line.shift_degree, line.kind) == (0.95, 30, "transformer")


def test_a_branch_without_impedance_is_a_switch():
    assert read(replaced(CASE, "0.01 0.02", "0 0")).lines[0].kind == "switch"


def test_a_negative_load_is_a_plant():
    feeder = read(replaced(CASE, "0.5 0.2", "-0.5 0.2"))
    assert (feeder.buses[1].load_kw, feeder.buses[1].load_kvar) == (0, 0)
    assert feeder.static_generators == feeder.plants == (StaticGenerator("load:2", 2, 500, -200),)


def test_a_generator_at_another_bus_is_a_machine_named_for_its_row():
    feeder = read(f"{CASE}mpc.gen = [1 0 0 9 -9 1 1 1 9 0; 2 0.2 0 0.1 -0.1 1 1 1 0.4 0.05];")
    assert feeder.machines == (Machine("gen:2", 2, 200, 50, 400, 100),)


def test_an_isolated_bus_is_left_out_with_its_branches_and_reported():
    with pytest.warns(InputWarning, match=r"out of service.*\(bus 2\)"):
        feeder = read(replaced(CASE, "2 1 0.5", "2 4 0.5"))
    assert (list(feeder.bus_index), feeder.lines) == ([1], ())


def test_the_quirks_of_the_distribution_cases_are_read_together():
    """Rows without semicolons, arithmetic in them, two substations, almost no impedance, ohms and kVA."""
    feeder = read("""function mpc = quirks
mpc.baseMVA = 50/5
mpc.bus = [  %% kVA
    1	3	0	0	0	0	1	1	0	20/sqrt(4)	1	1	1
    2	3	0	0	0	0	1	1	0	20/sqrt(4)	1	1	1

  400	1	5E+02	0	0	0.3	1	1	0	20/sqrt(4)	1	1.1	0.9
]
mpc.gen = [1 0 0 50/3    -50/3 1 50/3 1 50/3 -50/3; 2 0 0 9 -9 1.05 1 1 9 0];
mpc.branch = [
    1	400	1.0E-10	1.0E-10	0	0	0	0	0	0	0	-360	360
    2	400	2	4	0	0	0	0	0	0	1	-360	360
];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6)
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, QD) = mpc.bus(:, PD) / 1e3 * sin(acos(0.8));
mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3 * 0.8;
""")
    bus = feeder.buses[2]
    assert (bus.id, bus.load_kw, bus.load_kvar, bus.shunt_kvar, bus.kv) == pytest.approx((400, 400, 300, -300, 10))
    assert [line.r_pu for line in feeder.lines] == pytest.approx([1e-12, 2 / 100], rel=1e-9, abs=0)
    assert [(each.bus, each.vm_pu) for each in feeder.substations] == [(1, 1), (2, 1.05)]


@pytest.mark.parametrize(
    "statement",
    [
        f"a = [{'1 ' * 8000}]; b = [{'1;' * 8000}]; c = a + b;",
        f"a = [{'1 ' * 8000}]; c = a(a, a);",
        f"x = {'(' * 2000}1{')' * 2000};",
    ],
    ids=["sum", "index", "brackets"],
)
def test_a_statement_that_asks_for_too_much_is_refused_before_it_is_worked_out(statement):
    problem = refusal(read, CASE + statement)
    assert (problem.place, "limit" in problem.cause) == ("line 10", True)


def test_impedances_are_rebased_to_one_mva():
    (line,) = read(CASE).lines
    assert (line.r_pu, line.x_pu, line.rating_kva) == pytest.approx((0.001, 0.002, 4000))


@pytest.mark.parametrize("rating", ["0", "Inf"])
def test_a_rating_of_zero_or_infinity_is_no_limit(rating):
    assert read(f"{CASE}mpc.branch(1, RATE_A) = {rating};").lines[0].rating_kva is None


def test_loads_in_kva_take_the_closing_power_factor():
    closing = "pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\nmpc.bus(:, PD) = mpc.bus(:, PD) * pf;"
    bus = read(CASE + closing).buses[1]
    assert (bus.load_kw, bus.load_kvar) == pytest.approx((400, 300))


def test_loads_left_in_kw_draw_a_warning():
    with pytest.warns(InputWarning, match="3,715 MW"):
        read(replaced(CASE, "0.5 0.2", "3715 2300"))


def test_a_reference_bus_is_a_substation_only_with_a_generator_in_service():
    assert [(each.bus, each.vm_pu) for each in read(CASE).substations] == [(1, 1.03)]
    assert read(f"{CASE}mpc.gen(1, GEN_STATUS) = 0;").substations == ()


@pytest.mark.parametrize(
    "text",
    [
        f"{CASE}% mpc.bus(2, PD) = 9;",
        CASE + "%{\n%{\n%}\nmpc.bus(2, PD) = 9;\n%}",
        CASE + "mpc.bus_name = {'a % b'; 'it''s }'};",
        f"{CASE}return;\nend",
        CASE.replace("mpc", "net"),
        CASE.replace("function mpc", "function [mpc]"),
        CASE.replace("0.5 0.2", "0.5 ... continued\n 0.2"),
        CASE.replace("1 2 0.01 0.02 0 4 0 0 0 0 1 -360 360", "1,2,0.01,0.02,0,4,0,0,0,0,1,-360,360"),
    ],
)
def test_other_spellings_give_the_same_feeder(text):
    assert read(text) == read(CASE)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2]", [[-1]]),
        ("x = -2^2", [[-4]]),
        ("x = 2^-1", [[0.5]]),
        ("x = 2^3^2", [[64]]),
        ("x = 8 / 4 / 2 + 2 * 3", [[7]]),
        ("x = 1./[2 4]", [[0.5, 0.25]]),
        ("x = [sqrt(9) pi]", [[3, math.pi]]),
        ("x = [1 2; 3 4]; x(:, 1) = [7 8]", [[7, 2], [8, 4]]),
        ("x = [1 2]; y = x; y(1, 1) = 5", [[1, 2]]),
    ],
)
def test_arithmetic_follows_matlab(source, expected):
    assert Workspace(TextFile("x.m", source), {}).values["x"].tolist() == expected


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "if 0, mpc.bus(2, PD) = 9; end",
        "for k = 1:2",
        "mpc.bus(end, PD) = 9;",
        "mpc.bus(3, PD) = 9;",
        "mpc.bus(2, :) = [];",
        "mpc.bus(:, [PD QD]) = [1 2];",
        "mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) * [1 0; 0 1];",
        "mpc.bus = mpc.bus';",
        "return; mpc.bus(2, PD) = 9;",
        "function mpc = never_called(mpc)\nmpc.bus(2, PD) = 9;",
        "mpc.dcline = [1 2 1 10 9];",
        "%{\nmpc.bus(2, PD) = 9;",
        "x = [1 2",
    ],
)
def test_a_statement_that_is_not_understood_is_refused_not_skipped(statement):
    assert refusal(read, CASE + statement).place == "line 10"


@pytest.mark.parametrize("statement", ["system('touch made');", "!touch made", "x = fopen('made', 'w');"])
def test_the_file_is_never_run(statement, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "never run" in refusal(read, CASE + statement).mend
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        ("mpc.baseMVA = 10;", "", "whole file", "baseMVA"),
        ("define_constants;", "mpc.baseMVA = '100';", "whole file", "baseMVA"),
        ("mpc.branch =", "mpc.lines =", "whole file", "no mpc.branch"),
        ("2 1 0.5", "1 1 0.5", "line 5", "listed twice"),
        ("2 1 0.5", "2.5 1 0.5", "line 5", "not a bus number"),
        ("2 1 0.5", "2 7 0.5", "line 5", "not a bus type"),
        ("0.5 0.2", "1/0 0.2", "line 5", "PD comes to inf"),
        ("0.5 0.2", "1e308 0.2", "line 5", "PD comes to"),
        ("0.5 0.2", "0.5", "line 5", "12 values where the first has 13"),
        ("0.01 0.02", "0,01 0,02", "line 8", "decimal mark"),
        ("[1 0 0 10", "[3 0 0 10", "line 7", "not in mpc.bus"),
        ("[1 0 0 10", "[2 -1 0 10", "line 7", "draws power"),
        ("1.03", "11", "line 7", "set-point"),
        ("[1 2 0.01", "[1 3 0.01", "line 8", "does not join"),
        ("0.01 0.02", "-0.01 0.02", "line 8", "negative resistance"),
        ("0 4 0 0 0 0", "0 -4 0 0 0 0", "line 8", "negative rating"),
        ("0 4 0 0 0 0", "0 4 0 0 95 0", "line 8", "ratio of 95"),
        (" 0 0 0 0 1 -360 360", "", "line 8", "6 columns"),
    ],
)
def test_bad_data_is_refused_at_its_line(old, new, place, cause):
    problem = refusal(read, replaced(CASE, old, new))
    assert (problem.file, problem.place) == ("small.m", place)
    assert cause in problem.cause


def test_a_further_field_places_the_buses_that_it_lists():
    assert [bus.position for bus in read(CASE + "mpc.bus_xy = [2 3.5 -1];\n").buses] == [None, (3.5, -1)]
