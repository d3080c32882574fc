"""Nodes that have names keep them, from the user's table to the controller and the results."""

import pandas as pd

import twin
from tests.builders import event
from tests.scenarios.road_samples import write_town
from tests.simulators.days import station
from tests.twin.command_line import acting, command, plug_in
from twin.remote.messages import read_action, to_json

FILES = {
    "roads.csv": "from,to,capacity,minutes\nNorth Gate,7,900,5\nNorth Gate,=Mill,900,5\n=Mill,7,900,5\n",
    "places.csv": "node\nNorth Gate\n=Mill\n7\n",
    "trips.csv": "origin,destination,trips\nNorth Gate,7,400\n",
}


def test_a_run_is_steered_closed_and_saved_by_name(tmp_path):
    path = write_town(tmp_path, "table", FILES, [station("=Mill")])
    spec = plug_in(tmp_path / "mine.py", acting("return twin.Action(route_shares={('North Gate', 7): [0, 1]})"))
    command("run", path, "--controller", spec, "--out", tmp_path / "out", "--set", "drivers.behaviour=ideal")
    roads = twin.load_results(tmp_path / "out").roads
    assert roads.groupby("from_node").outflow.sum().index.tolist() == ["=Mill", "North Gate"]
    assert roads[roads.road == "North Gate-=Mill"].outflow.sum() > 300
    assert "=Mill" not in set(pd.read_csv(tmp_path / "out" / "roads.csv").from_node)
    closed = twin.load(path, {"events": [event(0, "road_closure", "North Gate-7")]})
    assert closed.outages(0).road_share.tolist() == [0, 1, 1]


def test_a_remote_controller_names_a_pair_as_it_is_shown():
    shares = {("North Gate", 7): [0.0, 1.0]}
    assert read_action({"route_shares": to_json(shares)}).route_shares == shares
