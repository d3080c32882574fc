import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import twin
from tests.builders import town, write
from tests.twin.command_line import acting, command, plug_in
from tests.twin.studies import sunny, untimed
from twin.results.study import load_study

HERE = ("--workers", 0)


class Sheds(twin.Controller):
    def __init__(self, share=0.5):
        self.share = share

    def act(self, observation):
        return twin.Action(load_share={2: self.share})


class Remembers(twin.Controller):
    days = 0

    def reset(self, scenario, seed):
        self.days += 1

    def act(self, observation):
        return twin.Action(load_share={2: 0.5 / self.days})


@pytest.fixture
def sun(case):
    return sunny(Path("sun"))


def assert_is_students_but_for_skew(interval, days, confidence):
    students = stats.ttest_1samp(days, 0).confidence_interval(confidence)
    kept, lengthened = (0, 1) if stats.skew(days) > 0 else (1, 0)
    assert interval[kept] == pytest.approx(students[kept])
    assert abs(interval[lengthened] - days.mean()) > 1.01 * abs(students[lengthened] - days.mean())


def test_each_row_is_the_run_of_its_seed(sun):
    samples = twin.study(sun, ["hold"], samples=3, seed=5, workers=0).samples
    assert samples[["controller", "sample", "status", "seed"]].to_numpy().tolist()[2] == ["hold", 2, "finished", 7]
    run = twin.run(sun, "hold", seed=7, grid_solver="pgm").summary
    assert samples["cost.total"][2] == run["cost"]["total"]
    assert samples["cost.total"].nunique() == 3


def test_figures_and_paired_differences_are_those_of_the_rows(sun):
    study = twin.study(sun, {"idle": "hold", "half": Sheds}, samples=12, tail=0.25, confidence=0.9, workers=0)
    (point,) = study.summary["points"]
    rows = {label: table.set_index("seed") for label, table in study.samples.groupby("controller")}
    idle, half = (rows[label]["cost.social"] for label in ("idle", "half"))
    cost = point["controllers"]["idle"]["figures"]["cost.social"]
    assert_is_students_but_for_skew(cost["mean_ci"], idle, 0.9)
    assert (cost["worst"], cost["worst_seed"]) == (idle.max(), idle.idxmax())
    assert cost["cvar"] == pytest.approx(idle.nlargest(3).mean())
    served = point["controllers"]["idle"]["figures"]["load_served.all"]
    assert served["cvar"] == pytest.approx(rows["idle"]["load_served.all"].nsmallest(3).mean())
    assert served["cvar_ci"][0] < served["cvar"] < served["cvar_ci"][1] <= 1
    (pair,) = point["differences"]
    assert (pair["controller"], pair["against"], pair["days"]) == ("idle", "half", 12)
    assert_is_students_but_for_skew(pair["figures"]["cost.social"]["ci"], idle - half, 0.9)
    # Half the load, shed as planned for half an hour at 40 $, against about 200 kW at three times that.
    assert half.to_numpy() == pytest.approx(500 * 0.5 * 40, rel=1e-6)
    assert point["ranking"] == ["half", "idle"]


def test_no_day_inherits_anything_from_the_one_before(sun):
    samples = twin.study(sun, {"class": Remembers, "object": Remembers()}, samples=2, workers=0).samples
    assert samples["energy_kwh.shed_planned"].tolist() == [250] * 4


def test_a_failed_day_is_a_row_with_its_reason_and_counts_against_its_controller(sun):
    body = "def reset(self, scenario, seed):\n    self.seed = seed\n" + acting(
        "assert self.seed != 1 or not observation.period, '=no sun'", "return twin.Action(load_share={2: 0.7})"
    )
    require = ("--require", "Mine: mean cost.social <= 1e9")
    arguments = ("--controllers", f"{plug_in('mine.py', body)},hold", "--samples", 3, *require, "--out", "out", *HERE)
    outcome = command("study", sun, *arguments, status=3)
    study = load_study(Path("out"))
    failed = study.samples.iloc[1]
    assert (failed["status"], pd.isna(failed["cost.total"])) == ("failed", True)
    assert "period 1 with AssertionError: =no sun" in failed["error"]
    assert "1 of 3 days of Mine failed" in outcome.stderr
    assert "mine.py" in Path("out/journal.jsonl").read_text()
    (point,) = study.summary["points"]
    assert point["ranking"] == ["hold", "Mine"]
    assert point["differences"][0]["days"] == 2
    assert point["controllers"]["Mine"]["worst_day"]["seed"] == 1
    assert point["controllers"]["hold"]["requirements"] == []


def test_a_study_in_which_no_day_finishes_has_failed(sun):
    outcome = command(
        "study", sun, "--controllers", plug_in("mine.py", acting("1 / 0")), "--samples", 2, *HERE, status=1
    )
    assert "ZeroDivisionError" in outcome.stderr


@pytest.mark.parametrize(
    ("requirement", "status", "verdict"),
    [
        ("load_served.critical >= 50% in 50% of days", 0, "pass"),
        ("load_served.critical >= 99% in 50% of days", 3, "fail"),
        ("load_served.critical >= 50% in 95% of days", 4, "too few samples"),
    ],
)
def test_each_verdict_has_its_exit_status(sun, requirement, status, verdict):
    arguments = ("--controllers", "hold", "--samples", 5, "--require", requirement, "--json", *HERE)
    assert json.loads(command("study", sun, *arguments, status=status).stdout)["verdict"] == verdict


def test_a_sweep_runs_every_combination_on_the_same_days(sun):
    sweeps = ("--sweep", "costs.shed_per_kwh=10,20", "--sweep", "grid.voltage_pu=[0.9,1.1],[0.8,1.2]")
    command("study", sun, "--controllers", "hold", "--samples", 2, *sweeps, "--out", "out", *HERE)
    samples = load_study(Path("out")).samples
    assert samples["grid.voltage_pu"].tolist()[:4] == ["[0.9, 1.1]"] * 2 + ["[0.8, 1.2]"] * 2
    cheap, dear = (rows["cost.shedding"].to_numpy() for _, rows in samples.groupby("costs.shed_per_kwh"))
    assert dear == pytest.approx(2 * cheap)


def test_a_loaded_scenario_can_be_swept_and_equal_points_are_run_once(sun):
    study = twin.study(twin.load(sun), "hold", samples=1, sweep={"name": ["a", "=b"]}, workers=0, out="out")
    assert study.samples["name"].tolist() == load_study(Path("out")).samples["name"].tolist() == ["a", "=b"]
    assert ",'=b," in Path("out/samples.csv").read_text()
    assert len(Path("out/journal.jsonl").read_text().splitlines()) == 1


@pytest.mark.parametrize("plant", ["twin", "model"])
def test_the_command_for_the_worst_day_gives_that_day(sun, plant):
    mine = plug_in(
        "my files/mine.py",
        "def __init__(self, share):\n    self.share = share\n"
        + acting("return twin.Action(load_share={2: self.share['of'][0]})"),
    )
    arguments = ("--controllers", f"a={mine},hold", "--option", "a.share={of=[0.9]}", "--sweep", "grid.substation=lost")
    arguments += ("--set", "costs.emergency_factor=2", "--samples", 3, "--plant", plant, "--json", *HERE)
    own = json.loads(command("study", sun, *arguments).stdout)["points"][0]["controllers"]["a"]
    again = json.loads(command(*shlex.split(own["worst_day"]["command"])[1:], "--json").stdout)
    assert again["cost"]["social"] == own["figures"]["cost.social"]["worst"]


def test_the_reality_gap_lays_each_effect_at_its_own_door(case):
    parts = town(periods=4, lines=[(1, 2, 0.02, 0.02)], planning={"margins": False}, drivers={"opt_in": 0})
    study = twin.study(write(Path("town"), **parts), "greedy", samples=2, reality_gap=True, workers=0, out="out")
    gap = study.summary["points"][0]["controllers"]["greedy"]["reality_gap"]["figures"]
    causes = ("ac_physics", "traffic_dynamics", "driver_behaviour")
    losses, v2g, cost = gap["energy_kwh.losses"], gap["energy_kwh.v2g"], gap["cost.social"]
    assert [losses[cause]["mean"] for cause in causes] == pytest.approx([0.02 * 500**2 / 1000, 0, 0], abs=0.3)
    assert [v2g[cause]["mean"] / v2g["model"] for cause in causes] == pytest.approx([0, 0, -1], abs=0.15)
    assert sum(cost[cause]["mean"] for cause in causes) == pytest.approx(cost["twin"] - cost["model"])
    assert (len(study.samples), len(load_study(Path("out")).reality_gap)) == (2, 8)


def test_an_interrupted_study_keeps_its_days_and_resumes_to_the_same_figures(sun):
    body = """
    def reset(self, scenario, seed):
        with open("seeds", "a") as file:
            file.write(str(seed))
        if seed == 2 and os.path.exists("stop"):
            raise KeyboardInterrupt
    def act(self, observation):
        return twin.Action()
    """
    arguments = ("study", sun, "--controllers", plug_in("mine.py", body, "import os"), "--samples", 4, *HERE)
    Path("stop").touch()
    assert "resumes" in command(*arguments, status=1).stderr
    (folder,) = Path("runs").iterdir()
    assert (load_study(folder).summary["status"], len(load_study(folder).samples)) == ("interrupted", 2)
    with (folder / "journal.jsonl").open("a") as journal:
        journal.write('{"format": 1, "entry": "torn')
    Path("stop").unlink()
    command(*arguments)
    assert Path("seeds").read_text() == "01223"
    command(*arguments, "--out", "whole")
    pd.testing.assert_frame_equal(*(untimed(load_study(each).samples) for each in (folder, Path("whole"))))


def test_days_of_an_edited_controller_are_kept_but_not_used(sun):
    Path("helper.py").write_text("SHARE = 0.5")
    mine = plug_in("mine.py", acting("return twin.Action(load_share={2: helper.SHARE})"), "import helper")
    twin.study(sun, mine, samples=2, workers=0, out="out")
    Path("helper.py").write_text("SHARE = 0.6")
    with pytest.warns(twin.InputWarning, match="2 days in the journal"):
        study = twin.study(sun, mine, samples=2, workers=0, out="out")
    assert study.samples["energy_kwh.shed_planned"].tolist() == pytest.approx([200, 200])
    assert len(Path("out/journal.jsonl").read_text().splitlines()) == 4


def test_objects_that_differ_share_no_days(sun):
    samples = twin.study(sun, {"a": Sheds(0.5), "b": Sheds(0.6)}, samples=1, workers=0).samples
    assert samples["energy_kwh.shed_planned"].tolist() == pytest.approx([250, 200])


def test_an_edit_during_a_study_stops_it(sun):
    mine = plug_in("mine.py", acting("with open(__file__, 'a') as file: file.write('#')", "return twin.Action()"))
    with pytest.raises(twin.InputError, match="has changed since the study began"):
        twin.study(sun, mine, samples=2, workers=0, out="out")
    assert len(load_study(Path("out")).samples) == 1


def test_a_study_and_a_run_never_overwrite_each_other(sun):
    command("run", sun, "--controller", "hold", "--grid-solver", "pgm", "--out", "run")
    study = ("study", sun, "--controllers", "hold", "--samples", 1, *HERE)
    assert "which no study wrote" in command(*study, "--out", "run", status=2).stderr
    command(*study, "--out", "study")
    assert "which no run wrote" in command("run", sun, "--controller", "hold", "--out", "study", status=2).stderr


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda table: table[:1], "1 rows, and the study had 2"),
        (lambda table: table.assign(**{"cost.social": "6,763.55"}), "'6,763.55' is not a number"),
    ],
)
def test_samples_that_a_spreadsheet_has_changed_are_refused(sun, edit, said):
    edit(twin.study(sun, "hold", samples=2, workers=0, out="out").samples).to_csv("out/samples.csv", index=False)
    with pytest.raises(twin.InputError, match=said):
        twin.load_results("out")


def test_two_studies_cannot_share_a_folder_at_once(sun):
    body = acting(f"twin.study({str(sun)!r}, 'hold', samples=1, seed=9, workers=0, out='out')")
    study = twin.study(sun, plug_in("mine.py", body), samples=1, workers=0, out="out")
    assert "another study is running" in study.samples["error"][0]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--controllers", "hold,hold"), "other=hold"),
        (("--controllers", ","), "no controller is named"),
        (("--controllers", "hold,mcp"), "Did you mean 'mpc'"),
        (("--controllers", "hold,mpc", "--option", "horizon_hours=1"), "names no controller"),
        (("--controllers", "hold,mpc", "--option", "mcp.horizon_hours=1"), "Did you mean 'mpc'"),
        (("--controllers", "rddp", "--policy", "none.policy"), "none.policy"),
        (("--controllers", "hold", "--samples", 0), "--samples"),
        (("--controllers", "hold", "--confidence", 95), "such as 0.95"),
        (("--controllers", "hold", "--tail", "nan"), "such as 0.1"),
        (("--controllers", "hold", "--plant", "ac"), "--plant"),
        (("--controllers", "hold", "--sweep", "costs.shed_per_kw=1,2"), "Did you mean 'shed_per_kwh'"),
        (("--controllers", "hold", "--sweep", "costs.shed_per_kwh=1,-2"), "-2 is not allowed"),
        (("--controllers", "hold", "--sweep", "costs.shed_per_kwh=1,1"), "given twice"),
        (("--controllers", "hold", "--sweep", "costs.shed_per_kwh"), "KEY=V,V"),
        (("--controllers", "hold", "--workers", 1, "--scheduler", "tcp://127.0.0.1:1"), "Leave one of them out"),
    ],
)
def test_a_mistake_is_told_before_any_day_is_run(sun, arguments, said):
    assert said in command("study", sun, *arguments, "--out", "out", status=2).stderr
    assert not Path("out/summary.json").exists()
