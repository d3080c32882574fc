"""What is refused, and that the run goes on."""

import math

import numpy as np
import pytest

import twin
from tests.builders import build, town
from tests.twin.scripted import Scripted
from twin.cosim.referee import Referee

TRIANGLE = {"loads": {1: 0, 2: 100, 3: 100}, "lines": [(1, 2), (2, 3), (1, 3, 1e-5, 1e-5, 0, False)]}


@pytest.mark.parametrize(
    ("grid", "switching", "reason"),
    [
        ({}, {"close_lines": ["1-3"]}, "loop"),
        ({"damaged_lines": ["1-3"]}, {"open_lines": ["2-3"], "close_lines": ["3-1"]}, "damaged"),
        ({"max_switch_operations": 1}, {"open_lines": ["2-3"], "close_lines": ["1-3"]}, "limit"),
        ({}, {"open_lines": ["2-3", "7-8"]}, "no line '7-8'"),
        ({}, {"open_lines": "2-3"}, "list of line names"),
    ],
)
def test_refused_switching_leaves_every_switch_and_gives_its_reason(tmp_path, grid, switching, reason):
    scenario = build(tmp_path, grid=grid | {"substation": "available"}, **TRIANGLE)
    result = twin.run(scenario, Scripted({1: twin.Action(**switching)}))
    assert (result.summary["rejected_actions"], result.summary["switch_operations"]) == (1, 0)
    assert result.lines.closed.tolist() == [True, True, False] * 12
    (event,) = result.events.itertuples()
    assert (event.minute, event.kind, event.target) == (15, "refused", "switching")
    assert reason in event.reason


def test_operations_count_against_the_limit_of_the_whole_run(tmp_path):
    swap, back = (twin.Action(open_lines=[a], close_lines=[b]) for a, b in (("2-3", "1-3"), ("1-3", "2-3")))
    controller = Scripted({0: swap, 1: swap, 2: back})
    result = twin.run(build(tmp_path, grid={"max_switch_operations": 3}, **TRIANGLE), controller)
    assert [seen.switch_operations_left for seen in controller.seen] == [3, 1, 1, 1]
    assert result.events.kind.tolist() == ["line_opened", "line_closed", "refused"]
    assert controller.seen[3].closed_lines == {"1-2", "1-3"}


@pytest.mark.parametrize(
    ("lever", "value", "reason"),
    [
        ("generator_kw", {"diesle": 1}, "Did you mean 'diesel'"),
        ("generator_kw", {"diesel": 501}, "from 0 to 500"),
        ("generator_kw", {"diesel": math.nan}, "nan"),
        ("generator_kw", {"diesel": "100"}, "not a number"),
        ("generator_kw", [100], "must be a dict"),
        ("load_share", {1: 0.5, 2: -0.1}, "from 0 to 1"),
        ("load_share", {"2": 0.5}, "no '2'"),
        ("price_per_kwh", {"square": math.inf}, "not a number"),
        ("route_shares", {(3, 1): [1]}, "no (3, 1)"),
        ("route_shares", {(1, 3): [0.5]}, "add up to 1"),
        ("ev_route_shares", {(1, 3): 1}, "list of shares"),
        ("plan", {"served_kw": 1}, "must be a Plan"),
    ],
)
def test_a_bad_lever_stays_as_it_was_while_the_others_act(tmp_path, lever, value, reason):
    referee = Referee(build(tmp_path, **town()))
    before = vars(referee.grid) | vars(referee.traffic) | {"plan": None}
    orders = referee.judge(twin.Action(**{lever: value}, voltage_pu={"diesel": np.float32(1.25)}), 0, 0)
    (event,) = orders.events
    assert (orders.rejected, event.target) == (True, lever)
    assert reason in event.reason
    assert np.array_equal((vars(orders.grid) | vars(orders.traffic) | {"plan": orders.plan})[lever], before[lever])
    assert orders.grid.voltage_pu == [1.25]


def test_returning_nothing_is_refused_with_its_reason(tmp_path):
    result = twin.run(build(tmp_path), Scripted({2: None}))
    assert result.events.reason.tolist() == ["act returned NoneType, not an Action"]
