"""The Gymnasium environment is the same loop as `twin.run`, and keeps Gymnasium's rules."""

import copy
import gc
import pickle
import re
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import twin
from simulators.grid.simulator import GridSimulator
from tests.builders import build, write
from tests.twin.scripted import Scripted
from tests.twin.test_learning_cases import QUICK, everything
from twin.learning.episode import Episode
from twin.results.run import TABLES

ID = "twin.learning.environment:V2GTwin-v0"
GUIDE = Path(__file__).parents[2] / "docs/guides/gymnasium.md"
REFERENCE = Path(__file__).parents[2] / "docs/reference/gymnasium.md"


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return build(tmp_path_factory.mktemp("full"), **everything(costs={"fuel_per_l": 1}))


@pytest.fixture
def dark(tmp_path):
    """1000 kW are shed in each of two periods: 250 kWh at 40 $."""
    return build(tmp_path, periods=2, time=QUICK)


def episodes():
    return [thread for thread in threading.enumerate() if thread.name == "episode"]


@pytest.mark.parametrize("left_out", [(), ("stations", "renewables")])
def test_it_passes_gymnasiums_checker(tmp_path, left_out):
    parts = {name: part for name, part in everything(time=QUICK).items() if name not in left_out}
    with twin.make_env(build(tmp_path, **parts)) as env:
        check_env(env)


def test_it_passes_the_checker_with_no_roads_no_source_and_one_period(tmp_path):
    with twin.make_env(write(tmp_path, periods=1), forecast_periods=0) as env:
        check_env(env)


@pytest.mark.parametrize("cost", ["total", "social"])
def test_an_episode_is_the_run_with_the_same_seed_and_actions_and_its_rewards_add_up_to_the_cost(full, cost):
    with twin.make_env(full, cost=cost) as env:
        env.action_space.seed(1)
        fixed = {"v2g_invitations[square]": 1, "price_per_kwh[square]": 1, "renewable_limit_kw[wind]": -0.9}
        drawn = [dict(zip(env.action_names, env.action_space.sample() / 2, strict=True)) for _ in range(4)]
        actions = [list((each | fixed).values()) for each in drawn]
        first, _ = env.reset(seed=7)
        vectors, rewards, terminated, truncated, infos = zip(*map(env.step, actions), strict=True)
    seen = []
    run = twin.run(full, env.as_controller(lambda vector: seen.append(vector) or actions[len(seen) - 1]), seed=7)
    assert all(value for name, value in run.summary["cost"].items() if name != "violations")
    assert sum(rewards) == pytest.approx(-run.summary["cost"][cost], rel=1e-13)
    assert [info["cost"]["travel"] for info in infos] == run.periods.travel_cost.tolist()
    assert (terminated, truncated) == ((False, False, False, True), (False,) * 4)
    np.testing.assert_array_equal(seen, [first, *vectors[:-1]])
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(env.result, table), getattr(run, table), check_exact=True)


def test_zeros_are_hold_and_info_carries_the_controllers_observation(full):
    held = twin.run(full, watcher := Scripted(), seed=2)
    with twin.make_env(full) as env:
        infos = [env.reset(seed=2)[1], *(env.step(np.zeros(env.action_space.shape))[4] for _ in range(4))]
    assert env.result.summary["cost"] == held.summary["cost"]
    observations = [info["observation"] for info in copy.deepcopy(pickle.loads(pickle.dumps(infos)))]
    assert observations == [*watcher.seen, None]
    assert isinstance(observations[0], twin.Observation)
    assert observations[0] != observations[1]


def test_a_plain_action_is_judged_by_the_referee(tmp_path):
    with twin.make_env(build(tmp_path, time=QUICK, grid={"substation": "available"})) as env:
        env.reset()
        _, reward, _, _, info = env.step(twin.Action(load_share={2: 0.75}, open_lines=["8-9"]))
        assert reward == pytest.approx(-250 * 0.25 * 40)
        assert info["refusals"] == {"switching": "the feeder has no line '8-9'"}
        assert env.step(twin.Action())[4]["refusals"] == {}


def test_resets_without_a_seed_meet_new_days_that_can_be_met_again(full):
    with twin.make_env(full) as env:
        days = [env.reset(seed=seed)[1] for seed in (4, None, None, 4, None)]
        assert len({day["seed"] for day in days}) == 3
        assert days[1] == days[4] == env.reset(seed=days[1]["seed"])[1]
        assert days[1]["observation"] != days[2]["observation"]


def test_a_step_outside_an_episode_asks_for_a_reset_and_the_result_outlasts_it(dark):
    with twin.make_env(dark) as env:
        for _ in range(2):
            with pytest.raises(gymnasium.error.ResetNeeded):
                env.step(twin.Action())
            env.reset()
            assert [env.step(twin.Action())[1] for _ in range(2)] == [-10_000, -10_000]
        env.reset()
        assert env.result.summary["cost"]["total"] == 20_000


@pytest.mark.parametrize(
    ("action", "message"),
    [([0], r"shape \(1,\)"), (None, "NoneType"), ("up", "not an array"), ([0, np.nan], r"load_share\[2\] is NaN")],
)
def test_a_malformed_vector_is_bad_input_and_costs_no_period(dark, action, message):
    with twin.make_env(dark) as env:
        env.reset()
        with pytest.raises(twin.InputError, match=message):
            env.step(action)
        assert env.step([0, 0])[4]["observation"].period == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": "socal"}, "Did you mean 'social'"),
        ({"forecast_periods": -1}, "not a number of periods"),
        ({"levers": "switching"}, "not a list"),
        ({"levers": ["load"]}, "no lever 'load'"),
        ({"levers": ["price_per_kwh"]}, "nothing to work. Choose from switching, load_share"),
    ],
)
def test_bad_options_are_refused(dark, options, message):
    with pytest.raises(twin.InputError, match=message):
        twin.make_env(dark, **options)


def test_a_failing_simulator_raises_and_keeps_the_periods_before_it(dark, monkeypatch):
    env = twin.make_env(dark)
    env.reset()
    env.step(twin.Action())
    monkeypatch.setattr(GridSimulator, "step", lambda *_: 1 / 0)
    with pytest.raises(twin.RunFailedError, match="the grid failed in period 1") as caught:
        env.step(twin.Action())
    assert (len(caught.value.result.periods), env.result, episodes()) == (1, None, [])


def test_ctrl_c_in_a_step_ends_the_episode(dark, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    env = twin.make_env(dark)
    env.reset()
    monkeypatch.setattr(Episode, "_next", interrupted)
    with pytest.raises(KeyboardInterrupt):
        env.step(twin.Action())
    assert episodes() == []
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(twin.Action())


@pytest.mark.parametrize("closed", [True, False])
def test_no_thread_outlives_a_reset_a_close_or_the_environment(dark, closed):
    before = set(threading.enumerate())
    env = twin.make_env(dark)
    started = set()
    for _ in range(2):
        env.reset()
        started |= set(threading.enumerate()) - before
        assert len(episodes()) == 1
    if closed:
        env.close()
    else:
        del env
        gc.collect()
    for thread in started:
        thread.join(60)
    assert set(threading.enumerate()) <= before


def test_gymnasium_is_imported_only_when_needed_and_the_interpreter_exits_in_mid_episode(tmp_path):
    script = f"""
import sys
sys.modules["gymnasium"] = None
from twin import *
try:
    make_env("ieee33")
except ImportError as error:
    print(error)
del sys.modules["gymnasium"]
env = make_env({str(write(tmp_path))!r})
env.reset()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "pip install 'v2g-twin[gym]'" in done.stdout


def test_environments_side_by_side_do_not_disturb_each_other(full):
    with gymnasium.make(ID, scenario=full) as alone:
        neutral = np.zeros(alone.action_space.shape, np.float32)
        alone.reset(seed=11)
        expected = [alone.step(neutral)[1] for _ in range(4)]
    envs = gymnasium.make_vec(ID, 2, "sync", scenario=full)
    envs.reset(seed=10)
    rewards = [envs.step(np.array([neutral - 0.3, neutral]))[1][1] for _ in range(5)]
    envs.close()
    assert rewards == [*expected, 0]


def test_environments_work_in_other_processes(dark):
    envs = gymnasium.vector.AsyncVectorEnv([partial(twin.make_env, dark)], context="spawn")
    envs.reset(seed=0)
    infos = [envs.step(np.zeros((1, 2)))[4] for _ in range(2)]
    (result,) = envs.get_attr("result")
    envs.close()
    assert (infos[0]["observation"][0].period, result.summary["cost"]["total"]) == (1, 20_000)


def test_a_controller_cannot_look_at_its_own_day_through_an_environment(dark):
    class Peeking(Scripted):
        def reset(self, scenario, seed):
            twin.make_env(dark).reset(seed=seed)

    with pytest.raises(twin.RunFailedError, match="the very day"):
        twin.run(dark, Peeking())


def test_an_agent_runs_in_a_like_scenario_but_not_in_another(tmp_path, dark, full):
    agent = twin.make_env(dark).as_controller(lambda vector: [0, -0.5])
    supplied = build(tmp_path, periods=1, grid={"substation": "available"})
    assert twin.run(supplied, agent).summary["energy_kwh"]["served"] == pytest.approx(125)
    with pytest.raises(twin.RunFailedError, match="has other buses, lines, generators"):
        twin.run(full, agent)


def test_the_manual_names_every_kind_of_entry(tmp_path):
    env, manual = twin.make_env(build(tmp_path, **everything(format=2))), REFERENCE.read_text()
    kinds = {re.match(r"\w+", name)[0] for name in (*env.observation_names, *env.action_names)}
    assert [kind for kind in kinds if not re.search(rf"`{kind}[\[`]", manual)] == []


def test_the_manuals_example_runs():
    (code,) = re.findall(r"```python\n(.*?)```", GUIDE.read_text(), re.DOTALL)
    exec(code, names := {})
    assert names["env"].result.events.target[0] == "12-22"
