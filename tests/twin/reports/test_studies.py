"""What a study's report says."""

import shlex

import pytest

import twin
from tests.builders import write
from tests.twin.command_line import command
from tests.twin.reports.support import MARKUP, Fragile, words
from tests.twin.scripted import Scripted
from twin.reports.study_figures import whiskers


def test_the_page_has_the_ranking_the_requirements_and_the_failures(swept, tmp_path):
    """Shedding 100 kWh costs 4,000 $ at 40 $/kWh."""
    text = words(swept / "report.html")
    assert "Days finished 16 of 18 2 days failed." in text
    assert f"2 {MARKUP} 3 4,000 no spread seen" in text
    assert "hold load_served.all >= 95% in 30% of days pass met in 3 of 3 days" in text
    assert "not <today>" in text
    command("report", swept, "--out", tmp_path / "again.html")
    assert words(tmp_path / "again.html") == text


def test_the_command_on_the_page_replays_the_worst_day(swept, tmp_path):
    worst = twin.load_results(swept).summary["points"][1]["controllers"]["hold"]["worst_day"]["command"]
    assert worst in words(swept / "report.html")
    command(*shlex.split(worst)[1:], "--out", tmp_path)
    assert twin.load_results(tmp_path).scenario.settings.costs.shed_per_kwh == 10


def test_a_sweep_is_drawn_in_order_and_a_difference_puts_the_better_first(swept):
    figures = twin.figures(swept)
    shedding = figures["sweep:costs.shed_per_kwh"].data[0]
    assert (shedding.x, shedding.y) == ((10, 40), pytest.approx((1000, 4000)))
    differences = figures["differences:1"]
    assert differences.layout.yaxis.ticktext[0].startswith("hold \N{MINUS SIGN}")
    assert (differences.data[0].y[0], differences.data[0].x[0]) == (0, pytest.approx(-1000))


def test_one_day_tells_no_controllers_apart_and_the_reality_gap_is_shown(tmp_path):
    case = write(tmp_path, periods=1, grid={"substation": "available"})
    controllers = {"shed": Scripted({0: twin.Action(load_share={2: 0.9})}), "hold": "hold"}
    study = twin.study(case, controllers, samples=1, reality_gap=True, workers=0)
    text = words(twin.write_report(study, tmp_path))
    assert "Score against shed \N{MINUS SIGN}1,000 $ No interval, so these days do not tell them apart." in text
    causes = [bars.name for bars in twin.figures(study)["reality_gap"].data[:3]]
    assert causes == ["AC physics", "Traffic dynamics", "Driver behaviour"]


def test_a_study_in_which_every_day_failed_ranks_nobody_first(tmp_path):
    twin.study(write(tmp_path, periods=1), [Fragile], samples=1, seed=1, workers=0, out=tmp_path / "out")
    text = words(tmp_path / "out" / "report.html")
    assert "Days finished 0 of 1" in text
    assert "Ranked first" not in text


def test_error_bars_reach_the_ends_of_a_lopsided_interval():
    bars = whiskers([0.9, 0.5], [[0.7, 1.0], None], "load_served.all")
    assert (bars["arrayminus"], bars["array"]) == (pytest.approx([20, 0]), pytest.approx([10, 0]))
