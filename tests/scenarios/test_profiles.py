import pandas as pd
import pytest

from scenarios.errors import InputWarning
from scenarios.readers.profiles import read_profile
from scenarios.readers.text import TextFile, read_text
from scenarios.settings import Time
from tests.scenarios.support import public_data, refusal


def read(text, **time):
    return read_profile(TextFile("day.csv", text), "load", Time(**{"periods": 2} | time))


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
    values = read_profile(read_text(path), "wind317_actual_mw", Time(periods=2000, period_minutes=60, start="06:00"))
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
        ("wind;load\n1;1.200\n1;0,5\n", "line 3", "ambiguous"),
        ("time,load\n00:00,1\n01:00,2\n", "line 3", "60 min after"),
        ("time,load\n00:00,1\n00:00,2\n", "line 3", "at the same time"),
        ("time,load\n2024-03-01 00:00,1\n2024-03-02 00:15,2\n", "line 3", "1455 min after"),
        ("day,time,load\n13.03.2024,00:00,1\n14.03.2024,00:15,2\n", "line 3", "1455 min after"),
        ("time,load\n00:00,1\nTotal,1\n", "line 3", "no time of day"),
    ],
)
def test_a_bad_table_is_refused_at_its_line(text, place, said):
    problem = refusal(read, text)
    assert (problem.file, problem.place) == ("day.csv", place)
    assert said in str(problem)


def test_a_start_that_the_table_lacks_is_refused():
    assert "no row is at 07:00" in refusal(read, "time,load\n06:00,1\n06:15,2\n", start="07:00").cause
