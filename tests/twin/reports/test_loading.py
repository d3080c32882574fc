"""A run's folder, read back."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import twin
from tests.builders import build, town
from tests.simulators.days import generator
from twin.results import reader
from twin.results.run import TABLES

FORMAT_1 = Path(__file__).parents[1] / "format_1"
RELEASED_TABLES = ("periods", "buses", "lines", "generators", "renewables", "stations", "roads", "events")


@pytest.mark.parametrize("parts", [{}, town(periods=2)], ids=["dark and without roads", "town"])
def test_results_come_back_as_they_were(tmp_path, parts):
    result = twin.run(build(tmp_path, **parts), "hold", out=tmp_path / "out")
    loaded = twin.load_results(tmp_path / "out")
    assert type(loaded) is type(result) is twin.Result
    assert (loaded.summary, loaded.scenario.fingerprint) == (result.summary, result.scenario.fingerprint)
    for name in TABLES:
        table = getattr(result, name)
        pd.testing.assert_frame_equal(
            getattr(loaded, name), table, check_dtype=False, check_index_type=False, rtol=1e-9
        )


def test_names_come_back_as_text_whatever_they_look_like(tmp_path):
    names = ["007", "NA", "True", "=1+1", "'=1", 'a,"b"\nc', "1e3", "東"]
    scenario = build(tmp_path, periods=1, generators=[generator(1, 100, name=name) for name in names])
    twin.run(scenario, "hold", out=tmp_path / "out")
    assert list(twin.load_results(tmp_path / "out").generators.generator.unique()) == names


def test_results_of_format_1_load_whole():
    loaded = twin.load_results(FORMAT_1)
    assert loaded.summary == json.loads((FORMAT_1 / "summary.json").read_text())
    for name in RELEASED_TABLES:
        saved = pd.read_csv(FORMAT_1 / f"{name}.csv")
        pd.testing.assert_frame_equal(getattr(loaded, name), saved, check_dtype=False, check_index_type=False)
    assert all(getattr(loaded, name).empty for name in TABLES if name not in RELEASED_TABLES)


@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        ("summary.json", None, "no results here"),
        ("summary.json", lambda text: "[]", "not the summary"),
        ("summary.json", lambda text: text.replace('"format": 1', '"format": 9'), "Upgrade"),
        ("summary.json", lambda text: text.replace("finished", "writing"), "not written to its end"),
        ("summary.json", lambda text: text.replace('"social"', '"other"'), "lacks cost.social"),
        ("summary.json", lambda text: text.replace('simulated": 2', 'simulated": "2"'), "periods_simulated"),
        ("buses.csv", lambda text: text.replace(",1000,", ",,", 1), "row 3, demand_kw: the cell is empty"),
        ("lines.csv", None, "lines.csv.*cannot be read"),
        ("stations.csv", None, "stations.csv.*cannot be read"),
        ("buses.csv", lambda text: text[: text.rindex("\n", 0, -1)], "there are 5 rows, and the run had 6"),
        ("buses.csv", lambda text: text.replace(",", ";"), "header lacks"),
        ("lines.csv", lambda text: text.replace("1-2", "02-Jan"), "row 2, line: '02-Jan' stands where '1-2' belongs"),
        ("lines.csv", lambda text: text.replace("True", "WAHR"), "row 2, closed: 'WAHR' is not True or False"),
    ],
)
def test_a_folder_that_was_harmed_is_refused_with_the_place(tmp_path, name, harm, message):
    path = shutil.copytree(FORMAT_1, tmp_path / "run") / name
    path.write_text(harm(path.read_text())) if harm else path.unlink()
    with pytest.raises(twin.InputError, match=message):
        twin.load_results(tmp_path / "run")


def test_the_file_of_a_later_kind_is_needed_only_if_the_scenario_has_such_devices(tmp_path, storm, monkeypatch):
    """Stations stand in for a kind that format 1 did not have."""
    monkeypatch.delitem(reader.RELEASED_COLUMNS, "stations")
    monkeypatch.delitem(reader._SUMMED, "stations")
    whole = twin.load_results(storm).stations
    twin.run(build(tmp_path, periods=1), "hold").save(tmp_path / "older", report=False)
    for folder in (tmp_path / "older", shutil.copytree(storm, tmp_path / "harmed")):
        (folder / "stations.csv").unlink()
    pd.testing.assert_frame_equal(twin.load_results(tmp_path / "older").stations, whole[:0])
    with pytest.raises(twin.InputError, match=r"stations.csv.*cannot be read"):
        twin.load_results(tmp_path / "harmed")
