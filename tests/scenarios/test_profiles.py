import datetime

import pandas as pd
import pytest

from scenarios.errors import InputWarning
from scenarios.readers.tables.profiles import ProfileReader
from scenarios.readers.tables.table import TableFile
from scenarios.readers.text import BinaryFile, TextFile, read_text
from scenarios.settings.general import FileHints, Time
from tests.builders import build
from tests.scenarios.support import public_data, refusal, workbook


def read(text, hints=None, column="load", **time):
    file = TextFile("day.csv", text) if isinstance(text, str) else text
    source = TableFile(file, hints=FileHints(**hints or {}))
    return ProfileReader(Time(**{"periods": 2} | time)).read(source, column).values


@pytest.mark.parametrize(
    "text",
    [
        "load\n0.5\n0.25",
        "time,load\n00:00,0.5\n00:15,0.25\n00:30,9\n",
        "time;load\n0:00;0,5\n0:15;0,25\n",
        "time\tload\n00:00:00\t5e-1\n00:15:00\t.25\n",
        'wind,load\n"0,1","0,5"\n"0,1","0,25"\n',
        "Load for Monday\n\n time | LOAD \n12:00 AM | 50%\n12:15 AM | 25 %\n",
        "wind,load,,\n1,0.5,,\n,,,\n  \n1,0.25,,\n\n",
        "time,load,remark\n00:00,0.5,calm\n00:15,0.25\n",
        "time,load\n2024-03-01T00:00:00+01:00,0.5\n2024-03-01T00:15:00+01:00,0.25\n",
    ],
)
def test_ordinary_ways_to_write_a_table_give_the_same_values(text):
    assert read(text) == [0.5, 0.25]


def test_a_stated_start_chooses_the_rows():
    assert read("time,load\nhh:mm,pu\n05:45,1\n06:00,2\n06:15,3\n06:30,4\n", start="06:00") == [2, 3]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("23:45", "00:00"),
        ("2024-02-29 23:45", "2024-03-01 00:00"),
        ("2024-02-29 23:45", "2024-02-29 24:00"),
        ("01.02.2024 23:45", "02.02.2024 00:00"),
        ("1/2/24 11:45 PM", "1/3/24 12:00 AM"),
    ],
)
def test_rows_may_pass_midnight(before, after):
    assert read(f"time,load\n{before},1\n{after},2\n", start="23:45") == [1, 2]


def test_a_table_that_begins_later_than_an_unstated_start_draws_a_warning():
    with pytest.warns(InputWarning, match="begins at 06:00, which is taken as 00:00"):
        assert read("time,load\n06:00,1\n06:15,2\n") == [1, 2]


def test_spare_rows_without_times_draw_a_warning():
    with pytest.warns(InputWarning, match="first 2 are used"):
        assert read("load\n1\n2\n3\n") == [1, 2]


def test_a_published_year_is_read_as_pandas_reads_it():
    path = public_data("timeseries/rts_gmlc_wind_hourly.csv")
    values = read(read_text(path), column="wind317_actual_mw", periods=2000, period_minutes=60, start="06:00")
    assert values == pytest.approx(pd.read_csv(path).wind317_actual_mw[6:2006].tolist())


@pytest.mark.parametrize(
    ("text", "place", "said"),
    [
        ("", "whole file", "no header"),
        ("time,loads\n00:00,1\n", "whole file", "Did you mean 'loads'?"),
        ("load,Load\n1,1\n2,2\n", "line 1", "two columns"),
        ("load\n1\n", "line 2", "1 values for 2 periods"),
        ("load\n1\n\n3\n4\n", "line 3", "not a number"),
        ("time,load\n00:00,1\n00:15,\n", "line 3", "not a number"),
        ("load\n1\nNaN\n", "line 3", "not a number"),
        ("load\n1\n#DIV/0!\n", "line 3", "not a number"),
        ("load\n1\n-2\n", "line 3", "negative"),
        ("time,load\n00:00,0,5\n00:15,0,25\n", "line 2", "more cells"),
        ("time,load,\n00:00,0,5\n00:15,0,25\n", "line 2", "more cells"),
        ("time,load,wind\n00:00,0.5,0.9\n00:15,0.9\n", "line 3", "fewer cells"),
        ('wind,load\n1,"1,200"\n1,"1,300"\n', "line 2", "ambiguous"),
        ("wind;load\n1;1.200\n1;0,5\n", "line 2", "ambiguous"),
        ("time,load\n00:00,1\n00:05,2\n00:10,2\n00:25,2\n", "line 5", "15 min after"),
        ("time,load\n00:00,1\n00:00,2\n", "line 3", "at the same time"),
        ("time,load\n2024-03-01 00:00,1\n2024-03-02 00:15,2\n", "line 3", "1455 min after"),
        ("day,time,load\n13.03.2024,00:00,1\n14.03.2024,00:15,2\n", "line 3", "1455 min after"),
        ("time,load\n00:00,1\nTotal,1\n", "line 2", "rows end after 15 min"),
        ("time,load\n00:00,50%\n00:15,25\n", "line 3", "percentages"),
        ("time,00:00,00:15\nload,1,2\nwind,3,4\n", "line 2", "run along its row"),
        ("load\n1\nTotal\n", "line 3", "not a number"),
        ("time,load\n00:00,1\nlater,1\n", "line 3", "no time of day"),
    ],
)
def test_a_bad_table_is_refused_at_its_line(text, place, said):
    problem = refusal(read, text)
    assert (problem.file, problem.place) == ("day.csv", place)
    assert said in str(problem)


def test_a_start_that_the_table_lacks_is_refused():
    assert "no row is at 07:00" in refusal(read, "time,load\n06:00,1\n06:15,2\n", start="07:00").cause


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%y %H:%M",
        "%B %d %Y %H:%M",
        "%a %d %b %Y %Hh%M",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
        "%H:%M %d/%m/%Y",
    ],
)
def test_a_date_chooses_the_same_rows_however_dates_are_spelt(form):
    times = pd.date_range("2024-03-12", periods=400, freq="15min")
    text = "time,load\n" + "".join(f"{time.strftime(form)},{row}\n" for row, time in enumerate(times))
    assert read(text, {"date": "2024-03-14"}, start="13:00") == [2 * 96 + 52, 2 * 96 + 53]


@pytest.mark.parametrize(
    "text",
    [
        "date,time,load\n2024-03-14,00:00,1\n2024-03-14,01:00,2",
        "date,hour,load\n2024-03-14,0,1\n2024-03-14,1,2",
        "date,hour ending,load\n2024-03-14,1,1\n2024-03-14,2,2",
        "year,month,day,hour,load\n2024,3,14,0,1\n2024,3,14,1,2",
        "end time,load\n2024-03-14 01:00,1\n2024-03-14 02:00,2",
        "to,from,load\n2024-03-14 01:00,2024-03-14 00:00,1\n2024-03-14 02:00,2024-03-14 01:00,2",
        "time,load\n14.03.2024 00:00 - 14.03.2024 01:00,1\n14.03.2024 01:00 - 14.03.2024 02:00,2",
        "time;load\n14.3.2024 0.00;1\n14.3.2024 1.00;2",
        "date;time;load\n14.03.2024;00.00;1\n14.03.2024;01.00;2",
        "date,time,load\n20240314,0000,1\n20240314,0100,2",
        "time,load\n2024-03-14 00:00:03,1\n2024-03-14 00:59:58,2\n2024-03-14 02:00:01,3",
        "time,load\n45365,1\n45365.04167,2",
        "time,load\n2024-03-14 01:00,2\n2024-03-14 00:00,1",
    ],
)
def test_the_time_of_a_row_may_stand_in_other_columns(text):
    assert read(text, {"date": "2024-03-14"}, periods=4, period_minutes=30) == [1, 1, 2, 2]


def test_a_date_that_reads_two_ways_is_refused_until_the_order_is_given():
    text = "time,load\n01/02/2024 00:00,1\n01/02/2024 00:15,2\n02/01/2024 00:00,3\n02/01/2024 00:15,4\n"
    assert "date_order" in refusal(read, text, {"date": "2024-02-01"}).mend
    assert read(text, {"date": "2024-02-01", "date_order": "dmy"}) == [1, 2]
    assert read(text, {"date": "2024-02-01", "date_order": "mdy"}) == [3, 4]


@pytest.mark.parametrize(
    ("text", "hints", "values"),
    [
        ("time,load\n00:00,1\n01:00,2\n", {}, [1, 1]),
        ("time,load\n00:00,1\n00:05,2\n00:10,6\n00:15,0\n00:20,0\n00:25,3\n", {}, [3, 1]),
        ("time,load\n00:00,3\n00:10,6\n00:20,9\n", {}, [4, 8]),
        ("minute,load\n0,3\n10,6\n20,9\n", {}, [4, 8]),
        ("load\n3\n6\n9\n", {"row_minutes": 10}, [4, 8]),
        ("time,load\n00:10,3\n00:20,6\n00:30,9\n", {"stamps": "end"}, [4, 8]),
    ],
)
def test_rows_of_another_length_keep_the_energy_of_each_period(text, hints, values):
    assert read(text, hints) == pytest.approx(values)


@pytest.mark.parametrize("gap", ["", "00:30,\n", "00:30,NA\n"])
def test_a_gap_is_filled_only_on_request(gap):
    text = f"time,load\n00:00,1\n00:15,2\n{gap}00:45,6\n01:00,7\n"
    assert "gaps" in refusal(read, text, periods=5).mend
    assert read(text, {"gaps": "hold"}, periods=5) == [1, 2, 2, 6, 7]
    assert read(text, {"gaps": "interpolate"}, periods=5) == [1, 2, 4, 6, 7]


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_a_change_of_the_clocks_is_followed_or_named(day):
    times = pd.date_range(day, periods=24, freq="15min", tz="Europe/Berlin")

    def text(times, form):
        return "time,load\n" + "".join(f"{time:{form}},{row}\n" for row, time in enumerate(times))

    local, zone = text(times, "%Y-%m-%d %H:%M"), {"time_zone": "Europe/Berlin", "date": day}
    assert "daylight saving, set time_zone" in refusal(read, local, periods=24).mend
    assert read(local, zone, periods=24) == list(range(24))
    assert read(text(times, "%Y-%m-%dT%H:%M%z"), periods=24) == list(range(24))
    assert read(text(times.tz_convert("UTC"), "%Y-%m-%dT%H:%MZ"), zone, periods=24) == list(range(24))


def test_a_zone_that_the_table_does_not_follow_is_refused():
    text = "time,load\n2024-03-31 01:45,1\n2024-03-31 02:00,2\n"
    assert "skip 2024-03-31 02:00" in refusal(read, text, {"time_zone": "Europe/Berlin"}).cause


def test_a_column_is_divided_by_a_number_or_by_the_peak_of_the_whole_table():
    text = "time,load\n00:00,100\n00:15,200\n00:30,400\n"
    assert read(text, {"divide_by": {"Load": 1000}}) == [0.1, 0.2]
    assert read(text, {"divide_by": {"load": "peak"}}) == [0.25, 0.5]
    assert "Did you mean 'load'?" in refusal(read, text, {"divide_by": {"lod": 2}}).mend


def test_a_workbook_gives_its_times_and_a_sheet_may_be_named_with_the_column():
    days = {"monday": [[datetime.time(0), 1], [datetime.time(0, 15), 2]], "sunday": [["00:00", "0,5"], ["00:15", 4]]}
    book = BinaryFile("day.xlsx", workbook(**{day: [["Feeder 7"], [], ["Time", "Load"], *days[day]] for day in days}))
    assert read(book, column="monday!load") == [1, 2]
    assert read(book, {"sheet": "sunday"}) == [0.5, 4]


@pytest.mark.parametrize("first", [0, 1])
def test_the_hours_of_a_whole_day_are_times_of_day(first):
    text = "hour,load\n" + "".join(f"{first + hour},{hour}\n" for hour in range(24))
    assert read(text, periods=4, start="06:30") == [6, 6, 7, 7]
    with pytest.warns(InputWarning, match="first row is taken as 06:00"):
        assert read(text, periods=24, period_minutes=60, start="06:00") == list(range(24))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("period,load\n2,1\n1,2\n", "does not rise"),
        ("period,load\n1,1\n3,2\n", "does not rise"),
        ("time,site,load\n00:00,a,1\n00:15,a,2\n00:00,b,3\n00:15,b,4\n", "come again"),
    ],
)
def test_rows_that_may_not_be_the_ones_meant_draw_a_warning(text, said):
    with pytest.warns(InputWarning, match=said):
        assert read(text) == [1, 2]


def test_a_table_may_list_only_the_times_at_which_its_value_changes():
    assert read("time,load\n00:00,1\n00:35,4\n", {"gaps": "hold"}, periods=5) == pytest.approx([1, 1, 3, 4, 4])


def test_kilowatts_in_the_place_of_a_multiplier_draw_a_warning(tmp_path):
    (tmp_path / "day.csv").write_text("kw\n380\n")
    with pytest.warns(InputWarning, match="a multiplier, but reaches 380.*divide_by"):
        build(tmp_path, periods=1, grid={"load_profile": "day.csv:kw"})
