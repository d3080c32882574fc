"""Every way to name a controller, and every mistake in doing so."""

import hashlib
import json
import math
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import twin
from controller import registry
from controller.methods.hold import Hold
from tests.twin.command_line import acting, command, plug_in
from tests.twin.scripted import Scripted
from twin.plugins.loader import split
from twin.plugins.recipe import Recipe
from twin.plugins.spec import Spec

WITH_OPTIONS = """
    def __init__(self, share, note=None):
        self.share = share
    def act(self, observation):
        return twin.Action(load_share={2: self.share})
"""


def serving(share):
    return acting(f"return twin.Action(load_share={{2: {share}}})")


def served_kwh(case, controller, **keys):
    return round(twin.run(case, controller, **keys).summary["energy_kwh"]["served"])


def built(case, text):
    return Recipe(Spec(text)).build(twin.load(case))


def install(monkeypatch, distribution, **points):
    folder = Path("site", f"{distribution}-1.dist-info")
    folder.mkdir(parents=True)
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {distribution}\nVersion: 1\n")
    rows = [f"{name} = {value}" for name, value in points.items()]
    (folder / "entry_points.txt").write_text("\n".join(["[twin.controllers]", *rows]))
    monkeypatch.syspath_prepend(Path("site").resolve())


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("mine.py", "mine.py:Mine"),
        ("mine.py", "mine:Mine"),
        ("my own/v1.2-ł.py", "my own/v1.2-ł.py:Mine"),
        ("package/inner.py", "package.inner:Mine"),
        ("controller.py", "controller.py:Mine"),
        ("controller.py", "controller:Mine"),
        ("controller/inner.py", "controller.inner:Mine"),
        ("scenarios.py", "scenarios:Mine"),
        ("simulators.py", "./simulators.py:Mine"),
        ("random.py", "random:Mine"),
    ],
)
def test_a_file_or_module_runs_and_hides_nothing(case, file, text):
    before = {name: sys.modules[name] for name in ("controller", "scenarios", "simulators", "random")}
    plug_in(file, serving(0.25))
    summary = json.loads(command("run", case, "--controller", text, "--json").stdout)
    assert summary["energy_kwh"]["served"] == pytest.approx(250)
    assert summary["provenance"]["controller"] == text
    assert summary["provenance"]["source_sha256"] == hashlib.sha256(Path(file).read_bytes()).hexdigest()
    assert [path.name for path in Path("runs").iterdir()] == ["case-Mine-seed0"]
    assert {name: sys.modules[name] for name in before} == before


def test_python_m_twin_runs_controller_py_from_its_own_folder(case):
    for name in ("scenarios", "simulators", "numpy"):
        Path(f"{name}.py").write_text("SHARE = 0.25")
    plug_in("controller.py", serving("SHARE"), top="from .scenarios import SHARE")
    words = [sys.executable, "-m", "twin", "run", case, "--controller", "controller:Mine", "--json"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["energy_kwh"]["served"] == pytest.approx(250)


def test_a_class_and_an_installed_module_are_controllers_too(case):
    actions = {0: twin.Action(load_share={2: 0.5})}
    assert served_kwh(case, Scripted, options={"actions": actions}) == 500
    assert served_kwh(case, "tests.twin.scripted:Scripted", options={"actions": actions}) == 500


def test_two_folders_with_the_same_names_do_not_collide(case):
    for folder, share in (("a", 0.1), ("b", 0.2)):
        plug_in(f"{folder}/mine.py", acting("import tuning", "return twin.Action(load_share={2: tuning.SHARE})"))
        Path(folder, "tuning.py").write_text(f"SHARE = {share}")
    assert [served_kwh(case, f"{folder}/mine.py:Mine") for folder in "aba"] == [100, 200, 100]
    plug_in("c/mine.py", top="import tuning")
    with pytest.raises(twin.InputError, match="No module named 'tuning'"):
        twin.run(case, "c/mine.py:Mine")


def test_dataclasses_and_pickle_find_their_classes(case):
    top = "import dataclasses\n@dataclasses.dataclass\nclass Memory:\n    kw: 'float' = 1.0"
    both = [built(case, plug_in(f"{folder}/mine.py", f"Memory = Memory\n{serving(1)}", top)) for folder in "ab"]
    assert [pickle.loads(pickle.dumps(each.Memory())) for each in both] == [each.Memory() for each in both]
    assert both[0].Memory is not both[1].Memory


@pytest.mark.parametrize("text", ["mine.py:Mine", "mine:Mine"])
@pytest.mark.parametrize("edited", ["mine.py", "parts/tuning.py"])
def test_an_edit_is_read_even_if_it_keeps_the_files_size_and_time(case, text, edited):
    plug_in("mine.py", serving("0.1 + SHARE"), top="from parts.tuning import SHARE")
    Path("parts").mkdir()
    Path("parts/__init__.py").touch()
    Path("parts/tuning.py").write_text("SHARE = 0.1")
    assert served_kwh(case, text) == 200
    stamp = Path(edited).stat().st_mtime_ns
    Path(edited).write_text(Path(edited).read_text().replace("0.1", "0.3"))
    os.utime(edited, ns=(stamp, stamp))
    assert served_kwh(case, text) == 400


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (r"C:\work\mine.py:Mine", (r"C:\work\mine.py", "Mine")),
        ("C:/work/mine.py:Mine", ("C:/work/mine.py", "Mine")),
        (r"C:\work\mine.py", (r"C:\work\mine.py", "")),
        ("C:mine.py", ("C:mine.py", "")),
        ("c:Outer.Inner", ("c", "Outer.Inner")),
    ],
)
def test_the_colon_of_a_drive_names_no_class(text, parts):
    assert split(text) == parts


def test_options_reach_the_constructor_and_the_provenance(case):
    options = ["--option", "share=0.9", "--option", "note=two words", "--option", "share=0.25"]
    outcome = command("run", case, "--controller", plug_in("mine.py", WITH_OPTIONS), *options, "--json")
    summary = json.loads(outcome.stdout)
    assert summary["energy_kwh"]["served"] == pytest.approx(250)
    assert summary["provenance"]["options"] == {"share": 0.25, "note": "two words"}


def test_options_that_json_cannot_hold_are_recorded_as_text(case):
    options = {"share": 1, "note": {(1, 2): [math.inf, Path("a"), range(2)]}}
    twin.run(case, plug_in("mine.py", WITH_OPTIONS), options=options, out="out")
    recorded = json.loads(Path("out/summary.json").read_text())["provenance"]["options"]
    assert recorded["note"] == {"(1, 2)": ["inf", "a", "range(0, 2)"]}


def test_a_built_in_controller_is_passed_its_options(case, monkeypatch):
    calls = []
    monkeypatch.setattr(registry, "build", lambda *arguments: calls.append(arguments) or Hold())
    command("run", case, "--controller", "hold", "--option", "hours=[1, 2]")
    assert [(call[0], call[-1]) for call in calls] == [("hold", {"hours": [1, 2]})]


def test_a_pickled_spec_builds_the_same_controller_from_another_folder(case, monkeypatch):
    sent = pickle.dumps(Spec(plug_in("mine.py", WITH_OPTIONS), {"share": 0.25}))
    monkeypatch.chdir(case.parent)
    assert Recipe(pickle.loads(sent)).build(twin.load(case)).share == 0.25


def test_an_entry_point_is_listed_without_being_imported_and_runs_by_name(case, monkeypatch):
    plug_in("site/offered.py", serving(0.25))
    install(monkeypatch, "offer", quarter="offered:Mine")
    assert json.loads(command("list", "--json").stdout)["entry_points"] == {"quarter": "offered:Mine"}
    assert "offered" not in sys.modules
    assert served_kwh(case, "quarter") == 250
    assert "Did you mean 'quarter'" in command("run", case, "--controller", "quartre", status=2).stderr


def test_a_built_in_name_wins_over_an_entry_point_with_a_warning(case, monkeypatch):
    install(monkeypatch, "offer", hold="absent:Mine")
    with pytest.warns(twin.InputWarning, match="give it as absent:Mine"):
        assert served_kwh(case, "hold") == 1000


def test_an_entry_point_that_is_broken_or_ambiguous_is_bad_input(case, monkeypatch):
    install(monkeypatch, "one", broken="absent:Mine", twice="a:A")
    install(monkeypatch, "other", twice="b:B")
    assert "no module 'absent'" in command("run", case, "--controller", "broken", status=2).stderr
    assert "several installed entry points" in command("run", case, "--controller", "twice", status=2).stderr


ACT = acting("return twin.Action()")


@pytest.mark.parametrize(
    ("top", "body", "place", "cause", "mend"),
    [
        ("x = = 1", ACT, "line 2", "not valid Python", "Correct"),
        ("import absent", ACT, "line 2", "No module named 'absent'", "Install"),
        ("from controller import Base", ACT, "line 2", "cannot import name 'Base'", "from .controller import"),
        ("import json; json.loads('')", ACT, "line 2", "JSONDecodeError", "Correct"),
        ("raise SystemExit(0)", ACT, "line 2", "SystemExit", "__main__"),
        (
            "twin.Controller; twin = type('', (), {'Controller': object})",
            ACT,
            "line 3",
            "not a subclass",
            "class Mine(",
        ),
        ("", "def step(self, observation): ...", "line 3", "no method act", "def act(self, observation)"),
        ("", "def act(self): ...", "line 4", "cannot be called as act(observation)", "def act(self, observation)"),
        ("", "async def act(self, observation): ...", "line 4", "async", "plain"),
        ("", "act = 3", "line 3", "not a method", "def act"),
        ("", f"def reset(self): ...\n{ACT}", "line 4", "reset(scenario, seed)", "def reset(self, scenario, seed)"),
        ("", f"def __init__(self):\n    1 / 0\n{ACT}", "line 5", "ZeroDivisionError", "constructor"),
        ("", WITH_OPTIONS, "line 3", "needs the option 'share'", "--option share=VALUE"),
    ],
)
def test_a_mistake_in_the_code_exits_2_with_file_line_cause_and_mend(case, top, body, place, cause, mend):
    outcome = command("run", case, "--controller", plug_in("mine.py", body, top), "--json", status=2)
    (problem,) = json.loads(outcome.stdout)["problems"]
    assert (Path(problem["file"]).name, problem["place"]) == ("mine.py", place)
    assert cause in problem["cause"]
    assert mend in problem["mend"]
    assert "Traceback" not in outcome.stderr
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mien.py:Mine"], "no such file. Did you mean 'mine.py'?"),
        (["absent/mine.py:Mine"], "no such file. Give the path"),
        ([f"{'x' * 300}.py:Mine"], "no such file"),
        ([f"{'x' * 300}:Mine"], "no module"),
        (["case/case.toml:Mine"], "not a .py file"),
        (["mine.py:mine"], "no class 'mine'. Did you mean 'Mine'?"),
        (["mine.py"], "Give mine.py:Mine"),
        (["mine.py:twin"], "twin is not a controller"),
        (["mien:Mine"], "no module 'mien'"),
        (["json.absent:Mine"], "no module 'json.absent'"),
        ([":Mine"], "neither a .py file nor"),
        (["mine"], "FILE.py:Class or module:Class"),
        ([""], "no controller ''"),
        (["mine.py:Mine", "--option", "share=1", "--option", "not=1"], "no option 'not'. Did you mean 'note'?"),
        (["mine.py:Mine", "--option", "share"], "--option share: this is not KEY=VALUE"),
        (["hold", "--option", "share=1"], "no option 'share'"),
        (["hold", "--on-error", "hodl"], "Did you mean 'hold'"),
        (["hold", "--deadline", "0"], "not a deadline"),
        (["hold", "--deadline", "nan"], "not a deadline"),
    ],
)
def test_a_mistake_in_the_name_or_the_options_exits_2(case, arguments, message):
    plug_in("mine.py", WITH_OPTIONS)
    assert message in command("run", case, "--controller", *arguments, status=2).stderr


def test_a_mistake_in_a_sibling_is_placed_there(case):
    Path("tuning.py").write_text("\n\nSHARE = 1 / 0")
    with pytest.raises(twin.InputError, match=r"tuning\.py, line 3: importing it raised ZeroDivisionError"):
        twin.run(case, plug_in("mine.py", top="import tuning"))
