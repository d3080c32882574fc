"""Reading a history of forecasts and actuals."""

import datetime
import re

import numpy as np
import pytest

from scenarios.errors import InputWarning
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from tests.builders import build
from tests.histories import history_text, with_history
from tests.scenarios.support import refusal, replaced, workbook

ERRORS = np.random.default_rng(0).integers(-50, 50, (14, 4, 2)) / 200
TEXT = history_text(ERRORS, "ab")
LINES = TEXT.splitlines()


def errors(folder, text, **keys):
    return with_history(folder, text, **keys).renewable_history.errors


def dated(form):
    return re.sub(r"(\d{4})-(\d\d)-(\d\d) (\d\d:\d\d)", form, TEXT)


SPELLINGS = {
    "plain": TEXT,
    "German": TEXT.replace(",", ";").replace(".", ","),
    "title and units": "\n".join(["Exported 2021-04-01 10:00", LINES[0], ",MW,MW,MW,MW", *LINES[1:]]),
    "units in names": TEXT.replace("_forecast", " Forecast (MW)").replace("_actual", " Actual (MW)"),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "unnamed times": TEXT.removeprefix("time"),
    "ISO": dated(r"\1-\2-\3T\4:00+01:00"),
    "dots": dated(r"\3.\2.\1 \4"),
    "month first": dated(r"\2/\3/\1 \4"),
    "date apart": "date," + dated(r"\1-\2-\3,\4"),
    "totals": TEXT + "Total,1,1,1,1",
    "months by name": dated(r"\3 Mar \1 \4"),
    "bare midnight": TEXT.replace(" 00:00", ""),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_ordinary_ways_to_write_a_history_give_its_errors(tmp_path, spelling):
    assert errors(tmp_path, SPELLINGS[spelling]) == pytest.approx(ERRORS)


def test_a_workbook_may_keep_forecasts_and_actuals_on_sheets_of_their_own(tmp_path):
    header, *rows = (line.split(",") for line in LINES)
    rows = [header, *([datetime.datetime.fromisoformat(row[0]), *map(float, row[1:])] for row in rows)]
    sheets = {"notes": [["From the meters"]], "ahead": [[row[0], *row[1::2]] for row in rows]}
    (tmp_path / "past.xlsx").write_bytes(workbook(**sheets, metered=[row[::2] for row in rows]))
    assert errors(tmp_path, "", history="past.xlsx") == pytest.approx(ERRORS)


def test_times_in_utc_are_moved_to_the_zone_of_the_file(tmp_path):
    with pytest.warns(InputWarning, match="UTC.*time_zone"):
        with_history(tmp_path, dated(r"\1-\2-\3T\4Z"))
    found = load(tmp_path / "case.toml", {"files": {"past.csv": {"time_zone": "Asia/Dhaka"}}}).renewable_history
    assert found.errors.reshape(-1, 2)[1:57] == pytest.approx(ERRORS.reshape(-1, 2))  # Six hours ahead: one period.


def test_files_in_different_zones_are_refused(tmp_path):
    (tmp_path / "more.csv").write_text("time,c_actual\n2021-03-01 00:00-05:00,1\n2021-03-01 06:00-05:00,1")
    problem = refusal(with_history, tmp_path, SPELLINGS["ISO"], history=["past.csv", "more.csv"])
    assert "different zones" in problem.cause


def test_days_begin_at_the_start_and_coarse_rows_hold(tmp_path):
    found = errors(tmp_path, TEXT, time={"start": "06:00", "period_minutes": 180})
    assert found[1] == pytest.approx(np.repeat(ERRORS.reshape(-1, 2)[1:5], 2, axis=0))


def test_fine_rows_are_averaged_before_they_are_divided(tmp_path):
    forecast = np.array([100, 300, 100, 300.0])[:, None]
    found = errors(tmp_path, history_text(ERRORS, "ab", forecast), time={"period_minutes": 720})
    assert found == pytest.approx(ERRORS[:, ::2] / 4 + 3 * ERRORS[:, 1::2] / 4)


def test_gaps_and_tiny_forecasts_give_no_error_and_are_told_apart(tmp_path):
    lines = list(LINES)
    lines[2:5] = ["2021-03-01 06:00,0,30,2,30", "2021-03-01 12:00,100,NA,,7"]
    history = with_history(tmp_path, "\n".join(lines)).renewable_history
    assert np.isnan(history.errors[0, 1:]).all()
    assert history.tiny[0, :, 0].tolist() == history.tiny[0, :, 1].tolist() == [False, True, False, False]
    assert history.errors[1:] == pytest.approx(ERRORS[1:])


def test_negative_values_and_repeated_times_are_left_out_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="line 2: 1 negative values of 'a_actual'"):
        assert np.isnan(errors(tmp_path, replaced(TEXT, LINES[1], "2021-03-01 00:00,100,-999,100,90"))[0, 0, 0])
    with pytest.warns(InputWarning, match="repeat an earlier time"):
        assert errors(tmp_path, TEXT + "2021-03-01 00:00,1,1,1,1") == pytest.approx(ERRORS)


def test_columns_can_be_named_lagged_or_done_without(tmp_path):
    columns = {"w": "b", "x": {"forecast": "b_forecast", "actual": "a_actual"}, "y": False}
    columns["z"] = {"actual": "a_actual", "lag_hours": 24}
    found = errors(tmp_path, TEXT, sites="wxyz", history_columns=columns)
    assert found[:, :, :2] == pytest.approx(ERRORS[:, :, ::-1])
    assert np.isnan(found[:, :, 2]).all()
    assert found[1:, :, 3] == pytest.approx((1 + ERRORS[1:, :, 0]) / (1 + ERRORS[:-1, :, 0]) - 1, abs=1e-6)


def test_the_fingerprint_follows_the_errors_and_survives_saving(tmp_path):
    scenario = with_history(tmp_path / "one", TEXT)
    assert with_history(tmp_path, history_text(ERRORS, "ab", forecast=0.37)).fingerprint == scenario.fingerprint
    assert with_history(tmp_path, history_text(ERRORS[::-1], "ab")).fingerprint != scenario.fingerprint
    assert with_history(tmp_path, TEXT, history_held_out=0.2).fingerprint != scenario.fingerprint
    (tmp_path / "out" / "inputs").mkdir(parents=True)
    for name, text in resolved_files(scenario).items():
        (tmp_path / "out" / name).write_bytes(text)
    assert load(tmp_path / "out" / RESOLVED_FILE).fingerprint == scenario.fingerprint


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("", {}, "no header"),
        (replaced(TEXT, "b_actual", "b_acutal"), {}, "'b_forecast' and 'b_actual'"),
        (history_text(ERRORS, "xy"), {}, "'a_forecast' and 'a_actual'"),
        (replaced(TEXT, "a_forecast,a_actual", "a_forecast_mw,a_actual_kw"), {}, "same unit"),
        (replaced(TEXT, ",100,", ",many,"), {}, "not a number"),
        (replaced(TEXT, ",100,", ","), {}, "fewer cells"),
        (replaced(TEXT, "03-02", "02-30"), {}, "not a date"),
        ("\n".join(dated(r"\2/\3/\1 \4").splitlines()[:40]), {}, "ambiguous"),
        (TEXT + "Later,1,1,1,1", {}, "no date"),
        ("\n".join(LINES + LINES[1:]), {}, "repeat the time"),
        ("\n".join(LINES[:5]), {}, "at least 10"),
        (history_text(ERRORS, "ab", forecast=0.0), {}, "has 0 periods"),
        (TEXT.replace(",100,", ",1e-320,"), {}, "has 0 periods"),
        (TEXT, {"renewable_std": 0.1}, "set it to 0"),
        (TEXT, {"history_columns": {"c": "a"}}, "no site 'c'"),
        (TEXT, {"history_columns": {"a": {"actual": "a_actual"}}}, "lag_hours"),
        (TEXT, {"history_columns": {"a": {"actual": "a_actal", "lag_hours": 24}}}, "Did you mean 'a_actual'"),
        (TEXT, {"history_date": "2021-03-02"}, "only a replay"),
        (TEXT, {"history_weather": "replay", "history_date": "2020-03-02"}, "2021-03-01 to 2021-03-14"),
        (TEXT, {"time": {"period_minutes": 35}}, "divisor of 1440"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_bad_history_is_refused_with_its_cause(tmp_path, text, keys, said):
    assert said in str(refusal(with_history, tmp_path, text, **keys))


def test_keys_of_a_history_need_one(tmp_path):
    assert "no history" in refusal(build, tmp_path, uncertainty={"history_weather": "replay"}).cause


def test_a_floor_that_leaves_errors_out_changes_the_fingerprint(tmp_path):
    text = history_text(ERRORS, "ab", forecast=np.array([20, 100, 100, 100.0])[:, None])
    assert with_history(tmp_path, text, history_floor=0.3).fingerprint != with_history(tmp_path, text).fingerprint
