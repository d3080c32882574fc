"""HiGHS beside the user's own solves, and a solve that fails."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, linprog

import twin
from controller import registry
from controller.multistage.integer_cuts import _most_hopeful
from controller.multistage.program import Program, SolveError
from tests.builders import CASES
from tests.twin.command_line import command

RAMP = CASES / "ramp.toml"
MIN_MAX_COST = 1960
"""From one LP over the whole tree of vertices."""


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TWIN_CACHE", "cache")


def solves(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(1, 2)
    return highs.run() == highspy.HighsStatus.kOk


def in_a_new_thread(function):
    """HiGHS keeps its number of threads for each thread, and so no other test has a say in it."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def test_training_and_the_users_own_solves_do_not_disturb_each_other():
    alone = twin.train(RAMP)
    before, policy, after = in_a_new_thread(lambda: (solves(3), twin.train(RAMP), solves(3)))
    assert (before, after, policy.fingerprint) == (True, True, alone.fingerprint)
    assert policy.report.lower_bound == pytest.approx(MIN_MAX_COST)


def test_a_plug_in_can_solve_between_the_decisions_of_a_planner_that_it_wraps():
    scenario = twin.load(RAMP)

    class Wrapping(twin.Controller):
        def reset(self, scenario, seed):
            assert solves(2)
            self.planner = registry.build("mpc", scenario)
            self.planner.reset(scenario, seed)

        def act(self, observation):
            assert solves(2)
            return self.planner.act(observation)

    wrapped, plain = (twin.run(scenario, each, grid_solver="pgm").summary["cost"] for each in (Wrapping, "mpc"))
    assert wrapped == plain


def test_the_number_of_threads_of_scipys_highs_stays_the_users_choice():
    def solve():
        _most_hopeful(np.ones(1), np.zeros((1, 1)))
        return linprog([1], bounds=[(1, 2)], options={"threads": 37}).fun

    with pytest.warns(OptimizeWarning):
        assert in_a_new_thread(solve) == 1


@pytest.mark.parametrize(
    "arguments",
    [("train",), ("run",), ("study", "--controllers", "rddp", "--workers", 0), ("stress", "--workers", 0)],
    ids=lambda arguments: arguments[0],
)
def test_a_failed_training_gives_its_cause_and_its_problem_and_no_traceback(arguments):
    outcome = command(
        arguments[0], RAMP, *arguments[1:], "--set", "generators.diesel.p_max_kw=9e14", "--json", status=1
    )
    answer, (problem,) = json.loads(outcome.stdout), Path("cache").glob("*.mps")
    assert (answer["status"], "a number may be too large" in answer["error"]) == ("failed", True)
    assert "Error: HiGHS refused" in outcome.stderr
    assert str(problem) in outcome.stderr
    assert "Traceback" not in outcome.stderr


def test_a_solve_that_fails_during_a_day_gives_no_traceback(monkeypatch):
    twin.train(RAMP)
    fix = Program.fix
    monkeypatch.setattr(Program, "fix", lambda self, columns, _: fix(self, columns, -1e6))
    told = command("run", RAMP, "--grid-solver", "pgm", "--out", "out", status=1).stderr
    assert "Infeasible. Most likely two limits contradict" in told
    assert "Traceback" not in told
    assert "ENDATA" in Path("out/failed.mps").read_text()


def test_a_problem_that_was_cut_short_is_not_kept():
    class OnAFullDisk:
        def writeModel(self, path):
            Path(path).write_text("NAME\nROWS\n")
            return highspy.HighsStatus.kOk

    assert SolveError("failed", OnAFullDisk()).keep_problem(Path("failed.mps")) is None
    assert list(Path().iterdir()) == []
