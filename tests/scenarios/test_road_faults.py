"""Road files that are easy to misread, or to refuse for no good reason, and others of the same kinds."""

import pytest

from scenarios.loading import load
from tests.scenarios.road_samples import FILES, ROADS, heeding, roads_of, town, trips_of
from tests.scenarios.support import REPOSITORY, refusal, replaced
from tests.simulators.days import series, traffic_day

MILE = 1.609344


def fault(name, **keys):
    path = REPOSITORY / "tests" / "faults" / name / "scenario.toml"
    return heeding(load, path, {f"roads.{key}": value for key, value in keys.items()})


def names_of(scenario):
    return " ".join(scenario.traffic.network.road_names)


def test_streets_that_are_listed_both_ways_are_not_doubled_beside_one_that_is_not():
    scenario, said = fault("twoway_mixed")
    assert names_of(scenario) == "1-2 2-1 2-3 3-2 3-4 4-3"
    assert "4 of 5 two-way links are listed in both directions" in said


@pytest.mark.parametrize(
    ("back", "names"),
    [("2,1,yes,9", "1-2 2-1 2-1#2 1-2#2 2-3 3-2"), ("2,1,no,3", "1-2 2-1 2-1#2 2-3 3-2")],
)
def test_a_row_back_that_is_another_street_stays_and_is_reported(tmp_path, back, names):
    text = f"from,to,two_way,minutes,capacity\n1,2,yes,3,900\n{back},900\n2,3,yes,1,900\n"
    scenario, said = heeding(town, tmp_path, "table", {"roads.csv": text})
    assert names_of(scenario) == names
    assert "parallel streets" in said


def test_names_that_differ_in_case_are_both_named():
    assert "('Market' and 'market')" in fault("node_name_case")[1]


@pytest.mark.parametrize(("kind", "name"), [("graphml", "town.graphml"), ("sumo", "town.net.xml")])
def test_names_that_differ_in_spacing_are_reported_in_xml(tmp_path, kind, name):
    text = FILES[name]
    for key in ("id", "source", "target", "from", "to"):
        text = text.replace(f' {key}="1"', f' {key}="Old Mill"').replace(f' {key}="3"', f' {key}="OldMill"')
    _, said = heeding(town, tmp_path, kind, {name: text, "trips.csv": "from,to,trips\nOld Mill,2,5\n"})
    assert "('Old Mill' and 'OldMill')" in said


NAMED = {
    "roads.csv": "from,to,capacity,minutes\nGate,Mill,900,5\nMill,Quay,900,5\n",
    "places.csv": "node,zone\nGate,North\nMill,South\nQuay,South\n",
    "trips.csv": "from_node,to_node,trips\nGate,Mill,5\nGate,Quay,5\n",
}


@pytest.mark.parametrize(
    ("name", "text", "both"),
    [
        ("trips.csv", "from_node,to_node,trips\nGate,Mill,5\nGate,quay,5\n", "'Quay' and 'quay'"),
        ("trips.csv", "from_zone,to_zone,trips\nNorth,South,5\nNorth,south,5\n", "'South' and 'south'"),
        ("places.csv", NAMED["places.csv"] + "MILL,South\n", "'MILL' and 'Mill'"),
        ("places.csv", "node,zone\nGate,North\nMill,South\nQuay,south\n", "'South' and 'south'"),
    ],
)
def test_a_name_that_another_file_spells_otherwise_is_reported(tmp_path, name, text, both):
    assert both in heeding(town, tmp_path, "table", NAMED | {name: text}, unreachable="drop")[1]


@pytest.mark.parametrize("name", ["roads.csv", "trips.csv"])
def test_a_refused_name_is_given_its_other_spelling(tmp_path, name):
    files = NAMED | {name: replaced(NAMED[name], "Quay", "quay")}
    assert "Did you mean 'Quay'" in refusal(town, tmp_path, "table", files).mend


@pytest.mark.parametrize("network", ["links.csv", "net.graphml"])
def test_a_street_of_two_lanes_has_one_each_way(network):
    assert roads_of(fault("table_lanes_doubled", network=network)[0]) == [(1, 2, 1000, 6), (2, 1, 1000, 6)]


def test_a_merged_edge_takes_its_lowest_class():
    assert roads_of(fault("mixed_class")[0]) == [(1, 2, 600, 2), (2, 3, 300, 4), (3, 4, 600, 2)]


def test_implicit_speed_limits_are_those_of_their_country():
    scenario, said = fault("maxspeed_implicit")
    limits_kph = [30 * MILE, 30 * MILE, 85, 65, 50, 30, 100, 5, 130, 30 * MILE, 60 * MILE]
    assert [60 / road[3] for road in roads_of(scenario)] == pytest.approx(limits_kph)
    assert "speed" not in said.replace("maxspeed_implicit", "")


def test_a_blank_directed_leaves_the_flag_to_describe_the_shape():
    assert roads_of(fault("gmns_blank_directed")[0]) == [(1, 2, 900, 2.4), (2, 1, 900, 2.4)]


@pytest.mark.parametrize(
    ("header", "flags"), [("directed,dir_flag", (",1", ",-1", ",-1")), ("dir_flag", ("1", "-1", "1"))]
)
def test_a_gmns_flag_is_no_doubt_where_the_file_settles_it(tmp_path, header, flags):
    rows = "1,2,3,1800,{}\n2,1,3,1800,{}\n2,3,1.5,900,{}\n".format(*flags)
    text = f"from_node_id,to_node_id,minutes,capacity_per_hour,{header}\n{rows}"
    assert roads_of(town(tmp_path, "gmns", {"link.csv": text})) == ROADS


def test_the_trips_of_a_zone_without_a_node_are_dropped_on_request():
    scenario, said = fault("zone_without_node")
    assert trips_of(scenario) == {(1, 2): 100}
    assert "5 of 105 trips start or end in a zone that has no node, and are left out (30)" in said
    assert 'unreachable = "drop"' in refusal(fault, "zone_without_node", unreachable="refuse").mend


@pytest.mark.parametrize("text", ["origin,destination,trips\n10,30,7\n10,40,5\n", "to,10,30,40\n10,,7,5\n"])
def test_a_zone_without_a_node_does_not_turn_the_others_into_nodes(tmp_path, text):
    scenario, said = heeding(town, tmp_path, "gmns", {"demand.csv": text}, unreachable="drop")
    assert trips_of(scenario) == {(1, 3): 7}
    assert "5 of 12 trips" in said


def test_a_blank_volume_is_no_trips(tmp_path):
    scenario, said = fault("blank_volume")
    assert trips_of(scenario) == {(1, 2): 40}
    assert "3 of 4 pairs give no number of trips" in said
    assert "no trips" in refusal(town, tmp_path, "table", {"trips.csv": "from,to,trips\n1,2,\n"}).cause


def test_another_column_settles_a_thousands_mark():
    scenario, said = fault("thousands_other_column")
    assert (roads_of(scenario), said) == ([(1, 2, 1800, 3.0006), (2, 1, 900, 1.44)], "")


def test_a_kilometre_of_a_sumo_network_takes_72_seconds():
    scenario, _ = fault("sumo_net")
    assert roads_of(scenario) == [(1, 2, 800, pytest.approx(1000 / 13.89 / 60))]
    assert series(traffic_day(scenario), "arrived").sum() == pytest.approx(100)
