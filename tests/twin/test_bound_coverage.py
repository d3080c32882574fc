"""What a training says that its bounds cover."""

import json
import math
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import twin
from controller import registry
from controller.model import uncertainty
from controller.store.files import read_arrays, write_arrays
from tests.builders import CASES, build
from tests.controller.test_policies import FORMAT_1
from tests.histories import history_text, with_history
from tests.twin.command_line import command
from tests.twin.reports.support import words
from twin.coverage import set_coverage

RAMP = CASES / "ramp.toml"
ONE_ERROR = 2 * norm.cdf(1.5) - 1
"""The chance that a Gaussian error keeps the default bound."""
DIAMOND = (2 * norm.cdf(math.sqrt(2)) - 1) ** 2
"""The chance that two keep the default budget: |x| + |y| <= 2 is a square of side 2 sqrt(2), turned by 45 degrees."""
ROAD = {"links": [(1, 2, 900, 5)], "trips": {(1, 2): 100}}


def sites(*forecasts):
    return [{"name": f"s{n}", "bus": 2, "capacity_kw": 100, "forecast": each} for n, each in enumerate(forecasts)]


@pytest.mark.parametrize(
    ("parts", "keys", "chance"),
    [
        pytest.param({"renewables": sites(0.5)}, {}, ONE_ERROR, id="one site"),
        pytest.param({"renewables": sites(0.5, 0)}, {}, ONE_ERROR, id="a site with no forecast has no error"),
        pytest.param({"renewables": sites(1)}, {}, norm.cdf(1.5), id="a site at capacity can only fall"),
        pytest.param({"renewables": sites(0.5, 0.2)}, {"bound": 2}, DIAMOND, id="two sites share a budget"),
        pytest.param({"renewables": sites(0.5, 0.2), **ROAD}, {"bound": 2}, DIAMOND**2, id="traffic has its own"),
        pytest.param({"renewables": sites(0.5)}, {"day": {"s0": [0] * 5}}, ONE_ERROR, id="a fixed day is ignored"),
        pytest.param({"renewables": sites(0.5), **ROAD}, {"renewable_std": 0, "demand_std": 0}, 1, id="no errors"),
    ],
)
def test_gaussian_errors_lie_in_the_set_as_often_as_theory_says(tmp_path, parts, keys, chance):
    keys = {"renewable_std": 0.1, "demand_std": 0.1, "persistence": 0} | keys
    found = set_coverage(build(tmp_path, periods=5, uncertainty=keys, **parts), 400)
    assert (found.days, found.periods) == (400, 1600)
    for count, trials, each in ((found.periods_in_set, 1600, chance), (found.days_in_set, 400, chance**4)):
        assert count == pytest.approx(trials * each, abs=3 * math.sqrt(trials * each * (1 - each)))


def test_sites_that_the_set_has_pooled_put_every_period_outside(tmp_path, monkeypatch):
    keys = {"renewable_std": 0.1, "budget": 9, "bound": 9}
    assert set_coverage(build(tmp_path, renewables=sites(0.5, 0.2), uncertainty=keys), 10).days_in_set == 10
    monkeypatch.setattr(uncertainty, "MOST_VERTICES", 2)
    assert set_coverage(build(tmp_path, renewables=sites(0.5, 0.2), uncertainty=keys), 10).periods_in_set == 0


def test_a_history_is_judged_along_its_components_and_around_its_mean(tmp_path):
    # Two sites err together, by 0.2 +- 0.1. Four held-out days follow: inside, too far, apart once, and inside.
    fitted = np.tile([0.1, 0.3], 18)[:, None, None] * np.ones((36, 4, 2))
    held_out = np.array([0.34, 0.0, 0.2, 0.2])[:, None, None] * np.ones((4, 4, 2))
    held_out[2, 1] = 0.19, 0.21
    held_out[3, 0] = 0.9
    text = history_text(np.concatenate([fitted, held_out]), "ab")
    found = set_coverage(with_history(tmp_path, text, history_held_out=0.1, history_weather="replay"), 4)
    assert asdict(found) == {"days": 4, "days_in_set": 2, "periods": 12, "periods_in_set": 3 + 0 + 2 + 3}


def test_one_period_has_no_set(tmp_path):
    assert "one period at its forecast" in str(set_coverage(build(tmp_path, periods=1), 2))


def test_it_shows_wherever_certified_does_and_stays_in_the_file(tmp_path):
    file = tmp_path / "policy"
    answer = json.loads(command("train", RAMP, "--out", file, "--json").stdout)
    counts = answer["coverage"]
    assert counts == asdict(set_coverage(twin.load(RAMP)))
    said = f"{counts['days_in_set']} of 100 sampled days, and {counts['periods_in_set'] // 3}% of their periods"
    Path(answer["report"]).unlink()
    command("report", file)
    for shown in (answer["covers"], words(Path(answer["report"])), repr(registry.read_policy(file))):
        assert said in shown
    assert said in command("train", RAMP, "--out", file).stdout


def test_a_file_keeps_the_released_report_and_is_refused_with_impossible_counts(tmp_path):
    arrays = dict(read_arrays(twin.train(RAMP, "affine", out=tmp_path / "policy").files["policy"]))
    header, released = (json.loads(str(each["header"])) for each in (arrays, read_arrays(FORMAT_1 / "trained.npz")))
    assert header["format"] == 1
    assert header["report"].keys() == {*released["report"], "lower_bound_all_topologies"}
    header["coverage"]["days_in_set"] = 101
    write_arrays(tmp_path / "policy", arrays | {"header": json.dumps(header)})
    with pytest.raises(twin.InputError, match="damaged"):
        twin.run(RAMP, policy=tmp_path / "policy")


@pytest.mark.parametrize(("name", "said"), [("affine", "was not measured"), ("sddip", "paths of the lattice")])
def test_a_released_policy_says_what_is_known_of_it(tmp_path, name, said):
    policy = registry.read_policy(FORMAT_1 / f"{name}.npz")
    assert policy.coverage is None
    assert said in repr(policy)
    assert said in words(twin.write_report(policy.save(tmp_path / "policy")))


def test_a_lattice_is_not_judged_by_the_sets(tmp_path):
    outcome = command("train", RAMP, "--method", "sddip", "--option", "nodes=2", "--out", tmp_path / "p", "--json")
    answer = json.loads(outcome.stdout)
    assert answer["coverage"] is None
    assert "up to 2), and no single day" in answer["covers"]


def test_ctrl_c_in_the_measurement_keeps_the_policy(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("twin.trainer.set_coverage", interrupt)
    with pytest.raises(KeyboardInterrupt):
        twin.train(RAMP, "affine", out=tmp_path / "policy")
    assert registry.read_policy(tmp_path / "policy").report.certified
