"""A table that repeats gives what the same table would give if it were written out for the whole run."""

import datetime

import pandas as pd
import pytest

from scenarios.errors import InputWarning
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from scenarios.readers.text import BinaryFile
from tests.builders import build
from tests.scenarios.support import refusal, workbook
from tests.scenarios.test_profiles import read

QUARTERS = "time,load\n00:00,1\n06:00,2\n12:00,3\n18:00,4\n"
HOURS = [1] * 6 + [2] * 6 + [3] * 6 + [4] * 6


def repeated(text, hints=None, **time):
    return read(text, {"repeat": True} | (hints or {}), **{"periods": 10, "period_minutes": 360} | time)


def dated(first, values, freq="6h", tz=None):
    times = pd.date_range(first, periods=len(values), freq=freq, tz=tz)
    return "time,load\n" + "".join(
        f"{time:%Y-%m-%d %H:%M},{value}\n" for time, value in zip(times, values, strict=True)
    )


def counted(first, values):
    return "hour,load\n" + "".join(f"{hour},{value}\n" for hour, value in enumerate(values, first))


DAYS = {
    "times": QUARTERS,
    "a closing row": QUARTERS + "24:00,1\n",
    "ends": "end time,load\n06:00,1\n12:00,2\n18:00,3\n24:00,4\n",
    "backwards": "time,load\n18:00,4\n12:00,3\n06:00,2\n00:00,1\n",
    "dates": dated("2024-03-14", [1, 2, 3, 4]),
    "dates and a closing row": dated("2024-03-14", [1, 2, 3, 4, 1]),
    "hours from 0": counted(0, HOURS),
    "hours from 1": counted(1, HOURS),
    "hours and a closing row": counted(0, [*HOURS, 1]),
    "workbook": BinaryFile(
        "day.xlsx", workbook(day=[["Time", "Load"], *([datetime.time(6 * row), row + 1] for row in range(4))])
    ),
}


@pytest.mark.parametrize("table", DAYS.values(), ids=DAYS)
def test_a_day_comes_again_at_the_same_times_of_day(table):
    assert repeated(table) == pytest.approx([1, 2, 3, 4, 1, 2, 3, 4, 1, 2])
    assert repeated(table, start="18:00", periods=4) == pytest.approx([4, 1, 2, 3])
    assert repeated(table, start="21:00", periods=3) == pytest.approx([2.5, 1.5, 2.5])
    assert repeated(table, start="22:00", periods=4, period_minutes=60) == pytest.approx([4, 4, 1, 1])
    assert repeated(table, periods=2, period_minutes=900) == pytest.approx([27 / 15, 39 / 15])


def test_rows_without_times_begin_with_the_run():
    assert repeated("load\n1\n2\n3\n4\n", start="06:00", periods=6) == [1, 2, 3, 4, 1, 2]
    assert repeated("load\n1\n3\n", {"row_minutes": 240}, periods=3) == pytest.approx([5 / 3, 5 / 3, 7 / 3])


def test_a_run_from_a_later_date_goes_on_with_the_first_row_and_needs_no_others():
    text = dated("2024-03-14", [1, 2, "", 4, 5, 6, 7, 8])
    assert repeated(text, {"date": "2024-03-15"}, start="12:00", periods=4) == [7, 8, 1, 2]
    assert refusal(repeated, text, {"date": "2024-03-15"}).place == "line 4"


def test_a_table_that_lasts_is_read_as_without_the_key():
    assert repeated("time,load\n00:00,1\n06:00,2\n12:00,3\n", periods=4, period_minutes=180) == [1, 1, 2, 2]


@pytest.mark.parametrize("last", ["", "18:00,\n"])
def test_the_end_of_the_day_is_a_gap_like_any_other(last):
    text = f"time,load\n00:00,1\n06:00,2\n12:00,5\n{last}"
    assert repeated(text, {"gaps": "hold"}, periods=6) == [1, 2, 5, 5, 1, 2]
    assert repeated(text, {"gaps": "interpolate"}, periods=6) == [1, 2, 5, 3, 1, 2]


def test_a_list_of_changes_comes_again_each_day():
    assert repeated("time,load\n00:00,1\n21:00,3\n", {"gaps": "hold"}, periods=6) == [1, 1, 1, 2, 1, 1]


@pytest.mark.parametrize("text", ["time,load\n00:00,1\n06:00,2\n12:00,3\n", "load\n1\n2\n3\n"])
def test_part_of_a_day_starts_again_at_once_with_a_warning(text):
    with pytest.warns(InputWarning, match="starts again every 18 h, so its rows move to other times of day"):
        assert repeated(text, periods=5) == [1, 2, 3, 1, 2]


def test_a_day_on_which_the_clocks_change_is_not_a_whole_day():
    text = dated("2024-03-31", range(23), "1h", "Europe/Berlin")
    with pytest.warns(InputWarning, match="every 23 h"):
        assert repeated(text, {"time_zone": "Europe/Berlin"}, periods=25, period_minutes=60) == [*range(23), 0, 1]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("load\n1\n\n3\n4\n", "the row is empty"),
        ("time,load\n00:00,1\n03:00,1\n06:00,1\n21:00,1\n", "900 min after"),
        ("load\n", "0 values"),
    ],
)
def test_a_missing_value_is_not_hidden_by_repeating(text, said):
    assert said in refusal(repeated, text).cause


def test_a_table_cannot_be_repeated_beyond_the_limit_of_rows():
    problem = refusal(repeated, "load\n1\n2\n", {"row_minutes": 1}, periods=100_000)
    assert "above the limit of 2,000,000" in problem.cause


@pytest.mark.parametrize("text", [QUARTERS, "load\n1\n2\n3\n4\n"])
def test_a_table_that_is_too_short_is_told_of_the_key(text):
    assert 'repeat = true under [files."day.csv"]' in refusal(read, text, periods=5, period_minutes=360).mend


def test_the_repeat_is_told_and_saved(tmp_path):
    (tmp_path / "day.csv").write_text(QUARTERS)
    keys = {"grid": {"load_profile": "day.csv:load"}, "files": {"day.csv": {"repeat": True}}}
    scenario = build(tmp_path, periods=120, **keys)
    assert scenario.profile_origins == {
        "day.csv:load": "line 2 to 5, from 00:00, repeated every 24 h, rows of 360 min held"
    }
    (tmp_path / "inputs").mkdir()
    for name, content in resolved_files(scenario).items():
        (tmp_path / name).write_bytes(content)
    assert load(tmp_path / RESOLVED_FILE).fingerprint == scenario.fingerprint
