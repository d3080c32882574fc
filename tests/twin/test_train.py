"""`twin.train`, and what can be done with the policy that it returns."""

import json
import math
import pickle
from pathlib import Path

import pytest

import twin
from controller.multistage.bounds import UpperBound
from controller.registry import TRAINABLE
from tests.builders import CASES
from tests.twin.command_line import command

RAMP = CASES / "ramp.toml"
MIN_MAX_COST = 1960
"""From one LP over the whole tree of vertices."""


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setenv("TWIN_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="module")
def sddip(tmp_path_factory):
    return twin.train(str(RAMP), "sddip", options={"nodes": 2}, out=tmp_path_factory.mktemp("sddip") / "p")


def test_it_gives_the_policy_and_the_files_of_the_command(capsys):
    policy = twin.train(twin.load(RAMP), gap=1e-6, out="new/own")
    assert capsys.readouterr() == ("", "")
    assert isinstance(policy, twin.Policy)
    assert (policy.report.lower_bound, policy.report.upper_bound) == pytest.approx((MIN_MAX_COST, MIN_MAX_COST))
    bounds = f"lower bound 1,960 $, upper bound 1,960 $ (certified), on the planning model for {policy.covers}"
    assert repr(policy) == f"<Policy by rddp, 4 periods: {bounds}; stopped by gap>"
    assert sorted(policy.files.values()) == sorted(Path("new").iterdir())
    command("train", RAMP, "--gap", 1e-6, "--out", "other")
    assert twin.run(RAMP, policy="other").summary["provenance"]["policy"]["fingerprint"] == policy.fingerprint


@pytest.mark.parametrize("method", TRAINABLE)
def test_a_policy_finds_its_controller_and_runs_alike_from_memory_and_from_its_file(method):
    policy = twin.train(RAMP, method)
    assert list(Path().iterdir()) == []
    given = (pickle.loads(pickle.dumps(policy)), policy.save("new/saved"))
    first, *others = (each.summary for each in (twin.run(RAMP, policy), *(twin.run(RAMP, policy=p) for p in given)))
    assert first["provenance"]["policy"]["method"] == method
    assert first["provenance"]["controller"] == (method if method in ("sddip", "affine") else "rddp")
    assert [(each["cost"], each["provenance"]) for each in others] == [(first["cost"], first["provenance"])] * 2


def test_a_study_and_a_search_take_a_policy(sddip):
    controllers = {"named": "sddip", "read": "sddip", "alone": sddip}
    policies = {"named": sddip, "read": sddip.files["policy"]}
    study = twin.study(RAMP, controllers, policies=policies, samples=2, workers=1, out="study")
    days = study.samples.groupby("seed")["cost.total"]
    assert (days.count().tolist(), days.nunique().tolist()) == ([3, 3], [1, 1])
    assert "<Policy" not in json.dumps(study.summary)
    worst = twin.stress(RAMP, policy=sddip, evaluations=2, workers=1)
    assert worst.summary["provenance"]["policy"]["fingerprint"] == sddip.fingerprint


def test_a_policy_is_refused_where_it_does_not_belong(sddip):
    with pytest.raises(twin.InputError, match="differs in: generators"):
        twin.run(twin.load(RAMP, {"generators.diesel.p_max_kw": 900}), policy=sddip)
    with pytest.raises(twin.InputError, match="trained by sddip, not for 'rddp'"):
        twin.run(RAMP, "rddp", policy=sddip)
    with pytest.raises(twin.InputError, match="'hold' uses no policy"):
        twin.run(RAMP, "hold", policy=sddip)
    with pytest.raises(twin.InputError, match="already trained"):
        twin.run(RAMP, policy=sddip, options={"nodes": 2})
    with pytest.raises(twin.InputError, match="3 is not a path or a policy"):
        twin.run(RAMP, policy=3)


def test_saving_replaces_a_policy_and_no_other_file(sddip):
    assert sddip.save(sddip.save("saved")) == Path("saved")
    Path("notes.txt").write_text("mine")
    for path, message in (("notes.txt", "not a policy"), (".", "not a policy"), ("notes.txt/p", "cannot be written")):
        with pytest.raises(twin.InputError, match=message):
            sddip.save(path)
    assert Path("notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "sdip"}, "Did you mean 'sddip'"),
        ({"method": "mpc"}, "Choose from rddp, "),
        ({"method": ["rddp"]}, "--method"),
        ({"method": "sddip", "slopes": "adaptive"}, "--slopes: there is no bound of sddip with the slopes 'adaptive'"),
        ({"method": "sddip", "options": {"nodes": 0}}, "0 cannot be its nodes"),
        ({"options": {"nodes": 3}}, "'rddp' has no option 'nodes'"),
        ({"options": "nodes=3"}, "is not a dict"),
        *(({"gap": gap}, "a share from 0 to 1") for gap in (-0.1, 5, "1%", True, math.nan)),
        *(({"time_limit_seconds": limit}, "a number of seconds") for limit in (-1, "60", math.nan)),
        ({"out": 3}, "3 is not a path"),
        ({"scenario": "ieee34"}, "built-in scenario: ieee33"),
    ],
)
def test_a_wrong_argument_is_bad_input_and_leaves_nothing_behind(tmp_path, arguments, message):
    with pytest.raises(twin.InputError, match=message):
        twin.train(**{"scenario": RAMP, "out": "new/p"} | arguments)
    assert list(tmp_path.rglob("*")) == [tmp_path / "here"]


def test_limits_change_nothing_for_a_method_that_does_not_iterate():
    with pytest.warns(twin.InputWarning, match="affine does not iterate"):
        limited = twin.train(RAMP, "affine", time_limit_seconds=0)
    assert limited.files == twin.train(RAMP, "affine").files


def test_ctrl_c_stops_the_caller_too_and_keeps_the_policy_so_far(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(UpperBound, "tube_round", interrupt)
    with pytest.raises(KeyboardInterrupt, match="the policy so far is in p") as caught:
        twin.train(RAMP, out="p")
    policy = caught.value.policy
    assert (policy.report.stopped_by, policy.report.upper_bound) == ("interrupt", None)
    assert twin.run(RAMP, policy="p").summary["provenance"]["policy"] == policy.provenance()
    outcome = command("train", RAMP, "--out", "q", "--json", status=1)
    assert json.loads(outcome.stdout)["stopped_by"] == "interrupt"
    assert "The same command resumes the training" in outcome.stderr
