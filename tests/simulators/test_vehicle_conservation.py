"""No vehicle is made or lost, whatever the roads, stations, drivers and advice, with detours and releases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.builders import build
from tests.simulators.days import generated, series, station, traffic_day

pytestmark = pytest.mark.filterwarnings("ignore:.*the mean trip takes")

MINUTES = st.floats(0.3, 9) | st.sampled_from([0, 0.01, 0.4])


@st.composite
def towns(draw):
    """A ring of roads with chords, so that every pair has a route and queues can block each other."""
    count = draw(st.integers(2, 5))
    nodes = st.integers(1, count)
    pairs = st.tuples(nodes, nodes).filter(lambda pair: pair[0] != pair[1])
    ends = [(node, node % count + 1) for node in range(1, count + 1)] + draw(st.lists(pairs, max_size=4))
    return {
        "format": 2,
        "links": [(*pair, draw(st.sampled_from([20, 200, 900])), draw(MINUTES)) for pair in ends],
        "trips": draw(st.dictionaries(pairs, st.integers(5, 400), min_size=1, max_size=4)),
        "roads": {
            "v2g_share": draw(st.sampled_from([0.3, 1, 0])),
            "demand_profile": [1, 1, 0.2, 0],
            "stuck_minutes": 2,
        },
        "stations": [station(node, plugs=draw(st.integers(1, 6))) for node in draw(st.sets(nodes, max_size=3))],
        "drivers": {
            "behaviour": draw(st.sampled_from(["stochastic", "ideal"])),
            "dwell_minutes": 7,
            "reroute_share": draw(st.sampled_from([1, 0, 0.5])),
            "charge_share": [0.2, draw(st.sampled_from([0.9, 0.25]))],
        },
    }


@pytest.mark.filterwarnings("ignore:.*demand is far beyond the capacity")
@generated(60)
@given(towns(), st.integers(0, 1000), st.sampled_from([np.inf, 2.5]), st.booleans(), st.booleans())
def test_vehicles_are_conserved_at_every_step(tmp_path_factory, town, seed, invitations, disrupted, advised):
    scenario = build(tmp_path_factory.mktemp("town"), **town)
    even = [advised / len(scenario.traffic.pairs[route.pair].routes) for route in scenario.traffic.routes]
    stations = len(town["stations"])
    levers = {"v2g_invitations": [invitations] * stations, "price_per_kwh": [2] * stations}
    if disrupted:
        random = np.random.default_rng(seed)
        levers["capacity_shares"] = random.choice([0, 0.3, 1, 1], (4, len(town["links"])))
        levers["outages"] = random.random((4, stations)) < 0.3
    readings = traffic_day(scenario, seed, route_shares=even, ev_route_shares=even, **levers)
    on_the_way = np.cumsum(series(readings, "departed") - series(readings, "arrived"))
    assert series(readings, "en_route") == pytest.approx(on_the_way, abs=1e-6)
    for reading in readings:
        on_roads = reading.road_vehicles.sum() + reading.road_entry_queue.sum()
        assert reading.positions.vehicles.sum() == pytest.approx(on_roads, abs=1e-5)
        assert min(reading.road_vehicles.min(), reading.road_entry_queue.min()) >= -1e-9
        at_stations = sum(each.queued + len(each.minutes_left) for each in reading.stations)
        assert on_roads + at_stations == pytest.approx(reading.en_route, abs=1e-6)


@generated(40)
@given(towns(), st.integers(0, 1000))
def test_everyone_arrives_once_the_roads_are_open_again(tmp_path_factory, town, seed):
    town["links"] = [(start, end, 5000, minutes) for start, end, _, minutes in town["links"]]
    town["roads"] |= {"demand_profile": [0.3] * 3 + [0] * 13, "step_seconds": 60}
    scenario, random = build(tmp_path_factory.mktemp("town"), periods=16, **town), np.random.default_rng(seed)
    shares = np.ones((16, len(town["links"])))
    shares[:4] = random.choice([0, 1, 1], shares[:4].shape)
    stations = len(town["stations"])
    levers = {"v2g_invitations": [2] * stations, "price_per_kwh": [2] * stations}
    readings = traffic_day(scenario, seed, shares, **levers)
    assert readings[-1].en_route == pytest.approx(0, abs=1e-6)
    # What has left the roads into a node has either arrived there or gone on.
    outflow, (starts, ends, *_) = series(readings, "road_outflow").sum(axis=0), np.array(town["links"]).T
    for node in set(starts) - {node for pair in town["trips"] for node in pair}:
        assert outflow[ends == node].sum() == pytest.approx(outflow[starts == node].sum(), abs=1e-6)


@st.composite
def roundabouts(draw):
    """Every trip goes nearly all the way round, which asks more of the ring than it can carry."""
    count = draw(st.integers(3, 5))
    ring = [(node, node % count + 1, 300, draw(st.floats(1, 2))) for node in range(1, count + 1)]
    return {
        "format": 2,
        "links": [*ring, (1, 3, 200, draw(MINUTES))],
        "trips": {(node % count + 1, node): draw(st.integers(250, 400)) for node in range(1, count + 1)},
        "roads": {"v2g_share": draw(st.sampled_from([0.3, 1, 0])), "demand_profile": [1] + [0] * 23},
        "drivers": {"reroute_share": draw(st.sampled_from([1, 0, 0.5]))},
    }


@generated(12)
@given(roundabouts(), st.integers(0, 1000))
def test_everyone_arrives_from_a_ring_that_locks_while_a_road_closes(tmp_path_factory, town, seed):
    scenario = build(tmp_path_factory.mktemp("ring"), periods=24, **town)
    shares = np.ones((24, len(town["links"])))
    shares[0, -1] = shares[1, seed % len(town["links"])] = 0
    readings = traffic_day(scenario, seed, shares)
    on_the_way = np.cumsum(series(readings, "departed") - series(readings, "arrived"))
    assert series(readings, "en_route") == pytest.approx(on_the_way, abs=1e-6)
    assert on_the_way[-1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("node", [1, 2, 3], ids=["origin", "on the way", "destination"])
def test_every_ev_completes_its_trip_after_serving(tmp_path, node):
    parts = {"links": [(1, 2, 900, 5), (2, 3, 900, 5)], "trips": {(1, 3): 40}, "stations": [station(node, plugs=4)]}
    roads = {"v2g_share": 1, "demand_profile": [1] + [0] * 7}
    scenario = build(tmp_path, periods=8, roads=roads, drivers={"behaviour": "ideal"}, **parts)
    readings = traffic_day(scenario, v2g_invitations=[np.inf])
    assert series(readings, "sessions").sum() == series(readings, "arrived").sum() == 10
    assert series(readings, "road_outflow").sum(axis=0).tolist() == [10, 10]
    assert readings[-1].en_route == 0
