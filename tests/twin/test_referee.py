"""What is refused, and that the run goes on."""

import itertools
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from simulators.network_state import NetworkState
from simulators.signals import initial_levers
from tests.builders import build, town
from tests.simulators.days import generated
from tests.twin.scripted import Scripted
from twin.cosim.referee import Referee

TRIANGLE = {"loads": {1: 0, 2: 100, 3: 100}, "lines": [(1, 2), (2, 3), (1, 3, 1e-5, 1e-5, 0, False)]}


def judged(scenario, action):
    return Referee(scenario).judge(action, NetworkState(scenario), initial_levers(scenario))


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
    scenario = build(tmp_path, **town())
    before = initial_levers(scenario) | {"plan": None}
    orders = judged(scenario, twin.Action(**{lever: value}, voltage_pu={"diesel": np.float32(1.25)}))
    (event,) = orders.events
    assert (orders.rejected, event.target) == (True, lever)
    assert reason in event.reason
    assert np.array_equal((orders.levers | {"plan": orders.plan})[lever], before[lever])
    assert orders.levers["voltage_pu"] == [1.25]


def test_returning_nothing_is_refused_with_its_reason(tmp_path):
    result = twin.run(build(tmp_path), Scripted({2: None}))
    assert result.events.reason.tolist() == ["act returned NoneType, not an Action"]


class Unreadable(dict):
    def items(self):
        raise SystemExit("mine")


@pytest.mark.parametrize(
    ("levers", "reason"),
    [
        ({"generator_kw": {"diesel": -math.inf}}, "-inf"),
        ({"generator_kw": {"diesel": 10**400}}, "from 0 to 500"),
        ({"generator_kw": {"diesel": 1j}}, "not a number"),
        ({"generator_kw": {"diesel": np.array([1.0, 2.0])}}, "not a number"),
        ({"generator_kw": {"diesel": np.ma.masked}}, "not a number"),
        ({"generator_kw": {"diesel": pd.NA}}, "not a number"),
        ({"generator_kw": {"diesel": "x" * 10_000}}, "not a number"),
        ({"generator_kw": None}, "must be a dict"),
        ({"generator_kw": Unreadable()}, "reading it raised SystemExit: mine"),
        ({"load_share": pd.Series([0.1, 0.2], [2, 2])}, "has 2 twice"),
        ({"load_share": pd.Series({2: None}, dtype=float)}, "nan"),
        ({"load_share": {"2": 0.5}}, "without quotes"),
        ({"open_lines": itertools.repeat("1-2")}, "list of line names"),
        ({"open_lines": {"1-2": False}}, "list of line names"),
        ({"open_lines": [(1, 2)]}, "no line (1, 2)"),
        ({"plan": twin.Plan(**dict.fromkeys(twin.Plan.__dataclass_fields__, math.nan))}, "nan for 'served_kw'"),
    ],
)
def test_what_cannot_be_read_is_refused_in_a_few_words(tmp_path, levers, reason):
    (event,) = judged(build(tmp_path, **town()), twin.Action(**levers)).events
    assert reason in event.reason
    assert len(event.reason) < 100


@pytest.mark.parametrize(
    ("shares", "expected"),
    [
        (pd.Series({2: 0.25}), 0.25),
        ({np.int64(2): np.float32(0.25)}, 0.25),
        ({2.0: np.array(0.25)}, 0.25),
        ({2: Fraction(1, 4)}, 0.25),
        ({2: Decimal("0.25")}, 0.25),
        ({2: np.False_}, 0),
        ({2: True}, 1),
        ({2: -1e-9}, 0),
    ],
)
def test_the_usual_containers_and_numbers_are_accepted(tmp_path, shares, expected):
    action = twin.Action(load_share=shares, open_lines=pd.Index(["2-1"]), route_shares={(1, 3): pd.Series([True])})
    orders = judged(build(tmp_path, **town()), action)
    assert (orders.rejected, orders.operations, orders.levers["load_share"].tolist()) == (False, 1, [1, expected])


def test_a_condition_that_stands_for_a_number_counts_as_0_or_1(tmp_path):
    action = twin.Action(generator_kw={"diesel": False}, v2g_invitations={"square": True})
    orders = judged(build(tmp_path, **town()), action)
    assert (orders.rejected, *orders.levers["generator_kw"], *orders.levers["v2g_invitations"]) == (False, 0, 1)


def test_an_action_that_is_changed_afterwards_changes_nothing(tmp_path):
    shares, planned = {2: 0.5}, np.array(500.0)
    action = twin.Action(load_share=shares, plan=twin.Plan(**dict.fromkeys(twin.Plan.__dataclass_fields__, planned)))
    orders = judged(build(tmp_path), action)
    shares[2] = planned[...] = 0
    assert (orders.levers["load_share"][1], orders.plan.served_kw) == (0.5, 500)


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.just("1-2"),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from([2, "diesel", "square", (1, 3), None]), inner),
    max_leaves=4,
)


def test_no_action_crashes_the_referee_or_gives_the_plant_a_nan(tmp_path):
    scenario = build(tmp_path, **town())

    @generated(150)
    @given(st.dictionaries(st.sampled_from(list(twin.Action.__dataclass_fields__)), ANYTHING))
    def judge(levers):
        orders = judged(scenario, twin.Action(**levers))
        assert not any(np.isnan(values).any() for values in orders.levers.values())

    judge()
