"""The command line."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from controller.multistage.program import Program
from simulators.grid.simulator import GridSimulator
from tests.builders import CASES, town, write
from tests.twin.command_line import command as twin
from tests.twin.test_failures import break_at

RAMP = CASES / "ramp.toml"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_json_is_all_that_a_real_process_prints_and_is_the_summary(tmp_path):
    command = [sys.executable, "-m", "twin", "run", write(tmp_path / "case", **town()), "--json", "--out", "o"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == json.loads(Path("o/summary.json").read_text())
    assert "Simulating" in done.stderr


def test_a_run_closes_with_planned_beside_delivered_and_keeps_earlier_runs():
    lines = [line.split() for line in twin("run", RAMP).stdout.splitlines()]
    assert ["Planned", "Delivered"] in lines
    assert ["Load", "served,", "kWh", "800", "800"] in lines
    twin("run", RAMP)
    assert sorted(path.name for path in Path("runs").iterdir()) == ["ramp-rddp-seed0", "ramp-rddp-seed0-2"]


def test_a_name_is_shown_as_typed_and_cannot_choose_the_folder():
    assert "[red]../x under hold" in twin("run", RAMP, "--controller", "hold", "--set", "name=[red]../x").stdout
    assert [path.parent for path in Path().rglob("summary.json")] == [Path("runs/_red_x-hold-seed0")]


def test_a_trained_policy_is_reported_and_can_be_run():
    report = json.loads(twin("train", RAMP, "--json", "--out", "new/p.policy").stdout)
    assert report.pop("seconds") > 0
    assert report.pop("coverage")["days"] == 100
    assert report.pop("covers")
    assert report == {
        "lower_bound": pytest.approx(1960),
        "upper_bound": pytest.approx(1960, rel=1e-3),
        "gap": pytest.approx(0, abs=1e-3),
        "certified": True,
        "scope": "planned-topology",
        "lower_bound_all_topologies": pytest.approx(1960),
        "slack_cost": 0,
        "iterations": len(log := pd.read_csv("new/p.policy.log.csv")),
        "stopped_by": "gap",
        "policy": str(Path("new/p.policy")),
        "log": str(Path("new/p.policy.log.csv")),
        "report": str(Path("new/p.policy.html")),
    }
    assert log.upper_bound.iloc[-1] == pytest.approx(report["upper_bound"])
    assert "Training" not in twin("run", RAMP, "--policy", "new/p.policy").stderr


@pytest.mark.parametrize(
    ("options", "trains_again"), [([], False), (["--time-limit", 0], True), (["--gap", 0.1], True)]
)
def test_training_fills_the_cache_only_with_the_policy_that_a_run_would_train(
    tmp_path, monkeypatch, options, trains_again
):
    monkeypatch.setenv("TWIN_CACHE", str(tmp_path / "cache"))
    twin("train", RAMP, *options)
    assert ("Training" in twin("run", RAMP).stderr) == trains_again


def test_training_does_not_overwrite_what_is_not_a_policy():
    Path("notes.txt").write_text("mine")
    assert "not a policy" in twin("train", RAMP, "--out", "notes.txt", status=2).stderr
    assert Path("notes.txt").read_text() == "mine"


def test_check_tells_dark_buses_from_those_that_no_switch_can_reach(tmp_path):
    lines = [(1, 2), (2, 3), (3, 4), (1, 3, 1e-5, 1e-5, 0, False)]
    parts = town(loads=dict.fromkeys(range(1, 5), 100), lines=lines, grid={"damaged_lines": ["2-3", "3-4"]})
    facts = json.loads(twin("check", write(tmp_path, **parts), "--json", "--controller", "rddp").stdout)
    assert (facts["dark_buses"], facts["unreachable_buses"], facts["peak_load_kw"]) == ([3, 4], [4], 400)
    assert facts["controller"] == {"name": "rddp", "faults": [], "findings": []}


def test_everything_listed_passes_check():
    listed = json.loads(twin("list", "--json").stdout)
    assert {"rddp", "hold"} <= set(listed["controllers"])
    for name, buses in zip(listed["scenarios"], (33, 91, 33, 91), strict=True):
        assert f"{buses} buses" in twin("check", name).stdout


@pytest.mark.parametrize("command", ["run", "train", "check"])
def test_a_mistake_in_the_file_exits_2_with_file_place_cause_and_mend(command):
    Path("case.toml").write_text('format = 1\n[time]\nperiods = 4\nperiod_minuts = 5\n[grid]\nnetwork = "a.m"\n')
    outcome = twin(command, "case.toml", "--json", status=2)
    assert outcome.stderr.splitlines() == [
        "Error: case.toml, line 4, time.period_minuts: unknown key. Did you mean 'period_minutes'? "
        "The length of a period, up to a day (min).",
        "Error: case.toml, line 6, grid.network: there is no file 'a.m'. "
        "Give the path from the scenario file's folder.",
    ]
    assert json.loads(outcome.stdout)["problems"][0]["place"] == "line 4, time.period_minuts"
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "ieee34"], "built-in scenario: ieee33"),
        (["run", RAMP, "--controller", "holt"], "Did you mean 'hold'"),
        (["run", RAMP, "--set", "time.periods"], "not KEY=VALUE"),
        (["run", RAMP, "--set", "time.periods=0"], "--set time.periods"),
        (["run", RAMP, "--policy", "none.policy"], "none.policy"),
        (["run", RAMP, "--controller", "hold", "--policy", "p"], "uses no policy"),
        (["run", RAMP, "--grid-solver", "other"], "pandapower"),
        (["run", RAMP, "--out", RAMP], "cannot be written"),
        (["run", RAMP, "--seed", "-1"], "--seed"),
        (["train", RAMP, "--method", "other"], "rddp"),
        (["train", RAMP, "--time-limit", "nan"], "--time-limit"),
    ],
)
def test_a_mistake_in_the_options_exits_2_and_leaves_nothing_behind(arguments, message):
    outcome = twin(*arguments, status=2)
    assert message in outcome.stderr
    assert "Traceback" not in outcome.stderr
    assert list(Path().iterdir()) == []


def test_a_failing_simulator_exits_1_and_says_where_the_periods_are(monkeypatch):
    break_at(monkeypatch, GridSimulator, 7)
    outcome = twin("run", RAMP, "--json", "--out", "o", status=1)
    assert "The 2 periods before it are in o" in outcome.stderr
    assert json.loads(outcome.stdout)["status"] == "failed"


def test_a_console_that_lacks_a_letter_does_not_fail_a_command():
    command = [sys.executable, "-m", "twin", "check", RAMP, "--set", "name=\u0141"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True)
    assert done.stdout.startswith(rb"\u0141 is a valid scenario")


@pytest.mark.parametrize("method", ["rddp-exact", "rddp-relaxed"])
def test_the_methods_with_free_switching_train_a_policy_that_runs(method):
    report = json.loads(twin("train", RAMP, "--method", method, "--out", "p", "--json").stdout)
    assert report["scope"] == "all-topologies"
    assert report["lower_bound"] - 0.01 <= 1960 <= report["upper_bound"] + 0.01
    assert json.loads(twin("run", RAMP, "--policy", "p", "--json").stdout)["rejected_actions"] == 0


def test_a_failed_solve_is_written_out_with_its_likely_cause(monkeypatch, tmp_path):
    monkeypatch.setenv("TWIN_CACHE", str(tmp_path / "cache"))
    fix = Program.fix
    monkeypatch.setattr(Program, "fix", lambda self, columns, values: fix(self, columns, -1e6))
    outcome = twin("train", RAMP, "--out", "p", status=1)
    assert "Infeasible. Most likely two limits contradict" in outcome.stderr
    assert "ENDATA" in Path("p.failed.mps").read_text()
