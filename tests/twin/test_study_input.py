"""What a study or a search is given is applied, refused before any work, or warned of."""

import errno
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import twin
from controller import registry
from tests.builders import event, town, write
from tests.histories import history_text, with_history
from tests.twin.command_line import acting, command, plug_in
from tests.twin.studies import sunny
from twin.studies import days


@pytest.fixture
def sun(case):
    return sunny(Path("sun"))


@pytest.mark.parametrize(
    "arguments",
    [
        ("study", "--controllers", "rddp", "--plant", "model"),
        ("study", "--controllers", "rddp", "--reality-gap"),
        ("stress", "--plant", "model"),
        ("run", "--plant", "model"),
    ],
)
def test_road_events_are_refused_on_the_model_before_any_training(case, monkeypatch, arguments):
    monkeypatch.setattr(registry, "build", lambda *_: pytest.fail("a controller was built"))
    scenario = write(Path("town"), **town(events=[event(2, "road_capacity", "1-2", capacity_share=0.5)]))
    flag = next(word for word in arguments if word in ("--plant", "--reality-gap"))
    assert f"road events. Leave {flag} out" in command(*arguments, scenario, status=2).stderr


def test_a_sweep_has_the_last_word_over_set(sun):
    sets = (
        "--set",
        "costs.shed_per_kwh=1",
        "--set",
        "costs={emergency_factor=2}",
        "--sweep",
        "costs.shed_per_kwh=10,20",
    )
    outcome = command("study", sun, "--controllers", "hold", "--samples", 1, *sets, "--workers", 0, "--json")
    cheap, dear = (each["controllers"]["hold"]["figures"] for each in json.loads(outcome.stdout)["points"])
    assert dear["cost.shedding"]["mean"] == pytest.approx(2 * cheap["cost.shedding"]["mean"])


def test_a_sweep_takes_arrays(sun):
    study = twin.study(sun, "hold", samples=1, sweep={"grid.load_profile": [np.ones(2), np.ones(2) / 2]}, workers=0)
    assert study.samples["energy_kwh.demand"].tolist() == pytest.approx([500, 250])


def test_a_sweep_does_not_drop_changes_made_to_a_loaded_scenario(sun):
    changed = replace(twin.load(sun), load_factor=np.full(2, 0.5))
    with pytest.raises(twin.InputError, match="changed since it was loaded"):
        twin.study(changed, "hold", sweep={"costs.shed_per_kwh": [1]}, workers=0)


def test_a_given_day_is_said_to_fix_a_study_and_to_be_left_by_a_search(sun):
    scenario = twin.load(sun, {"uncertainty.day.sun": [0.5, -1]})
    with pytest.warns(twin.InputWarning, match="fixes sun on every day"):
        assert twin.study(scenario, "hold", samples=2, workers=0).samples["cost.social"].nunique() == 1
    with pytest.warns(twin.InputWarning, match="uncertainty.day is not used"):
        twin.stress(scenario, "hold", evaluations=2, workers=0)


def test_more_samples_than_a_history_can_replay_are_warned_of(case):
    errors = np.random.default_rng(0).normal(0, 0.1, (40, 4, 2))
    keys = {"history_weather": "replay", "history_held_out": 0.05, "time": {"grid_step_minutes": 360}}
    scenario = with_history(Path("past"), history_text(errors, "ab"), **keys)
    twin.study(scenario, "hold", samples=2, plant="model", workers=0)
    with pytest.warns(twin.InputWarning, match="3 samples replay only 2 of"):
        twin.study(scenario, "hold", samples=3, plant="model", workers=0)


def test_a_day_without_a_reading_does_not_meet_a_requirement(sun, monkeypatch):
    flattened = days.flattened

    def dark_but_for_seed_0(summary):
        return flattened(summary | ({"voltage_pu": {"min": None}} if summary["provenance"]["seed"] else {}))

    monkeypatch.setattr(days, "flattened", dark_but_for_seed_0)
    study = twin.study(sun, "hold", samples=4, require="voltage_pu.min >= 0.95 in 95% of days", workers=0)
    (judged,) = study.summary["points"][0]["controllers"]["hold"]["requirements"]
    assert (judged["verdict"], judged["estimate"]) == ("fail", 0.25)


def test_a_worst_day_that_does_not_repeat_is_said_not_to(sun):
    body = "def reset(self, scenario, seed):\n    with open('days', 'a') as file: file.write('x')\n"
    mine = plug_in(
        "mine.py", body + acting("return twin.Action(load_share={2: 0.1 * os.path.getsize('days')})"), "import os"
    )
    with pytest.warns(twin.InputWarning, match="came out otherwise"):
        twin.stress(sun, mine, evaluations=2, workers=0)


@pytest.mark.parametrize(
    "wrong",
    [
        {"scenario": None},
        {"require": 5},
        {"send": 5},
        {"send": "missing.npz"},
        {"out": 5},
        {"policies": {"hold": 5}},
        {"reality_gap": "no"},
        {"seed": 2**70},
        {"scheduler": 8786, "workers": None},
    ],
)
def test_a_wrong_argument_is_named(sun, wrong):
    with pytest.raises(twin.InputError, match=next(iter(wrong))):
        twin.study(**{"scenario": sun, "controllers": "hold", "samples": 1, "workers": 0} | wrong)


def test_a_full_disk_is_told_and_loses_no_day(sun, monkeypatch):
    arguments = ("study", sun, "--controllers", "hold", "--samples", 3, "--workers", 0, "--out", "out")

    def filling(_):
        if len(Path("out/journal.jsonl").read_text().splitlines()) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        assert "Make room" in command(*arguments, status=2).stderr
    assert "Resuming after 2 days" in command(*arguments).stderr


def test_a_summary_that_a_crash_has_emptied_costs_no_day(sun):
    arguments = ("study", sun, "--controllers", "hold", "--samples", 1, "--workers", 0, "--out", "out")
    command(*arguments)
    Path("out/summary.json").write_text("")
    assert "Resuming after 1 days" in command(*arguments).stderr
