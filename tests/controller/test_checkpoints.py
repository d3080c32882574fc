"""A training that is stopped goes on where it was."""

import subprocess
import sys

import pytest

from controller.methods.rddp.bounds import BoundSearch
from controller.methods.rddp.training import Training, train
from controller.multistage.bounds import UpperBound
from controller.planning.training import Terms
from scenarios.loading import load
from tests.builders import town, write
from tests.simulators.days import renewable


@pytest.fixture
def case(tmp_path):
    uncertain = {
        "renewables": [renewable(2, 300, forecast=0.5)],
        "uncertainty": {"renewable_std": 0.3, "demand_std": 0.3},
    }
    return write(tmp_path, **town(trips={(1, 3): 80}, planning={"training_passes": 25}, **uncertain))


def resumed(case):
    iterations = []
    training = Training(load(case), Terms(log=lambda number, *_: iterations.append(number), checkpoint=case))
    return training, training.run(), iterations


def test_a_killed_training_resumes_to_the_very_policy_of_an_unbroken_one(case):
    script = (
        "import os, sys, pathlib, twin; from controller.methods.rddp.training import Terms, Training;"
        "case = pathlib.Path(sys.argv[1]);"
        "Training(twin.load(case), Terms(log=lambda number, *_: number == 14 and os._exit(9), checkpoint=case)).run()"
    )
    assert subprocess.run([sys.executable, "-c", script, case]).returncode == 9
    _, policy, iterations = resumed(case)
    assert iterations == list(range(11, 26))
    assert policy.fingerprint == train(load(case)).fingerprint


@pytest.mark.parametrize("part", ["cuts", "worst"])
def test_a_damaged_checkpoint_counts_as_none(case, part):
    resumed(case)
    case.with_name(f"{case.name}.{part}.checkpoint").write_bytes(b"PK spoilt")
    assert resumed(case)[2] == list(range(1, 26))


def test_ctrl_c_keeps_the_upper_bound_for_the_next_training(case, monkeypatch):
    def interrupt(number, lower, upper):
        raise KeyboardInterrupt

    training, policy, _ = resumed(case)
    training.terms = Terms(log=interrupt)
    first = BoundSearch(training, gap=0).run(policy).report
    assert (first.stopped_by, first.certified) == ("interrupt", True)
    monkeypatch.delattr(UpperBound, "_values")
    training, policy, iterations = resumed(case)
    assert (BoundSearch(training, gap=1).run(policy).report.upper_bound, iterations) == (first.upper_bound, [])
