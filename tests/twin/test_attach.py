"""Users' own mosaik simulators in a run and in a study."""

import json
import math
import runpy
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import mosaik_api_v3
import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import psutil
import pytest
from mosaik.starters import CmdStarter, PythonStarter

import twin
from tests.builders import build, event, town, write
from tests.twin.command_line import command
from twin.cosim.entities import COLUMNS
from twin.results.study import TIMED

EXAMPLES = Path(__file__).parents[2] / "examples"
FED = {"grid": {"substation": "available"}}
SOURCE = """
import os, sys, time
import mosaik_api_v3

class Load(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"type": "time-based", "models": {"Load": {"public": True, "params": [], "attrs": ["kw"]}}})

    def init(self, sid, time_resolution, kw="100", due="time + 1"):
        self.kw, self.due = kw, due
        return self.meta

    def create(self, num, model):
        return [{"eid": "load", "type": model}]

    def step(self, now, inputs, max_advance):
        names = {"time": now, "sleep": time.sleep, "os": os}
        self.value = eval(self.kw, names)
        return eval(self.due, names)

    def get_data(self, outputs):
        return {"load": {"kw": self.value}}

if __name__ == "__main__":
    mosaik_api_v3.start_simulation(Load(), configure_logging=False)
"""
exec(SOURCE, _names := {"__name__": __name__})
Load = _names["Load"]


def feeding(bus=2, starter=None, seconds=60, **parameters):
    def attach(world, entities):
        world.deadline_seconds = seconds
        load = world.start(starter or PythonStarter(Load), sim_id="mine", **parameters).Load()
        world.connect(load, entities.buses[bus], ("kw", "extra_load_kw"))

    return attach


def outside(folder):
    (folder / "load.py").write_text(SOURCE)
    return CmdStarter("%(python)s load.py %(addr)s", cwd=str(folder))


def run(scenario, attach, controller="hold", **keywords):
    return twin.run(scenario, controller, attach=attach, grid_solver="pgm", **keywords)


def alerts(result):
    return {alert["figure"]: alert["value"] for alert in result.summary["alerts"]}


def test_100_kw_at_bus_18_gives_pandapowers_own_voltages(tmp_path):
    net = pandapower.networks.case33bw()
    pp.to_json(net, tmp_path / "net.json")
    scenario = build(tmp_path, periods=1, grid={"network": "net.json", "substation": "available"})
    result = run(scenario, feeding(bus=17))  # pandapower counts from 0.
    pp.create_load(net, 17, 0.1)
    pp.runpp(net, numba=False)
    assert result.buses.query("minute == 0")["vm_pu"].to_numpy() == pytest.approx(net.res_bus["vm_pu"], abs=1e-7)
    energy = result.summary["energy_kwh"]
    assert (energy["extra_load"], energy["demand"], energy["served"]) == pytest.approx((25, 3815 / 4, 3815 / 4))
    assert not {"attached.relief_kwh", "attached.silent_steps", "attached.stepped_once"} & set(alerts(result))


def test_an_extra_load_is_shed_and_charged_with_its_bus(tmp_path):
    result = run(build(tmp_path), feeding())
    assert result.summary["energy_kwh"]["shed_planned"] == pytest.approx(1100)
    assert result.summary["cost"]["shedding"] == pytest.approx(1100 * 40 * result.scenario.priority[1])


def test_an_agents_reward_counts_the_extra_load(tmp_path):
    scenario = build(tmp_path)
    with twin.make_env(scenario, attach=feeding(), grid_solver="pgm") as env:
        env.reset(seed=0)
        assert env.step(twin.Action())[1] == pytest.approx(-1100 / 4 * 40 * scenario.priority[1])


def test_every_attribute_of_every_entity_is_its_column(tmp_path):
    battery = {"name": "store", "bus": 2, "p_max_kw": 50, "energy_kwh": 100}
    sun = {"name": "sun", "bus": 2, "capacity_kw": 50, "forecast": 0.4}
    parts = town(periods=2, loads={1: 0, 2: 1000, 3: 5}, batteries=[battery], renewables=[sun])
    scenario = build(tmp_path, **parts | {"lines": [(1, 2), (2, 3)], "grid": {"damaged_lines": ["2-3"]}})
    seen = []

    class Collector(mosaik_api_v3.Simulator):
        def __init__(self):
            model = {"public": True, "params": [], "attrs": [], "any_inputs": True}
            super().__init__({"type": "time-based", "models": {"Sink": model}})

        def create(self, num, model):
            return [{"eid": "sink", "type": model}]

        def step(self, time, inputs, max_advance):
            seen.append(json.loads(json.dumps(inputs["sink"], allow_nan=False)))
            return time + 1

    ids = {}

    def attach(world, entities):
        sink = world.start(PythonStarter(Collector)).Sink()
        for table, columns in COLUMNS.items():
            ids[table] = [entity.full_id for entity in getattr(entities, table).values()]
            for entity in getattr(entities, table).values():
                world.connect(entity, sink, *columns)

    result, alone = run(scenario, attach), run(scenario, None)
    for table, columns in COLUMNS.items():
        frame = getattr(result, table)
        pd.testing.assert_frame_equal(frame, getattr(alone, table))
        assert ids[table]
        assert set(frame) - set(columns) <= {"minute", frame.columns[1], "from_bus", "to_bus", "from_node", "to_node"}
        for column in columns:
            empty = 0 if column == "vm_pu" else None
            expected = [empty if pd.isna(value) else value for value in frame[column]]
            assert [step[column][each] for step in seen for each in ids[table]] == expected


def test_the_heat_pumps_catch_up_after_an_outage(tmp_path):
    events = [event(1, "substation_outage"), event(5, "substation_return")]
    scenario = build(tmp_path, periods=12, loads={1: 0, 18: 10}, lines=[(1, 18)], events=events, **FED)
    result = run(scenario, f"{EXAMPLES / 'heat_pumps.py'}:attach")
    kw = result.buses.query("bus == 18").set_index("minute")["extra_load_kw"]
    # An hour without heat leaves 20 exp(-1/30) degrees. At 100 kW the houses head for 50, and so reach 20 after this:
    minutes = 60 * 30 * math.log((50 - 20 * math.exp(-1 / 30)) / 30)
    assert kw.loc[:15].to_numpy() == pytest.approx(40)
    assert kw.loc[25 : 70 + minutes].to_numpy() == pytest.approx(100)
    assert kw.loc[80 + minutes :].to_numpy() == pytest.approx(40)
    assert "attached.silent_steps" not in alerts(result)


def test_mosaik_csv_feeds_a_load(tmp_path):
    clock = {"start": "02:00", "period_minutes": 60, "grid_step_minutes": 30}
    scenario = build(tmp_path, periods=6, loads={1: 0, 18: 10}, lines=[(1, 18)], time=clock, **FED)
    result = run(scenario, runpy.run_path(str(EXAMPLES / "recorded_load.py"))["attach"])
    assert result.periods["extra_load_kw"].tolist() == [10, 80, 80, 80, 80, 45]
    assert result.buses.query("bus == 18")["q_kvar"].abs().max() == pytest.approx(10)


@pytest.mark.parametrize("controller", ["greedy", "oracle"])
def test_planners_make_room_for_the_load_that_they_have_seen(tmp_path, controller):
    """Bus 3 has no load of its own, and the highest priority."""
    diesel = {"name": "diesel", "bus": 1, "p_max_kw": 500}
    parts = {"loads": {1: 0, 2: 1000, 3: 0}, "lines": [(1, 2), (1, 3)], "generators": [diesel]}
    scenario = build(tmp_path, grid={"load_priority": {"default": 0.2, "3": 1.0}}, **parts)
    result = run(scenario, feeding(bus=3), controller)
    later = result.buses.query("minute >= 15").groupby("bus")[["served_kw", "shed_emergency_kw"]].mean()
    assert later.to_numpy() == pytest.approx(np.array([[0, 0], [400, 0], [100, 0]]), abs=0.1)
    last = result.periods.iloc[-1]
    assert (last["planned_served_kw"], last["planned_shed_kw"]) == pytest.approx((500, 600), abs=0.1)
    assert result.summary["oracle"] is None


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"kw": "100 / (6 - time)"}, "step raised ZeroDivisionError"),
        ({"kw": "next(iter(range(6 - time)))"}, "step raised StopIteration"),
        (
            {"kw": "time < 6 and 1 or [sleep(0.01) for _ in range(9999)]", "seconds": 1},
            "step gave no answer within 1 s",
        ),
        ({"kw": "1 if time < 6 else float('nan')"}, "mine.load sent nan as extra_load_kw of bus 2"),
        ({"kw": "1 if time < 6 else '7'"}, "sent '7' as"),
        ({"kw": "1 if time < 6 else None"}, "sent nothing as"),
        ({"kw": "1 if time < 6 else -1001"}, "cannot fall below 0"),
        ({"due": "time + (time < 6)"}, "step returned 6, and not the time of its next step"),
        ({"due": "time + 1 if time < 6 else None"}, "step returned None"),
    ],
)
def test_a_fault_ends_the_run_with_the_simulators_name_and_keeps_what_was_simulated(tmp_path, parameters, cause):
    with pytest.raises(twin.RunFailedError, match=f"the simulator mine failed in period 2: .*{cause}") as raised:
        run(build(tmp_path, **FED), feeding(**parameters))
    assert raised.value.result.periods["served_kw"].ge(1000).tolist() == [True, True]


@pytest.mark.parametrize(
    ("kw", "cause"),
    [
        ("100 / (6 - time)", "step raised ZeroDivisionError"),
        ("1 if time < 6 else os._exit(1)", "step could not be called"),
        ("1 if time < 6 else sleep(999)", "step gave no answer within 2 s"),
    ],
)
def test_so_does_a_fault_in_another_process_which_then_ends(tmp_path, kw, cause):
    with pytest.raises(twin.RunFailedError, match=f"the simulator mine failed in period 2: {cause}") as raised:
        run(build(tmp_path, **FED), feeding(starter=outside(tmp_path), seconds=2, kw=kw))
    assert len(raised.value.result.periods) == 2
    assert not [each for each in psutil.Process().children() if "load.py" in each.cmdline()]


def test_a_slow_controller_does_not_make_another_process_late(tmp_path):
    class Slow(twin.Controller):
        def act(self, observation):
            time.sleep(2.2 * (observation.period == 0))
            return twin.Action()

    result = run(build(tmp_path, **FED), feeding(starter=outside(tmp_path), seconds=2), Slow)
    assert result.summary["energy_kwh"]["served"] == pytest.approx(1100)


def in_a_circle(world, entities):
    load = world.start(PythonStarter(Load)).Load()
    world.connect(load, entities.buses[2], ("kw", "extra_load_kw"))
    world.connect(entities.buses[2], load, ("vm_pu", "kw"))


def sending(attribute, table="buses", name=2):
    def attach(world, entities):
        world.connect(world.start(PythonStarter(Load)).Load(), getattr(entities, table)[name], ("kw", attribute))

    return attach


@pytest.mark.parametrize(
    ("attach", "told"),
    [
        (in_a_circle, "cycles.*time_shifted=True"),
        (sending("p_kw"), "p_kw of bus 2 cannot be set"),
        (sending("extra_load_kw", "lines", "1-2"), "extra_load_kw of line 1-2 cannot be set"),
        (sending("extra_load_kw", name=7), "there is no entity 7"),
        (sending("extra_load_kw", "busses"), "buses"),
        (feeding(colour="red"), "the simulator mine could not be set up: init raised TypeError"),
        (feeding(seconds=0), "deadline_seconds is 0"),
        (lambda world, entities: None, "has started no simulator"),
        (lambda world, entities: world.start(Load), "PythonStarter"),
        (lambda world, entities: world.run(3), "runs the world itself"),
        (lambda world: None, "cannot be called with a world and its entities"),
        (Load, "is not a function"),
        (f"{EXAMPLES / 'heat_pumps.py'}:atach", "no function 'atach'.*attach"),
        ("nowhere.py:attach", "no such file"),
    ],
)
def test_a_mistake_in_attaching_is_told_before_the_run(tmp_path, attach, told):
    with pytest.raises(twin.InputError, match=told):
        run(build(tmp_path), attach)


@pytest.mark.parametrize(
    ("parameters", "figure", "value"),
    [
        ({"kw": "-200"}, "attached.relief_kwh", 200),
        ({"kw": "100 * (time <= 6)"}, "attached.silent_steps", 5),
        ({"due": "time + 900"}, "attached.stepped_once", 1),
    ],
)
def test_what_flatters_a_run_is_an_alert(tmp_path, parameters, figure, value):
    scenario = build(tmp_path, events=[event(2, "substation_outage")], **FED)
    assert alerts(run(scenario, feeding(**parameters))) == {figure: pytest.approx(value)}


def write_plug_in(kw):
    Path("loads.py").write_text(SOURCE)
    attach = f"""
    from mosaik.starters import PythonStarter
    from loads import Load

    STARTED = []

    def attach(world, entities):
        STARTED.append(entities.seed)
        load = world.start(PythonStarter(Load), kw=f"{kw}").Load()
        world.connect(load, entities.buses[2], ("kw", "extra_load_kw"))
    """
    Path("own.py").write_text(textwrap.dedent(attach))


def test_the_command_saves_a_failed_run_with_the_simulators_traceback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_plug_in("1 / (3 - time)")
    words = ["run", write(tmp_path, **FED), "--controller", "hold", "--attach", "own.py:attach", "--out", "out"]
    assert "the simulator Load-0 failed in period 1" in command(*words, status=1).stderr
    saved = twin.load_results("out")
    assert "loads.py" in saved.tracebacks
    assert saved.summary["provenance"]["attach"]["steps"] == {"Load-0": 3}
    assert "Load-0 failed" in Path("out/report.html").read_text()


def test_what_another_program_prints_does_not_spoil_the_commands_json(tmp_path):
    (tmp_path / "load.py").write_text(f"print('hello', flush=True){SOURCE}")
    start = 'world.start(mosaik.starters.CmdStarter("%(python)s load.py %(addr)s")).Load()'
    (tmp_path / "own.py").write_text(f"import mosaik\ndef attach(world, entities):\n    {start}\n")
    words = ["run", write(tmp_path, periods=1), "--controller", "hold", "--attach", "own.py:attach", "--json"]
    done = subprocess.run([sys.executable, "-m", "twin", *words], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout)["provenance"]["attach"]["steps"] == {"Simulator-0": 3}
    assert b"hello" in done.stderr


def test_a_study_is_the_same_on_one_worker_and_on_two(tmp_path, monkeypatch):
    """Each day gets its own seed, and modules that remember no other day."""
    monkeypatch.chdir(tmp_path)
    write_plug_in("{10 * sum(STARTED)}")
    path, attach = write(tmp_path, periods=1, **FED), "own.py:attach"
    one, two = (twin.study(path, "hold", samples=4, attach=attach, workers=n, out=f"on{n}") for n in (0, 2))
    pd.testing.assert_frame_equal(*(each.samples.drop(columns=list(TIMED)) for each in (one, two)))
    assert one.samples["energy_kwh.extra_load"].tolist() == [0, 2.5, 5, 7.5]
    assert "--attach own.py:attach" in one.summary["points"][0]["controllers"]["hold"]["worst_day"]["command"]
    write_plug_in("400")
    with pytest.warns(twin.InputWarning, match="are not used"):
        edited = twin.study(path, "hold", samples=1, attach=attach, workers=0, out="on0")
    assert edited.samples["energy_kwh.extra_load"].tolist() == [100]


def test_a_failing_simulator_is_a_failed_day_of_a_study(tmp_path):
    def attach(world, entities):
        feeding(kw=f"1 / {entities.seed}")(world, entities)

    samples = twin.study(build(tmp_path, periods=1), "hold", samples=2, attach=attach, workers=0).samples
    assert samples["status"].tolist() == ["failed", "finished"]
    assert "the simulator mine" in samples["error"][0]
