"""A rebuilt script means what OpenDSS takes the original to mean, and its files can be copied."""

import os
from dataclasses import replace

import pytest

from scenarios import limits
from scenarios.readers.grid.opendss.allowed import PASSED_CLASSES, vocabulary
from scenarios.readers.grid.opendss.engine import compiled
from scenarios.readers.grid.opendss.script import read_script
from scenarios.readers.text import TextFile, read_text
from tests.scenarios.road_samples import heeding
from tests.scenarios.support import public_data, refusal

START = "New Circuit.town bus1=top\nNew Line.a top mid\nNew Load.home bus1=mid kw=100\n"
IDIOMS = """\
Clear
Set DefaultBaseFreq=50
var @kv=11 @half=(@kv 2 /) @far=end @mine=shop
new object=circuit.Town basekV=@kv bus1 = Top  ! a comment
~ mvasc3=2000 2100 // by position
/* New Load.hidden bus1=top kw=900
*/ New Load.also_hidden bus1=top kw=900
New WireData.w Runits=km Rac=0.3 GMRunits=m GMRac=0.005 Radunits=cm Diam=1.4
New CNData.cn k=13 DiaStrand=0.064 Rstrand=2.8 epsR=2.3 InsLayer=0.22 DiaIns=1.06 DiaCable=1.16 Rac=0.07 GMRac=0.2
~ diam=0.57 Runits=kft Radunits=in GMRunits=in
New TSData.ts DiaShield=0.88 TapeLayer=0.005 TapeLap=20 InsLayer=0.2 DiaIns=0.8 DiaCable=1 Rac=0.9 GMRac=0.1 diam=0.3
New LineSpacing.pole nconds=3 nphases=3 x=[-1, 0, 1,] h="9 9 9" units=m
New LineGeometry.g nconds=3 nphases=3 spacing=pole wires=[w w w]
New LineCode.oh nph=3 rm={0.3|0.1 0.3|0.1, 0.1, 0.3} xm='0.6 | 0.2 0.6 | 0.2 0.2 (0.3 2 *)' units=km
New XfmrCode.box phases=3 windings=2 conns=(delta, wye) kvs=[@kv 0.4] kvas=[500 500] %rs=[.5 .5
New Line.l(r:top-mid) top mid oh 2 units=km
New "Line.with space" bus1=mid bus2=@far.1.2.3 geometry=g len=(2 sqr 3 swap - 30 sin * pi * 10 ln + 2 ^ inv -1 * 1 +)
m units=km
New Line.tie like=l(r:top-mid) bus1=top bus2=end
New Transformer.t xfmrcode=box buses=["end", low]
New AutoTrans.auto phases=3 windings=2 buses=[end up] kvs=[11 6.6] kvas=[900 900] conns=[series wye]
New RegControl.r t 2 vreg=118 ptratio=1.9
New Reactor.x bus1=low bus2=yard z=[0.001, 0.002]
New Capacitor.c bus1=mid numsteps=2 kvar=[100 200] kv=@kv states=[1 0]
New CapControl.cc element=Line.l(r:top-mid) 1 c type=volt on=100 off=130 ptphase=avg
New Load.@mine 3 yard 0.4 80 0.9 model=8 zipv=[.2 .3 .5 .2 .3 .5 .5]
New Load.home_1 bus1=mid.2 phases=1 kv=@half kw=30,kvar=5,, kw=999
New Load.home_2 bus1=mid.3 phases=1 kv=6.35 kw="40" , kw=999
New Load.spare bus1=end kv=11 kw=700
New Generator.g bus1=end kv=11 kw=20 balanced=True
New XYCurve.vv npts=3 xarray=[0.9,1,1.1] yarray=[1 0 -1]
New PVSystem.pv bus1=low kv=0.4 pmpp=30 kva=40
New PVSystem.roof bus1=yard kv=0.4 pmpp=3 kva=4
New InvControl.i derlist=[PVSystem.pv] mode=voltvar vvc_curve1=vv avgwindowlen=2m
New ExpControl.e pvsystemlist=[roof]
New Storage.s bus1=low kv=0.4 kwrated=10 state=discharging
New StorageController.sc element=Line.l(r:top-mid) kwtarget=5000 modecharge=time
New TCC_Curve.slow npts=2 c_array=[2 20] t_array=[100 1]
New Fuse.f Line.tie 1 fusecurve=slow ratedcurrent=900 state=[closed closed closed]
New Relay.rl Line.tie 1 phasecurve=slow phasetrip=900 recloseintervals=none
New Recloser.rc Line.tie 1 phasetrip=900 groundtrip=900
New SwtControl.sw Line.tie 2 lock=y
BatchEdit Load.^HOME_\\d vminpu=0.7 pf=0.8
Load.home_1.kw=35 pf=0.9
home_2.kw=45
kvar=9
Open Line.tie term=1
~ length=3
Close Line.tie 1 2
Disable Load.spare
Select Generator.g
more kw=25
? Load.shop.kw
~ kw=85
Set object=Line.tie
~ normamps=123
se Load.home_1
~ vmaxpu=1.2
Set volt=(11, 6.6, 0.4) loadm=powerflow loadmu=1.1 maxcontroli=200 maxiter=200
calcv
SetkVBase yard kVLN=0.23
Solve tol=1e-7
"""


def read(text):
    return heeding(read_script, TextFile("feeder.dss", text))


def added(text):
    """The commands that `text` adds to a small circuit, and the notices."""
    script, said = read(START + text)
    return [each.text for each in script.commands[4:]], said


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return read_text(folder / next(iter(files)))


def solved(commands):
    engine = compiled([*commands, "Set maxiterations=100 maxcontroliter=100", "Solve"])
    circuit = engine.Circuit
    assert engine.Solution.Converged()
    names, volts = (circuit.AllElementNames(), circuit.AllNodeNames()), circuit.AllBusVolts() + circuit.AllBusMagPu()
    engine.Basic.ClearAll()
    return names, volts


def assert_solves_as_in_opendss(entry):
    script, _ = heeding(read_script, entry)
    names, volts = solved(each.text for each in script.commands)
    assert solved([f'Redirect "{entry.path}"']) == (names, pytest.approx(volts, rel=1e-9, abs=1e-9))
    return script


def test_every_idiom_and_class_solves_as_in_opendss(tmp_path):
    script = assert_solves_as_in_opendss(written(tmp_path, {"idioms.dss": IDIOMS}))
    assert PASSED_CLASSES - {each.element.partition(".")[0] for each in script.commands} == {"gendispatcher"}


@pytest.mark.parametrize(
    "name", ["ieee13/IEEE13Nodeckt.dss", "ieee34/ieee34Mod1.dss", "ieee123/IEEE123Master.dss", "ieee8500/Master.dss"]
)
def test_published_feeders_solve_as_in_opendss(name):
    assert_solves_as_in_opendss(read_text(public_data(f"opendss/{name}")))


def test_abbreviations_of_a_load_s_numbers_reach_the_same_property_as_in_opendss():
    engine, names = compiled(START.splitlines()), vocabulary().properties["load"]
    for number, word in enumerate(["k", "kva", "kvar", "v", "vm", "vminn", "vmax", "r", "x", "%", "cv", "kwh"], 2):
        engine.Text.Command(f"Load.home.{word}={number}")
        engine.Text.Command(f"? Load.home.{names.full(word)}")
        assert float(engine.Text.Result()) == pytest.approx(number)


def test_the_points_of_a_curve_are_given_as_arrays():
    assert added("New XYCurve.c points=[0.1,0.8 1,0.9]") == (
        ["New xycurve.c npts=2 xarray=[0.1 1] yarray=[0.8 0.9]"],
        "",
    )


def test_a_command_tells_its_place_element_and_properties():
    script, said = read(START + "\n~ PF=.9 2\nLine.A.len=(1 4 /)\nDisable line.*")
    assert [(each.line, each.text, each.element, each.properties) for each in script.commands] == [
        (1, "New circuit.town bus1=top", "vsource.source", ("bus1",)),
        (1, "Set maxiterations=100 maxcontroliter=100", "", ()),
        (2, "New line.a bus1=top bus2=mid", "line.a", ("bus1", "bus2")),
        (3, "New load.home bus1=mid kw=100", "load.home", ("bus1", "kw")),
        (5, "Edit load.home pf=0.9 model=2", "load.home", ("pf", "model")),
        (6, "Edit line.a length=0.25", "line.a", ("length",)),
        (7, "Edit line.a enabled=no", "line.a", ("enabled",)),
    ]
    assert not said


@pytest.mark.parametrize(
    ("text", "commands", "notice"),
    [
        ("Show voltages\nPlot profile\nsh currents\nSummary", [], "are skipped (show, plot, summary)"),
        ("Set totaltime=0 ' a note\nSet markercode=2 loadmult=2", ["Set loadmult=2"], "markercode"),
        ("New LoadShape.day mult=(file=absent.csv)\n~ npts=2\nLoad.home.daily=day", [], "(loadshape.day)"),
        ("New LoadShape.day useactual=yes\nLoad.home.yearly=Day", [], "useactual=yes (load.home)"),
        ("New EnergyMeter.m Line.a 1\nEnergymeter.m.local=yes losses=no", [], "(energymeter.m)"),
        ("Set mode=yearly number=8760\nSolve\nSolve mode=snap", ["Solve"], "(yearly)"),
        ("Set maxiter=5 maxcontroliter=1e9", ["Set maxiterations=100", "Set maxcontroliter=1000"], "capped"),
        ("New Load.Home kw=5", ["Edit load.home kw=5"], "edits the first (load.home)"),
        ("Edit Load.absent kw=5\n~ kw=6", [], "not defined are skipped (load.absent)"),
        ("New Fault.f bus1=mid enabled=no\nNew Isource.i bus1=mid\nDisable Isource.i", [], "(fault.f, isource.i)"),
        ("~ kw=5,, kw=6", ["Edit load.home kw=5"], "empty value (feeder.dss line 4)"),
        ("BusCoords absent.csv\nCD C:\\Feeders", [], "('absent.csv')"),
    ],
)
def test_what_does_not_shape_the_feeder_is_skipped_with_a_notice(text, commands, notice):
    passed, said = added(text)
    assert passed == commands
    assert notice in said


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Nwe Line.b", "Did you mean 'new'"),
        ("New Lien.b", "Did you mean 'line'"),
        ("New Line.b lenght=2", "Did you mean 'length'"),
        ("Set voltagebasis=[1]", "Did you mean 'voltagebases'"),
        ("New Line.b length=two", "in length of line.b, 'two' is not a number"),
        ("New Line.b length=(1 +)", "not a number"),
        ("New Line.b length=(1 0 /)", "not a number"),
        ("New Line.b length=@far", "var"),
        ("New Line.b bus1=mid.a", "not a bus"),
        ("New Line.b like=a 5", "left for the value '5'"),
        ("New Line.b phases=1e6", "limit of 50"),
        ("New Load.b phases=4", "1, 2 or 3"),
        ("New Line.b phases=0", "out of range"),
        ("New XYCurve.x npts=2e9", "limit of 10,000"),
        ("New Transformer.t kvs=[1,,2]", "empty place"),
        ("New Isource.i bus1=mid\nSolve", "enabled=no"),
        ("New Circuit.other", "second circuit"),
        ("Set cktmodel=positive", "model every phase"),
        ("AllocateLoads", "Save Circuit"),
        ("Open Line.absent 1", "not defined"),
        ("BatchEdit Load.(a+)+b kw=1", "too intricate"),
        ("BatchEdit Load.* kw=1", "Load..*"),
        ("Redirect absent.dss", "no file 'absent.dss'"),
        ('Redirect "a=b.dss"', "no file 'a=b.dss'"),
        ("Redirect C:\\Feeders\\lines.dss", "absolute"),
        ("Compile /feeders/lines.dss", "absolute"),
    ],
)
def test_what_is_not_understood_is_refused_at_its_line(text, words):
    problem = refusal(read, START + text)
    assert (problem.file, problem.place) == ("feeder.dss", "line 4")
    assert words in str(problem)


def test_a_file_without_a_circuit_is_refused():
    assert "master file" in refusal(read, "New LineCode.oh r1=1").mend


def test_clear_leaves_only_the_default_frequency():
    script, _ = read(f"Set DefaultBaseFrequency=50\n{START}New Fault.f\nSetBusXY mid 1 2\nClear\n{START}")
    assert [each.text for each in script.commands[:2]] == ["Set defaultbasefrequency=50", "New circuit.town bus1=top"]
    assert (len(script.commands), script.coordinates) == (5, {})


def test_redirects_are_followed_in_any_case_and_a_copy_reads_the_same(tmp_path):
    files = {
        "study/Run.dss": "Compile (..\\MODEL\\master)\nRedirect ./LOADS.dss\nCD maps\nBusCoords XY.csv",
        "Model/Master.DSS": f"{START}Redirect 'Line Data\\lines.dss'\nRedirect absent/../loads.dss",
        "Model/Line Data/Lines.dss": "Redirect more.txt",
        "Model/Line Data/More.txt": "New Line.b mid end",
        "Model/loads.dss": "Load.home.kw=7",
        "Model/Maps/xy.csv": "// bus, x, y\nTop, 1, 2\nmid\t3 4",
    }
    script = read_script(written(tmp_path / "first", files | {"Model/unused.dss": ""}))
    assert [(name, file.text) for name, file in script.files.items()] == list(files.items())
    assert (script.commands[4].file, script.commands[4].line) == (script.files["Model/Line Data/More.txt"].path, 1)
    copy = read_script(written(tmp_path / "second", files))
    assert (copy.commands, copy.coordinates) == (script.commands, {"top": (1, 2), "mid": (3, 4)})


def test_a_path_that_leaves_the_folder_and_comes_back_keeps_the_folder_s_name(tmp_path):
    files = {"model/master.dss": START + "Redirect ../model/loads.dss", "model/loads.dss": ""}
    assert list(read_script(written(tmp_path, files)).files) == list(files)


def test_coordinates_are_east_and_north_and_other_files_are_not_copied(tmp_path):
    files = {
        "master.dss": START + "LatLongCoords places.csv\nBusCoords notes.txt\nSetBusXY bus=End y=6 x=5",
        "places.csv": 'bus,lat,lon\ntop,48,11\nmid,49,12\nfar,"1,500",2',
        "notes.txt": "These are\nno coordinates.",
    }
    script, said = heeding(read_script, written(tmp_path, files))
    assert script.coordinates == {"top": (11, 48), "mid": (12, 49), "end": (5, 6)}
    assert list(script.files) == ["master.dss", "places.csv"]
    assert "(notes.txt)" in said
    assert "(places.csv line 1, places.csv line 4)" in said


def test_a_circle_of_redirects_is_refused_where_it_closes(tmp_path):
    problem = refusal(read_script, written(tmp_path, {"a.dss": "Redirect b", "b.dss": "\nRedirect A.DSS"}))
    assert (problem.file, problem.place, "never end" in problem.cause) == (str(tmp_path / "b.dss"), "line 2", True)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this platform has no named pipes")
def test_a_pipe_is_refused_unopened(tmp_path):
    os.mkfifo(tmp_path / "pipe.dss")
    assert "a pipe" in refusal(read_script, written(tmp_path, {"a.dss": "Redirect pipe.dss"})).cause


@pytest.mark.parametrize(
    ("name", "most"),
    [("DSS_DEPTH", 2), ("DSS_FILES", 6), ("DSS_BYTES", 150), ("DSS_COMMANDS", 7), ("DSS_LINE", 25), ("DSS_NAME", 3)],
)
def test_the_limits_count_every_reading_of_a_file(tmp_path, monkeypatch, name, most):
    entry = written(tmp_path, {"a.dss": START + "Redirect b\n" * 2, "b.dss": "Redirect c\n" * 2, "c.dss": "~ kw=1"})
    read_script(entry)
    monkeypatch.setattr(limits, name, replace(getattr(limits, name), most=most))
    assert f"limit of {most} " in refusal(read_script, entry).cause
