"""A `.dss` file runs no program, loads no library and writes no file, and a damaged one gives an input error."""

import json
import os
import random
import re
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

import twin
from scenarios import limits
from scenarios.errors import InputError, bad_input
from scenarios.readers.grid.opendss.engine import in_engine, inspected, locked_engine
from scenarios.readers.grid.opendss.script import Command, read_script
from scenarios.readers.text import TextFile
from tests.nets import scenario_in
from tests.scenarios.support import assert_complete, refusal

pytestmark = pytest.mark.filterwarnings("ignore::scenarios.errors.InputWarning")

FEEDER = """\
New Circuit.town basekv=12.47 bus1=top
New LineCode.oh nphases=3 units=km rmatrix=[0.3 | 0.1 0.3 | 0.1 0.1 0.3] xmatrix=(0.6 | 0.2 0.6 | 0.2 0.2 0.6)
New Transformer.t phases=3 windings=2 buses=[top head] kvs=[12.47 12.47] kvas=[5000 5000] xhl=(1 100 /)
New RegControl.r transformer=t winding=2 vreg=122 band=2 ptratio=60
New Line.a bus1=head bus2=mid linecode=oh length=2 units=km
New Line.b mid.1.2.3 end.1.2.3 oh 1
New Load.home bus1=end.1 phases=1 kv=7.2 kw=200 pf=0.95
New Load.shop bus1=mid kv=12.47
~ kw=500 kvar=100
New Capacitor.c bus1=mid kvar=300 kv=12.47
New CapControl.cc element=Line.a capacitor=c type=voltage onsetting=115 offsetting=127
New Generator.g bus1=end kv=12.47 kw=50
New XYCurve.eff npts=2 xarray=[0.1 1] yarray=[0.9 0.97]
New PVSystem.pv bus1=end kv=12.47 pmpp=40 kva=50 effcurve=eff
New Storage.s bus1=mid kv=12.47 kwrated=20 kwhrated=80
Set voltagebases=[12.47]
CalcVoltageBases
Solve
"""
SHAPE = "New LoadShape.day npts=2 interval=1 mult=[1 2]"
WRITING = [
    *("Export voltages", "ex v", "EXPORT voltages mine.csv", '"export" voltages', "var @do=export\n@do voltages"),
    *("Save circuit", "sa circuit", "Show voltages", "sh v", "Dump Line.a", "du Line.a"),
    *("Set datapath=made", "set da=made", "Solve datap=made", "Set bus=mid made"),
    *("Set recorder=yes\nSolve", "set rec=y\nSolve", "Set tracecontrol=yes\nSolve", "set trac=y\nSolve"),
    *("Set controlmode=static yes\nSolve", "Set querylog=yes\n? Line.a.r1", "Distribute kw=10"),
    "New EnergyMeter.m Line.a 1\nSet demandinterval=yes\nSolve mode=daily number=2\nCloseDI",
    *("Edit RegControl.r debugtrace=yes", "RegControl.r.deb=y", "Edit RegControl.r tapdelay=2 yes"),
    *("Select Generator.g\n~ debug=true", "BatchEdit Storage..* debugtrace=yes", "PVSystem.pv.debugt=yes"),
    *(f"{SHAPE} action=dblsave", f"{SHAPE} act=d", f"{SHAPE}\nmore action=sngsave"),
    "New TShape.t npts=2 interval=1 temp=[1 2] action=dblsave",
]
RUNNING = ["Set editor=PROGRAM\nShow voltages", "set ed=PROGRAM\nsh v", "DOScmd PROGRAM", "dos PROGRAM"]
LOADING = [
    *("Generator.g.usermodel=LIBRARY", "Edit Generator.g userm=LIBRARY", "Edit Generator.g h=1 1 LIBRARY"),
    *("Generator.g.shaftmodel=LIBRARY", "Generator.g.sh=LIBRARY", "Storage.s.dynadll=LIBRARY", "Storage.s.dyn=LIBRARY"),
    *("Storage.s.usermodel=LIBRARY", "PVSystem.pv.u=LIBRARY", "BatchEdit CapControl..* usermodel=LIBRARY"),
]
# Runs each list of commands in its own folder, on an engine that allows everything, and prints the errors.
UNGUARDED = """
import json, os, sys
sys.modules["pandas"] = None
import opendssdirect
errors = {}
for folder, (commands, editor) in json.load(sys.stdin).items():
    errors[folder] = ""
    if not commands:
        continue
    engine = opendssdirect.NewContext()
    engine.Basic.AllowEditor(editor), engine.Basic.AllowDOScmd(True), engine.Basic.DataPath(folder)
    os.chdir(folder)
    for command in commands:
        try:
            engine.Text.Command(command)
        except opendssdirect.DSSException as error:
            errors[folder] += str(error)
print(json.dumps(errors), file=sys.stderr)
"""


def script_of(text):
    return read_script(TextFile("feeder.dss", text))


@pytest.fixture(scope="module")
def traces(tmp_path_factory):
    """The new files and the engine's errors for each case, as it was written ("raw") and as we rebuild it ("ours")."""
    import _cffi_backend

    top = tmp_path_factory.mktemp("traces")
    runs, folders = {}, {}
    for number, case in enumerate(WRITING + LOADING + RUNNING):
        for way in ("raw", "ours"):
            folders[case, way] = folder = top / f"{way}{number}"
            folder.mkdir()
            program = top / f"{way}{number}.sh"
            program.write_text(f"#!/bin/sh\ntouch '{folder}/ran'\n")
            program.chmod(0o700)
            text = FEEDER + case.replace("PROGRAM", str(program)).replace("LIBRARY", f'"{_cffi_backend.__file__}"')
            commands = text.splitlines() if way == "raw" else []
            with suppress(InputError):
                commands = commands or [each.text for each in script_of(text).commands]
            runs[str(folder)] = (commands, case in RUNNING and sys.platform != "win32")
    child = subprocess.run(
        [sys.executable, "-c", UNGUARDED], input=json.dumps(runs), cwd=top, text=True, capture_output=True, check=True
    )
    errors = json.loads(child.stderr.splitlines()[-1])
    return {key: ([path.name for path in folder.iterdir()], errors[str(folder)]) for key, folder in folders.items()}


@pytest.mark.parametrize("case", WRITING)
def test_what_would_write_a_file_is_skipped(traces, case):
    assert traces[case, "raw"][0]
    assert traces[case, "ours"] == ([], "")
    assert script_of(FEEDER + case).commands


@pytest.mark.skipif(sys.platform == "win32", reason="the marker program is a shell script")
@pytest.mark.parametrize("case", RUNNING)
def test_no_program_is_run(traces, case):
    assert "ran" in traces[case, "raw"][0]
    assert traces[case, "ours"] == ([], "")


@pytest.mark.parametrize("case", LOADING)
def test_what_would_load_a_library_is_refused(traces, case):
    # The engine can only find that a function is missing once it has loaded the library.
    assert "required function" in traces[case, "raw"][1].lower()
    problem = refusal(script_of, FEEDER + case)
    assert (problem.place, "would load a library" in problem.cause) == ("line 19", True)


@pytest.mark.parametrize(
    "line",
    [
        "DOS dir",
        "New XYCurve.x npts=2 xarray=(file=secret.txt)",
        "New XYCurve.x npts=2 xarray=[sngfile=secret.sng]",
        "New XYCurve.x npts=2 xarray='DblFile = secret.dbl'",
        "New XYCurve.x npts=2 csv=secret.txt",
        "New InvControl.i derlist=(file=secret.txt)",
        "New InvControl.i derlist=('file=secret.txt')",
        "Set voltagebases=(file=secret.txt)",
        "var @list=(file=secret.txt)\nTransformer.t.kvs=@list",
        "Generator.g.bus1='end\" debugtrace=yes'",
        "Generator.g.conn=(wye debugtrace=yes)",
        "Generator.g.kw=(5 debugtrace=yes)",
        'New "Generator.h debugtrace=yes"',
        "Generator.g.bus1=@lastfile",
        "New Load.@result",
        "Generator.g.bus1=end\x0bshow",
        "New Monitor.m Line.a\npassword=secret",
    ],
)
def test_nothing_rides_along_in_a_value(line):
    assert refusal(script_of, FEEDER + line).place == f"line {19 + line.count(chr(10))}"


def test_a_new_engine_is_locked_and_leaves_the_directory_alone(tmp_path, monkeypatch):
    basic = locked_engine.__wrapped__().Basic
    settings = (basic.AllowEditor, basic.AllowForms, basic.AllowDOScmd, basic.AllowChangeDir)
    monkeypatch.chdir(tmp_path)
    for setting in settings:
        setting(True)
    locked_engine.__wrapped__()
    assert (Path.cwd(), [setting() for setting in settings]) == (tmp_path, [False] * 4)


def test_without_the_package_the_mend_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    assert 'pip install ".[opendss]"' in refusal(in_engine, bool).mend


def surroundings(engine):
    return os.getpid(), list(Path.cwd().iterdir()), engine.Loads.AllNames()


def objection(engine):
    raise bad_input("other.dss", "line 7", "it is wrong", "Mend it.")


def crash(engine):
    os.kill(os.getpid(), 9)


def test_the_trial_runs_in_another_process_and_an_empty_folder():
    pid, files, loads = inspected(script_of(FEEDER), surroundings)
    assert (pid != os.getpid(), files, loads) == (True, [], ["home", "shop"])


@pytest.mark.parametrize(
    ("line", "inspect", "file", "place", "cause"),
    [
        ("Line.a.linecode=missing\nSolve", bool, "feeder.dss", "line 19", "missing"),
        ("New LineGeometry.no_conductors x=1\nSolve", bool, "feeder.dss", "line 19", "OpenDSS"),
        ("", crash, "feeder.dss", "whole file", "OpenDSS crashed"),
        ("", objection, "other.dss", "line 7", "it is wrong"),
    ],
)
def test_a_failure_in_the_trial_is_an_input_error_at_its_place(line, inspect, file, place, cause):
    problem = refusal(inspected, script_of(FEEDER + line), inspect)
    assert (problem.file, problem.place) == (file, place)
    assert cause in problem.cause


def test_a_hang_is_ended_and_laid_at_its_command(monkeypatch):
    script = script_of(FEEDER)
    endless = Command("Solve mode=daily number=2000000000", "study.dss", 3)
    started_s = time.monotonic()
    inspected(script, bool)
    allowed_s = 1 + 3 * (time.monotonic() - started_s)
    monkeypatch.setattr(limits, "DSS_SECONDS", replace(limits.DSS_SECONDS, most=round(allowed_s)))
    problem = refusal(inspected, replace(script, commands=(*script.commands, endless)), bool)
    assert (problem.file, problem.place, "seconds" in problem.cause) == ("study.dss", "line 3", True)


def mutated(text: str, seed: int) -> str:
    """Return `text` with one to three slips, such as an odd number, a lost word or a line out of place."""
    draw = random.Random(seed)
    numbers = ("0", "-1", "1", "2", "4", "49", "1e-300", "1e300", "99999999999", "nan", "0.5", "")
    marks = ("=", ",", "(", "]", '"', "|", "~", "!", ".", "@x", "\n", "\n/*", "\u00e9", " like=a ", " enabled=no ")
    for _ in range(draw.randint(1, 3)):
        lines = text.splitlines(keepends=True) or [""]
        words = re.findall(r"[\w%]+", text) or [""]
        pattern, choices = draw.choice(
            [
                *[(r"(?<![\w.])[\d.]+|(?<=\.)\d+", numbers)] * 4,
                (r"[\w%]+", words),
                (r" [\w%]+=[\w.]+", ("", *re.findall(r" [\w%]+=[\w.]+", text))),
                (r"(?s).", marks),
                (r".*\n", ("", *lines)),
                (r"(?m)^", lines),
            ]
        )
        if places := list(re.finditer(pattern, text)):
            start, end = draw.choice(places).span()
            text = text[:start] + draw.choice(choices) + text[end:]
    return text


@pytest.mark.parametrize("seed", range(8))
def test_a_damaged_script_gives_a_scenario_or_an_input_error(tmp_path, seed):
    """`python -m benchmarks.feeders.mutations` tries many more."""
    (tmp_path / "feeder.dss").write_text(mutated(FEEDER, seed), encoding="utf-8")
    try:
        assert twin.run(scenario_in(tmp_path, "feeder.dss", periods=1), "hold").summary["status"] == "finished"
    except InputError as error:
        assert_complete(error)
