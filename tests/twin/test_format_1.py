"""A program that reads the frozen results of format 1 can read today's."""

import json
from pathlib import Path

import pandas as pd
import pytest

import twin

FROZEN = Path(__file__).parent / "format_1"
FROZEN_STUDY = Path(__file__).parent / "format_1_study"


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("today")
    twin.run(FROZEN / "scenario.resolved.toml", "rddp", out=folder)
    return folder


def test_every_file_is_still_written(today):
    assert {path.relative_to(FROZEN) for path in FROZEN.rglob("*")} <= {
        path.relative_to(today) for path in today.rglob("*")
    }


def test_every_key_keeps_its_place_and_its_type(today):
    then, now = (pd.json_normalize(json.loads((each / "summary.json").read_text())).iloc[0] for each in (FROZEN, today))
    assert {key: type(now.get(key)) for key in then.index} == {key: type(value) for key, value in then.items()}
    assert (now["format"], now["provenance.fingerprint"]) == (1, then["provenance.fingerprint"])


@pytest.mark.parametrize("name", sorted(path.name for path in FROZEN.glob("*.csv")))
def test_every_column_is_still_there_in_its_order(today, name):
    then, now = (list(pd.read_csv(folder / name).columns) for folder in (FROZEN, today))
    assert [column for column in now if column in then] == then


def keys_of(value, path=""):
    if isinstance(value, dict | list):
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        return {path}.union(*(keys_of(entry, f"{path}/{key}") for key, entry in entries))
    return {path}


def test_a_frozen_study_opens_whole_and_gets_its_report(tmp_path):
    study = twin.load_results(FROZEN_STUDY)
    assert study.summary == json.loads((FROZEN_STUDY / "summary.json").read_text())
    assert (len(study.samples), len(study.reality_gap), study.verdict) == (4, 16, "too few samples")
    assert "greedy" in twin.write_report(study, tmp_path).read_text()


def test_a_study_still_has_every_key_and_column():
    then = twin.load_results(FROZEN_STUDY)
    asked = {"sweep": then.summary["sweep"], "require": "mean cost.social <= 20000", "reality_gap": True}
    now = twin.study(FROZEN_STUDY / "scenarios/0/scenario.resolved.toml", "hold,greedy", samples=2, workers=0, **asked)
    assert keys_of(then.summary) <= keys_of(now.summary)
    assert [column for column in now.samples if column in then.samples] == list(then.samples)
