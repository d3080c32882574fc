"""The recipe for Stable-Baselines3 trains, saves, loads and studies. A stand-in takes that library's place."""

import json
import re
import runpy
import sys
from pathlib import Path

import pytest

from tests.builders import write
from tests.twin.test_learning_cases import QUICK

RECIPE = Path(__file__).parents[2] / "examples/ppo_agent.py"
STAND_IN = '''
import json

import numpy as np


class PPO:
    """It plays zeros, and each call of `learn` moves all the entries of its policy by -0.25."""

    def __init__(self, kind=None, env=None, *, seed=None, **keys):
        self.env, self.policy = env, self
        if env:
            self.action = [0] * env.action_space.shape[0]
            env.reset(seed=seed)

    def learn(self, steps, reset_num_timesteps):
        for _ in range(steps):
            if self.env.step(np.zeros(len(self.action)))[2]:
                self.env.reset()
        self.action = [each - 0.25 for each in self.action]

    def predict(self, vector, deterministic):
        return self.action, None

    def save(self, path):
        path.write_text(json.dumps(self.action))

    @classmethod
    def load(cls, path, device):
        model = cls()
        model.action = json.loads(path.read_text())
        return model
'''


@pytest.fixture
def recipe(tmp_path, monkeypatch, capsys):
    """Runs the script on two periods in which 1000 kW are supplied. Shedding all of it would cost 20,000 $."""
    path = write(tmp_path, periods=2, time=QUICK, grid={"substation": "available"})
    (tmp_path / "stable_baselines3.py").write_text(STAND_IN)
    (tmp_path / "torch.py").write_text("def set_num_threads(count): ...")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", [str(RECIPE), *words, "--scenario", str(path)])
        runpy.run_path(str(RECIPE), run_name="__main__")
        return capsys.readouterr().out

    yield run
    for name in ("stable_baselines3", "torch"):
        sys.modules.pop(name, None)


def test_it_studies_the_agent_that_it_saved_beside_the_untrained_one_in_dollars(recipe):
    assert re.findall(r"Day (\d): 0 \$", recipe("train", "--days", "2")) == ["1", "2"]
    printed = recipe("study", "--against", "hold", "--samples", "2", "--workers", "0")
    scores = dict(re.findall(r"(\w+): a mean score of ([\d,]+) \$; 0 of 2 days failed", printed))
    assert set(scores) == {"trained", "untrained", "random", "hold"}
    assert (scores["trained"], scores["untrained"], scores["hold"]) == ("10,000", "0", "0")
    assert json.loads(Path("ppo/study/summary.json").read_text())["status"] == "finished"


def test_it_says_what_is_missing(recipe, monkeypatch, capsys):
    with pytest.raises(SystemExit):
        recipe("study")
    assert "Run the task train first" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(SystemExit):
        recipe("train")
    assert "error: Stable-Baselines3 is missing" in capsys.readouterr().err
