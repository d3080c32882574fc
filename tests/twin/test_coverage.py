"""What `twin check` says of a history."""

import json

import numpy as np
import pytest
from scipy.stats import norm

from scenarios.errors import InputWarning
from scenarios.loading import load
from tests.histories import history_text, with_history
from tests.scenarios.support import public_data
from twin.cli.check import check_command
from twin.cli.output import Reporter


def report(capsys, scenario):
    check_command(Reporter(as_json=True), scenario, None)
    return json.loads(capsys.readouterr().out)["history"]


def test_gaussian_errors_are_covered_as_theory_says(tmp_path, capsys):
    errors = np.random.default_rng(0).multivariate_normal([0.1, 0], [[0.01, 0.008], [0.008, 0.02]], (2000, 4))
    scenario = with_history(tmp_path, history_text(errors, "ab"), history_held_out=0.5, budget=2, bound=2)
    # A turn by 45 degrees makes |x| + |y| <= 2 a square of half-width √2.
    assert report(capsys, scenario)["renewables"]["covered"] == pytest.approx((2 * norm.cdf(2**0.5) - 1) ** 2, abs=0.04)


def test_held_out_periods_are_counted_one_by_one(tmp_path, capsys):
    errors = np.resize([0.1, -0.1], (10, 4, 1))
    errors[8:, 1:, 0] = [[0, 0.5, -0.5], [np.nan, 0.1, 0.9]]
    scenario = with_history(tmp_path, history_text(errors, "a"), sites="a", history_held_out=0.2)
    found = report(capsys, scenario)["renewables"]
    assert (found["covered"], found["judged"], found["not_judged"], found["pooled_periods"]) == (2 / 5, 5, 1, 3)
    assert [found["series"][0][key] for key in ("below", "above", "gaps")] == [1 / 5, 2 / 5, 1 / 40]
    check_command(Reporter(as_json=False), scenario, None)
    assert "cover 40.0% of 5 held-out periods" in capsys.readouterr().out


def test_with_nothing_held_out_the_coverage_is_unknown(tmp_path, capsys):
    scenario = with_history(tmp_path, history_text(np.zeros((10, 4, 2)), "ab"))
    assert report(capsys, scenario)["renewables"]["covered"] is None


def test_published_wind_and_traffic_with_zero_forecasts_and_gaps(capsys):
    files = [public_data(f"timeseries/{name}_hourly.csv") for name in ("rts_gmlc_wind", "i94_traffic")]
    columns = {"wind14": "wind309", "solar25": False, "wind27": "wind303", "solar32": False}
    columns["traffic"] = {"actual": "traffic_volume", "lag_hours": 168}
    keys = {"history": files, "history_columns": columns, "history_floor": 0}
    with pytest.warns(InputWarning, match="raise uncertainty.history_floor"):
        found = report(capsys, load("ieee33", {"uncertainty": keys, "time.periods": 8}))
    wind = np.loadtxt(files[0], delimiter=",", skiprows=1, usecols=1)
    assert found["renewables"]["series"][0]["tiny_forecasts"] == pytest.approx(np.mean(wind == 0))
    assert found["traffic"]["series"][0]["gaps"] > 0
