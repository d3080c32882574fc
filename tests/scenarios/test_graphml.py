"""Roads from GraphML, as OSMnx saves it."""

import networkx as nx
import pytest

from tests.scenarios.road_samples import FILES, heeding, roads_of, town
from tests.scenarios.support import refusal, replaced

ONE_TRIP = "origin,destination,trips\n1,2,5\n"


def saved(folder, graph, **keys):
    """OSMnx turns every value into text, and hands the graph to NetworkX."""
    for *_, data in graph.edges(data=True):
        data.update({name: str(value) for name, value in data.items()})
    files = {"town.graphml": "\n".join(nx.generate_graphml(graph)), "trips.csv": ONE_TRIP}
    scenario, said = heeding(town, folder, "table", files, network="town.graphml", **keys)
    return roads_of(scenario), said


@pytest.mark.parametrize(
    ("tags", "capacity", "minutes"),
    [
        ({"travel_time": 90.0, "speed_kph": 10, "highway": "motorway", "lanes": "3", "oneway": True}, 6000, 1.5),
        ({"speed_kph": 30.0, "maxspeed": "50", "highway": "primary", "lanes": "3", "oneway": False}, 1500, 2),
        ({"maxspeed": "DE:urban", "highway": "residential", "lanes": "1", "oneway": False}, 600, 1.2),
        ({"maxspeed": ["signals", "60"], "highway": ["tertiary", "primary"], "capacity": 750}, 750, 1),
        ({"highway": "motorway_link", "lanes": "2;1", "oneway": True}, 1500, 1.2),
    ],
)
def test_tags_give_a_roads_capacity_and_time(tmp_path, tags, capacity, minutes):
    roads, _ = saved(tmp_path, nx.MultiDiGraph([(1, 2, {"length": 1000.0} | tags)]))
    assert roads == [(1, 2, capacity, minutes)]


def test_parallel_edges_stay_while_loops_and_paths_go_and_assumptions_are_counted(tmp_path):
    street = {"length": 500, "highway": "residential"}
    edges = [(1, 2, street), (1, 2, street | {"length": 1000}), (2, 2, street), (2, 3, street | {"highway": "footway"})]
    roads, said = saved(tmp_path, nx.MultiDiGraph(edges))
    assert roads == [(1, 2, 600, 1), (1, 2, 600, 2)]
    for counted in ("1 of 4 links are not for cars", "2 of 4 links have no speed", "2 of 4 links have no capacity"):
        assert counted in said


def test_an_undirected_graph_keeps_its_one_way_streets(tmp_path):
    street = {"travel_time": 60, "capacity": 900}
    graph = nx.MultiGraph([(1, 2, street | {"oneway": False}), (2, 3, street | {"oneway": True, "from": 3, "to": 2})])
    assert [road[:2] for road in saved(tmp_path, graph)[0]] == [(1, 2), (2, 1), (3, 2)]


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        ("<graphml ", '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml ', "line 2", "document type"),
        ("<graphml ", '<!DOCTYPE g SYSTEM "trips.csv"><graphml ', "line 2", "document type"),
        ("<graphml ", "<osm ", "line 2", "not <graphml>"),
        ("</graph></graphml>", "", "line 14", "not well-formed"),
        ('<node id="2"/>', "<a>" * 100, "line 8", "levels of nesting"),
        ('<node id="2"/>', '<node id="2"><graph/></node>', "line 8", "not supported"),
        ('<node id="2"/>', '<node id="1"/>', "line 8", "given twice"),
        ('<node id="3"/>', "", "line 11", "no node 3"),
        ('<data key="l">2500</data>', "", "line 9", "no 'length'"),
        ("2500", "-2500", "line 9", "is -2500"),
        ("2500", "__import__('os')", "line 9", "not a number"),
        ('key="s">50', 'key="q">50', "line 9", "no <key>"),
    ],
)
def test_a_bad_graph_is_refused_at_its_line(tmp_path, old, new, place, cause):
    problem = refusal(town, tmp_path, "graphml", {"town.graphml": replaced(FILES["town.graphml"], old, new)})
    assert problem.place == place
    assert cause in problem.cause
