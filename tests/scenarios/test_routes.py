from itertools import islice

import networkx as nx
import numpy as np
import pytest

from scenarios.errors import InputWarning
from scenarios.readers.roads import tntp
from scenarios.readers.text import read_text
from scenarios.roads import Road, RoadNetwork, route_trips
from tests.builders import build
from tests.scenarios.support import public_data, refusal


def routes(roads, pair, zones=()):
    network = RoadNetwork(tuple(Road(start, end, 1000, minutes) for start, end, minutes in roads), frozenset(zones))
    return route_trips(network, {pair: 1}, 5).routes


def test_sioux_falls_routes_are_as_quick_as_those_of_networkx():
    network = tntp.read_network(read_text(public_data("tntp/SiouxFalls/SiouxFalls_net.tntp")), "min", 1)
    trips = tntp.read_trips(read_text(public_data("tntp/SiouxFalls/SiouxFalls_trips.tntp")), network)
    traffic = route_trips(network, trips, 3)
    graph = nx.DiGraph([(road.from_node, road.to_node, {"min": road.free_flow_minutes}) for road in network.roads])
    for pair in traffic.pairs:
        ours = [traffic.routes[index] for index in pair.routes]
        theirs = islice(nx.shortest_simple_paths(graph, pair.origin, pair.destination, "min"), 3)
        assert [route.minutes[-1] for route in ours] == [nx.path_weight(graph, path, "min") for path in theirs]
        assert len({route.nodes for route in ours if nx.is_simple_path(graph, list(route.nodes))}) == 3


@pytest.mark.parametrize("count", [1, 4])
def test_routes_in_a_large_network_are_as_quick_as_those_of_networkx(count):
    random = np.random.default_rng(0)
    streets = nx.convert_node_labels_to_integers(nx.grid_2d_graph(18, 18)).to_directed()
    graph = nx.DiGraph([(*ends, {"min": int(random.integers(0, 9))}) for ends in streets.edges])
    graph.add_edges_from([(400, 0), (401, 400)], min=1)
    network = RoadNetwork(tuple(Road(start, end, 900, data["min"]) for start, end, data in graph.edges(data=True)))
    assert len(network.roads) > 1000
    pairs = [(401, 0), (0, 401), *(tuple(random.choice(324, 2, replace=False).tolist()) for _ in range(12))]
    traffic = route_trips(network, dict.fromkeys(pairs, 1), count)
    for pair in traffic.pairs:
        ends = pair.origin, pair.destination
        theirs = islice(nx.shortest_simple_paths(graph, *ends, "min"), count) if nx.has_path(graph, *ends) else []
        ours = [traffic.routes[index].minutes[-1] for index in pair.routes]
        assert ours == [nx.path_weight(graph, path, "min") for path in theirs]


def test_routes_come_quickest_first_with_the_time_to_each_node():
    found = routes([(1, 3, 10), (1, 2, 2), (2, 1, 2), (2, 3, 3)], (1, 3))
    assert [(route.roads, route.minutes) for route in found] == [((1, 3), (0, 2, 5)), ((0,), (0, 10))]


def test_parallel_roads_are_separate_routes():
    assert [route.roads for route in routes([(1, 2, 9), (1, 2, 4)], (1, 2))] == [(1,), (0,)]


def test_a_connector_of_zero_time_is_a_road():
    assert [route.nodes for route in routes([(1, 2, 0), (2, 3, 4)], (1, 3))] == [(1, 2, 3)]


def test_a_route_may_start_and_end_at_zones_but_passes_none():
    found = routes([(1, 2, 1), (2, 3, 1), (1, 4, 5), (4, 3, 5)], (1, 3), zones={1, 2, 3})
    assert [route.nodes for route in found] == [(1, 4, 3)]


def test_trips_against_a_one_way_road_are_refused(tmp_path):
    assert "no route leads from 2 to 1" in refusal(build, tmp_path, links=[(1, 2, 900, 5)], trips={(2, 1): 10}).cause


def test_trips_that_stay_at_their_node_are_left_out_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="7 trips end where they start"):
        scenario = build(tmp_path, links=[(1, 2, 900, 5)], trips={(1, 1): 7, (1, 2): 10})
    assert list(scenario.traffic.pair_index) == [(1, 2)]
