"""Fuel and stored energy in all that shows or carries them: results, reports, studies, trials and agents."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest
from typer.testing import CliRunner

import twin
from tests.builders import build, write
from tests.simulators.days import battery, generator
from tests.twin.reports.support import trace, words
from tests.twin.scripted import Scripted
from twin.cli.commands import app
from twin.remote.description import describe
from twin.remote.messages import to_json

CASE = {
    "loads": {1: 400, 2: 0},
    "generators": [
        generator(1, 900, name="diesel", fuel_l=50, fuel_l_per_kwh=0.25),
        generator(1, 500, name="gas", fuel_l_per_kwh=0.5),
    ],
    "batteries": [battery(1, 200, 100, initial_kwh=40, charge_efficiency=0.8)],
    "costs": {"fuel_per_l": 2},
}
"""With the battery charging at 80 kW, the tank's 200 kWh last 25 minutes. Then the gas engine takes over."""
CHARGE = twin.Action(battery_kw={"battery1": -80})


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stocks")
    controller = Scripted({0: CHARGE, 2: twin.Action(battery_kw={"battery1": 0})})
    return twin.run(write(folder, **CASE), controller, out=folder / "out"), controller.seen, folder


def near(expected):
    return pytest.approx(expected, abs=0.01)


def test_the_summary_prices_all_fuel_and_tells_what_is_left(day):
    summary, litres = day[0].summary, 50 + 0.5 * (400 + 40 - 200)
    assert summary["fuel_l"] == near(litres)
    assert [summary["cost"][name] for name in ("fuel", "social", "total", "score")] == near([2 * litres] * 4)
    assert (summary["energy_kwh"]["batteries"], summary["energy_kwh"]["battery_losses"]) == near((-40, 8))
    assert summary["left"] == near({"fuel_l": 0, "stored_kwh": 72})
    assert summary["tanks"] == {"ran_dry": 1, "lasted_minutes": 20}
    assert day[0].periods.fuel_l.tolist() == near([30, 20 + 20, 50, 50])


def test_keeping_a_drop_does_not_hide_that_a_tank_ran_dry(tmp_path):
    # The first period burns 25 l of 25.2, and then all load is shed.
    diesel = generator(1, 900, fuel_l=25.2, fuel_l_per_kwh=0.25)
    scenario = build(tmp_path, periods=2, loads={1: 400, 2: 0}, generators=[diesel])
    result = twin.run(scenario, Scripted({1: twin.Action(load_share={1: 0})}))
    assert result.events.empty
    assert result.summary["tanks"] == {"ran_dry": 1, "lasted_minutes": 10}


def test_a_generator_without_a_tank_has_no_level(day):
    result, seen, folder = day
    levels = pd.read_csv(folder / "out/generators.csv").groupby("generator").fuel_l
    assert levels.count().to_dict() == {"diesel": 12, "gas": 0}
    assert [dict(each.fuel_l) for each in seen[:2]] == [{"diesel": 50}, {"diesel": near(20)}]
    told = json.loads(json.dumps([describe(result.scenario), to_json(seen[1])], allow_nan=False))
    assert [each["fuel_l"] for each in told[0]["generators"]] == [50, None]
    assert told[1]["battery_kwh"] == {"battery1": near(56)}


def test_a_trial_starts_from_the_observed_stocks(day):
    scenario, seen = day[0].scenario, day[1][1]
    trial = twin.try_action(scenario, seen, twin.Action())
    assert (trial.fuel_l["diesel"], trial.battery_kwh["battery1"], trial.fuel_cost) == near((10, 56 + 16 / 3, 60))
    last = twin.try_action(scenario, replace(seen, fuel_l={"diesel": 5}), twin.Action())
    assert (last.generator_kw["diesel"], last.ok) == (near(240), True)
    for unfit in ({"fuel_l": {}}, {"fuel_l": {"diesel": 5, "gas": 5}}, {"battery_kwh": {}}):
        with pytest.raises(twin.InputError, match="another scenario"):
            twin.try_action(scenario, replace(seen, **unfit), twin.Action())


def test_an_agent_sees_the_stocks_and_pays_for_fuel(day):
    env = twin.make_env(day[0].scenario)
    first = dict(zip(env.observation_names, env.reset(seed=0)[0], strict=True))
    vector, reward, *_ = env.step(CHARGE)
    env.close()
    then = dict(zip(env.observation_names, vector, strict=True))
    assert "generator_fuel[gas]" not in first
    # An hour at full output takes 225 l.
    assert [each["generator_fuel[diesel]"] for each in (first, then)] == near([50 / 275, 20 / 245])
    assert [each["battery_stored[battery1]"] for each in (first, then)] == near([0.4, 0.56])
    assert reward == near(-60)


def test_the_report_draws_the_stocks_and_charging_below_zero(day):
    figures, text = twin.figures(day[0]), words(day[2] / "out/report.html")
    assert trace(figures["supply"], "Batteries, charging") == [-80, -80, 0, 0]
    assert [list(each.y[:7]) for each in figures["fuel_l"].data] == [[50, 40, 30, 20, 10, 0, 0]]
    assert list(figures["stored_kwh"].data[0].y[::3]) == [40, 56, 72, 72, 72]
    assert "Tanks that ran dry: diesel at minute 20" in text
    assert "Energy in batteries: 40 kWh at the start, 72 kWh at the end" in text


def test_the_replay_has_a_gauge_for_each_stock(day):
    marks = ElementTree.fromstring(twin.snapshot(day[0], at=10).svg)
    heights = {each.get("data-gauge"): each.get("d").split("v")[-1] for each in marks if each.get("data-gauge")}
    # Of 18 pixels: 20 of 50 l, and 56 of 100 kWh to a twentieth.
    assert heights == {"diesel at bus 1": "7.2z", "battery1 at bus 1": "9.9z"}


def test_a_study_tells_what_each_controller_left(day, tmp_path):
    arguments = ["--controllers", "hold", "--samples", "1", "--workers", "0", "--out", str(tmp_path)]
    said = CliRunner().invoke(app, ["study", str(day[2] / "case.toml"), *arguments]).stdout
    (row,) = pd.read_csv(tmp_path / "samples.csv").to_dict("records")
    names = ("cost.fuel", "cost.score", "fuel_l", "left.stored_kwh", "tanks.ran_dry")
    assert [row[name] for name in names] == near([300, 300, 150, 40, 1])
    assert list(row).index("wall_seconds") < min(map(list(row).index, names))
    assert ["hold", "0", "40", "1.0", "25"] in map(str.split, said.splitlines())


def test_a_run_without_stocks_is_not_told_of_them(tmp_path):
    build(tmp_path, generators=[generator(1, 600)])
    arguments = ["run", str(tmp_path / "case.toml"), "--controller", "hold", "--out", str(tmp_path / "out")]
    said = CliRunner().invoke(app, arguments).stdout.split("The report")[0].lower()
    assert "generators, kwh" in said
    assert not any(word in said for word in ("fuel", "batter", "tank"))
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert {*summary["left"].values(), *summary["tanks"].values()} == {None}
    assert summary["fuel_l"] == near(0.29 * 600)
