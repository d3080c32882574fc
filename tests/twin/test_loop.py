"""The order and timing of data in the mosaik loop."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest

import twin
from simulators.grid.simulator import GridSimulator
from simulators.traffic.simulator import TrafficSimulator
from simulators.weather import WeatherSimulator
from tests.builders import build, town
from tests.simulators.days import IDEAL, renewable
from tests.twin.scripted import Scripted
from twin.results.run import TABLES

INVITE = twin.Action(v2g_invitations={"square": math.inf}, price_per_kwh={"square": 4})
UNCERTAIN = {"renewables": [renewable(2, 300, forecast=0.5)], "uncertainty": {"renewable_std": 0.3, "demand_std": 0.2}}


def spy(monkeypatch, calls, owner, method, label):
    original = getattr(owner, method)

    def recording(*arguments):
        calls.append((label, arguments[1:]))
        return original(*arguments)

    monkeypatch.setattr(owner, method, recording)


def test_each_period_runs_weather_controller_then_traffic_and_grid_by_turns(tmp_path, monkeypatch):
    calls = []
    parts = {"weather": WeatherSimulator, "traffic": TrafficSimulator, "grid": GridSimulator}
    for label, owner in parts.items():
        spy(monkeypatch, calls, owner, "step", label)
    spy(monkeypatch, calls, Scripted, "act", "act")
    spy(monkeypatch, calls, Scripted, "reset", "reset")
    scenario = build(tmp_path, **town(periods=3))
    twin.run(scenario, Scripted(), seed=5)
    period = ["weather", "act", *["traffic", "grid"] * 3]
    assert [label for label, _ in calls if label != "reset"] == period * 3
    label, (given, seed) = calls[1]
    assert (label, given.fingerprint, seed) == ("reset", scenario.fingerprint, 5)
    assert [inputs[0].period for label, inputs in calls if label == "grid"] == [0, 0, 0, 1, 1, 1, 2, 2, 2]


def test_an_action_takes_effect_in_its_own_period_and_then_stays(tmp_path):
    scenario = build(tmp_path, grid={"substation": "available"})
    result = twin.run(scenario, Scripted({1: twin.Action(load_share={2: 0.25}), 3: twin.Action(open_lines=["2-1"])}))
    assert result.buses.query("bus == 2").served_kw.tolist() == [1000] * 3 + [250] * 6 + [0] * 3
    assert result.lines.query("not closed").minute.tolist() == [45, 50, 55]


def test_a_controller_sees_this_periods_weather_and_the_last_step_before_it(tmp_path):
    controller = Scripted({0: INVITE})
    parts = town(generators=[{"name": "diesel", "bus": 1, "p_max_kw": 1000, "initial_kw": 700}], **UNCERTAIN)
    parts["stations"][0] |= {"plugs": 200, "plug_kw": 5}
    result = twin.run(build(tmp_path, **parts), controller)
    generators, stations = result.generators.set_index("minute"), result.stations.set_index("minute")
    assert (controller.seen[0].generator_kw["diesel"], dict(controller.seen[0].voltage_pu)) == (700, {})
    assert generators.p_kw[20] != generators.p_kw[25] != generators.p_kw[30]
    for seen in controller.seen[1:]:
        assert seen.renewable_kw["renewable2"] == result.renewables.set_index("minute").available_kw[seen.minute]
        assert seen.generator_kw["diesel"] == generators.p_kw[seen.minute - 5]
        assert len(seen.stations["square"].minutes_left) == stations.plugged[seen.minute - 5]
        assert (
            list(seen.stations["square"].offered_kw)
            == stations.offered_kw.loc[seen.minute - 15 : seen.minute - 5].tolist()
        )


def test_the_grid_takes_a_stations_power_in_the_step_in_which_it_is_offered(tmp_path):
    stations = twin.run(build(tmp_path, **town(drivers=IDEAL)), Scripted({0: INVITE})).stations
    assert stations.p_kw.tolist() == pytest.approx(stations.offered_kw.tolist())
    assert stations.query("minute < 10").p_kw.max() == 0
    assert stations.query("minute >= 30").p_kw.tolist() == pytest.approx([400] * 18)


def test_only_what_the_grid_took_is_settled_and_paid_for(tmp_path, monkeypatch):
    calls = []
    spy(monkeypatch, calls, TrafficSimulator, "settle", "settle")
    throttled = dataclasses.replace(INVITE, station_limit_kw={"square": 100})
    result = twin.run(build(tmp_path, **town(drivers=IDEAL)), Scripted({0: throttled}))
    assert [taken_kw[0] for _, (taken_kw,) in calls] == result.stations.p_kw.tolist()[:-1]
    assert (result.stations.p_kw.max(), result.stations.offered_kw.max()) == pytest.approx((100, 400))
    assert result.summary["cost"]["v2g_compensation"] == pytest.approx(4 * result.stations.p_kw.sum() / 12)


@pytest.mark.parametrize("minutes", [15, 5, 1.5])
def test_the_grid_step_does_not_change_the_energy_of_a_steady_load(tmp_path, minutes):
    result = twin.run(build(tmp_path, grid={"substation": "available"}, time={"grid_step_minutes": minutes}), "hold")
    assert result.summary["energy_kwh"]["served"] == pytest.approx(1000)
    assert result.lines.minute.tolist() == np.arange(0, 60, minutes).tolist()


def test_the_same_seed_gives_the_same_result_and_another_does_not(tmp_path):
    scenario = build(tmp_path, **town(**UNCERTAIN))
    first, other, again = (twin.run(scenario, seed=seed) for seed in (1, 2, 1))
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(first, table), getattr(again, table), check_exact=True)
    assert first.summary["cost"] == again.summary["cost"] != other.summary["cost"]


def test_every_controller_meets_the_same_day(tmp_path):
    scenario = build(tmp_path, **town(**UNCERTAIN))
    planned, held = (twin.run(scenario, name, seed=3) for name in ("rddp", "hold"))
    assert planned.renewables.available_kw.tolist() == held.renewables.available_kw.tolist()
    assert planned.periods.departed.tolist() == pytest.approx(held.periods.departed.tolist())


def test_an_observation_cannot_be_changed(tmp_path):
    twin.run(build(tmp_path, **town(periods=2)), controller := Scripted())
    seen = controller.seen[1]
    with pytest.raises(dataclasses.FrozenInstanceError):
        seen.period = 0
    for holder, key in ((seen.load_kw, 2), (seen.forecast.load_factor, 0), (seen.positions.vehicles, 0)):
        with pytest.raises((TypeError, ValueError)):
            holder[key] = 0
