"""Roads from SUMO's .net.xml."""

import gzip
from dataclasses import replace

import pytest

from scenarios import limits
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from tests.scenarios.road_samples import FILES, ROADS, heeding, roads_of, town, trips_of
from tests.scenarios.support import refusal, replaced

NET = FILES["town.net.xml"]
PACKED = gzip.compress(NET.encode())


def edited(folder, *changes, trips=FILES["trips.csv"], **keys):
    text = NET
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return heeding(town, folder, "sumo", {"town.net.xml": text, "trips.csv": trips}, **keys)


def test_junctions_have_their_places_and_the_check_says_what_is_not_read(tmp_path):
    network = town(tmp_path, "sumo").traffic.network
    assert network.positions == {1: (0, 0), 2: (0, 1800), 3: (900, 1800)}
    assert "connections, turn bans, right of way and signals are not read" in network.notes


@pytest.mark.parametrize(
    ("permission", "lanes"),
    [
        ('allow="all"', 3), ('allow=""', 3), ('allow="bus passenger"', 3), ('disallow="all"', 2),
        ('disallow="passenger"', 2), ('allow="bus" disallow="truck"', 2),
    ],
)  # fmt: skip
def test_the_lanes_that_a_passenger_car_may_use_count(tmp_path, permission, lanes):
    scenario, _ = edited(tmp_path, ('allow="pedestrian"', permission))
    assert roads_of(scenario)[0] == (1, 2, lanes * 900, 3)


def test_an_edges_type_gives_its_class_and_an_edge_without_cars_is_left_out(tmp_path):
    text = replaced(NET, "highway.secondary", "highway.primary|railway.tram")
    rail = '<edge id="r" from="3" to="1"><lane id="r_0" allow="rail" speed="30" length="9"/></edge>'
    files = {"town.net.xml": replaced(text, "<junction", f"{rail}<junction")}
    scenario, said = heeding(town, tmp_path, "table", files, network="town.net.xml", capacity_scale=2)
    assert [road[2] for road in roads_of(scenario)] == [2 * 2 * 1000, 2 * 2 * 900, 2 * 800]
    assert "1 of 4 links are not for cars" in said


@pytest.mark.parametrize("function", ["normal", "connector"])
def test_an_edge_that_states_its_function_is_a_road(tmp_path, function):
    assert roads_of(edited(tmp_path, ('id="b"', f'id="b" function="{function}"'))[0]) == ROADS


@pytest.mark.parametrize(("direction", "seconds"), [("l", (2 + 8) / 2), ("t", 2)])
def test_a_road_takes_the_mean_time_across_its_junction_but_for_turning_back(tmp_path, direction, seconds):
    pieces = "".join(
        f'<edge id=":2_{n}" function="internal"><lane id=":2_{n}_0" speed="5" length="20"/></edge>' for n in (1, 2)
    )
    turn = "".join(
        f'<connection from="{start}" to="-a" fromLane="{lane}" toLane="0" via="{via}" dir="{direction}"/>'
        for start, lane, via in [("a", 2, ":2_1_0"), (":2_1", 0, ":2_2_0")]
    )
    scenario, _ = edited(tmp_path, ('<edge id="a"', f'{pieces}<edge id="a"'), ("</net>", f"{turn}</net>"))
    assert roads_of(scenario)[0][3] == pytest.approx((178 + seconds) / 60)


def test_signals_and_routes_through_a_banned_turn_are_reported(tmp_path):
    _, said = edited(tmp_path, ('"priority"', '"traffic_light"'), ('fromLane="1"', 'fromLane="1" allow="bus"'))
    assert "the signals of 1 junctions are not read" in said
    assert "1 of 2 routes take a turn that the network does not connect" in said
    assert "(1-2 to 2-3)" in said


@pytest.mark.parametrize("name", ["01", "2.75"])
def test_a_junction_whose_id_looks_like_a_number_stays_apart_and_can_have_trips(tmp_path, name):
    scenario, _ = edited(tmp_path, ('"3"', f'"{name}"'), trips=f"from,to,trips\n1,{name},5\n")
    assert trips_of(scenario) == {(1, name): 5}


def test_a_packed_network_is_read_and_saved_as_it_is(tmp_path):
    scenario = town(tmp_path, "sumo", {"town.net.xml.gz": PACKED}, network="town.net.xml.gz")
    assert roads_of(scenario) == ROADS
    (tmp_path / "saved" / "inputs").mkdir(parents=True)
    for name, content in resolved_files(scenario).items():
        (tmp_path / "saved" / name).write_bytes(content)
    assert (tmp_path / "saved/inputs/town.net.xml.gz").read_bytes() == PACKED
    assert load(tmp_path / "saved" / RESOLVED_FILE).fingerprint == scenario.fingerprint


@pytest.mark.parametrize(
    ("limit", "most", "content", "cause"),
    [("FILE_BYTES", len(NET) - 1, PACKED, "unpacked, it passes the limit"), ("ROADS", 2, NET, "3 roads, above")],
    ids=["bytes", "roads"],
)
def test_the_limits_hold(tmp_path, monkeypatch, limit, most, content, cause):
    monkeypatch.setattr(limits, limit, replace(getattr(limits, limit), most=most))
    assert cause in refusal(town, tmp_path, "sumo", {"town.net.xml": content}).cause


@pytest.mark.parametrize(
    ("key", "content", "said"),
    [
        ("network", "<routes/>", "Name the .net.xml file"),
        ("network", '<edges><edge id="a" from="1" to="2"/></edges>', "netconvert --node-files"),
        ("network", '<?xml version="1.0"?><sumoConfiguration/>', "gives as net-file"),
        ("network", PACKED[:-20], "cannot be unpacked"),
        ("network", gzip.compress(FILES["roads.csv"].encode()), "Unpack it"),
        ("demand", "<routes/>", "name junctions, not edges"),
        ("nodes", "<nodes/>", "needs none"),
    ],
    ids=["routes", "edges", "configuration", "cut off", "packed table", "routes as trips", "nodes"],
)
def test_another_file_is_refused_as_what_it_is(tmp_path, key, content, said):
    assert said in str(refusal(town, tmp_path, "sumo", {"other": content}, **{key: "other"}))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("<net ", '<!DOCTYPE n [<!ENTITY a "aa">]><net ', 2, "document type"),
        ("</net>", "", 16, "not well-formed"),
        ('id="b" from="2"', 'id="b"', 9, "has no 'from'"),
        ('id="-a"', 'id="a"', 7, "given twice"),
        ('<junction id="3"', '<junction id="4"', 9, "no junction '3'"),
        ('<lane id="-a_', '<other id="-a_', 7, "has no lane"),
        ('speed="10" length="900"', 'speed="0" length="900"', 9, "too low"),
        ('length="900"', 'length="-900"', 9, "is -900"),
        ('length="900"', 'length="nan"', 9, "not a number"),
        ('x="900"', 'x="east"', 12, "not a number"),
        ('fromLane="1"', 'fromLane="3"', 13, "has a lane '3'"),
        ('via=":2_0_0"', 'via=":9_0_0"', 13, "no edge ':9_0'"),
    ],
)
def test_a_damaged_network_is_refused_at_its_line(tmp_path, old, new, line, cause):
    problem = refusal(edited, tmp_path, (old, new))
    assert problem.place == f"line {line}"
    assert cause in problem.cause
