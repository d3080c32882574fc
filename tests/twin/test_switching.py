"""Which switching is allowed."""

import pytest

from scenarios.events import Change
from simulators.network_state import NetworkState
from simulators.signals import Action, initial_levers
from tests.builders import build
from twin.cosim.referee import Referee, RefusedError, switched


@pytest.fixture
def ring(tmp_path):
    """Buses 1 to 4 in a ring that is open at 1-4, with a damaged spur to 5 and no switch on 1-2."""
    grid = {"open_lines": ["1-4"], "damaged_lines": ["4-5"], "switchable_lines": ["2-3", "3-4", "1-4", "4-5"]}
    lines = [(1, 2), (2, 3), (3, 4), (1, 4), (4, 5)]
    return build(tmp_path, loads=dict.fromkeys(range(1, 6), 10), lines=lines, grid=grid)


def switch(scenario, closed, to_open, to_close, allowed):
    network = NetworkState(scenario)
    network.closed, network.operations_left = closed, allowed
    return switched(network, to_open, to_close)


def test_an_exchange_of_lines_is_judged_as_a_whole(ring):
    closed = ring.initially_closed.copy()
    assert switch(ring, closed, ["3-2"], ["1-4"], allowed=2).tolist() == [True, False, True, True, False]
    assert closed.tolist() == [True, True, True, False, False]


def test_asking_for_the_present_state_is_no_operation(ring):
    after = switch(ring, ring.initially_closed, ["1-4", "4-5"], ["1-2"], allowed=0)
    assert after.tolist() == ring.initially_closed.tolist()


def test_a_line_named_twice_is_one_operation(ring):
    assert not switch(ring, ring.initially_closed, ["2-3", "3-2"], [], allowed=1)[1]


@pytest.mark.parametrize(
    ("to_open", "to_close", "reason"),
    [
        ([], ["1-4"], "close a loop"),
        ([], ["4-5"], "4-5 is damaged"),
        (["1-2"], [], "1-2 has no switch"),
        (["2-3", "3-4"], ["1-4"], "takes 3, with 2 left"),
        (["2-3"], ["3-2"], "both opened and closed"),
        (["2-4"], [], "no line '2-4'"),
        ([7], [], "no line 7"),
    ],
)
def test_forbidden_switching_is_refused_with_its_reason(ring, to_open, to_close, reason):
    with pytest.raises(RefusedError, match=reason):
        switch(ring, ring.initially_closed, to_open, to_close, allowed=2)


def test_the_plant_can_damage_and_repair_a_line_that_no_event_names(ring):
    network = NetworkState(ring)
    (trip,) = network.undergo([Change(0, "line", 1, 0.0)], minute=5)
    assert (trip.minute, trip.kind, trip.target, network.operations_left) == (5, "line_tripped", "2-3", 12)
    with pytest.raises(RefusedError, match="2-3 is damaged"):
        switched(network, [], ["2-3"])
    assert network.undergo([Change(0, "line", 1, 1.0)], minute=10) == []
    assert not network.closed[1]
    (operation,) = network.switch(switched(network, [], ["2-3"]), minute=15)
    assert (operation.kind, network.closed[1], network.operations_left) == ("line_closed", True, 11)


def test_judging_moves_no_switch(ring):
    network = NetworkState(ring)
    orders = Referee(ring).judge(Action(open_lines=["2-3"]), network, initial_levers(ring))
    assert (orders.closed[1], orders.operations) == (False, 1)
    assert (network.closed[1], network.operations_left) == (True, 12)
