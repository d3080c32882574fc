"""The table of `drivers.sessions`: how it is read, which rows count, and what is said of a table that misleads."""

import datetime
import warnings

import numpy as np
import pytest

from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, SCENARIO_FILE, resolved_files, template_files
from tests.builders import build, town
from tests.scenarios.support import public_data, refusal, workbook

PLAIN = "dwell_minutes,battery_kwh\n30,40\n90,80\n"


def read(folder, table, **drivers):
    """Return the scenario, and its warnings as one text."""
    folder.mkdir(exist_ok=True)
    (folder / "log.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    with warnings.catch_warnings(record=True, action="always") as caught:
        scenario = build(folder, **town(drivers={"sessions": "log.csv"} | drivers))
    return scenario, "\n".join(str(each.message) for each in caught)


def rows(header, values):
    return "\n".join([header, *map(str, values)])


@pytest.mark.parametrize(
    "table",
    [
        "Battery capacity (Wh),Stay (h)\n80000,1.5\n40000,0.5\n",
        "Sessions\n\nDauer;Akkukapazität\ns;kWh\n1800;40,0\n5400;80,0\n",
        "Charging Time (hh:mm:ss),Total Duration (hh:mm:ss),batteryKWh\n0:10:00,0:30:00,40\n0:20:00,1:30:00,80\n",
        "duration,battery size\n0 days 00:30:00,40000\n0 days 01:30:00,80000\n",
        "duration (h:mm),battery_kwh\n0:30,40\n1:30,80\n",
        "duration (mm:ss),battery_kwh\n30:00,40\n90:00,80\n",
        "arrival,departure,battery_kwh\n08:00,08:30,40\n23:00,00:30,80\n",
        "arrival,departure,battery_kwh\n2024-03-01 08:00,08:30,40\n2024-03-01 23:00,00:30,80\n",
        "Start,End,ConnectedTime,battery_kwh\n1/2/24 8:00,1/2/24 8:30,0.5,40\n1/2/24 23:00,2/2/24 0:30,1.5,80\n",
        "StartDate,StartTime,EndDate,EndTime,battery_kwh\n2024-03-01,08:00,2024-03-01,08:30,40\n"
        "2024-03-01,23:00,2024-03-02,00:30,80\n",
        "connectionTime;disconnectTime;battery_kwh\nWed, 25 Apr 2018 11:00:00 GMT;Wed, 25 Apr 2018 11:30:00 GMT;40\n"
        "Wed, 25 Apr 2018 23:00:00 GMT;Thu, 26 Apr 2018 00:30:00 GMT;80\n",
        "start,stop,battery_kwh\n2024-03-30T08:00+01:00,2024-03-30T08:30+01:00,40\n"
        "2024-03-31T01:00+01:00,2024-03-31T03:30+02:00,80\n",
        "start,stop,battery_kwh\n1700000000,1700001800,40\n1700100000,1700105400,80\n",
        workbook(
            Notes=[["Stay"], ["How long the car stood"]],
            Log=[["Stay", "Battery (kWh)"], [datetime.time(0, 30), 40], [datetime.timedelta(minutes=90), 80]],
        ),
    ],
    ids=lambda table: "workbook" if isinstance(table, bytes) else table.partition("\n")[0],
)
def test_every_spelling_gives_the_same_sessions(tmp_path, table):
    traits = read(tmp_path, table)[0].sessions.traits
    assert (traits["dwell_minutes"].tolist(), traits["battery_kwh"].tolist()) == ([30, 90], [40, 80])


def test_the_keys_take_the_figures_of_the_table_and_only_its_content_is_hashed(tmp_path):
    scenario, said = read(tmp_path, PLAIN, dwell_spread=0.1, battery_kwh=20)
    drivers = scenario.settings.drivers
    assert (drivers.dwell_minutes, drivers.dwell_spread, drivers.battery_kwh) == (60, 0.5, 60)
    assert "overrides drivers.battery_kwh and drivers.dwell_spread" in said
    same, said = read(tmp_path, "b,a\n80000,1.5\n40000,0.5", sessions_columns={"dwell_hours": "a", "battery_wh": "b"})
    assert same.fingerprint == scenario.fingerprint
    assert "overrides" not in said
    assert read(tmp_path, "dwell_minutes,battery_kwh\n30,80\n90,40\n")[0].fingerprint != scenario.fingerprint


@pytest.mark.parametrize(
    ("table", "columns", "expected"),
    [
        ("dwell_minutes\n30\n90\n", {}, (60, 25)),
        ("battery_kwh\n40\n80\n", {}, (10, 60)),
        ("dwell_minutes,battery_kwh\n30,\n90,\n", {}, (60, 25)),
        (PLAIN, {"dwell_minutes": False}, (10, 60)),
    ],
)
def test_the_key_holds_for_what_the_table_lacks(tmp_path, table, columns, expected):
    drivers = read(tmp_path, table, dwell_minutes=10, battery_kwh=25, sessions_columns=columns)[0].settings.drivers
    assert (drivers.dwell_minutes, drivers.battery_kwh) == expected


def test_unusable_rows_are_left_out_whole_and_counted_once(tmp_path):
    scenario, said = read(tmp_path, PLAIN + ",50\nunknown,900\n-5,50\n2000,50\n20,382\n25,\n")
    assert (scenario.sessions.count, scenario.sessions.left_out, scenario.settings.drivers.battery_kwh) == (2, 6, 60)
    for words in (
        "line 4: 2 of 8 rows are left out, from here on, for no dwell",
        "line 6: 1 of 8 rows is left out for a dwell of 0 or less",
        "line 7: 1 of 8 rows is left out for a dwell outside",
        "line 8: 1 of 8 rows is left out for a battery size outside",
        "line 9: 1 of 8 rows is left out for no battery size",
    ):
        assert words in said
    assert read(tmp_path, "battery_kwh\n300\n400\n", sessions_battery_kwh=[5, 600])[0].sessions.count == 2


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("dwell_minutes\n30\n", "drawn from one session"),
        (rows("dwell_minutes", [8, 12] * 20), "if those are hours"),
        (rows("dwell_hours", [0.5, 11] * 20), "50% of the sessions last over 4 h"),
        (rows("battery_kwh", [60] * 40), "every session has a battery size of 60 kWh"),
        (rows("battery_kwh", [8, 12] * 20), "energy that was charged"),
        (rows("session id,dwell_minutes", ["a,30", "b,40"] * 20), "38 of 40 rows repeat"),
        ("start,end,stay (min)\n01:00,21:00,20\n", "20 min by 'stay (min)' in min, but 1200 min"),
        ("start,end\n08:30,08:00\n", "taken as the next day's (1 of 1 rows"),
        ("dwell_minutes,battery (Ah)\n30,150\n", "'battery (ah)' is not read"),
        ("battery size\n60\n", "taken to be in kWh"),
    ],
    ids=lambda value: value[:25],
)
def test_a_table_that_misleads_draws_a_warning(tmp_path, table, words):
    assert words in read(tmp_path, table)[1]


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("battery_kwh\n40000\n80000\n", {}, "median battery size is 60,000 kWh"),
        ("dwell_minutes\n0.25\n0.75\n", {}, "median dwell is 0.5 min"),
        ("duration\n30\n", {}, 'dwell_hours = "duration"'),
        ("duration\n01:30\n", {}, "in which unit"),
        ("dwell_minutes\n30\n1h30\n", {}, "not a number"),
        ("start,end\n2024-03-01,2024-03-02\n", {}, "no column gives"),
        ("Energy (kWh),Plug\n30,1\n", {}, "The columns are energy (kwh), plug"),
        ("dwell_minutes,battery_kwh\n", {}, "no session follows"),
        ("dwell_minutes,battery_kwh\n30,\n,40\n", {}, "no row is usable"),
        ("", {}, "empty"),
        (PLAIN, {"sessions": "lost.csv"}, "there is no file"),
        (PLAIN, {"sessions_columns": {"dwell_hour": "a"}}, "Did you mean 'dwell_hours'?"),
        (PLAIN, {"sessions_columns": {"dwell_hours": 3}}, "the name of a column"),
        (PLAIN, {"sessions_columns": {"dwell_hours": "dwel_minutes"}}, "Did you mean 'dwell_minutes'?"),
        (PLAIN, {"sessions_columns": {"dwell_hours": "a", "arrival": "b"}}, "already settles"),
    ],
)
def test_refusals(tmp_path, table, keys, words):
    assert words in str(refusal(read, tmp_path, table, **keys))


def test_an_option_needs_the_table(tmp_path):
    assert "no table of sessions" in refusal(build, tmp_path, drivers={"sessions_battery_kwh": [5, 100]}).cause


def test_a_saved_copy_has_the_table_and_overrides_nothing(tmp_path):
    table = workbook(Log=[["a", "battery_kwh"], *([20 + row, 40 + row] for row in range(30))])
    scenario, _ = read(tmp_path / "source", table, dwell_minutes=5, sessions_columns={"dwell_minutes": "a"})
    (tmp_path / "inputs").mkdir()
    for name, content in (resolved_files(scenario) | template_files(scenario, "copy")).items():
        (tmp_path / name).write_bytes(content)
    assert (tmp_path / "inputs" / "log.csv").read_bytes() == table
    with warnings.catch_warnings(action="error"):
        assert {load(tmp_path / name).fingerprint for name in (RESOLVED_FILE, SCENARIO_FILE)} == {scenario.fingerprint}


def test_the_published_sessions_of_a_fast_charger(tmp_path):
    """SOURCES.md: 1,878 stays of 32.9 ± 17.6 minutes, and a median battery of 72.8 kWh with outliers up to 382."""
    drivers = {"sessions": str(public_data("sessions/Session_data.xlsx")), "sessions_battery_kwh": [5, 400]}
    with warnings.catch_warnings(action="error"):
        sessions = build(tmp_path, **town(drivers=drivers)).sessions
    dwell, battery = sessions.traits["dwell_minutes"], sessions.traits["battery_kwh"]
    figures = sessions.count, dwell.mean(), dwell.std(), np.median(battery), battery.max()
    assert figures == pytest.approx((1878, 32.9, 17.6, 72.8, 382), abs=0.05)
