import shutil

import pytest

from scenarios.loading import load
from tests.scenarios.support import FORMAT_1, refusal

COMMENTS = {"feeder.m": "% Zürich\n", "roads.tntp": "~ Zürich\n", "trips.tntp": "~ Zürich\n", "day.csv": "Zürich\n"}


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "case") / "every_key.toml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_byte_order_marks_and_line_ends_change_nothing(case, encoding, newline):
    for path in case.parent.iterdir():
        path.write_text(path.read_text(), encoding=encoding, newline=newline)
    assert load(case).fingerprint == load(FORMAT_1 / case.name).fingerprint


def test_a_legacy_code_page_in_the_comments_of_data_changes_nothing(case):
    for name, comment in COMMENTS.items():
        (case.parent / name).write_text(comment + (FORMAT_1 / name).read_text(), encoding="cp1252")
    assert load(case).fingerprint == load(FORMAT_1 / case.name).fingerprint


def test_a_legacy_code_page_in_the_scenario_is_refused_since_names_would_be_garbled(case):
    case.write_text(case.read_text().replace('"every key"', '"Zürich"'), encoding="cp1252")
    problem = refusal(load, case)
    assert (problem.place, problem.mend) == ("line 3", "Save the file as UTF-8.")


@pytest.mark.parametrize("name", COMMENTS)
def test_a_binary_file_is_refused(case, name):
    (case.parent / name).write_bytes(b"PK\x03\x04\x14\x00\x06\x00")
    assert refusal(load, case).file.endswith(name)
