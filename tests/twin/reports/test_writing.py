"""When a report is written, what its verdict says, and that writing it loses nothing."""

import json
import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest

import twin
from tests.builders import CASES, build, town
from tests.twin.command_line import command
from tests.twin.reports.support import words
from tests.twin.scripted import Scripted
from twin.reports.pages import amount, percent

FORMAT_1 = Path(__file__).parents[1] / "format_1"


def test_the_verdict_gives_the_critical_load_served(storm):
    """Bus 3 is the critical one, and is dark for one period of four: 25 of the 500 kWh."""
    text = words(storm / "report.html")
    assert "Critical load served 75.0% At the 1 bus of the highest priority. Of all load, 95.0% was served." in text
    assert "Energy served 475 kWh The controller stated no plan" in text
    assert "Part of an action was refused (1 period)." in text


def test_the_verdict_sets_the_plan_against_the_delivery_and_counts_violations(tmp_path):
    scenario = build(tmp_path, periods=1, lines=[(1, 2, 1e-5, 1e-5, 500)], grid={"substation": "available"})
    plan = twin.Plan(**dict.fromkeys(twin.Plan.__dataclass_fields__, 0) | {"served_kw": 1250})
    twin.run(scenario, Scripted({0: twin.Action(plan=plan)}), out=tmp_path / "out")
    text = words(tmp_path / "out" / "report.html")
    assert "Delivered of planned 80.0% 250 kWh served of 312 kWh planned" in text
    assert "Violations 3 Line loading in 3 of 3 grid steps." in text


def test_the_command_builds_the_same_page_from_the_folder(storm, tmp_path):
    answer = json.loads(command("report", storm, "--out", tmp_path / "again.html", "--json").stdout)
    assert words(Path(answer["report"])) == words(storm / "report.html")
    assert (tmp_path / "again.html").stat().st_size < 10e6


def test_results_of_format_1_get_a_report(tmp_path):
    command("report", folder := shutil.copytree(FORMAT_1, tmp_path / "run"))
    assert "Load served (kWh) 325 325" in words(folder / "report.html")


@pytest.mark.parametrize("period", [0, 2])
def test_a_failed_run_says_so_first(tmp_path, period):
    with pytest.raises(twin.RunFailedError):
        twin.run(build(tmp_path, **town()), Scripted({period: KeyError("<i>")}), out=tmp_path / "out")
    text = words(twin.write_report(tmp_path / "out"))
    assert f"This run failed after {period} of 8 periods" in text
    assert "KeyError: '<i>'" in text
    assert ("Critical load served" in text) == bool(period)


def test_a_run_on_the_model_claims_no_flows(tmp_path):
    result = twin.run(build(tmp_path, **town(periods=2)), "greedy", plant="model", out=tmp_path / "out")
    assert "flows are not modelled" in words(twin.write_report(tmp_path / "out"))
    assert not {"road_flows", "congestion"} & set(twin.figures(result))


def test_saving_without_a_report_takes_an_older_one_away(storm, tmp_path):
    result = twin.load_results(storm)
    result.save(tmp_path)
    assert (tmp_path / "report.html").exists()
    result.save(tmp_path, report=False)
    assert not (tmp_path / "report.html").exists()


def test_a_users_own_page_is_never_overwritten(storm, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.warns(twin.InputWarning, match="not a report"):
        twin.load_results(storm).save(tmp_path)
    assert "not a report" in command("report", tmp_path, status=2).stderr
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_report_that_fails_costs_no_results(storm, tmp_path, monkeypatch):
    monkeypatch.setattr("twin.reports.api._page", Mock(side_effect=MemoryError))
    with pytest.warns(RuntimeWarning, match="results are saved"):
        twin.load_results(storm).save(tmp_path)
    assert twin.load_results(tmp_path).summary["status"] == "finished"


def test_what_holds_no_results_is_refused(storm, tmp_path):
    assert "no results here" in command("report", tmp_path / "nowhere", status=2).stderr
    assert "not a policy" in command("report", storm / "buses.csv", status=2).stderr
    assert "cannot be written" in command("report", storm, "--out", storm / "buses.csv" / "a.html", status=2).stderr
    with pytest.raises(twin.InputError, match="no folder"):
        twin.write_report(twin.load_results(storm))


def test_training_reports_its_bounds_by_iteration(tmp_path):
    answer = json.loads(command("train", CASES / "ramp.toml", "--out", tmp_path / "policy", "--json").stdout)
    assert f"Lower bound {answer['lower_bound']:,.0f} $" in words(Path(answer["report"]))
    lower, upper, *_ = twin.figures(tmp_path / "policy")["bounds"].data
    assert (lower.y[-1], upper.y[-1]) == pytest.approx((answer["lower_bound"], answer["upper_bound"]))
    assert lower.x[-1] == answer["iterations"]


def test_rounding_never_shows_a_shortfall_as_none():
    assert [percent(share) for share in (1, 0.9999, 0.0001, 0)] == ["100%", "over 99.9%", "under 0.1%", "0%"]
    assert [amount(value) for value in (1200.4, 10, 0.0214, -1e-9)] == ["1,200", "10", "0.021", "0"]
