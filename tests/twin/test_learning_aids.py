"""The options for training: compact vectors, scaled rewards, seeds of its own, the solver, and their warnings."""

import pickle
import warnings
from dataclasses import replace
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

import twin
from tests.builders import SHORT_LINE, build, event
from tests.histories import history_text, with_history
from tests.simulators.days import battery
from tests.twin.test_learning_cases import QUICK, everything
from twin.learning.environment import PortableObservation

OPEN = (*SHORT_LINE, 0, False)
COMPACT = {"compact_actions": True, "compact_observations": True}


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """A supplied chain 1-2-3-4 with the tie 1-4. Bus 4 is critical, and damage has cut it off until period 2."""
    return build(
        tmp_path_factory.mktemp("ring"),
        format=2,
        time=QUICK,
        loads={1: 0, 2: 100, 3: 300, 4: 200},
        lines=[(1, 2), (2, 3), (3, 4), (1, 4, *OPEN)],
        grid={"substation": "available", "damaged_lines": ["3-4"], "load_priority": {"default": 0.5, "4": 1}},
        events=[event(2, "line_repair", "3-4")],
    )


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    stations = [
        {"name": name, "node": 2, "bus": 2, "plugs": plugs, "plug_kw": 20} for name, plugs in (("a", 4), ("b", 8))
    ]
    parts = everything(format=2, periods=2, time=QUICK, stations=stations, batteries=[battery(2, 100, 100)])
    return build(tmp_path_factory.mktemp("full"), **parts)


def play(env, entries):
    """Step with these entries and zeros for the rest. Return the vector by name, the reward and the info."""
    assert set(entries) <= set(env.action_names)
    vector, reward, _, _, info = env.step([entries.get(name, 0) for name in env.action_names])
    assert vector in env.observation_space
    assert info["refusals"] == {}
    return dict(zip(env.observation_names, vector.tolist(), strict=True)), reward, info


def test_compact_zeros_are_hold_on_the_solver_that_is_asked_for(full):
    with twin.make_env(full, grid_solver="pgm", scaled_reward=True, **COMPACT) as env:
        env.reset(seed=3)
        rewards = [play(env, {})[1] for _ in range(2)]
    held = twin.run(full, "hold", seed=3, grid_solver="pgm").summary
    assert (env.result.summary["cost"], env.result.summary["provenance"]["grid_solver"]) == (held["cost"], "pgm")
    assert sum(rewards) * env.dollars_per_reward == pytest.approx(-held["cost"]["score"])


def test_one_entry_turns_the_dial_of_every_device_by_its_own_size(full):
    with twin.make_env(full, **COMPACT) as env:
        env.reset(seed=0)
        levers = play(env, {"v2g_invitations[all]": 0.5, "battery_kw[all]": -0.25})[2]["observation"].levers
    sessions = 15 / full.settings.drivers.dwell_minutes
    assert levers.v2g_invitations == pytest.approx({"a": 4 * sessions, "b": 8 * sessions})
    assert list(levers.battery_kw.values()) == [-25]
    kinds = {name.partition("[")[0] for name in env.action_names}
    assert kinds == {"switching", "generator_kw", "load_share", "v2g_invitations", "price_per_kwh", "battery_kw"}
    named = twin.make_env(full, compact_actions=True, levers=["station_limit_kw", "route_shares"])
    assert named.action_names == ("route_shares[all]", "station_limit_kw[all]")


def test_a_class_of_load_shares_one_entry_and_the_reward_is_the_share_of_the_loads_worth_that_is_lost(ring):
    with twin.make_env(ring, scaled_reward=True, **COMPACT) as env:
        env.reset(seed=0)
        seen, reward, info = play(env, {"load_share[priority=0.5]": -0.25})
    # The load is worth (0.5 x 400 + 200) kW x 0.25 h x 40 $/kWh. Bus 4 is dark, and a quarter of the rest is shed.
    assert env.dollars_per_reward == pytest.approx(4000)
    assert (reward, info["cost"]["score"]) == pytest.approx((-250 / 400, 2500))
    assert (seen["served[priority=0.5]"], seen["served[priority=1]"]) == pytest.approx((0.75, 0))
    assert (seen["live[priority=0.5]"], seen["live[priority=1]"], seen["damaged[all]"]) == (1, 0, 0.25)
    assert seen["voltage[lowest]"] == pytest.approx(0.5, abs=1e-3)  # That is 1 pu: the dark bus does not count.


def test_a_class_is_observed_by_the_size_of_its_loads(ring):
    with twin.make_env(ring, compact_observations=True) as env:
        env.reset(seed=0)
        assert play(env, {"load_share[3]": -1})[0]["served[priority=0.5]"] == pytest.approx(100 / 400)


def test_compact_switching_moves_ties_and_closes_a_repaired_line_but_opens_no_other(ring):
    def closed_after(entries):
        return play(env, entries)[2]["observation"].closed_lines - {"1-2", "2-3"}

    with twin.make_env(ring, **COMPACT) as env:
        env.reset(seed=0)
        assert closed_after({"switching[reclose]": -1}) == set()
        assert closed_after({"switching[1-4]": 1, "switching[reclose]": 1}) == {"1-4"}
        assert closed_after({"switching[reclose]": 1}) == {"3-4"}
        play(env, {"switching[1-4]": 1, "switching[reclose]": 0.6})
    assert env.result.periods.switch_operations.tolist() == [0, 1, 2, 0]


def test_the_compact_vectors_do_not_grow_with_the_feeder(tmp_path):
    def names(buses):
        parts = {"loads": dict.fromkeys(range(1, buses + 1), 10), "lines": [(n, n + 1) for n in range(1, buses)]}
        priorities = {str(bus): bus for bus in range(1, buses + 1)}
        env = twin.make_env(build(tmp_path, format=2, grid={"load_priority": priorities}, **parts), **COMPACT)
        return env.action_names, env.observation_names

    small, large = names(8), names(40)
    assert list(map(len, small)) == list(map(len, large))
    assert small[0][-4:] == tuple(f"load_share[priority={low}..{low + 1}]" for low in (1, 3, 5, 7))


def test_a_compact_agent_can_be_sent_to_a_worker_and_acts_as_in_its_environment(ring):
    with twin.make_env(ring, **COMPACT) as env:
        vector, _ = env.reset(seed=0)
        policy = np.full((len(env.action_names), len(vector)), -0.05).dot
        for _ in range(4):
            vector = env.step(policy(vector))[0]
    cost = twin.run(ring, pickle.loads(pickle.dumps(env.as_controller(policy)))).summary["cost"]
    assert cost == env.result.summary["cost"]
    assert cost["shedding"] > 4 * 2000  # Bus 4 alone costs that much, so the agent has shed load.


def test_an_observation_with_phases_can_be_sent_to_another_process(ring):
    with twin.make_env(ring) as env:
        seen = replace(env.reset(seed=0)[1]["observation"], phase_voltage_pu={2: MappingProxyType({1: 0.98})})
    assert pickle.loads(pickle.dumps(PortableObservation.of(seen))).phase_voltage_pu == {2: {1: 0.98}}


def test_no_study_can_have_a_training_seed(tmp_path):
    scenario, days = build(tmp_path, format=2, periods=1, time=QUICK), []
    with twin.make_env(scenario, training_seeds=True) as env:
        for seed in (0, None, 0):
            env.reset(seed=seed)
            env.step(twin.Action())
            days.append(env.result.summary["provenance"]["seed"])
    assert days[0] == days[2] != days[1]
    for day in days:
        with pytest.raises(twin.InputError, match="--seed"):
            twin.study(scenario, ["hold"], seed=day)


def test_training_seeds_warn_that_they_share_a_historys_days_with_a_study(tmp_path):
    errors = np.random.default_rng(0).uniform(-0.2, 0.2, (40, 4, 2))
    scenario = with_history(tmp_path, history_text(errors, ["a", "b"]))
    with pytest.warns(twin.InputWarning, match="the same days of uncertainty.history"):
        twin.make_env(scenario, cost="score", training_seeds=True)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({}, {}, "breaks limits for free, and gains by paying drivers more"),
        ({}, {"cost": "score"}, "pays drivers any price for free"),
        ({"format": 2}, {"cost": "social"}, "breaks limits for free, and pays drivers for free"),
        ({}, {"cost": "score", "levers": ["load_share"]}, None),
        ({"costs": {"compensation_weight": 1}}, {"cost": "score"}, None),
    ],
)
def test_a_cost_with_a_loophole_is_warned_of_but_not_in_the_plain_environment(tmp_path, tables, options, message):
    scenario = build(tmp_path, **everything(**tables))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        twin.make_env(scenario, **options)
        twin.make_env(scenario, scaled_reward=True, **options)
    assert [message in str(each.message) for each in caught] == [True] * bool(message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scaled_reward": 0.001}, "neither True nor False"),
        ({"scaled_reward": True}, "there is no scale"),
        ({"grid_solver": "pgn"}, "Did you mean 'pgm'"),
        ({"grid_solver": "opendss"}, "only a network that is given as a .dss file"),
        ({"compact_actions": True, "levers": ["switching"]}, "nothing to work"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(twin.InputError, match=message):
        twin.make_env(build(tmp_path, loads={1: 0, 2: 0}), **options)


def test_a_step_within_the_day_builds_no_table(ring, monkeypatch):
    with twin.make_env(ring) as env, monkeypatch.context() as patched:
        env.reset(seed=0)
        patched.setattr(pd.DataFrame, "__init__", lambda *_, **__: pytest.fail("a table was built"))
        assert play(env, {})[1] == pytest.approx(-200 * 0.25 * 40)
