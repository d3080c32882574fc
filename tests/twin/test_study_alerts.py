"""A study ranks by the score, and tells all that spoils its result."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import twin
from tests.builders import town, write
from tests.twin.command_line import command
from tests.twin.reports.support import words
from tests.twin.scripted import Scripted
from tests.twin.studies import sunny
from twin.results.alerts import ALERTS
from twin.results.cautions import cautions
from twin.results.study import FIGURES

FROZEN = Path(__file__).parent / "format_1_study"
HERE = ("--workers", 0)
HOUR = {"period_minutes": 60, "grid_step_minutes": 30}
UNRATED = "1 of 1 lines cannot overload, for lack of a rating"
VOLTAGE = "A voltage was outside its band"


def serving(share):
    return Scripted({0: twin.Action(load_share={2: share})})


def head(report):
    """Return what a report says before its first table."""
    return words(report).partition("Days finished")[0]


@pytest.fixture
def weak(case):
    """An hour of 1,000 kW at the end of a line of 0.06 pu. Above 792 kW, its voltage is under 0.95 pu."""
    return write(Path("weak"), periods=1, time=HOUR, lines=[(1, 2, 0.06, 1e-5)], grid={"substation": "available"})


def test_hold_ranks_last_on_case33bw_and_the_terminal_says_why(case):
    """The published feeder falls to 0.913 pu at full load. Its switches are fixed, to spare the search."""
    grid = {"network": "pandapower:case33bw", "substation": "available", "switchable_lines": []}
    scenario = write(Path("33"), periods=1, time=HOUR, grid=grid)
    outcome = command("study", scenario, "--controllers", "hold,greedy", "--samples", 2, "--out", "out", *HERE)
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["ranked_by"], summary["points"][0]["ranking"]) == ("cost.score", ["greedy", "hold"])
    assert "mostly from broken limits" in outcome.stdout
    said = f"hold: {VOLTAGE} on 2 of 2 days (2 grid steps on each)."
    assert [alert["message"] for alert in summary["alerts"]] == [said]
    assert f"Warning: {said}" in outcome.stderr
    assert said in head(Path("out/report.html"))


def test_a_pass_hides_no_broken_limit_at_any_point_of_a_sweep_even_under_json(weak):
    sweep, requirement = "grid.voltage_pu=[0.9,1.1],[0.95,1.05]", "load_served.all >= 99% in 20% of days"
    arguments = ("--controllers", "hold", "--samples", 2, "--sweep", sweep, "--require", requirement, "--out", "out")
    outcome = command("study", weak, *arguments, "--json", *HERE)
    summary = json.loads(outcome.stdout)
    (alert,), (unrated, warning) = summary["alerts"], summary["warnings"]
    assert (summary["verdict"], alert["point"], alert["figure"]) == ("pass", 1, "violations.voltage")
    assert warning == f'at grid.voltage_pu = [0.95, 1.05], hold passes "{requirement}" in spite of its alerts'
    for text in (outcome.stderr, head(Path("out/report.html"))):
        assert alert["message"] in text
        assert warning in text
        assert unrated in text
    assert "A pass has a warning above." in head(Path("out/report.html"))


def test_a_leader_that_breaks_a_limit_is_said_to_and_the_parts_of_each_score_are_shown(weak):
    controllers = {"hold": "hold", "timid": serving(0.5), "edge": serving(0.795)}
    study = twin.study(weak, controllers, samples=2, workers=0, out="out")
    assert study.summary["points"][0]["ranking"] == ["edge", "timid", "hold"]
    assert study.summary["warnings"] == [UNRATED, "edge ranks first in spite of its alerts"]
    assert "Mind its alerts above." in head(Path("out/report.html"))
    # At 40 $/kWh, timid sheds 500 kWh, and hold is charged for all its 1,000 kWh.
    assert "timid 20,000 0 0 20,000 hold 0 40,000 0 40,000" in words(Path("out/report.html"))


def test_overpaying_ranks_last_where_pay_counts_and_is_told_where_it_does_not(case):
    def paying(price):
        return Scripted({0: twin.Action(v2g_invitations={"square": 50}, price_per_kwh={"square": price})})

    scenario, controllers = write(Path("town"), **town(periods=3)), {"lavish": paying(1e9), "fair": paying(2)}
    study = twin.study(scenario, controllers, samples=1, sweep={"format": [1, 2]}, workers=0)
    overpaid = [(each["point"], each["controller"]) for each in study.summary["alerts"] if "paid" in each["figure"]]
    assert overpaid == [(0, "lavish"), (1, "lavish")]
    assert study.summary["points"][1]["ranking"] == ["fair", "lavish"]
    for weight, point in enumerate(study.summary["points"]):
        figures, parts = (point["controllers"]["lavish"][key] for key in ("figures", "score_parts"))
        assert parts["pay"] == pytest.approx(weight * 1e9 * figures["energy_kwh.v2g"]["mean"])
        assert sum(parts.values()) == pytest.approx(figures["cost.score"]["mean"])


def test_the_worst_day_is_that_of_the_highest_score(case):
    """The substation makes up for any lack of sun, so only the voltage tells the days apart."""
    parts = {"generators": [], "lines": [(1, 2, 0.07, 1e-5)], "grid": {"substation": "available"}}
    study = twin.study(sunny(Path("sun"), **parts), "hold", samples=4, workers=0)
    days = study.samples.set_index("seed")
    assert days["cost.violations"].idxmax() != days["cost.social"].idxmax()
    assert study.summary["points"][0]["controllers"]["hold"]["worst_day"]["seed"] == days["cost.violations"].idxmax()


def test_an_order_that_the_days_do_not_bear_out_is_called_chance(case):
    controllers = {"idle": "hold", "same": "hold", "dark": serving(0.1)}
    study = twin.study(sunny(Path("sun"), periods=1), controllers, samples=4, workers=0)
    said = "these days do not tell the score of idle from that of same, so their order may be chance"
    assert study.summary["warnings"] == [UNRATED, said]


@pytest.mark.parametrize("figure", ALERTS)
def test_each_alert_is_a_figure_and_is_counted_over_the_days_that_had_it(figure):
    days = pd.DataFrame({"point": 0, "controller": "a", "status": "finished", "seed": [5, 6, 7], figure: [0, 6, 2]})
    point = {"sweep": {}, "ranking": ["a"], "controllers": {"a": {"requirements": []}}, "differences": []}
    (alert,) = cautions({"points": [point]}, days)["alerts"]
    assert figure in FIGURES
    assert [alert[key] for key in ("figure", "days", "mean", "worst", "worst_seed")] == [figure, 2, 4, 6, 6]
    assert "on 2 of 3 days" in alert["message"]


def test_a_pass_on_few_days_has_a_warning_in_format_1_and_is_withheld_in_format_2(case):
    scenario, requirement = sunny(Path("sun"), periods=1), "mean cost.score <= 1e6"
    arguments = ("study", scenario, "--controllers", "hold", "--samples", 10, "--require", requirement, *HERE)
    outcome = command(*arguments, "--out", "out")
    for text in (outcome.stderr, Path("out/summary.json").read_text(), head(Path("out/report.html"))):
        assert "10 days may have missed a day as rare as 1 in 20, so a pass really needs 59" in text
    with pytest.warns(twin.InputWarning, match="needs 59"):
        assert twin.study(scenario, "hold", samples=10, require=requirement, workers=0, out="out").verdict == "pass"
    assert "needs 59 days" in command(*arguments, "--set", "format=2", status=4).stdout


def test_a_fixed_day_is_told_once_and_stays_with_the_results(case):
    scenario = sunny(Path("sun"), uncertainty={"day": {"sun": [0, 0]}})
    outcome = command("study", scenario, "--controllers", "hold", "--samples", 1, "--out", "out", *HERE)
    assert outcome.stderr.count("uncertainty.day fixes sun") == 1
    assert "uncertainty.day fixes sun" in head(Path("out/report.html"))


def test_a_study_of_the_first_release_says_how_it_was_ranked_and_tells_its_violations(tmp_path):
    study = twin.load_results(FROZEN)
    study.samples.loc[0, "violations.voltage"] = 3
    text = head(twin.write_report(study, tmp_path))
    assert "It is ranked by the social cost" in text
    assert "Its mean social cost is" in text
    assert f"hold: {VOLTAGE} on 1 of 2 days" in text


def test_resuming_a_study_of_the_first_release_uses_none_of_its_days_and_adds_columns_at_the_end(tmp_path):
    then, folder = twin.load_results(FROZEN), shutil.copytree(FROZEN, tmp_path / "study")
    scenario, sweep = FROZEN / "scenarios/0/scenario.resolved.toml", then.summary["sweep"]
    with pytest.warns(twin.InputWarning, match="16 days in the journal"):
        now = twin.study(scenario, "hold", samples=2, sweep=sweep, workers=0, out=folder)
    assert now.samples["cost.score"].notna().tolist() == [True, True]
    assert list(now.samples)[: then.samples.shape[1]] == list(then.samples)
