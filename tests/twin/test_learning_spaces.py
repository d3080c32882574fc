"""What the entries of the environment's vectors mean."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twin
from simulators.network_state import NetworkState
from simulators.signals import initial_levers
from tests.builders import SHORT_LINE, build
from tests.simulators.days import battery, generated
from tests.twin.test_learning_cases import everything
from twin.cosim.referee import Referee
from twin.learning.actions import Actions, legal_switching

OPEN = (*SHORT_LINE, 0, False)


def first_observation(scenario):
    with twin.make_env(scenario) as env:
        return env.reset(seed=0)[1]["observation"]


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    scenario = build(tmp_path_factory.mktemp("full"), **everything())
    return scenario, first_observation(scenario)


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    """A chain 1-2-3-4-5 with three ties. 1-2 has no switch, and 2-5 is damaged."""
    lines = [(1, 2), (2, 3), (3, 4), (4, 5), (1, 4, *OPEN), (1, 5, *OPEN), (2, 5, *OPEN), (3, 5, *OPEN)]
    switchable = ["2-3", "3-4", "4-5", "1-4", "1-5", "3-5"]
    grid = {"substation": "available", "switchable_lines": switchable, "damaged_lines": ["2-5"]}
    scenario = build(tmp_path_factory.mktemp("mesh"), loads=dict.fromkeys(range(1, 6), 10), lines=lines, grid=grid)
    return scenario, first_observation(scenario)


def test_every_lever_has_entries(tmp_path):
    crews = {
        "crews": [{"name": "a", "node": 1}],
        "repairs": {"nodes": {"default": 1}},
        "storm": {"line_probability": 1},
    }
    scenario = build(tmp_path, **everything(batteries=[battery(2, 100, 100)]) | crews)
    levers = {name.partition("[")[0] for name in twin.make_env(scenario).action_names}
    assert levers == {"switching", *twin.Action.__dataclass_fields__} - {"open_lines", "close_lines", "plan"}


@pytest.mark.parametrize(
    ("name", "entry", "setting"),
    [
        ("generator_kw[diesel]", 1, 500),
        ("generator_kw[diesel]", 7, 500),
        ("generator_kw[diesel]", -0.5, 150),
        ("generator_kw[diesel]", -0.8, 100),
        ("generator_kw[diesel]", -0.9, 0),
        ("generator_kvar[diesel]", -1, -375),
        ("voltage_pu[diesel]", 0.5, 1.025),
        ("renewable_limit_kw[wind]", -0.25, 150),
        ("renewable_limit_kw[wind]", 0, math.inf),
        ("station_limit_kw[square]", -0.5, 200),
        ("load_share[3]", -0.25, 0.75),
        ("load_share[3]", 0.5, 1),
        ("route_shares[1-3,1]", 0.25, [0.75, 0.25]),
        ("ev_route_shares[1-3,1]", -1, []),
        ("v2g_invitations[square]", 0.5, 10),
        ("v2g_invitations[square]", 1, math.inf),
        ("price_per_kwh[square]", 1, 0.2 + 2 * 8 * math.e / 20),
    ],
)
def test_an_entry_sets_its_lever_as_the_manual_says(full, name, entry, setting):
    scenario, observation = full
    actions = Actions(scenario, None)
    action = actions.decode([entry * (each == name) for each in actions.names], observation, scenario)
    assert list(getattr(action, name.partition("[")[0]).values())[-1] == pytest.approx(setting)


def test_levers_that_are_left_out_are_left_alone(full):
    scenario, observation = full
    assert Actions(scenario, ["load_share"]).decode([-1, 0], observation, scenario) == twin.Action(
        open_lines=[], close_lines=[], load_share={2: 0, 3: 1}
    )


@pytest.mark.parametrize(
    ("scores", "left", "opened", "closed"),
    [
        ({"2-3": -0.5, "1-4": 0.5}, 9, [], []),
        ({"2-3": -0.6}, 9, ["2-3"], []),
        ({"1-4": 0.9, "3-4": -0.1}, 9, ["3-4"], ["1-4"]),
        ({"1-4": 0.9, "3-4": -0.1}, 1, [], []),
        ({"1-4": 0.6, "2-3": 0.7, "3-4": 0.6}, 9, [], []),
        ({"1-4": 0.6, "2-3": -0.7}, 2, ["2-3"], ["1-4"]),
        ({"2-3": -0.6, "4-5": -0.9}, 1, ["4-5"], []),
        ({"1-2": -1, "2-5": 1}, 9, [], []),
    ],
)
def test_switching_follows_the_strongest_wishes_that_are_legal(mesh, scores, left, opened, closed):
    scenario, observation = mesh
    observation = dataclasses.replace(observation, switch_operations_left=left)
    scores = dict.fromkeys(scenario.feeder.line_names, 0) | scores
    assert legal_switching(scenario, observation, scores) == (opened, closed)


@generated(40)
@given(data=st.data())
def test_no_vector_is_refused_and_repeating_one_works_no_switch(mesh, full, data):
    scenario, observation = data.draw(st.sampled_from([mesh, full]))
    actions, referee, network = Actions(scenario, None), Referee(scenario), NetworkState(scenario)
    size = len(actions.names)
    for vector in data.draw(st.lists(st.lists(st.floats(-1.5, 1.5), min_size=size, max_size=size), max_size=5)):
        for _ in range(2):
            orders = referee.judge(actions.decode(vector, observation, scenario), network, initial_levers(scenario))
            network.switch(orders.closed, 0)
            assert not orders.refusals
            closed = frozenset(np.array(scenario.feeder.line_names)[orders.closed].tolist())
            observation = dataclasses.replace(
                observation, closed_lines=closed, switch_operations_left=network.operations_left
            )
        assert orders.operations == 0 or network.operations_left <= 1


def test_the_entries_of_an_observation_are_scaled_as_the_manual_says(tmp_path):
    parts = everything(uncertainty={}, drivers={"behaviour": "ideal"}, grid={"load_profile": [1, 0.5, 0.25, 2]})
    with twin.make_env(build(tmp_path, **parts), forecast_periods=3) as env:
        env.reset()
        vector = env.step(twin.Action(open_lines=["2-3"], voltage_pu={"diesel": 1.05}))[0]
    seen = dict(zip(env.observation_names, vector.tolist(), strict=True))
    # 600 kW feed 800 kW at bus 2. Of 400 trips an hour, half are EVs, and 10 minutes' worth are on the first road.
    on_road, evs = 400 / 6, 200 / 6
    expected = {
        "elapsed": 1 / 4,
        "switch_operations_left": 11 / 12,
        "closed[1-2]": 1,
        "closed[2-3]": 0,
        "loading[1-2]": (500 / 1.05) / (500 / 1.05 + 1000),
        "live[3]": 0,
        "voltage[1]": 0.75,
        "voltage[3]": 0,
        "served[2]": 600 / 1600,
        "shed_emergency[2]": 200 / 1600,
        "generator_p[diesel]": 1,
        "generator_q[diesel]": 0.5,
        "evs_near[square]": evs / (evs + 20),
        "evs_far[square]": 0,
        "vehicles[1-2]": on_road / (on_road + 5000 / 6),
        "load[+0]": 0.25,
        "load[+2]": 1,
        "load[+3]": 0,
        "renewable[wind,+1]": 0.5,
        "ev_demand[+0]": 0.5,
    }
    assert {name: seen[name] for name in expected} == pytest.approx(expected, rel=0.03, abs=1e-4)
