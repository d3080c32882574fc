"""Where buses, nodes and labels go."""

import networkx as nx
import numpy as np
import pytest

from scenarios.equipment import Bus, Line, Substation
from scenarios.feeder import Feeder
from twin.reports.replay.drawing import Box
from twin.reports.replay.feeder_map import island_colours
from twin.reports.replay.layout import automatic_places, given_places, tree_layout
from twin.reports.replay.panel import Space

CHAIN = np.array([(0, 1), (1, 2), (2, 3)])


@pytest.mark.parametrize("seed", range(5))
def test_no_two_buses_of_a_forest_share_a_place_and_no_lateral_runs_over_one(seed):
    graph = nx.random_labeled_tree(150, seed=seed)
    lines = tuple(Line(start, end, 1, 1) for start, end in list(graph.edges)[3:])
    feeder = Feeder(tuple(map(Bus, range(150))), lines, (Substation(7, 1.0),))
    tree = tree_layout(feeder)
    assert (len(set(tree.places)), tree.places[7].imag, len(tree.children)) == (150, 0, len(lines))
    for ends in feeder.ends:
        upper, lower = sorted(tree.places[list(ends)], key=np.imag)
        between = (tree.places.real - upper.real) * (tree.places.real - lower.real) < 0
        assert not (between & (tree.places.imag == upper.imag)).any()


def test_a_files_coordinates_keep_north_up_and_their_proportions():
    """At 60 degrees north, a degree of longitude is half as long as one of latitude."""
    places = given_places([(10.0, 59.99), None, (10.04, 59.99), (10.04, 60.01)], CHAIN)
    assert places - places[0] == pytest.approx([0, 0.01, 0.02, 0.02 - 0.02j], abs=1e-5)
    assert given_places([(0.0, 0.0)] * 4, CHAIN) is None


@pytest.mark.parametrize("side", [4, 26])
def test_a_street_grid_without_coordinates_comes_out_as_a_grid(side):
    ends = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).edges)
    places = automatic_places(side**2, ends)
    off_square = np.abs(np.sin(2 * np.angle(places[ends[:, 0]] - places[ends[:, 1]])))
    assert np.median(off_square) < 0.35
    assert len(set(places.round(6))) == side**2


def test_labels_never_overlap_and_are_dropped_when_there_is_no_room():
    space = Space(Box(0, 0, 200, 200))
    placed = [at for _ in range(9) if (at := space.place(100 + 100j, 40, 12, [8]))]
    assert 2 <= len(placed) < 9
    assert all(abs((a - b).real) >= 39 or abs((a - b).imag) >= 11 for a in placed for b in placed if a != b)


def test_islands_that_live_together_differ_in_colour_however_many_came_before():
    leaders = np.array([[1, leader, np.nan] for leader in range(2, 30)], float)
    codes = island_colours(leaders)
    assert (set(codes[:, 0]), set(codes[:, 2])) == ({1}, {0})
    assert codes[:, 1].min() > 1
