"""The figures of resilience, on days that are worked by hand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twin
from tests.builders import build, write
from tests.twin.command_line import command
from tests.twin.reports.support import words
from twin.results.resilience import Service, statements
from twin.studies.requirements import FAIL, PASS, TOO_FEW, Requirement

FEEDER = {
    "loads": {1: 0, 2: 100, 3: 300},
    "lines": [(1, 2), (1, 3)],
    "time": {"grid_step_minutes": 15},
    "grid": {"substation": "available", "load_priority": {"default": 0.5, "2": 1}},
}
ALL, NONE = (100, 300), (0, 0)
BY_SEED = """
import twin

class BySeed(twin.Controller):
    '''Day 0 serves all. Day 1 drops the critical bus in period 1. Day 2 serves nothing. Day 3 begins without bus 3.'''

    def reset(self, scenario, seed):
        self.day = seed

    def act(self, observation):
        dark = {(1, 1): [2], (3, 0): [3]}.get((self.day, observation.period), [2, 3] if self.day == 2 else [])
        return twin.Action(load_share={bus: float(bus not in dark) for bus in (2, 3)})
"""


@pytest.fixture(scope="module")
def figures(tmp_path_factory):
    scenario = build(tmp_path_factory.mktemp("case"), **FEEDER)

    def of(served, demand=None, **columns):
        """Each row is a step, with the kW of the critical and the ordinary bus."""
        columns |= {"served_kw": served, "demand_kw": demand or [ALL] * len(served)}
        table = pd.DataFrame({name: np.ravel([(0, *row) for row in rows]) for name, rows in columns.items()})
        return Service(scenario, table).figures()

    return of


def test_the_example_of_the_manual(figures):
    assert figures([ALL, (50, 0), (100, 150), (100, 250)]) == {
        "observed_minutes": 60,
        "restored": True,
        "restored_minutes": 45,
        "served_at_end": pytest.approx(0.9),
        "unsupplied_minutes": pytest.approx(20.625),
        "critical_lost": True,
        "critical_lost_minutes": 15,
        "critical_lost_at_start": False,
        "critical_unsupplied_minutes": 7.5,
    }


@pytest.mark.parametrize(
    ("served", "times", "said"),
    [
        ([ALL] * 4, (0, None, 0, 0), ["from the start", "0 min", "not in this run"]),
        ([NONE] * 4, (None, 0, 60, 60), ["not reached", "60 min", "at the start"]),
        ([NONE, ALL, ALL, ALL], (15, 0, 15, 15), ["after 15 min", "15 min", "at the start"]),
        ([(0, 300)] * 4, (None, 0, 15, 60), ["not reached", "15 min", "at the start"]),
        ([ALL, ALL, ALL, (100, 240)], (None, None, 2.25, 0), ["not reached", "2.25 min", "not in this run"]),
        ([(99, 300), ALL, (98, 300), ALL], (0, 30, 0.1125, 0.45), ["from the start", "0.11 min", "after 30 min"]),
    ],
    ids=["all", "nothing", "a blip", "cut off", "a relapse", "a trim"],
)
def test_what_could_fool_a_figure_does_not(figures, served, times, said):
    found = figures(served)
    names = ("restored", "critical_lost", "unsupplied", "critical_unsupplied")
    assert tuple(found[f"{name}_minutes"] for name in names) == pytest.approx(times)
    assert [each.value for each in statements(found)] == said


def test_demand_is_that_of_each_bus_and_step(figures):
    """The ordinary bus wants twice as much in the second step, and gets half of that."""
    found = figures([(100, 0), ALL, (100, 450), ALL], [ALL, (100, 600), (100, 450), ALL])
    assert found["restored_minutes"] == 30
    assert found["unsupplied_minutes"] == pytest.approx(1650 * 22.5 / (1650 + 400))


def test_cold_load_restores_nothing(figures):
    """80% of the ordinary bus is on and draws double. That is 88% of the weighted load, and not 340 / 370 = 92%."""
    found = figures([(100, 480)] * 4, [(100, 540)] * 4, cold_load_kw=[(0, 240)] * 4)
    assert (found["restored"], found["served_at_end"]) == (False, pytest.approx(0.88))
    assert found["unsupplied_minutes"] == pytest.approx(9)


def test_no_demand_and_no_end_prove_nothing(figures):
    assert figures([NONE] * 4, [ALL, ALL, NONE, NONE])["restored"] is False
    uncritical = figures([(0, 300)] * 4, [(0, 300)] * 4)
    assert (uncritical["restored"], uncritical["critical_lost"], len(statements(uncritical))) == (True, None, 2)
    for unknown in (figures([NONE] * 4, [NONE] * 4), figures([ALL] * 3)):
        assert [name for name, value in unknown.items() if value is not None] == ["observed_minutes"]


@pytest.mark.usefixtures("case")
def test_a_study_counts_every_day_and_says_which_were_censored():
    """The days are restored after 0, 30, never and 15 minutes, and lose critical load never, at 15, at 0 and never."""
    Path("mine.py").write_text(BY_SEED)
    case, asked = write(Path("case"), **FEEDER), "resilience.restored_minutes <= 60 in 10% of days"
    flags = ("--samples", 4, "--workers", 0, "--require", asked, "--out", "out")
    printed = command("study", case, "--controllers", "mine.py:BySeed,hold", *flags).stdout
    assert "BySeed 75 ≥ 26 18.8" in " ".join(printed.split())
    study = twin.load_results("out")
    (point,) = study.summary["points"]
    own = point["controllers"]["BySeed"]
    restored, lost = (own["figures"][f"resilience.{name}_minutes"] for name in ("restored", "critical_lost"))
    assert (restored["mean"], restored["censored"], restored["worst_seed"]) == (105 / 4, 1, 2)
    assert (lost["mean"], lost["censored"], lost["worst"]) == (135 / 4, 2, 0)
    assert point["differences"][0]["figures"]["resilience.critical_lost_minutes"]["censored"] == 4
    assert own["requirements"][0]["reason"] == "met in 3 of 4 days"

    curves = study.resilience.query("controller == 'BySeed'")
    assert list(curves["end_minute"]) == [15, 30, 45, 60]
    assert list(curves["served_mean"]) == pytest.approx([2.4 / 4, 2.6 / 4, 3 / 4, 3 / 4])
    assert list(curves["served_p50"]) == pytest.approx([0.7, 0.8, 1, 1])
    assert list(curves["critical_survived"]) == [0.75, 0.5, 0.5, 0.5]
    assert list(curves["critical_served"]) == [0.75, 0.5, 0.75, 0.75]
    assert study.resilience["critical_survived_low"].iloc[-1] == pytest.approx(0.025**0.25)
    lines = [each for each in twin.figures(study)["survival"].data if each.name == "BySeed" and each.line.width]
    assert (lines[0].x, lines[0].y) == ((0, 0.25, 0.5, 0.75, 1), (75, 50, 50, 50, 50))
    assert "≥ 26.2" in (text := words(Path("out/report.html")))
    assert "counts as lost at minute 0" in text

    rows = (path := Path("out/resilience.csv")).read_text().splitlines()
    for harmed, cause in ((rows[:-1], "7 rows"), ([rows[0], *rows[:0:-1]], "order of time")):
        path.write_text("\n".join(harmed))
        with pytest.raises(twin.InputError, match=cause):
            twin.load_results("out")


@pytest.mark.usefixtures("case")
def test_a_run_tells_the_figures_and_so_does_the_report_of_one_saved_without_them():
    Path("mine.py").write_text(BY_SEED)
    flags = ("--controller", "mine.py:BySeed", "--seed", 1, "--grid-solver", "pgm", "--out", "out")
    assert "Critical load first lost: after 15 min." in command("run", write(Path("case"), **FEEDER), *flags).stdout
    summary = json.loads((path := Path("out/summary.json")).read_text())
    assert summary.pop("resilience")["restored_minutes"] == 30
    path.write_text(json.dumps(summary))
    assert "stays served after 30 min That held for 30 min" in words(twin.write_report("out"))


@pytest.mark.parametrize(
    ("limit", "verdict", "uncensored"),
    [("<= 100", TOO_FEW, PASS), ("<= 10", FAIL, FAIL), (">= 10", PASS, PASS), (">= 100", TOO_FEW, FAIL)],
)
def test_a_censored_mean_is_only_a_lower_bound(limit, verdict, uncensored):
    requirement, days = Requirement.parse(f"mean resilience.restored_minutes {limit}", []), np.tile([30.0, 60], 30)
    assert requirement.judge(days, 0, 0.95, censored=days == 60)["verdict"] == verdict
    assert requirement.judge(days, 0, 0.95)["verdict"] == uncensored
