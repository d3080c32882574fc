import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import twin
from tests.twin.command_line import acting, command, plug_in
from tests.twin.studies import sunny

SITES = [
    {"name": "sun", "bus": 2, "capacity_kw": 1000, "forecast": [0.2, 0.2, 0.2, 0.1]},
    {"name": "wind", "bus": 2, "capacity_kw": 1000, "forecast": [0.1, 0.1, 0.1, 0.2]},
]


class Lagging(twin.Controller):
    """Serves what the period before could have supplied, so only a fall in the sun costs it an emergency."""

    def reset(self, scenario, seed):
        assert not scenario.settings.uncertainty.day
        self.before = 300

    def act(self, observation):
        share, self.before = (500 + self.before) / 1000, observation.renewable_kw["sun"]
        return twin.Action(load_share={2: share})


def test_the_worst_day_of_a_shortage_spends_the_budget_on_the_largest_site_first(case):
    scenario = sunny(Path("sun"), periods=4, renewables=SITES)
    result = twin.stress(scenario, "hold", evaluations=12, workers=0)
    day = result.scenario.settings.uncertainty.day
    assert [*day["sun"], *day["wind"]] == pytest.approx([0, -0.15, -0.15, -0.05, 0, -0.05, -0.05, -0.15])
    found = result.summary["stress"]
    assert found["worst"] == result.summary["cost"]["social"]
    assert found["worst"] - found["forecast"] == pytest.approx(3 * (30 + 5) * 0.25 * 120, rel=1e-3)


def test_the_search_finds_the_swings_that_fool_a_controller(case):
    scenario = sunny(Path("sun"), periods=5)
    result = twin.stress(scenario, Lagging, figure="energy_kwh.shed_emergency", evaluations=16, workers=0)
    assert result.summary["stress"]["worst"] == pytest.approx(2 * 90 * 0.25, abs=0.05)


def test_the_saved_day_replays_and_needs_no_other_policy(case):
    scenario = sunny(Path("sun"), periods=3, planning={"training_passes": 1})
    command("train", scenario, "--time-limit", 0, "--out", "own.policy")
    arguments = ("--policy", "own.policy", "--evaluations", 3, "--workers", 0, "--out", "out", "--json")
    found = json.loads(command("stress", scenario, *arguments).stdout)["stress"]
    again = json.loads(command(*shlex.split(found["command"])[1:], "--json").stdout)
    assert again["cost"]["social"] == found["worst"] > found["forecast"]


def test_a_day_that_breaks_the_controller_is_the_worst(case):
    mine = plug_in("mine.py", acting("assert observation.renewable_kw['sun'] <= 300", "return twin.Action()"))
    outcome = command("stress", sunny(Path("sun")), "--controller", mine, "--workers", 0, "--out", "out")
    assert "could not be run" in outcome.stderr
    assert json.loads(Path("out/summary.json").read_text())["status"] == "failed"


def test_a_set_of_one_day_is_said_to_be_so(case):
    with pytest.warns(twin.InputWarning, match="holds only the forecast"):
        assert twin.stress(case, "hold", workers=0).summary["stress"]["evaluations"] == 1


def test_a_given_day_comes_whatever_the_seed(case):
    scenario = twin.load(sunny(Path("sun")), {"uncertainty.day.sun": [0.5, -1]})
    for seed in (0, 1):
        available = twin.run(scenario, "hold", seed=seed, grid_solver="pgm").renewables["available_kw"]
        assert available.to_numpy() == pytest.approx(np.array([450, 0]))


@pytest.mark.parametrize(
    ("day", "said"),
    [({"sunn": [0, 0]}, "Did you mean 'sun'"), ({"sun": [0]}, "1 errors for 2"), ({"sun": [0, -2]}, "-2")],
)
def test_a_day_that_does_not_fit_is_refused(case, day, said):
    with pytest.raises(twin.InputError, match=said):
        twin.load(sunny(Path("sun")), {"uncertainty.day": day})
