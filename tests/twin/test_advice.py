"""Route advice beside drivers who choose for themselves, in whole runs."""

from pathlib import Path

import pytest

import twin
from tests.builders import build
from tests.simulators.days import IDEAL
from tests.twin.scripted import Scripted

PARALLEL = Path(__file__).parents[1] / "faults/parallel_links/scenario.toml"


@pytest.mark.parametrize("plant", ["twin", "model"])
@pytest.mark.parametrize("reroute_share", [0, 1])
def test_two_equal_roads_carry_their_trips_at_free_flow(plant, reroute_share):
    scenario = twin.load(PARALLEL, {"format": 2, "drivers.reroute_share": reroute_share, "planning.margins": False})
    summary = twin.run(scenario, "hold", plant=plant).summary
    assert summary["vehicles"]["vehicle_hours"] == pytest.approx(1600 * 5 / 60, rel=1e-3)


def test_advice_holds_until_it_is_taken_back(tmp_path):
    parts = {"links": [(1, 2, 900, 5), (1, 2, 900, 5)], "trips": {(1, 2): 400}, "roads": {"v2g_share": 0}}
    scenario = build(tmp_path, format=2, periods=4, drivers=IDEAL, **parts)
    controller = Scripted({1: twin.Action(route_shares={(1, 2): [1, 0]}), 3: twin.Action(route_shares={(1, 2): []})})
    result = twin.run(scenario, controller)
    [road] = scenario.routes(1, 2)[1].roads
    second = result.roads[result.roads.road == scenario.traffic.network.road_names[road]]
    assert second.vehicles.tolist()[2::3] == pytest.approx([400 / 2 / 12, 0, 0, 400 / 2 / 12])
    assert [seen.levers.route_shares[1, 2] for seen in controller.seen] == [(0.5, 0.5)] * 2 + [(1, 0)] * 2
    assert result.summary["rejected_actions"] == 0
