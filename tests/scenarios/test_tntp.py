import pytest

from scenarios.readers.roads import tntp
from scenarios.readers.text import TextFile, read_text
from tests.scenarios.support import public_data, refusal, replaced

NETWORK = "<NUMBER OF LINKS> 2\n<END OF METADATA>\n~ a comment\n\t1\t2\t1800 7 30 0.15 4 ;\n2 3 900 7 90 0.15 4;\n"
TRIPS = "<TOTAL OD FLOW> 60\n<END OF METADATA>\nOrigin 1\n 1 : 0.0; 2 : 10; 3 : 20;\nOrigin\t2\n 3 : 30;\n"


def read_network(text, unit="min"):
    return tntp.read_network(TextFile("net.tntp", text), unit, 1)


def read_trips(text):
    return tntp.read_trips(TextFile("trips.tntp", text), read_network(NETWORK))


@pytest.mark.parametrize(
    ("name", "nodes", "links", "zones", "pairs", "total"),
    [
        ("SiouxFalls/SiouxFalls", 24, 76, 0, 528, 360_600),
        ("Anaheim/Anaheim", 416, 914, 38, 1406, 104_694.4),
        ("Braess-Example/Braess", 4, 5, 0, 1, 6),
    ],
)
def test_published_networks_have_their_published_sizes(name, nodes, links, zones, pairs, total):
    network = tntp.read_network(read_text(public_data(f"tntp/{name}_net.tntp")), "min", 1)
    trips = tntp.read_trips(read_text(public_data(f"tntp/{name}_trips.tntp")), network)
    assert (len(network.nodes), len(network.roads), len(network.zones), len(trips)) == (nodes, links, zones, pairs)
    assert sum(trips.values()) == pytest.approx(total)


@pytest.mark.parametrize("kind", ["flow", "node", "trips"])
def test_another_file_of_the_family_is_not_taken_for_the_network(kind):
    refusal(tntp.read_network, read_text(public_data(f"tntp/SiouxFalls/SiouxFalls_{kind}.tntp")), "min", 1)


@pytest.mark.parametrize(("unit", "minutes"), [("s", [0.5, 1.5]), ("min", [30, 90]), ("h", [1800, 5400])])
def test_free_flow_times_become_minutes(unit, minutes):
    assert [road.free_flow_minutes for road in read_network(NETWORK, unit).roads] == pytest.approx(minutes)


def test_pairs_without_trips_are_left_out():
    assert read_trips(TRIPS) == {(1, 2): 10, (1, 3): 20, (2, 3): 30}


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        ("LINKS> 2", "LINKS> 3", "line 1", "announces 3 links but lists 2"),
        ("900 7", "1 900 7", "line 5", "8 values where the first has 7"),
        ("90 0.15 4;", "9", "line 5", "5 values where the first has 7"),
        ("900 7 90 0.15 4", "900", "line 5", "at least 5 values"),
        ("4 ;\n", "4 ; ", "line 4", "goes on after"),
        ("900", "900,5", "line 5", "not a number"),
        ("900", "nan", "line 5", "not a number"),
        ("900", "1e308", "line 5", "too large"),
        ("900", "0", "line 5", "capacity of 0"),
        ("7 90", "7 -90", "line 5", "time of -90"),
        ("2 3 900", "2 C 900", "line 5", "not a node"),
        pytest.param("2 3 900", f"2 {'3' * 5000} 900", "line 5", "not a node", id="endless node"),
        (NETWORK, "", "whole file", "no roads"),
    ],
)
def test_a_bad_network_is_refused_at_its_line(old, new, place, cause):
    problem = refusal(read_network, replaced(NETWORK, old, new))
    assert (problem.file, problem.place) == ("net.tntp", place)
    assert cause in problem.cause


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        (" 3 : 30;", "", "line 1", "announces 60 trips but lists 30"),
        ("Origin 1", "", "line 4", "under an origin"),
        ("3 : 20", "2 : 20", "line 4", "given twice"),
        ("3 : 20", "3 : -20", "line 4", "negative"),
        ("3 : 20", "9 : 20", "line 4", "no road touches"),
        ("10; 3", "10 3", "line 4", "not a number"),
        (TRIPS, "", "whole file", "no trips"),
    ],
)
def test_a_bad_trip_table_is_refused_at_its_line(old, new, place, cause):
    problem = refusal(read_trips, replaced(TRIPS, old, new))
    assert (problem.file, problem.place) == ("trips.tntp", place)
    assert cause in problem.cause
