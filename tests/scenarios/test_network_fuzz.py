"""Whatever is done to a network's file, it loads to finite numbers or raises InputError."""

import io
import json
import math
import re
import warnings
import zipfile
from dataclasses import astuple

import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.errors import InputError, InputWarning
from scenarios.loading import load
from scenarios.loading.export import resolved_files
from tests.builders import write
from tests.nets import district, quietly, save
from tests.scenarios.support import assert_complete
from tests.scenarios.test_fuzz import FRAGMENTS
from tests.scenarios.test_matpower import CASE
from tests.simulators.days import generated
from tests.simulators.test_own_networks import CHANGES

NUMBERS = [0, 1, -1, 2, 4, 0.5, 1e15, -1e15, 1e-15, 1e-320, 1e308, 10**400, math.inf, math.nan]
CELLS = st.sampled_from([*NUMBERS, None, True, False, "", "hv", "b", "t3", "Ideal", "[" * 400, [], [1], {}, {"a": 1}])


def loads_or_is_refused(path):
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            scenario = load(path)
    except InputError as error:
        assert_complete(error)
        return
    values = [value for each in (*scenario.feeder.buses, *scenario.feeder.lines) for value in astuple(each)]
    values += [each.kvar_per_kw * each.capacity_kw for each in scenario.settings.renewables]
    values += [each.q_limit_kvar + each.p_max_kw + each.initial_kw for each in scenario.settings.generators]
    assert all(math.isfinite(value) for value in values if isinstance(value, float))
    assert scenario.fingerprint
    assert resolved_files(scenario)


def edits_of(text, replacements=FRAGMENTS):
    words = re.findall(r"[\w.]+|\s+|.", text)
    edits = st.dictionaries(st.sampled_from(range(len(words))), replacements, min_size=1, max_size=3)
    return edits.map(lambda chosen: "".join(chosen.get(*each) for each in enumerate(words)))


@pytest.fixture(scope="module")
def net():
    net = district()
    for name in ("second tap", "one winding open", "impedance", "motor", "ward", "unbalanced load"):
        quietly(CHANGES[name], net)
    quietly(pp.create_gen, net, 5, 0.2, min_p_mw=0.1, max_p_mw=0.4, max_q_mvar=0.1)
    quietly(pp.create_storage, net, 5, 0, 1)
    return net


@pytest.fixture(scope="module")
def document(net):
    """Without the empty tables, which would draw most of the edits."""
    whole = json.loads(quietly(pp.to_json, net))["_object"]
    return {name: whole[name] for name in whole if name == "f_hz" or not getattr(net[name], "empty", True)}


def test_json_with_any_values_in_its_tables(tmp_path, document):
    path = write(tmp_path, grid={"network": "net.json"})
    texts = {name: entry["_object"] for name, entry in document.items() if name != "f_hz"}
    places = [
        (name, row, column)
        for name, text in texts.items()
        for row, cells in enumerate(json.loads(text)["data"])
        for column in range(len(cells))
    ]

    @generated(300)
    @given(st.dictionaries(st.sampled_from(places), CELLS, min_size=1, max_size=3))
    def check(edits):
        frames = {name: json.loads(text) for name, text in texts.items()}
        for (name, row, column), value in edits.items():
            frames[name]["data"][row][column] = value
        tables = {name: {"_class": "DataFrame", "_object": json.dumps(frame)} for name, frame in frames.items()}
        (tmp_path / "net.json").write_text(json.dumps({"_object": document | tables}))
        loads_or_is_refused(path)

    check()


@pytest.mark.parametrize("name", ["net.json", "net.m"])
def test_damaged_text(tmp_path, document, name):
    path = write(tmp_path, grid={"network": name})
    statements = "mpc.gen = [1 0 0 9 -9 1 1 1 9 0; 2 1 0 1 -1 1 1 1 2 0];\nmpc.branch(:, [TAP SHIFT]) = [0.98 30];\n"
    matpower = f"{CASE}{statements}mpc.bus(2, [PD QD]) = -mpc.bus(2, [PD QD]) * sin(acos(0.8)) / 2^2;\n"
    bare = {
        key: {"orient": "", "_object": each["_object"]} if key != "f_hz" else each for key, each in document.items()
    }

    @generated(150)
    @given(edits_of(matpower if name == "net.m" else json.dumps(bare), FRAGMENTS | st.sampled_from(NUMBERS).map(str)))
    def check(text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        loads_or_is_refused(path)

    check()


def test_a_workbook_with_damaged_sheets(tmp_path):
    path = write(tmp_path, grid={"network": "net.xlsx"})
    with zipfile.ZipFile(save(district(), tmp_path / "net.xlsx")) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    values = [
        (name, *found.span(1))
        for name, text in parts.items()
        if "sheets/" in name and len(text) < 8000  # Not the long list of the columns' types.
        for found in re.finditer(r"<[vt]>(.*?)<", text)
    ]

    @generated(30)
    @given(st.dictionaries(st.sampled_from(values), CELLS.map(str) | FRAGMENTS, min_size=1, max_size=3))
    def check(edits):
        changed, data = dict(parts), io.BytesIO()
        for (name, start, end), text in sorted(edits.items(), reverse=True):
            changed[name] = changed[name][:start] + text + changed[name][end:]
        with zipfile.ZipFile(data, "w") as archive:
            for name, text in changed.items():
                archive.writestr(name, text)
        (tmp_path / "net.xlsx").write_bytes(data.getvalue())
        loads_or_is_refused(path)

    check()
