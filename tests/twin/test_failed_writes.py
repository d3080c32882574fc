"""A write that fails is told plainly, and leaves what was there as it was."""

import contextlib
import errno
import itertools
import json
import os
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

import twin
from tests.builders import CASES
from tests.twin.command_line import command
from twin.cli.commands import app

RAMP = CASES / "ramp.toml"
STUDY = ("study", "case/case.toml", "--controllers", "hold", "--workers", 0, "--out", "out", "--samples")


@pytest.fixture(autouse=True)
def _quick_reports(case, monkeypatch):
    monkeypatch.setattr("twin.reports.api._page", lambda _: '<meta name="generator" content="v2g-twin">' + " " * 9000)


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    return twin.train(RAMP, "affine", out=tmp_path_factory.mktemp("policy") / "p")


def contents(*but):
    """Everything under the current folder, hidden files and empty folders too."""
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*") if path.name not in but}


@contextlib.contextmanager
def size_limit(most):
    """The system itself refuses each write beyond so many bytes of a file."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, before[1]))
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "dont_write_bytecode", True)  # Python 3.11 would keep bytecode that was cut short.
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextlib.contextmanager
def failing(method, call):
    """The disk is full at one call of `Path.write_bytes`, which writes half, or of `Path.replace`."""
    real, calls = getattr(Path, method), itertools.count()

    def fail(path, argument):
        if next(calls) != call:
            return real(path, argument)
        if method == "write_bytes":
            real(path, argument[: len(argument) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, method, fail)
        yield


@pytest.mark.parametrize("method", ["write_bytes", "replace"])
def test_an_earlier_run_stays_whole_whichever_step_fails(case, method):
    twin.run(case, "hold", out="out", grid_solver="pgm")
    Path("out/tracebacks.txt").write_text("of the earlier run")
    before, later = contents(), twin.run(RAMP, "hold", grid_solver="pgm")
    for call in itertools.count():
        with failing(method, call):
            try:
                later.save("out", report=False)
                break
            except twin.WriteError:
                assert contents() == before
    assert call > len(list(Path("out").glob("*.csv")))
    assert twin.load_results("out").summary == later.summary
    assert not [*Path("out").glob(".*"), *Path("out").glob("*.txt"), *Path("out").glob("*.html")]


def test_a_writer_that_is_killed_among_its_renames_leaves_no_finished_summary(case, monkeypatch):
    result, replace, seen = twin.run(case, "hold", out="out", grid_solver="pgm"), Path.replace, set()

    def watched(path, target):
        if target.suffix == ".csv":
            seen.add(json.loads(Path("out/summary.json").read_text())["status"])
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", watched)
    result.save("out")
    assert seen == {"writing"}


@pytest.mark.parametrize(
    ("first", "then"),
    [
        (("run", RAMP, "--controller", "hold", "--grid-solver", "pgm", "--out", "out"), ("--seed", 1)),
        (("run", RAMP, "--controller", "hold", "--grid-solver", "pgm"), ()),
        (("stress", RAMP, "--controller", "hold", "--evaluations", 2, "--workers", 0), ()),
        (("train", RAMP, "--out", "p"), ("--set", "planning.training_passes=2")),
        ((*STUDY, 1), ("--samples", 2)),
    ],
    ids=["run", "run in runs", "stress", "train", "study"],
)
def test_a_command_without_room_names_the_file_and_changes_nothing(first, then):
    command(*first)
    before = contents()
    with size_limit(300):
        outcome = command(*first, *then, "--json", status=2)
    (problem,) = json.loads(outcome.stdout)["problems"]
    assert os.strerror(errno.EFBIG) in problem["cause"]
    assert f"Error: {problem['file']}: " in outcome.stderr
    assert "Raise the limit" in problem["mend"]
    assert "Traceback" not in outcome.stderr
    assert contents() == before


@pytest.mark.parametrize(
    ("first", "then"),
    [
        (("run", RAMP, "--controller", "hold", "--grid-solver", "pgm", "--out", "out"), ("--seed", 1)),
        ((*STUDY, 1), ("--seed", 7)),
    ],
    ids=["run", "study"],
)
def test_room_for_all_but_the_report_keeps_new_results_only_if_they_replace_none(monkeypatch, first, then):
    monkeypatch.setattr(
        "twin.reports.api._page", lambda _: '<meta name="generator" content="v2g-twin">' + " " * 200_000
    )
    with size_limit(100_000):
        assert "no report was written" in command(*first).stderr
    command("report", "out")
    before = contents("journal.jsonl")
    with size_limit(100_000):
        assert "report.html: this cannot be written" in command(*first, *then, status=2).stderr
    assert contents("journal.jsonl") == before


def test_a_new_scenario_a_report_and_a_picture_without_room_leave_nothing(case):
    picture = twin.snapshot(twin.run(case, "hold", out="out", grid_solver="pgm"))
    picture.save("picture.svg")
    before = contents()
    with size_limit(300):
        assert "scenario.toml: this cannot be written" in command("new", "deep/new", "--from", case, status=2).stderr
        assert "report.html: this cannot be written" in command("report", "out", status=2).stderr
        with pytest.raises(twin.WriteError, match=r"picture\.svg"):
            picture.save("picture.svg")
    assert contents() == before


def test_json_that_finds_no_room_is_told_on_standard_error(capsys):
    full = Mock(write=Mock(side_effect=OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))))
    with contextlib.redirect_stdout(full):
        assert app(["list", "--json"], standalone_mode=False) == 2
    assert "Make room" in capsys.readouterr().err


def test_an_earlier_study_is_put_back_if_the_tables_find_no_room_and_the_new_days_are_kept(case, monkeypatch):
    command(*STUDY, 1)
    before, write = contents("journal.jsonl"), Path.write_bytes

    def no_tables(path, content):
        if content.startswith(b"controller,"):
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", no_tables)
        with pytest.raises(twin.WriteError, match=r"samples\.csv.*quota") as caught:
            twin.study(case, "hold", samples=2, workers=0, out="out")
    assert (len(caught.value.result.samples), contents("journal.jsonl")) == (2, before)
    Path("out/.twin-0123456789abcdef.part").write_text("left by a kill")
    assert "Resuming after 2 days" in command(*STUDY, 2).stderr
    assert not list(Path("out").glob("*.part"))


def test_a_day_that_does_not_fit_the_journal_leaves_no_torn_line(case):
    command(*STUDY, 3)
    before = contents()
    with size_limit(Path("out/journal.jsonl").stat().st_size + 10):
        assert "journal.jsonl: this cannot be written" in command(*STUDY, 4, status=2).stderr
    assert contents() == before


def test_finished_work_comes_with_the_error_and_can_be_saved_elsewhere(case):
    with size_limit(300), pytest.raises(OSError, match="cannot be written") as ran:
        twin.run(case, "hold", out="out", grid_solver="pgm")
    with size_limit(300), pytest.raises(twin.InputError, match="cannot be written") as trained:
        twin.train(RAMP, "affine", out="p")
    assert (ran.value.errno, list(Path().glob("p*"))) == (errno.EFBIG, [])
    ran.value.result.save("elsewhere")
    assert twin.load_results("elsewhere").summary["energy_kwh"]["served"] == pytest.approx(1000)
    assert twin.run(RAMP, policy=trained.value.result.save("p"), grid_solver="pgm").summary["status"] == "finished"


def test_a_cache_without_room_costs_a_warning_and_keeps_no_part_of_a_policy(monkeypatch):
    monkeypatch.setenv("TWIN_CACHE", "cache")
    with size_limit(300), pytest.warns(twin.InputWarning, match="TWIN_CACHE"):
        assert twin.run(RAMP, grid_solver="pgm").summary["status"] == "finished"
    assert {path.suffix for path in Path("cache").iterdir()} <= {".lock"}


def test_a_saved_policy_takes_away_the_log_and_report_of_another_but_no_other_file(policy):
    earlier = twin.train(RAMP, out="p")
    earlier.save("p")
    assert sorted(Path().glob("p*")) == sorted(earlier.files.values())
    policy.save("p")
    assert list(Path().glob("p*")) == [Path("p")]
    for name in ("p.html", "p.log.csv"):
        Path(name).write_text("mine")
    earlier.save("p")
    assert [Path(name).read_text() for name in ("p.html", "p.log.csv")] == ["mine"] * 2


@pytest.mark.parametrize("path", ["a\0b", "\ud800", "n" * 300 + "/a"], ids=["NUL", "no encoding", "too long"])
def test_a_path_that_the_system_cannot_take_is_bad_input(case, policy, path):
    result = twin.run(case, "hold", grid_solver="pgm")
    for call in (
        lambda: twin.run(case, "hold", out=path),
        lambda: twin.study(case, "hold", workers=0, out=path),
        lambda: twin.train(RAMP, out=path),
        lambda: twin.write_report(result, path),
        lambda: twin.write_report(path),
        lambda: twin.load_results(path),
        lambda: twin.snapshot(result).save(f"{path}.svg"),
        lambda: result.save(path),
        lambda: policy.save(path),
    ):
        with pytest.raises(twin.InputError):
            call()
