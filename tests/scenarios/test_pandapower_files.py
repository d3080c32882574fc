import json
import sys

import openpyxl
import pandapower as pp
import pytest

from scenarios import limits
from scenarios.errors import InputWarning
from scenarios.readers.grid.pandapower.sources import convert
from tests.builders import build
from tests.nets import district, quietly, save, scenario_of
from tests.scenarios.support import refusal, replaced
from tests.scenarios.test_saving import saved_and_loaded


def loaded(path):
    return build(path.parent, grid={"network": path.name, "substation": "available"})


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return scenario_of(district(), tmp_path_factory.mktemp("clean"))


@pytest.fixture
def document(clean):
    return json.loads(clean.files["net.json"].text)


def written(folder, document):
    (folder / "net.json").write_text(document if isinstance(document, str) else json.dumps(document))
    return folder / "net.json"


def edited(folder, edit):
    book = openpyxl.load_workbook(path := save(district(), folder / "net.xlsx"))
    edit(book)
    book.save(path)
    return path


def cell(book, sheet, column):
    return book[sheet].cell(2, [each.value for each in book[sheet][1]].index(column) + 1)


@pytest.mark.parametrize("name", ["net.json", "NET.XLSX"])
def test_a_file_gives_the_feeder_that_was_saved_and_travels_with_the_scenario(tmp_path, clean, name):
    scenario, original = scenario_of(district(), tmp_path, name), convert(district(), None)
    assert [line.r_pu for line in scenario.feeder.lines] == pytest.approx([line.r_pu for line in original.lines])
    assert (scenario.feeder.buses[-1].position, scenario.feeder.buses[-1].kv) == ((7.875, 46.25), 0.4)
    assert [line.kind for line in scenario.feeder.lines] == [*["line"] * 4, *["transformer"] * 2, "switch"]
    assert saved_and_loaded(scenario, tmp_path / "out").fingerprint == scenario.fingerprint == clean.fingerprint


def test_a_file_of_pandapower_2_gives_the_same_feeder(tmp_path, clean):
    net = district()
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net["bus_geodata"] = net.bus[[]].assign(x=1.0, y=2.0)
    net.bus = net.bus.drop(columns="geo")
    document = json.loads(quietly(pp.to_json, net))
    scenario = loaded(written(tmp_path, document | {"_object": json.dumps(document["_object"])}))
    assert (scenario.fingerprint, scenario.feeder.buses[0].position) == (clean.fingerprint, (1, 2))


def test_no_module_that_a_file_names_is_imported(tmp_path, monkeypatch, clean, document):
    (tmp_path / "named_by_the_file.py").write_text("class DataFrame: ...")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "named_by_the_file", "_class": "DataFrame"}
    document["_object"]["bus"] |= named
    document["_object"]["name"] = named | {"_class": "Other", "_object": "{}"}
    assert loaded(written(tmp_path, document | {"_module": "named_by_the_file"})).fingerprint == clean.fingerprint
    assert "named_by_the_file" not in sys.modules


def test_a_table_is_not_fetched_from_a_path_in_the_file(tmp_path, document):
    (tmp_path / "bus.json").write_text(document["_object"]["bus"]["_object"])
    document["_object"]["bus"]["_object"] = str(tmp_path / "bus.json")
    assert refusal(loaded, written(tmp_path, document)).place == "table 'bus'"


def test_a_pickle_is_refused_unopened(tmp_path):
    assert "running code" in refusal(loaded, tmp_path / "net.p").cause


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"_object": {', '"_object": ' + "[" * 100_000, "nesting"),
        ('"_object": {', '"_object": {,', "not valid JSON"),
        ('"_object": {', '"_object": {"load": 1,', "'load' is given twice"),
        ('"bus": {', '"buses": {', "no table of buses"),
        ('"load": {', '"loads": {', "a table 'loads', and none called 'load'"),
        ('"switch": {', '"switch": [], "other": {', "'switch' is not a table"),
        ('"f_hz"', '"hertz"', "f_hz"),
        ('\\"index\\":[0,1,', '\\"index\\":[0,0,', "bus 0 is listed twice"),
    ],
    ids=lambda value: value[:20],
)
def test_damaged_json_is_refused_for_its_cause(tmp_path, clean, old, new, cause):
    assert cause in refusal(loaded, written(tmp_path, replaced(clean.files["net.json"].text, old, new))).cause


def test_too_many_buses_are_refused_before_any_is_read(tmp_path, document):
    rows = range(limits.BUSES.most + 1)
    document["_object"]["bus"]["_object"] = json.dumps({"columns": [], "index": list(rows), "data": [[]] * len(rows)})
    assert "100,001 buses" in refusal(loaded, written(tmp_path, document)).cause


def test_a_workbook_may_be_tidied_by_hand(tmp_path, clean):
    def tidy(book):
        cell(book, "load", "scaling").value = "0.75"
        cell(book, "load", "in_service").value = 1
        cell(book, "load", "p_mw").offset(-1).value = " P_MW "
        book["line"].move_range("A1:A9", cols=30)
        book["load"].insert_rows(3)
        book["load"].insert_cols(1)
        book["load"].insert_rows(1, 2)
        book["load"]["A1"] = "Loads in winter"
        book["load"].title = "other"
        book["other"].title = "Load"
        book.create_sheet("notes").append(["Checked in May"])

    with pytest.warns(InputWarning, match=r"ignored \(notes\)"):
        assert loaded(edited(tmp_path, tidy)).fingerprint == clean.fingerprint


@pytest.mark.parametrize("value", ["0,5", "1.234", "=1+1", None, True])
def test_a_cell_that_is_no_sure_number_is_refused_at_its_row(tmp_path, value):
    problem = refusal(loaded, edited(tmp_path, lambda book: setattr(cell(book, "load", "p_mw"), "value", value)))
    assert (problem.place, "p_mw" in problem.cause) == ("sheet 'load', row 2", True)


def test_only_the_switches_that_the_file_lists_can_be_allowed(tmp_path, clean):
    scenario = scenario_of(district(), tmp_path, grid={"only_listed_switches": True})
    names = zip(scenario.feeder.line_names, scenario.switchable, strict=True)
    assert [name for name, switchable in names if switchable] == ["4-5", "2-5", "1-2"]
    assert clean.switchable.all()
