"""A run that stops early never passes as finished, and keeps its periods."""

import _thread
import gc
import json
import threading

import mosaik
import pandas as pd
import pytest

import twin
from simulators.grid.simulator import GridSimulator
from simulators.traffic.simulator import TrafficSimulator
from simulators.weather import WeatherSimulator
from tests.builders import build, town
from tests.twin.scripted import Scripted
from twin.cosim import world


def break_at(monkeypatch, simulator, call):
    original, calls = simulator.step, []

    def step(*arguments):
        if len(calls) == call:
            raise ArithmeticError("out of order")
        calls.append(None)
        return original(*arguments)

    monkeypatch.setattr(simulator, "step", step)


@pytest.mark.parametrize(
    ("simulator", "name", "call", "periods"),
    [
        (GridSimulator, "grid", 0, 0),
        (GridSimulator, "grid", 6, 2),
        (GridSimulator, "grid", 23, 7),
        (TrafficSimulator, "traffic", 6, 2),
        (TrafficSimulator, "traffic", 8, 2),
        (WeatherSimulator, "weather", 2, 2),
    ],
)
def test_a_failing_simulator_is_named_and_the_periods_before_it_are_written(
    tmp_path, monkeypatch, simulator, name, call, periods
):
    break_at(monkeypatch, simulator, call)
    with pytest.raises(twin.RunFailedError, match=f"the {name} failed in period {periods} .* out of order") as caught:
        twin.run(build(tmp_path, **town()), "hold", out=tmp_path / "out")
    assert isinstance(caught.value.__cause__, ArithmeticError)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["status"], summary["periods_simulated"]) == ("failed", periods)
    assert summary["energy_kwh"]["demand"] == pytest.approx(250 * periods)
    assert len(pd.read_csv(tmp_path / "out" / "periods.csv")) == len(caught.value.result.periods) == periods
    assert len(pd.read_csv(tmp_path / "out" / "buses.csv")) == 2 * 3 * periods


@pytest.mark.parametrize("error", [KeyError("mine"), SystemExit(0), StopIteration(), ConnectionResetError()])
def test_whatever_a_controller_raises_fails_the_run_and_nothing_else_is_logged(tmp_path, caplog, error):
    with pytest.raises(twin.RunFailedError, match="the controller failed in period 3") as caught:
        twin.run(build(tmp_path), Scripted({3: error}))
    assert caught.value.__cause__ is error
    del caught
    error.__traceback__ = None
    gc.collect()
    assert caplog.messages == []


def test_a_world_that_returns_early_without_a_word_fails_the_run(tmp_path, monkeypatch):
    run = mosaik.World.run
    monkeypatch.setattr(mosaik.World, "run", lambda self, until, **options: run(self, until - 2, **options))
    with pytest.raises(twin.RunFailedError, match=r"period 3 .* before the last step"):
        twin.run(build(tmp_path), "hold")


def test_ctrl_c_writes_what_there_is_and_still_interrupts(tmp_path, monkeypatch):
    noticed, fail = threading.Event(), world._Loop.fail
    monkeypatch.setattr(world._Loop, "fail", lambda *arguments: (fail(*arguments), noticed.set()))

    class Interrupting(twin.Controller):
        def act(self, observation):
            if observation.period == 2:
                _thread.interrupt_main()
                noticed.wait(60)
            return twin.Action()

    with pytest.raises(KeyboardInterrupt):
        twin.run(build(tmp_path), Interrupting(), out=tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["status"], summary["periods_simulated"]) == ("interrupted", 2)
