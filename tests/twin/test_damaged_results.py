"""Saved results that were damaged are bad input, with the place of the damage."""

import json
import shutil
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

import twin
from controller.store.files import read_arrays, write_arrays
from tests.twin.command_line import command

RUN, STUDY = (Path(__file__).parent / name for name in ("format_1", "format_1_study"))
POLICY = Path(__file__).parents[1] / "controller" / "format_1" / "trained.npz"
HOLD = ("points", 0, "controllers", "hold")
MISSING = object()


def changed(whole, keys, value):
    part = reduce(getitem, keys[:-1], whole)
    if value is MISSING:
        del part[keys[-1]]
    else:
        part[keys[-1]] = value
    return json.dumps(whole)


def refusal(results):
    outcome = command("report", results, "--json", status=2)
    answer = json.loads(outcome.stdout)
    assert (answer["status"], "Traceback" in outcome.stderr) == ("bad_input", False)
    return outcome.stderr


@pytest.mark.parametrize(
    ("source", "keys", "value", "message"),
    [
        (RUN, ("provenance", "controller"), 5, "provenance.controller: 5 is not text"),
        (RUN, ("cost", "social"), "dear", "cost.social: 'dear' is not a number"),
        (RUN, ("cost", "total"), float("nan"), "cost.total: nan is not a number"),
        (RUN, ("energy_kwh", "demand"), float("inf"), "NaN or Infinity"),
        (RUN, ("status",), "Finished", "status: 'Finished' is not 'finished', "),
        (RUN, ("format",), "1", "not the summary"),
        (RUN, ("violations",), [], "violations: [] is not an object"),
        (RUN, ("controller_errors",), "none", "controller_errors: 'none' is not a number"),
        (RUN, ("stress",), {"worst": 1}, "lacks stress.figure"),
        (RUN, ("voltage_pu", "max"), None, "cannot be drawn"),
        (STUDY, ("tail",), MISSING, "lacks tail"),
        (STUDY, ("points", 0, "ranking"), None, "points.0.ranking: None is not a list"),
        (STUDY, (*HOLD, "figures", "cost.social", "mean"), "1", "cost.social.mean: '1' is not a number"),
        (STUDY, ("points", 0, "ranking"), ["nobody"], "cannot be drawn"),
    ],
)
def test_a_wrong_or_missing_value_in_a_summary_is_named(tmp_path, source, keys, value, message):
    path = shutil.copytree(source, tmp_path / "saved") / "summary.json"
    path.write_text(changed(json.loads(path.read_text()), keys, value))
    assert message in refusal(path.parent)


@pytest.mark.parametrize("source", [RUN, STUDY], ids=["run", "study"])
def test_a_summary_that_was_cut_short_says_so(tmp_path, source):
    path = shutil.copytree(source, tmp_path / "saved") / "summary.json"
    path.write_bytes(path.read_bytes()[:200])
    assert "cut short" in refusal(path.parent)


def test_a_misspelt_status_of_a_day_is_not_taken_for_a_failure(tmp_path):
    path = shutil.copytree(STUDY, tmp_path / "saved") / "samples.csv"
    path.write_text(path.read_text().replace("finished", "Finished", 1))
    assert "row 2, status: 'Finished' is not" in refusal(path.parent)


def test_keys_of_a_later_release_are_kept(tmp_path):
    path = shutil.copytree(RUN, tmp_path / "saved") / "summary.json"
    path.write_text(changed(json.loads(path.read_text()), ("cost", "later"), ["anything"]))
    assert twin.load_results(path.parent).summary["cost"]["later"] == ["anything"]


@pytest.mark.parametrize(("key", "value"), [("lower_bound", "low"), ("slack_cost", None), ("iterations", [])])
def test_a_policy_with_a_wrong_value_in_its_report_is_damaged(tmp_path, key, value):
    arrays = read_arrays(POLICY)
    header = changed(json.loads(str(arrays["header"])), ("report", key), value)
    write_arrays(tmp_path / "policy", arrays | {"header": header})
    assert "damaged" in refusal(tmp_path / "policy")


def test_a_policy_whose_archive_claims_a_password_is_damaged(tmp_path):
    content = bytearray(POLICY.read_bytes())
    content[content.index(b"PK\x01\x02") + 8] |= 1  # The flag of encryption, in the zip's directory.
    (tmp_path / "policy").write_bytes(content)
    assert "damaged" in refusal(tmp_path / "policy")


def test_a_study_runs_its_damaged_days_again_and_mends_its_summary(case):
    damage = [
        (("figures", "cost.score"), MISSING),
        (("figures", "cost.total"), float("inf")),
        (("status",), ["finished"]),
        (("seed",), float("inf")),
    ]
    twin.study(case, "hold", samples=len(damage) + 1, workers=0, out="out")
    whole, *others = (journal := Path("out/journal.jsonl")).read_text().splitlines()
    damaged = [changed(json.loads(line), *each) for line, each in zip(others, damage, strict=True)]
    journal.write_text("\n".join([whole, *damaged]))
    Path("out/summary.json").write_text('{"format": 1, "ki')
    study = twin.study(case, "hold", samples=len(damage) + 1, workers=0, out="out")
    assert study.samples["energy_kwh.served"].tolist() == pytest.approx([1000] * (len(damage) + 1))
    assert len(journal.read_text().splitlines()) == 1 + 2 * len(damage)


def test_a_day_is_read_back_whatever_text_its_error_holds(case):
    class Failing(twin.Controller):
        def act(self, observation):
            raise ValueError("\udcff")

    assert twin.study(case, Failing, samples=1, workers=0).samples["status"].tolist() == ["failed"]
