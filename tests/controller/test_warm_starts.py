"""The bases that are found before the day."""

from dataclasses import replace

import numpy as np
import pytest

import twin
from controller.methods.rddp.training import train
from controller.multistage.program import Program
from controller.planning.horizons import CutHorizon
from controller.registry import read_policy
from controller.store.policy import Follower, write_policy
from tests.builders import build, town


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    day = {"load_profile": [0.3, 0.4, 1.1, 1.2, 0.4, 0.9, 1.0, 0.2]}
    scenario = build(tmp_path_factory.mktemp("town"), **town(grid=day, uncertainty={"demand_std": 0.3}))
    return scenario, train(scenario)


def test_every_window_starts_from_its_stored_basis_and_finds_the_value_of_a_cold_one(trained, tmp_path, monkeypatch):
    scenario, policy = trained
    write_policy(policy, tmp_path / "town.policy")
    resumed, values, resume, posed = [], [], Program.resume, CutHorizon.posed

    def both(self, window, stages, now):
        warm = posed(self, window, stages, now)
        values.append((warm.value(), posed(CutHorizon(scenario, policy.cuts), window, stages, now).value()))
        return warm

    monkeypatch.setattr(CutHorizon, "posed", both)
    monkeypatch.setattr(Program, "resume", lambda *arguments: resumed.append(resume(*arguments)))
    twin.run(scenario, Follower(read_policy(tmp_path / "town.policy")))
    assert resumed == [True] * 8
    assert np.array(values)[:, 0] == pytest.approx(np.array(values)[:, 1], abs=1e-3)


def test_bases_that_do_not_fit_are_passed_over(trained):
    scenario, policy = trained
    cut_short, none = (replace(policy, starts=starts) for starts in (tuple(each[1:] for each in policy.starts), ()))
    assert twin.run(scenario, Follower(cut_short)).summary["cost"] == twin.run(scenario, Follower(none)).summary["cost"]
