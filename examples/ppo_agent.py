"""Train an agent with the PPO of Stable-Baselines3, and study it beside the built-in controllers.

Stable-Baselines3 does not come with the twin. Install it with: pip install stable-baselines3
"""

import argparse
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import twin


def environment(scenario):
    """Training and study must make it alike, since an agent only understands the vectors that it learnt with."""
    return twin.make_env(
        scenario,
        cost="score",
        forecast_periods=0,
        grid_solver=None if scenario.feeder.phases else "pgm",
        compact_actions=True,
        compact_observations=True,
        scaled_reward=True,
        training_seeds=True,
    )


def train(scenario, folder, days, seed):
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)  # The networks are too small to gain from more.
    periods, started = scenario.time.periods, time.process_time()
    with environment(scenario) as env:
        # A day gives few steps, so PPO learns after each one, quickly, and looks about ten periods ahead.
        # Its first noise is 0.37, as that of 1 would use up the switch operations at once.
        keys = {"learning_rate": 1e-3, "gamma": 0.9, "gae_lambda": 0.8, "policy_kwargs": {"log_std_init": -1}}
        model = PPO("MlpPolicy", env, n_steps=periods, batch_size=periods, seed=seed, device="cpu", **keys)
        model.save(folder / "untrained.zip")
        for day in range(1, days + 1):
            model.learn(periods, reset_num_timesteps=False)
            model.save(folder / "trained.zip")
            score, seconds = env.result.summary["cost"]["score"], time.process_time() - started
            print(f"Day {day}: {score:,.0f} $ while exploring, after {seconds:.0f} s of processor time", flush=True)


def study(scenario, folder, against, samples, workers):
    from stable_baselines3 import PPO

    env = environment(scenario)
    size = len(env.action_names)

    def saved(name):
        policy = PPO.load(folder / f"{name}.zip", device="cpu").policy
        return env.as_controller(lambda vector: policy.predict(vector, deterministic=True)[0])

    def at_random(vector):
        """The observation seeds the draw, so that each day has other actions and can still be repeated."""
        return np.random.default_rng(vector.view(np.uint32)).uniform(-1, 1, size)

    # The untrained and the random agent show how much of the score was learnt, and how much the levers give away.
    agents = {"trained": saved("trained"), "untrained": saved("untrained"), "random": env.as_controller(at_random)}
    controllers = agents | {name: name for name in against}
    found = twin.study(scenario, controllers, samples=samples, workers=workers, out=folder / "study")
    (point,) = found.summary["points"]
    for label in point["ranking"]:
        own = point["controllers"][label]
        score = own["figures"].get("cost.score", {}).get("mean", np.nan)
        print(f"{label}: a mean score of {score:,.0f} $; {own['failed']} of {samples} days failed")
    for caution in (*(alert["message"] for alert in found.summary["alerts"]), *found.summary["warnings"]):
        print(f"Note: {caution}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", nargs="?", choices=["train", "study"])
    parser.add_argument("--scenario", default="ieee33", help="it is run in format 2")
    parser.add_argument("--folder", type=Path, default=Path("ppo"), help="for the agents and the study")
    parser.add_argument("--days", type=int, default=200, help="of training")
    parser.add_argument("--seed", type=int, default=0, help="of the training")
    parser.add_argument("--against", nargs="*", default=["rddp", "greedy", "hold"], metavar="CONTROLLER")
    parser.add_argument("--samples", type=int, default=30, help="the days of the study")
    parser.add_argument("--workers", type=int, help="of the study")
    given = parser.parse_args()
    if given.task is None:
        parser.print_help()
    elif not find_spec("stable_baselines3"):
        parser.error("Stable-Baselines3 is missing. Install it with: pip install stable-baselines3")
    elif given.task == "train":
        given.folder.mkdir(parents=True, exist_ok=True)
        train(twin.load(given.scenario, {"format": 2}), given.folder, given.days, given.seed)
    elif not (given.folder / "trained.zip").exists():
        parser.error(f"{given.folder} holds no agent. Run the task train first.")
    else:
        study(twin.load(given.scenario, {"format": 2}), given.folder, given.against, given.samples, given.workers)
