"""OpenStreetMap's tags mean the same in GraphML, in a table and in GMNS."""

import csv
import io

import networkx as nx
import pytest

from scenarios.readers.roads.osm import limit_kph
from tests.scenarios.road_samples import heeding, roads_of, town
from tests.scenarios.support import refusal

MILE = 1.609344
STREET = {"length": 1000, "highway": "primary", "lanes": 2, "maxspeed": 60}
"""One minute long, and 1,000 vehicles an hour for each lane."""


def read(folder, name, text, **keys):
    files = {name: text, "trips.csv": "origin,destination,trips\n1,2,0\n"}
    scenario, said = heeding(town, folder, "table", files, network=name, **keys)
    return sorted(roads_of(scenario)), said


def as_graph(folder, edges, kind=nx.MultiDiGraph):
    graph = kind([(u, v, {name: str(value) for name, value in tags.items()}) for u, v, tags in edges])
    return read(folder, "net.graphml", "\n".join(nx.generate_graphml(graph)))


def as_table(folder, edges, ends=("u", "v"), **more):
    rows = [dict(zip(ends, pair, strict=True)) | more | tags for *pair, tags in edges]
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return read(folder, "net.csv", text.getvalue())


@pytest.mark.parametrize(
    ("value", "kph"),
    [
        ("50 km/h", 50), ("20 MPH", 20 * MILE), ("10 knots", 18.52), ("7,5", 7.5), ("DE:zone:20", 20), ("DE:30", 30),
        ("GB:zone20", 20 * MILE), ("UK:nsl_dual", 70 * MILE), ("RU:urban", 60), ("BE-VLG:rural", 70),
        ("DE:living_street", 5), ("RU:living_street", 20), ("DE:trunk", None), ("XX:urban", None), ("0", None),
    ],
)  # fmt: skip
def test_a_speed_limit_is_read_or_not_understood(value, kph):
    assert limit_kph(value) == pytest.approx(kph)


@pytest.mark.parametrize(
    ("tags", "there", "back", "warning"),
    [
        ({}, (1000, 1), (1000, 1), ""),
        ({"oneway": "yes", "length": "1.0E+03"}, (2000, 1), None, ""),
        ({"oneway": "-1"}, None, (2000, 1), ""),
        ({"oneway": "-1", "reversed": False}, (2000, 1), None, ""),
        ({"junction": "roundabout"}, (2000, 1), None, ""),
        ({"junction": "roundabout", "oneway": "no"}, (1000, 1), (1000, 1), ""),
        ({"highway": "motorway", "maxspeed": "none"}, (4000, round(60 / 130, 9)), None, ""),
        ({"lanes": 3, "lanes:forward": 2}, (2000, 1), (1000, 1), ""),
        ({"lanes": 3, "lanes:forward": 2, "reversed": True}, (1000, 1), (2000, 1), ""),
        ({"lanes": 5, "lanes:both_ways": 1, "maxspeed:backward": 30}, (2000, 1), (2000, 2), ""),
        ({"lanes": ["6", "4"], "maxspeed": ["DE:urban", "70"]}, (2000, 1), (2000, 1), ""),
        ({"highway": ["ramp", "primary"], "maxspeed": ""}, (1000, 1.2), (1000, 1.2), "have no speed"),
        ({"oneway": "reversible"}, (1000, 1), (1000, 1), "1 of 1 links change their direction"),
        ({"oneway": "often"}, (1000, 1), (1000, 1), "'oneway' that is not understood, and is ignored ('often')"),
        ({"lanes": "4;many"}, (2000, 1), (2000, 1), "'lanes' that is not understood, and is ignored ('many')"),
        ({"maxspeed": "30;signals"}, (1000, 2), (1000, 2), "not understood, and is ignored ('signals')"),
        ({"highway": "lane"}, (800, 1), (800, 1), "counts as tertiary ('lane')"),
    ],
)
def test_a_way_gives_the_same_roads_as_an_edge_and_as_a_row(tmp_path, tags, there, back, warning):
    edges = [(1, 2, STREET | {"oneway": "", "from": 1} | tags)]
    expected = [(*ends, *road) for ends, road in (((1, 2), there), ((2, 1), back)) if road]
    for roads, said in (as_graph(tmp_path, edges, nx.MultiGraph), as_table(tmp_path, edges, osmid=7)):
        assert roads == expected
        assert warning in said
        assert ("not understood" in said) == ("not understood" in warning)


@pytest.mark.parametrize(("turned", "capacity"), [((False, True), 2000), (("", ""), 1000)])
def test_both_directions_of_osmnx_take_their_own_lanes_if_it_says_which_is_reversed(tmp_path, turned, capacity):
    street = STREET | {"oneway": False, "lanes": 3, "lanes:forward": 2, "travel_time": 90}
    edges = [(*ends, street | {"reversed": each}) for ends, each in zip([(1, 2), (2, 1)], turned, strict=True)]
    edges += [(2, 2, edges[0][2]), (2, 3, edges[0][2] | {"highway": ["primary", "steps"]})]
    for roads, said in (as_graph(tmp_path, edges), as_table(tmp_path, edges, key=0)):
        assert roads == [(1, 2, capacity, 1.5), (2, 1, 1000, 1.5)]
        assert ("the lower counts" in said) == (capacity == 1000)


@pytest.mark.parametrize(
    ("oneway", "capacity", "warning"), [("-1", 2000, "turned round"), ("no", 1000, "no edge back")]
)
def test_a_directed_edge_keeps_its_direction_and_a_tag_that_differs_is_reported(tmp_path, oneway, capacity, warning):
    roads, said = as_graph(tmp_path, [(1, 2, STREET | {"oneway": oneway})])
    assert roads == [(1, 2, capacity, 1)]
    assert warning in said


def test_osm2gmns_gives_metres_and_the_lanes_of_one_direction(tmp_path):
    link = {"directed": 1, "length": 1000, "facility_type": "primary", "free_speed": 30, "lanes": 2}
    merged = link | {"facility_type": "primary;residential", "free_speed": "DE:urban", "lanes": "3;2"}
    roads, _ = as_table(tmp_path, [(1, 2, link), (2, 1, merged)], ("from_node_id", "to_node_id"), osm_way_id=7)
    assert roads == [(1, 2, 2000, 2), (2, 1, 1200, 1.2)]


def test_geofabriks_letters_are_directions(tmp_path):
    edges = [(*ends, STREET | {"oneway": letter}) for *ends, letter in [(1, 2, "F"), (2, 3, "T"), (1, 3, "B")]]
    assert [road[:2] for road in as_table(tmp_path, edges, osmid=7)[0]] == [(1, 2), (1, 3), (3, 1), (3, 2)]


def test_a_table_of_ones_own_keeps_its_lanes_each_way_and_its_units(tmp_path):
    text = "from,to,two_way,highway,lanes,miles,maxspeed\n1,2,yes,primary,2,1,20;40\n"
    assert read(tmp_path, "net.csv", text, speed_unit="mph")[0] == [(1, 2, 2000, 2), (2, 1, 2000, 2)]
    assert "not a number" in refusal(read, tmp_path, "net.csv", text.replace("y,2", "y,two"), speed_unit="mph").cause
