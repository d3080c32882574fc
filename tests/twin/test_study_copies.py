"""Each day meets the controller as the user has it now, and a stored day serves only the very same one."""

import os
import socket
import subprocess
import sys
import types
from pathlib import Path

import pytest

import twin
from tests.twin.command_line import acting, plug_in
from tests.twin.studies import sunny
from twin.studies.pool import WorkerPool

SCRIPT = """
import dataclasses, enum, functools, numpy, twin
SHARE, NAMES = 0.5, {"north", "south", "east", "west", "middle"}
Mode = enum.Enum("Mode", "ON OFF")
@functools.cache
def share(depth):
    return share(depth - 1) if depth else SHARE
@dataclasses.dataclass
class Mine(twin.Controller):
    thing: object = None
    def __post_init__(self):
        self.names, self.mode, self.draw = set(NAMES), Mode.ON, numpy.random.default_rng(0).random()
    def act(self, observation):
        return twin.Action(load_share={2: share(1) if "a" not in {"b", "c", "d", "e"} and self.names else 0})
"""


@pytest.fixture
def sun(case):
    before = set(sys.modules)
    sys.path.insert(0, str(Path.cwd()))
    yield sunny(Path("sun"))
    for name in {"helper", "deeper"} - before:
        sys.modules.pop(name, None)


def typed(monkeypatch, source):
    """Run `source` as a notebook does, and return its variables."""
    main = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)
    exec(source, vars(main))
    return main


def shed(sun, controllers, samples=1, **more):
    """Serving a share s of 1,000 kW for half an hour sheds 500 (1 - s) kWh."""
    study = twin.study(sun, controllers, samples=samples, workers=0, **more)
    return study.samples["energy_kwh.shed_planned"].round(6).tolist()


def stored():
    return len(Path("out/journal.jsonl").read_text().splitlines())


def test_a_study_leaves_a_class_tied_to_its_scripts_variables(sun, monkeypatch):
    main = typed(monkeypatch, SCRIPT)
    assert shed(sun, main.Mine) == [250]
    main.SHARE = 0.6
    assert shed(sun, main.Mine) == [200]


def test_a_script_without_a_guard_resumes_in_another_process_with_more_samples(sun):
    call = "twin.study('sun/case.toml', Mine, options={'Mine': {'thing': object()}}, out='out', "
    call = f"import asyncio, pathlib, sys\nsys.path.append(pathlib.Path('x'))\nasync def cell():\n    {call}"
    for samples in (1, 2):
        text = "\n" * samples + f"{SCRIPT}{call}samples={samples}, workers={2 - samples})\nasyncio.run(cell())"
        Path("script.py").write_text(text)
        environment = {"PYTHONPATH": str(Path(twin.__file__).parents[1]), "PYTHONHASHSEED": str(samples)}
        ended = subprocess.run(
            [sys.executable, "script.py"], env=os.environ | environment, capture_output=True, text=True, check=False
        )
        assert (ended.returncode, ended.stderr, stored()) == (0, "", samples)
    assert twin.load_results("out").samples["energy_kwh.shed_planned"].tolist() == pytest.approx([250, 250])


def test_objects_that_differ_in_a_hash_alone_share_no_days(sun):
    class Keyed(twin.Controller):
        def __init__(self, key):
            self.key = key

        def act(self, observation):
            return twin.Action(load_share={2: int(self.key[0]) / 10})

    assert shed(sun, {"a": Keyed("5" * 32), "b": Keyed("6" * 32)}) == [250, 200]


@pytest.mark.parametrize("top", ["import helper", ""])
@pytest.mark.parametrize("form", ["file", "class"])
def test_an_edit_to_anything_that_it_imports_outdates_its_days(sun, monkeypatch, form, top):
    Path("helper.py").write_text("def share():\n    from deeper import SHARE\n    return SHARE")
    Path("deeper.py").write_text("SHARE = 0.5")
    body = acting("pass" if top else "import helper", "return twin.Action(load_share={2: helper.share()})")
    mine = plug_in("mine.py", body, top)
    mine = mine if form == "file" else typed(monkeypatch, Path("mine.py").read_text()).Mine
    assert shed(sun, mine, out="out") == shed(sun, mine, out="out") == [250]
    Path("deeper.py").write_text("SHARE = 0.60")
    with pytest.warns(twin.InputWarning, match="1 days in the journal"):
        assert shed(sun, mine, out="out") == [200]


def test_what_a_script_has_set_in_a_module_holds_and_counts(sun, monkeypatch):
    Path("helper.py").write_text("SHARE = 0.5")
    plug_in("mine.py", acting("return twin.Action(load_share={2: helper.SHARE})"), "import helper")
    main = typed(monkeypatch, Path("mine.py").read_text())
    assert shed(sun, main.Mine, out="out") == [250]
    main.helper.SHARE = 0.6
    with pytest.warns(twin.InputWarning, match="1 days in the journal"):
        assert shed(sun, main.Mine, out="out") == [200]
    assert sys.modules["helper"] is main.helper


@pytest.mark.parametrize("form", ["mine.py:Mine", "mine:Mine", "class"])
def test_no_day_inherits_what_a_module_remembers(sun, monkeypatch, form):
    Path("helper.py").write_text("DAYS = []")
    body = "def reset(self, scenario, seed):\n    helper.DAYS.append(seed)\n"
    plug_in("mine.py", body + acting("return twin.Action(load_share={2: 0.5 / len(helper.DAYS)})"), "import helper")
    mine = typed(monkeypatch, Path("mine.py").read_text()).Mine if form == "class" else form
    assert shed(sun, mine, samples=2) == [250, 250]


def test_another_plug_in_in_its_folder_outdates_no_days(sun):
    first, second = plug_in("first.py"), plug_in("second.py", top="# another")
    shed(sun, {"a": first}, out="out")
    shed(sun, {"b": second, "a": first}, out="out")
    assert stored() == 2


def test_files_that_trade_contents_outdate_the_days(sun):
    mine = plug_in(
        "mine.py",
        acting("return twin.Action(load_share={2: float(Path('a').read_text())})"),
        "from pathlib import Path",
    )
    Path("a").write_text("0.5")
    Path("b").write_text("0.6")
    shed(sun, mine, send=["a", "b"], out="out")
    Path("a").write_text("0.6")
    Path("b").write_text("0.5")
    with pytest.warns(twin.InputWarning, match="1 days in the journal"):
        assert shed(sun, mine, send=["a", "b"], out="out") == [200]


def test_an_edit_to_a_remote_controllers_program_outdates_its_days(sun):
    remote = twin.RemoteController("%(python)s -S agent.py")
    Path("agent.py").write_text("raise SystemExit('first')")
    assert "first" in twin.study(sun, remote, samples=1, workers=0, out="out").samples["error"][0]
    Path("agent.py").write_text("raise SystemExit('second')")
    with pytest.warns(twin.InputWarning, match="1 days in the journal"):
        assert "second" in twin.study(sun, remote, samples=1, workers=0, out="out").samples["error"][0]


def test_a_controller_at_an_address_meets_one_day_at_a_time_and_its_stored_days_are_doubted(sun, monkeypatch):
    asked, started = [], WorkerPool.started
    monkeypatch.setattr(WorkerPool, "started", lambda *given: asked.append(given[1]) or started(*given))
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        remote = twin.RemoteController(connect=f"127.0.0.1:{ours.getsockname()[1]}")
        shed(sun, remote, samples=2, out="out")
        with pytest.warns(twin.InputWarning, match="its program may have changed"):
            shed(sun, remote, samples=2, out="out")
    assert asked == [1, 0]
