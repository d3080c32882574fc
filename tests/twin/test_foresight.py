"""A controller can neither see the day that is to come nor alter the plant. The oracle is shown that day."""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import twin
from controller import registry
from controller.interface import Clairvoyant
from tests.builders import build, town, write
from tests.histories import history_text, with_history
from tests.twin.command_line import command
from tests.twin.scripted import Scripted
from tests.twin.test_loop import INVITE, UNCERTAIN
from twin.results.run import TABLES

ERRORS = np.random.default_rng(0).uniform(-0.5, 0.5, (40, 4, 2)).round(4)


class Keeper(Scripted):
    def reset(self, scenario, seed):
        self.scenario, self.seed = scenario, seed


class Seer(Scripted, Clairvoyant):
    day = day_at_reset = None

    def foresee(self, day):
        self.day = day

    def reset(self, scenario, seed):
        self.day_at_reset = self.day

    def bounds(self):
        return {"planned_cost": 1234.0, "lower_bound": 1200.0}


def test_whatever_a_controller_overwrites_is_its_own_copy(tmp_path):
    def scribble(holder):
        for array in vars(holder).values():
            while isinstance(array, np.ndarray):
                with contextlib.suppress(ValueError):
                    array.flags.writeable = True
                    array[...] = 0
                array = array.base

    class Careless(Keeper):
        def act(self, observation):
            scenario = self.scenario
            lookups = (scenario.feeder.bus_index, scenario.traffic.pair_index, scenario.settings.grid.load_priority)
            for lookup in (*lookups, scenario.files, scenario.digests):
                lookup.clear()
            for holder in (scenario, observation.forecast, observation.positions):
                scribble(holder)
            return INVITE

    parts = town(periods=3, grid={"load_priority": {"2": 2}}, **UNCERTAIN)
    careless, careful = (twin.run(build(tmp_path, **parts), each) for each in (Careless(), Scripted({0: INVITE})))
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(careless, table), getattr(careful, table), check_exact=True)
    assert careless.scenario.fingerprint == careful.scenario.fingerprint
    assert careless.scenario.files == careful.scenario.files


def test_no_array_of_an_observation_is_a_view_of_a_larger_one(tmp_path):
    twin.run(build(tmp_path, **town(periods=2, **UNCERTAIN)), controller := Scripted())
    seen = controller.seen[1]
    assert [array.base for array in (*vars(seen.forecast).values(), *vars(seen.positions).values())] == [None] * 9


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"history_held_out": 0.2},
        {"history_weather": "replay", "history_held_out": 0.2},
        {"history_weather": "replay", "history_date": "2021-03-03"},
    ],
)
def test_a_controllers_history_lacks_the_day_but_keeps_the_fit_and_the_fingerprint(tmp_path, keys):
    scenario = with_history(tmp_path, history_text(ERRORS, "ab"), time={"grid_step_minutes": 360}, **keys)
    result = twin.run(scenario, controller := Keeper(), seed=3)
    came = result.renewables.available_kw.to_numpy().reshape(4, 2) / 500 - 1
    whole, shown = scenario.renewable_history, controller.scenario.renewable_history

    def periods_held(history):
        return np.isclose(history.errors, came).all(axis=2).any(axis=0).sum()

    assert (periods_held(whole), periods_held(shown)) == (4, 0)
    assert (~np.isnan(shown.errors[:, 0, 0])).sum() >= 32
    assert controller.scenario.files["past.csv"].text == ""
    assert controller.scenario.digests == scenario.digests
    assert np.array_equal(shown.components(1, np.ones(2)).axes, whole.components(1, np.ones(2)).axes)


@pytest.mark.parametrize("way", ["directly", "loaded again", "in a thread"])
def test_a_roll_out_may_have_any_seed_but_that_of_its_own_run(case, way):
    class RollingOut(Keeper):
        def act(self, observation):
            scenario = case if way == "loaded again" else self.scenario

            def roll_out():
                return twin.run(scenario, "hold", seed=self.seed + observation.period)

            with ThreadPoolExecutor(1) as pool:
                self.seen.append(pool.submit(roll_out).result() if way == "in a thread" else roll_out())
            return twin.Action()

    result = twin.run(case, controller := RollingOut(), seed=7, on_error="hold")
    (reason,) = result.events.reason
    assert "cannot start a run with seed 7" in reason
    assert [each.summary["provenance"]["seed"] for each in controller.seen] == [8, 9, 10]
    assert twin.run(controller.scenario, "hold", seed=7).summary["status"] == "finished"


@pytest.fixture
def seer(monkeypatch):
    seer = Seer()
    monkeypatch.setitem(registry.BUILT_IN, "oracle", "")
    monkeypatch.setattr(registry, "build", lambda *_: seer)
    return seer


def test_the_oracle_is_shown_what_then_comes_and_its_bounds_are_reported(tmp_path, seer):
    path = write(tmp_path, **town(periods=3, **UNCERTAIN))
    outcome = command("run", path, "--controller", "oracle", "--seed", 4, "--out", tmp_path / "out")
    for name, rows in vars(seer.day_at_reset).items():
        assert np.array_equal(rows, [getattr(seen.forecast, name)[0] for seen in seer.seen])
    assert not np.allclose(seer.day.renewable_kw, seer.seen[0].forecast.renewable_kw)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["oracle"] == seer.bounds()
    assert "1,234 $ at the oracle's topologies; 1,200 $ with switching relaxed" in outcome.stdout


def test_no_other_name_or_object_is_shown_the_day(case, seer):
    namesake = type("oracle", (Seer,), {})()
    assert [twin.run(case, each).summary["oracle"] for each in ("hold", namesake)] == [None, None]
    assert (seer.day, namesake.day) == (None, None)
