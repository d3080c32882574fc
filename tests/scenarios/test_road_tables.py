"""Roads and trips from tables: the user's own, and GMNS."""

import pytest

from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from tests.builders import build
from tests.scenarios.road_samples import FILES, FORMATS, ROADS, TRIPS, heeding, roads_of, town, trips_of
from tests.scenarios.support import refusal, replaced, workbook
from tests.simulators.days import series, station, traffic_day


def edited(name, old, new):
    return {name: replaced(FILES[name], old, new)}


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_same_scenario_and_is_saved_whole(tmp_path, kind):
    scenario = town(tmp_path, kind)
    assert (roads_of(scenario), trips_of(scenario)) == (ROADS, TRIPS)
    assert 1 in scenario.traffic.network.positions
    assert scenario.fingerprint == build(tmp_path / "tntp", links=ROADS, trips=TRIPS).fingerprint
    (tmp_path / "saved" / "inputs").mkdir(parents=True)
    for name, content in resolved_files(scenario).items():
        (tmp_path / "saved" / name).write_bytes(content)
    assert load(tmp_path / "saved" / RESOLVED_FILE).fingerprint == scenario.fingerprint


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Town\n\nFrom Node;To Node;Capacity (veh/h);Time [s]\n2,0;3,0;900;90,0\n", {}),
        ("u,v,lanes,lane_capacity,length_m,speed_kph\n2,3,3,300,1250,50\n", {}),
        ("from,to,capacity,length,speed\n,,veh/h,km,m/s\n2,3,900,0.9,10\n", {}),
        ("from,to,capacity,length,speed\n2,3,900,2640,20\n", {"length_unit": "ft", "speed_unit": "mph"}),
        ("from,to,capacity,hours,km\n2,3,900,0.025,77\n", {}),
        ("from,to,capacity,free_flow_time\n2,3,900,90\n", {"time_unit": "s"}),
        ("from,to,km,lanes\n2,3,1,2\n", {"default_speed_kph": 40, "default_lane_capacity_per_hour": 450}),
    ],
)
def test_units_come_from_the_header_or_the_scenario(tmp_path, text, keys):
    files = {"roads.csv": text, "trips.csv": "from,to,volume\n2,3,5\n"}
    assert roads_of(town(tmp_path, "table", files, **keys)) == ROADS[2:]


def test_nodes_and_trips_may_have_a_row_of_units(tmp_path):
    files = edited("places.csv", "y\n", "y\n-,km,km\n") | edited("trips.csv", "trips\n", "trips\n,,[veh/h]\n")
    assert trips_of(town(tmp_path, "table", files)) == TRIPS


def test_one_workbook_may_hold_links_nodes_and_trips(tmp_path):
    links = [("from", "to", "capacity", "minutes"), *ROADS]
    trips = [("from", "to", "trips"), *((*pair, count) for pair, count in TRIPS.items())]
    book = workbook(Links=links, Nodes=[("id", "x", "y"), (1, 0, 0), (2, 0, 1), (3, 1, 1)], Trips=trips)
    scenario = town(tmp_path, "table", {"a.xlsx": book}, network="a.xlsx", nodes="a.xlsx", demand="a.xlsx")
    assert (roads_of(scenario), trips_of(scenario)) == (ROADS, TRIPS)


def test_nodes_may_have_names(tmp_path):
    files = {
        "roads.csv": "from,to,capacity,minutes\nNorth Gate,Mill,900,5\nMill,7,900,5\n",
        "places.csv": "node\nNorth Gate\nMill\n7\n",
        "trips.csv": "origin,destination,trips\nNorth Gate,7,400\nMill,7,0\n",
    }
    scenario = town(tmp_path, "table", files, stations=[station("Mill")])
    assert scenario.traffic.network.road_names == ("North Gate-Mill", "Mill-7")
    assert series(traffic_day(scenario, v2g_invitations=[2], price_per_kwh=[9]), "sessions").sum() > 0
    assert "Did you mean 'Mill'" in refusal(town, tmp_path, "table", files, stations=[station("mil")]).mend


@pytest.mark.parametrize(
    ("kind", "name", "old", "new", "place", "cause"),
    [
        ("table", "roads.csv", "free_flow_minutes", "time", "line 1", "unit of 'time' is not stated"),
        ("table", "roads.csv", "free_flow_minutes", "cost", "line 1", "no column gives"),
        ("table", "roads.csv", "capacity", "capacity_per_day", "line 1", "what 'capacity_per_day' counts"),
        ("table", "roads.csv", "900", "0", "line 3", "capacity of 0"),
        ("table", "roads.csv", "1.5", "-1.5", "line 3", "time is -1.5"),
        ("table", "roads.csv", "1.5", "", "line 3", "no free-flow time"),
        ("table", "roads.csv", "no\n", "maybe\n", "line 3", "neither true nor false"),
        ("table", "roads.csv", "2,3,", "2,4,", "line 3", "node 4 is not in"),
        ("table", "roads.csv", "2,3,", "2,1.2E+11,", "line 3", "not an id"),
        ("table", "roads.csv", "way\n", "way\n,,veh/day,,\n", "line 2", "'capacity' is given as 'veh/day'"),
        ("table", "trips.csv", "trips\n", "trips\n-,-,per day\n", "line 2", "'trips' is given as 'per day'"),
        ("table", "places.csv", "3,1.5", "2,1.5", "line 4", "given twice"),
        ("table", "trips.csv", "2,1,", "1,3,", "line 3", "given twice"),
        ("table", "trips.csv", "40", "-40", "line 3", "negative"),
        ("table", "trips.csv", "2,1,", "2,9,", "line 3", "no road touches"),
        ("table", "trips.csv", "2,1,", "3,1,", "Origin 3", "from 3 to 1 (40 of 160.5 trips)"),
        ("table", "trips.csv", "origin,destination,trips\n", "", "whole file", "no header"),
        ("gmns", "link.csv", "l,all", "l,taxi", "line 3", "whether the use 'taxi'"),
        ("gmns", "link.csv", "directed", "dir_flag", "line 2", "ambiguous"),
        ("gmns", "config.csv", "mile", "furlong", "line 2", "not a known unit"),
        ("gmns", "demand.csv", "20,10", "2,10", "line 3", "zone 2 has trips, but no node"),
    ],
)
def test_a_bad_table_is_refused_at_its_line(tmp_path, kind, name, old, new, place, cause):
    problem = refusal(town, tmp_path, kind, edited(name, old, new))
    assert (problem.file, problem.place) == (str(tmp_path / name), place)
    assert cause in problem.cause


def test_two_way_streets_that_are_listed_in_both_directions_are_not_doubled(tmp_path):
    text = "u,v,oneway,capacity,minutes\n1,2,False,1800,3\n2,1,False,1800,3\n2,3,True,900,1.5\n"
    scenario, said = heeding(town, tmp_path, "table", {"roads.csv": text})
    assert roads_of(scenario) == ROADS
    assert "listed in both directions" in said


def test_a_header_and_a_key_that_disagree_on_a_unit_are_refused(tmp_path):
    assert "is in min, but roads.time_unit says h" in refusal(town, tmp_path, "table", time_unit="h").cause


def test_a_name_among_numbers_needs_a_list_of_nodes(tmp_path):
    files = edited("roads.csv", "2,3,900,1.5,no\n", "2,3,900,1.5,no\n3,l,900,1,no\n")
    assert "node 'l' is a name" in refusal(town, tmp_path, "matrix", files).cause


@pytest.mark.parametrize(("unit", "fitting"), [("km", "mi"), ("foot", "mi")])
def test_lengths_that_do_not_fit_the_coordinates_are_refused_with_the_unit_that_does(tmp_path, unit, fitting):
    files = edited("config.csv", "mile", unit)
    assert f'length_unit = "{fitting}"' in refusal(town, tmp_path, "gmns", files).mend
    assert roads_of(town(tmp_path, "gmns", files, length_unit=fitting)) == ROADS


def test_without_a_config_speeds_are_lengths_an_hour_unless_that_takes_hours(tmp_path):
    scenario, said = heeding(town, tmp_path, "gmns", {"config.csv": None})
    assert roads_of(scenario) == ROADS
    assert "no units are given" in said
    metres = {"config.csv": None, "link.csv": FILES["link.csv"].replace("2.5", "2500").replace("1.25", "1250")}
    assert "37.5 hours" in refusal(town, tmp_path, "gmns", metres).cause


def test_a_gmns_network_may_be_named_by_its_folder(tmp_path):
    assert roads_of(town(tmp_path, "gmns", network=".")) == ROADS


@pytest.mark.parametrize("capacity", ["", "0"])
def test_a_missing_capacity_is_that_of_the_class_and_is_reported(tmp_path, capacity):
    scenario, said = heeding(town, tmp_path, "gmns", edited("link.csv", "2,900,arterial", f"2,{capacity},freeway"))
    assert [road[2] for road in roads_of(scenario)] == [4000, 4000, 900]
    assert "1 of 2 links have no capacity" in said


@pytest.mark.parametrize("row", ["1,900,arterial,WALK;Bike", "1,900,footway,", "0,0,other,"])
def test_links_that_are_not_for_cars_are_left_out(tmp_path, row):
    scenario, said = heeding(town, tmp_path, "gmns", {"link.csv": f"{FILES['link.csv']}b,1,3,0,1,3,{row}\n"})
    assert roads_of(scenario) == ROADS
    assert "1 of 3 links are not for cars" in said


def test_the_nodes_of_a_zone_share_its_trips_unless_one_is_its_centroid(tmp_path):
    files = edited("node.csv", ",20", ",10") | {"demand.csv": "orig_taz,dest_taz,total\n10,30,50\n"}
    scenario, said = heeding(town, tmp_path, "gmns", files)
    assert trips_of(scenario) == {(1, 3): 25, (2, 3): 25}
    assert "several nodes" in said
    files["node.csv"] = "node_id,zone_id,node_type\n1,10,centroid\n2,10,\n3,30,\n"
    scenario = town(tmp_path, "gmns", files)
    assert (trips_of(scenario), scenario.traffic.network.zones) == ({(1, 3): 50}, {1})


def test_ids_that_may_be_zones_or_nodes_are_refused(tmp_path):
    files = {"node.csv": "node_id,zone_id\n1,2\n2,1\n3,3\n"}
    assert "ambiguous" in refusal(town, tmp_path, "gmns", files, demand="trips.csv").cause


def test_unreachable_trips_are_dropped_on_request_and_counted(tmp_path):
    files = {"trips.csv": FILES["trips.csv"] + "3,1,7\n1,99,2.5\n"}
    scenario, said = heeding(town, tmp_path, "table", files, unreachable="drop")
    assert trips_of(scenario) == TRIPS
    assert "from 3 to 1, 1 to 99 (9.5 of 170 trips)" in said


@pytest.mark.parametrize(("unit", "shown"), [("h", "15.0 h"), ("s", "15 s")])
def test_a_time_unit_that_makes_trips_implausible_is_reported(tmp_path, unit, shown):
    _, said = heeding(build, tmp_path, links=[(1, 2, 900, 15)], trips={(1, 2): 9}, roads={"time_unit": unit})
    assert f'takes {shown} at free flow; is roads.time_unit = "{unit}" right?' in said


def test_tntp_needs_a_time_unit(tmp_path):
    problem = refusal(town, tmp_path, "table", {"roads.csv": "<END OF METADATA>\n1 2 900 1 5 ;\n"})
    assert problem.place.endswith("roads.time_unit")


@pytest.mark.parametrize(("minutes", "step"), [(1e14, 60), (4e5, 1)])
def test_too_many_cells_are_refused_before_any_is_made(tmp_path, minutes, step):
    parts = {"links": [(1, 2, 900, 5), (2, 3, 900, minutes)], "trips": {(1, 2): 9}, "roads": {"step_seconds": step}}
    assert "road cells, above the limit" in refusal(build, tmp_path, **parts).cause


def test_zones_that_would_make_too_many_pairs_are_refused(tmp_path):
    files = {
        "roads.csv": "from,to,capacity,minutes\n" + "".join(f"{node},{node + 1},900,1\n" for node in range(1, 1200)),
        "places.csv": "node,zone\n" + "".join(f"{node},{1 + node % 2}\n" for node in range(1, 1201)),
        "trips.csv": "o_zone_id,d_zone_id,volume\n1,2,5\n",
    }
    problem, _ = heeding(refusal, town, tmp_path, "table", files)
    assert "360,000 origin-destination pairs" in problem.cause
