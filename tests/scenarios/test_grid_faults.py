"""The grids in tests/faults, with the values of pandapower's `runpp`, and their siblings."""

import json
import warnings
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import twin
from tests.builders import build, event
from tests.nets import district, quietly, scenario_in, scenario_of, transformer
from tests.scenarios.support import refusal

FAULTS = Path(__file__).parents[1] / "faults"


def run(name, controller="hold", **overrides):
    with warnings.catch_warnings(action="ignore", category=twin.InputWarning):
        return twin.run(twin.load(FAULTS / name / "scenario.toml", overrides), controller)


def said(scenario):
    return " ".join(scenario.warnings)


@pytest.mark.parametrize(
    ("name", "losses_kw", "lowest_pu", "warning"),
    [
        ("line_to_idle_bus", 2.583, 0.998954, "buses out of service"),
        ("zip_load_refused", 1.3560, 0.998136, ""),
        ("own_table_refused", 1.0416, None, "are ignored (chargers)"),
        ("mend_already_followed", 1.0416, None, "nobody can close them (impedance 0)"),
    ],
)
def test_the_flow_is_that_of_runpp(name, losses_kw, lowest_pu, warning):
    result = run(name)
    assert result.periods["losses_kw"][0] == pytest.approx(losses_kw, rel=2e-4)
    assert lowest_pu is None or result.summary["voltage_pu"]["min"] == pytest.approx(lowest_pu, abs=1e-6)
    assert warning in said(result.scenario)


def test_parallel_transformers_share_the_load():
    result = run("parallel_trafos_refused")
    assert result.lines.set_index("line")["loading_percent"][["0-1", "0-1#2"]].tolist() == pytest.approx(
        [60.8] * 24, abs=0.06
    )
    assert result.summary["voltage_pu"]["min"] == pytest.approx(0.968300, abs=1e-6)


def test_a_damaged_cable_draws_nothing():
    result = run("damaged_tie_still_charges", "greedy")
    assert result.generators["q_kvar"].abs().tolist() == pytest.approx([21.5] * 12, abs=0.5)
    assert result.summary["alerts"] == []


def test_a_half_open_cable_is_dead_from_its_damage_until_its_repair(tmp_path):
    events = [event(1, "line_damage", "2-5"), event(2, "line_repair", "2-5")]
    buses = twin.run(scenario_of(net := district(), tmp_path, periods=3, events=events), "hold").buses
    for minute, in_service in ((0, True), (15, False), (30, True)):
        net.line.loc[3, "in_service"] = in_service
        quietly(pp.runpp, net, numba=False)
        assert buses[buses["minute"] == minute]["vm_pu"].tolist() == pytest.approx(
            net.res_bus["vm_pu"].tolist(), abs=1e-7
        )


def test_the_dropped_limit_of_a_slack_generator_is_told_and_the_mend_keeps_it():
    assert 'limits of it are dropped. To keep them, set grid.substation = "lost"' in said(
        run("slack_gen_unlimited").scenario
    )
    mend = {"grid.substation": "lost", "generators": [{"name": "own", "bus": 0, "p_max_kw": 1000}]}
    assert run("slack_gen_unlimited", **mend).generators["p_kw"].max() <= 1000


@pytest.mark.parametrize(
    ("table", "columns", "warning"),
    [
        ("ext_grid", {"max_p_mw": 2.0}, "the limit in the file is dropped. To keep it, set"),
        ("line", {"max_loading_percent": 60.0}, "max_loading_percent below 100 is dropped"),
        ("bus", {"min_vm_pu": 0.97, "max_vm_pu": 1.1}, "within 0.97 to 1.1 pu, but the run goes by grid.voltage_pu"),
    ],
)
def test_any_other_limit_that_is_dropped_is_told(tmp_path, table, columns, warning):
    net = district()
    assert not scenario_of(net, tmp_path).warnings
    net[table] = net[table].assign(**columns)
    assert warning in said(scenario_of(net, tmp_path))


def test_a_matpower_substation_that_is_too_small_is_told(tmp_path):
    with pytest.warns(twin.InputWarning, match="10,000 kW at bus 1"):
        build(tmp_path, loads={1: 0, 2: 11_000}, grid={"substation": "available"})


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_a_users_own_table_may_have_any_shape(tmp_path, name):
    net = district()
    net["crews"] = pd.DataFrame({"bus": ["depot", None], "in_service": ["mostly", 3]}, index=["north", "south"])
    assert "are ignored (crews)" in said(scenario_of(net, tmp_path, name))


def test_a_transformer_that_cannot_be_modelled_may_be_out_of_service(tmp_path):
    quietly(transformer, net := district(), 5, 7, tap_changer_type="Tabular", in_service=False)
    assert "nobody can close them (trafo 2)" in said(scenario_of(net, tmp_path))


def test_a_file_of_pandapower_1_is_refused_with_the_way_to_convert_it(tmp_path):
    """Its early releases wrote each table by columns, and all wrote kW."""
    tables = {
        "bus": {"vn_kv": [20.0, 20.0], "in_service": True},
        "ext_grid": {"bus": [0], "vm_pu": 1.0, "va_degree": 0.0, "in_service": True},
        "load": {"bus": [1], "p_kw": 300.0, "q_kvar": 50.0, "sn_kva": 400.0, "scaling": 1.0, "in_service": True},
    }
    frames = {name: pd.DataFrame(columns) for name, columns in tables.items()}
    split = {name: {"orient": "split", "_object": each.to_json(orient="split")} for name, each in frames.items()}
    by_columns = {name: json.loads(each.to_json()) for name, each in frames.items()}
    for content in (split, by_columns):
        (tmp_path / "net.json").write_text(json.dumps(content | {"version": 1.4, "f_hz": 50.0}))
        problem = refusal(scenario_in, tmp_path)
        assert "pandapower 1 wrote" in problem.cause
        assert "pp.to_json(pp.from_json('old.json'), 'new.json')" in problem.mend
