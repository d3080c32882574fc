"""An agent pays for broken limits, sees what has tripped, and can close a tripped line."""

import pytest

import twin
from tests.builders import SHORT_LINE, build
from tests.twin.test_learning_cases import QUICK, everything
from twin.remote.messages import to_json

SUPPLIED = {"substation": "available", "switchable_lines": []}


def feeder(folder, rating_kva, **parts):
    """1,000 kW behind one line that has no switch."""
    return build(folder, periods=3, time=QUICK, lines=[(1, 2, *SHORT_LINE, rating_kva)], grid=SUPPLIED, **parts)


def play(env, **entries):
    vector, reward, _, _, info = env.step([entries.get(name.partition("[")[0], 0) for name in env.action_names])
    return dict(zip(env.observation_names, vector, strict=True)), reward, info


@pytest.mark.parametrize(
    ("format", "cost", "charged"), [(1, None, False), (1, "score", True), (2, None, True), (2, "total", False)]
)
def test_an_overload_lowers_the_reward_where_that_is_the_score(tmp_path, format, cost, charged):
    with twin.make_env(feeder(tmp_path, 800, format=format, protection={"enabled": False}), cost=cost) as env:
        env.reset(seed=0)
        total = sum(play(env)[1] for _ in range(3))
    score = env.result.summary["cost"]["score"]
    assert score > 0
    assert total == pytest.approx(-score * charged)


def test_the_rewards_add_up_to_a_score_with_pay_and_trips(tmp_path):
    parts = everything(format=2, time=QUICK, lines=[(1, 2, *SHORT_LINE, 250), (2, 3)])
    with twin.make_env(build(tmp_path, **parts)) as env:
        env.reset(seed=0)
        total = sum(play(env, generator_kw=1, v2g_invitations=1, price_per_kwh=1, switching=1)[1] for _ in range(4))
    summary = env.result.summary
    assert min(summary["cost"]["v2g_compensation"], summary["cost"]["violations"], summary["protection_trips"]) > 0
    assert total == pytest.approx(-summary["cost"]["score"], rel=1e-12)


def test_an_agent_sees_a_line_trip_and_closes_it_although_it_has_no_switch(tmp_path):
    with twin.make_env(feeder(tmp_path, 400, format=2)) as env:
        env.reset(seed=0)
        seen, _, info = play(env)
        assert (seen["line_tripped[1-2]"], seen["closed[1-2]"], info["protection_trips"]) == (1, 0, 1)
        assert to_json(info["observation"])["tripped"] == ["1-2"]
        seen, _, info = play(env, switching=1, load_share=-0.7)
        assert (seen["line_tripped[1-2]"], seen["served[2]"], info["refusals"]) == (0, pytest.approx(0.3), {})
        seen, _, info = play(env, switching=-1, load_share=-0.7)
        assert (seen["closed[1-2]"], info["refusals"]) == (1, {})


def test_an_agent_sees_a_source_trip(tmp_path):
    # 1,000 kW through 0.15 pu of resistance leave (1 + sqrt(0.4)) / 2 = 0.82 pu.
    site = {"name": "wind", "bus": 2, "capacity_kw": 10, "forecast": 1}
    parts = {"time": QUICK, "lines": [(1, 2, 0.15, 1e-5)], "grid": SUPPLIED, "renewables": [site]}
    with twin.make_env(build(tmp_path, format=2, **parts)) as env:
        env.reset(seed=0)
        low, relieved = play(env)[0], play(env, load_share=-1)[0]
    names = ("renewable_tripped[wind]", "renewable_reconnecting[wind]")
    assert [[seen[name] for name in names] for seen in (low, relieved)] == [[1, 0], [1, 1]]


def test_protection_alone_adds_entries(tmp_path):
    released, unprotected, protected = (
        twin.make_env(feeder(tmp_path, 400, **parts))
        for parts in ({}, {"format": 2, "protection": {"enabled": False}}, {"protection": {"enabled": True}})
    )
    assert (unprotected.observation_names, unprotected.action_names) == (released.observation_names, ("load_share[2]",))
    assert protected.observation_names == (*released.observation_names, "line_tripped[1-2]")
    assert protected.action_names == ("switching[1-2]", "load_share[2]")
