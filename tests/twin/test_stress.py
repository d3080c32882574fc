import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import twin
from tests.builders import town, write
from tests.twin.command_line import acting, command, plug_in
from tests.twin.scripted import Scripted
from tests.twin.studies import sunny
from twin.studies.stress import Search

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


@pytest.mark.parametrize(
    ("format", "given", "figure"), [(1, None, "cost.social"), (2, None, "cost.score"), (2, *["cost.social"] * 2)]
)
def test_the_scenario_chooses_the_figure_and_the_costs_by_period_add_up_to_it(case, monkeypatch, format, given, figure):
    """The line is weak and the drivers are paid, so the score has all of its parts."""
    told = []
    monkeypatch.setattr(Search, "tell", lambda _, __, badness, by_period: told.append((badness, by_period.sum())))
    parts = town(periods=3, format=format, lines=[(1, 2, 0.12, 1e-5)], uncertainty={"demand_std": 0.1})
    paying = Scripted({0: twin.Action(v2g_invitations={"square": 50}, price_per_kwh={"square": 2})})
    summary = twin.stress(write(Path("town"), **parts), paying, figure=given, evaluations=2, workers=0).summary
    assert min(summary["cost"][part] for part in ("social", "violations", "v2g_compensation")) > 0
    assert summary["stress"]["figure"] == figure
    assert max(told) == pytest.approx([summary["cost"][figure.removeprefix("cost.")]] * 2)


def test_the_terminal_tells_the_alerts_of_the_worst_day(case):
    """The voltage is just inside its band at the forecast, and leaves it when the sun is short."""
    scenario = sunny(
        Path("sun"), format=2, generators=[], lines=[(1, 2, 0.067, 1e-5)], grid={"substation": "available"}
    )
    outcome = command("stress", scenario, "--controller", "hold", "--evaluations", 2, "--workers", 0, "--json")
    found = json.loads(outcome.stdout)["stress"]
    assert found["worst"] > found["forecast"] == 0
    assert "Warning: A voltage was outside its band" in outcome.stderr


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
