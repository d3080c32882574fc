"""Recorded sessions reach the plant, its surrogate, the planner and `twin check`."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from controller.model.traffic.drivers import DriverModel
from simulators.traffic.drivers import Departures
from tests.builders import build, town
from tests.simulators.days import series, station, traffic_day
from twin.cli.scenario_summary import summary_facts, summary_lines
from twin.remote.description import describe
from twin.surrogates.regular import RegularDepartures

pytestmark = pytest.mark.filterwarnings("ignore::scenarios.errors.InputWarning")

# Half of a battery is spare. At 20 kW that lasts 15 and 150 minutes, so the sessions last 15 and 30 minutes.
TWO_KINDS = "dwell_minutes,battery_kwh\n" + "60,10\n30,100\n" * 30
HALF_SPARE = {"charge_share": [0.7, 0.7], "reserve_share": 0.2, "driving_kw": 0}


def recorded(folder, table=TWO_KINDS, drivers=None, **parts):
    (folder / "log.csv").write_text(table)
    return build(folder, **town(drivers={"sessions": "log.csv"} | HALF_SPARE | (drivers or {}), **parts))


def drivers_of(departures, scenario, count=400):
    return departures(scenario, 0, 1)._drivers_of(0, count)


@pytest.mark.parametrize(("departures", "slack"), [(Departures, 30), (RegularDepartures, 3)])
def test_a_driver_takes_both_traits_of_one_row(tmp_path, departures, slack):
    counts = Counter((each.dwell_minutes, each.battery_kwh) for each in drivers_of(departures, recorded(tmp_path)))
    assert counts == pytest.approx({(60, 10): 200, (30, 100): 200}, abs=slack)


@pytest.mark.parametrize("departures", [Departures, RegularDepartures])
def test_the_other_traits_are_drawn_as_without_a_table(tmp_path, departures):
    with_table = drivers_of(departures, recorded(tmp_path, "battery_kwh\n40\n90\n"), 20)
    without = drivers_of(departures, build(tmp_path, **town(drivers=HALF_SPARE)), 20)
    assert [replace(each, battery_kwh=60) for each in with_table] == without


@pytest.mark.parametrize(
    ("table", "drivers", "minutes"),
    [
        (TWO_KINDS, {}, (15 + 30) / 2),
        (TWO_KINDS, {"behaviour": "ideal"}, 45),
        ("dwell_minutes\n" + "10\n200\n" * 30, {}, (10 + 90) / 2),
        ("battery_kwh\n10\n100\n", {"dwell_spread": 0}, (15 + 30) / 2),
        # The small batteries cannot spare the 6 kWh of the trip.
        (TWO_KINDS, {"driving_kw": 12}, 30),
    ],
    ids=["both", "ideal", "dwell", "battery", "small batteries decline"],
)
def test_the_planner_expects_the_sessions_of_the_table(tmp_path, table, drivers, minutes):
    model = DriverModel(recorded(tmp_path, table, drivers))
    assert model.session_minutes[0] == pytest.approx(minutes)
    assert model.acceptance(np.array([1e3]))[0] == pytest.approx(0.5 if "driving_kw" in drivers else 1)


@pytest.mark.parametrize(("behaviour", "minutes"), [("stochastic", 22.5), ("ideal", 45)])
def test_each_ev_keeps_the_reserve_of_its_own_battery(tmp_path, behaviour, minutes):
    wave = {"v2g_share": 1.0, "demand_profile": [1] + [0] * 5}
    scenario = recorded(tmp_path, drivers={"behaviour": behaviour}, periods=6, roads=wave, stations=[station(1)])
    day = traffic_day(scenario, v2g_invitations=[np.inf], price_per_kwh=[1e3])
    kwh = series(day, "offered_kw").sum() / 12
    assert kwh / series(day, "sessions").sum() == pytest.approx(20 * minutes / 60, rel=0.12)


def test_check_and_remote_controllers_are_told_what_holds(tmp_path):
    scenario = recorded(tmp_path, "Stay (h)\n0.5\n1.5\n0\n")
    said = "\n".join(summary_lines(scenario, summary_facts(scenario)))
    assert "Sessions from log.csv: 2 used, 1 left out" in said
    assert "Dwell from 'stay (h)' in h: 30 to 90 min, mean 60.0, median 60.0, deviation 30.0" in said
    assert "Battery size is not from the table, so drivers.battery_kwh holds: 60 kWh" in said
    assert describe(scenario)["drivers"]["dwell_minutes"] == 60
    assert summary_facts(recorded(tmp_path))["sessions"]["correlation"] == pytest.approx(-1)
