"""The common reader of tables."""

import io
import math
import os
import re
import zipfile

import openpyxl
import pytest

from scenarios import limits
from scenarios.errors import InputWarning
from scenarios.readers.tables.table import TableFile
from scenarios.readers.text import BinaryFile, TextFile, read_text
from scenarios.settings.general import FileHints
from tests.scenarios.support import refusal, workbook


def source(content, **hints):
    file = TextFile("t.csv", content) if isinstance(content, str) else BinaryFile("t.xlsx", content)
    return TableFile(file, file.path, FileHints(**hints))


def flows(content, **hints):
    return source(content, **hints).table("peak flow").numbers("peak flow")


def repacked(data, change):
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "worksheets/" in name else old.read(name))
    return copy.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "id,peak flow\na,1234.5\nb,-2",
        "sep=;\nid;Peak_Flow\na;1234,5\nb;-2,0\n",
        "id;PEAK  FLOW\na;1.234,5\nb;\u22122\n",
        'id,PeakFlow\na,"1,234.5"\nb,-2\n',
        "id\tpeak-flow\na\t1\u202f234,5\nb\t-200 %\n",
        "id|peak flow\na|1'234.5\nb|-2e0\n",
        "peak flow\n1234,5\n-2\n",
        "Peak flow\n\n,id,peak flow,,\n,a,1234.5,,\n,,,,\n# checked\n,id,peak flow,,\n,b,-2,,\nSource: the city\n",
        'id,peak flow,remark\n#1,1234.5,"two\nlines"\n#2,-2\n',
    ],
)
def test_ordinary_ways_to_write_a_table_give_the_same_numbers(text):
    assert flows(text) == [1234.5, -2]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("id,peak flow\na,1.234\n", 1.234),
        ("id;peak flow\n0,5;1,234\n", 1.234),
        ("id;peak flow\na;1,234\nb;0,5\n", 1.234),
        ("id;peak flow\na;1.234\nb;2.000,5\n", 1234),
        ('id,peak flow\na,"1,234"\nb,"1,234,567"\n', 1234),
        ("id;peak flow\n2.000,5;1.234\n", 1234),
        ("id;peak flow\n2,000.5;1,234\n", 1234),
        ('id,peak flow\n0.5,"1,234"\n', 1234),
    ],
)
def test_other_cells_settle_a_mark_before_three_digits(text, value):
    assert flows(text)[0] == value


@pytest.mark.parametrize(
    "text",
    ['id,peak flow\na,"1,234"\n', "id;peak flow\n0.5;1,234\n", "peak flow\n1,234\n", "id;peak flow\na;1,234\nb;.5"],
)
def test_a_mark_that_nothing_settles_is_refused_with_the_key_that_does(text):
    assert 'decimal = "," under [files."t.csv"]' in refusal(flows, text).mend
    assert flows(text, decimal=".")[0] == 1234


@pytest.mark.parametrize(
    "text", ["id;peak flow\n0,5;1.234\n", "id\tpeak flow\n0.5\t1,234\n", 'id,peak flow\na,"1,234"\nb,0.5\n']
)
def test_thousands_that_only_the_other_decimal_mark_suggests_draw_a_warning(text):
    with pytest.warns(InputWarning, match="line 2: .* It is read as a thousands mark"):
        assert flows(text)[0] == 1234


def test_a_mark_that_only_a_semicolon_suggests_draws_a_warning():
    with pytest.warns(InputWarning, match="line 2: '1.234' in 'peak flow' is ambiguous"):
        assert flows("id;peak flow\na;1.234\n") == [1.234]


@pytest.mark.parametrize(
    ("text", "place", "said"),
    [
        ("id,peak flows\na,1\n", "whole file", "Did you mean 'peak flows'"),
        ('peak flow,remark\n1,"open\n2,x\n', "line 2", "quotation mark"),
        ('id,peak flow,remark\n1,1,"open\n2,2,x\n3,3,"y"\n', "line 2", "quotation mark"),
        ("id;peak flow\na;0.5\n\nb;0,5\n", "line 4", "both decimal points and decimal commas"),
        ("id,peak flow\na,12 34\n", "line 2", "not a number"),
        ("id,peak flow\na,1e999\n", "line 2", "not a number"),
        ("peak flow\n1\n#REF!\n", "line 3", "not a number"),
    ],
)
def test_a_bad_table_is_refused_at_its_line(text, place, said):
    problem = refusal(flows, text)
    assert problem.place == place
    assert said in str(problem)


def test_columns_are_found_by_any_of_their_names_and_may_have_blanks():
    table = source("From Node,Length (km)\n7,\n\n8,2\n").table(("a_node", "from_node"))
    length = table.find(re.compile(r"length.*"))
    assert (length, table.find("lanes"), table.lines) == ("length (km)", None, [2, 4])
    assert table.numbers(length, blank=math.inf) == [math.inf, 2]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "cp1252", "utf-8-sig"])
def test_common_encodings_are_told_apart(tmp_path, encoding):
    (tmp_path / "t.csv").write_bytes("Straße;b\r\n1;2\r\n".encode(encoding))
    assert TableFile(read_text(tmp_path / "t.csv")).table("straße").numbers("b") == [2]


def test_a_workbook_is_searched_by_column_and_errors_name_sheet_and_row():
    book = workbook(notes=[["hello"]], data=[["Counts"], [], ["id", "Peak flow"], ["a", 1.234], ["b", "0,5"]])
    assert flows(book) == [1.234, 0.5]
    assert refusal(flows, workbook(data=[["peak flow"], [], ["many"]])).place == "sheet 'data', row 3"


def test_two_sheets_with_the_column_are_refused_until_one_is_chosen():
    book = workbook(May=[["peak flow"], [5]], June=[["peak flow"], [6]])
    assert 'sheet = "May" under [files."t.xlsx"]' in refusal(flows, book).mend
    assert flows(book, sheet="june") == [6]
    assert "Did you mean 'June'" in refusal(flows, book, sheet="Jun").mend


def test_a_formula_gives_its_saved_result_and_is_never_worked_out():
    book = workbook(data=[["peak flow"], ["=1+1"]])
    assert "no saved result" in refusal(flows, book).cause
    assert flows(repacked(book, lambda xml: re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>7</v>", xml))) == [7]


def test_the_size_that_a_sheet_states_is_not_trusted():
    book = workbook(data=[["peak flow"], [1], [2]])
    assert flows(repacked(book, lambda xml: xml.replace(b"A1:A3", b"A1:A2"))) == [1, 2]


def test_hostile_workbooks_are_refused(monkeypatch):
    book = workbook(data=[["peak flow"], [1]])
    assert "entities" in refusal(flows, repacked(book, lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml)).cause
    assert "damaged" in refusal(flows, book[:-30]).cause
    monkeypatch.setattr(limits, "TABLE_ROWS", limits.Limit(1000, "rows", "Cut."))
    assert "1,000 rows" in refusal(flows, repacked(book, lambda xml: xml.replace(b'r="2"', b'r="999999999999"'))).cause
    monkeypatch.setattr(limits, "UNPACKED_BYTES", limits.Limit(100_000, "bytes when unpacked", "Cut."))
    monkeypatch.delattr(openpyxl, "load_workbook")
    assert "when unpacked" in refusal(flows, repacked(book, lambda xml: xml + b" " * 100_000)).cause


def test_a_huge_file_and_a_pipe_are_refused_unread(tmp_path):
    (tmp_path / "huge").touch()
    os.truncate(tmp_path / "huge", limits.FILE_BYTES.most + 1)
    assert "above the limit" in refusal(read_text, tmp_path / "huge").cause
    os.mkfifo(tmp_path / "pipe")
    assert "pipe" in refusal(read_text, tmp_path / "pipe").cause
