"""Every public road file loads with its published totals, or is refused for what is really wrong with it."""

import pytest

from scenarios.loading import load
from tests.builders import write
from tests.scenarios.road_samples import heeding, roads_of, trips_of
from tests.scenarios.support import public_data, refusal


def loaded(folder, network, demand=None, pair=None, **keys):
    """Networks that come without trips get those of one `pair`."""
    if pair:
        (folder / "trips.csv").write_text("origin,destination,trips\n{},{},100\n".format(*pair))
    files = {"network": str(public_data(network)), "demand": str(public_data(demand)) if demand else "trips.csv"}
    return heeding(load, write(folder, roads=files | {"routes_per_pair": 1} | keys))


def tntp(folder, name, **keys):
    return loaded(folder, f"tntp/{name}_net.tntp", f"tntp/{name}_trips.tntp", time_unit="min", **keys)


@pytest.mark.parametrize(
    ("name", "nodes", "links", "total"),
    [
        ("SiouxFalls/SiouxFalls", 24, 76, 360_600),
        ("Anaheim/Anaheim", 416, 914, 104_694.4),
        ("Braess-Example/Braess", 4, 5, 6),
    ],
)
def test_tntp_networks_load_whole_and_without_a_warning(tmp_path, name, nodes, links, total):
    scenario, said = tntp(tmp_path, name)
    network = scenario.traffic.network
    assert (len(network.nodes), len(network.roads), said) == (nodes, links, "")
    assert sum(trips_of(scenario).values()) == pytest.approx(total)
    assert all(network.zones.isdisjoint(route.nodes[1:-1]) for route in scenario.traffic.routes)


@pytest.mark.parametrize("name", ["SiouxFalls/SiouxFalls", "Anaheim/Anaheim"])
def test_a_file_of_flows_is_refused_as_what_it_is(tmp_path, name):
    problem = refusal(loaded, tmp_path, f"tntp/{name}_flow.tntp", pair=(1, 2), time_unit="min")
    assert "flows" in problem.cause


def test_sioux_falls_is_the_same_in_gmns_and_in_tntp(tmp_path):
    nodes = str(public_data("tntp/SiouxFalls/SiouxFalls_node.tntp"))
    theirs, _ = tntp(tmp_path, "SiouxFalls/SiouxFalls", nodes=nodes)
    ours, _ = loaded(tmp_path, "gmns/Sioux_Falls", "gmns/Sioux_Falls/demand.csv")
    assert (roads_of(ours), trips_of(ours)) == (roads_of(theirs), trips_of(theirs))
    assert ours.traffic.network.positions == theirs.traffic.network.positions
    assert len(ours.traffic.network.positions) == 24


def test_two_corridors_take_twenty_and_thirty_minutes(tmp_path):
    scenario, _ = loaded(tmp_path, "gmns/Two_Corridor/link.csv", "gmns/Two_Corridor/demand.csv")
    assert roads_of(scenario) == [(1, 3, 4000, 10), (3, 2, 4000, 10), (1, 4, 3000, 15), (4, 2, 3000, 15)]
    assert trips_of(scenario) == {(1, 2): 7000}


def test_arlington_keeps_its_streets_and_leaves_out_its_paths(tmp_path):
    scenario, said = loaded(tmp_path, "gmns/Arlington_Signals", pair=(2, 4))
    assert len(roads_of(scenario)) == 10
    # Mystic Street: two lanes of 500, and an eighth of a mile at 25 mph.
    assert roads_of(scenario)[0] == (2, 6, 1000, 0.3)
    assert "17 of 27 links are not for cars" in said
    assert "2 of 10 links give no number of lanes" in said


def test_the_interchange_is_refused_for_its_feet_and_loads_once_they_are_named(tmp_path):
    problem = refusal(loaded, tmp_path, "gmns/Freeway_Interchange", pair=(12, 3))
    assert "the lengths look like ft" in problem.cause
    scenario, said = loaded(tmp_path, "gmns/Freeway_Interchange", pair=(12, 3), length_unit="ft")
    assert len(roads_of(scenario)) == 12
    assert roads_of(scenario)[2] == pytest.approx((12, 3, 4 * 2000, 60 * 2973.000171 / 5280 / 55))
    assert "12 of 12 links have no capacity" in said
