"""The node model against what any first-order node model must do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.traffic.cells import node_flows
from tests.simulators.days import generated


def solve(sending, capacity, receiving, fractions):
    approach, road = np.nonzero(fractions)
    return node_flows(sending, capacity, receiving, approach, road, fractions[approach, road])


@st.composite
def junctions(draw):
    """Sending flows, capacities, receiving flows, and turning fractions of which a part may leave the network."""

    def whole(size, low, high):
        return np.array(draw(st.lists(st.integers(low, high), min_size=size, max_size=size)), float)

    approaches, roads = draw(st.integers(1, 5)), draw(st.integers(1, 5))
    capacity = whole(approaches, 1, 30)
    weights = whole(approaches * (roads + 1), 0, 3).reshape(approaches, -1)
    fractions = weights[:, :-1] / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    return capacity * whole(approaches, 0, 4) / 4, capacity, whole(roads, 0, 12), fractions


def test_room_that_a_blocked_approach_cannot_use_goes_to_its_rival():
    # The first approach is held to 4 by the second road, so it takes only 2 of the first road's 10.
    flow = solve(np.full(2, 20.0), np.full(2, 20.0), np.array([10.0, 2.0]), np.array([[0.5, 0.5], [1.0, 0.0]]))
    assert flow == pytest.approx([4, 8])


@generated(300)
@given(junctions())
def test_flows_keep_within_demand_and_supply(junction):
    sending, _, receiving, fractions = junction
    flow = solve(*junction)
    assert np.all((flow >= 0) & (flow <= sending + 1e-9))
    assert np.all(flow @ fractions <= receiving + 1e-9)


@generated(300)
@given(junctions())
def test_an_approach_is_held_only_by_a_full_road_on_which_no_rival_has_a_larger_share(junction):
    sending, capacity, receiving, fractions = junction
    flow = solve(*junction)
    full, share = flow @ fractions >= receiving - 1e-9, flow / capacity
    for held in np.flatnonzero(flow < sending - 1e-9):
        roads = np.flatnonzero(full & (fractions[held] > 0))
        assert any(share[held] >= share[fractions[:, road] > 0].max() - 1e-9 for road in roads)


@generated(300)
@given(junctions())
def test_flows_do_not_change_when_a_held_approach_asks_for_its_capacity(junction):
    sending, capacity, receiving, fractions = junction
    flow = solve(*junction)
    queued = np.where(flow < sending - 1e-9, capacity, sending)
    assert solve(queued, capacity, receiving, fractions) == pytest.approx(flow, abs=1e-9)
