"""The summary, the tables and the folder."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import twin
from controller.methods.rddp.training import train
from controller.multistage.program import Cuts
from controller.store.policy import write_policy
from tests.builders import CASES, build, town
from tests.simulators.days import IDEAL, generator, renewable
from tests.twin.scripted import Scripted
from twin.results.run import TABLES


def test_costs_follow_their_definitions(tmp_path):
    scenario = build(
        tmp_path,
        loads={1: 0, 2: 1000, 3: 200},
        lines=[(1, 2), (2, 3)],
        grid={"damaged_lines": ["2-3"], "load_priority": {"2": 0.5, "3": 2}},
        generators=[generator(1, 600)],
        renewables=[renewable(3, 50)],
    )
    summary = twin.run(scenario, Scripted({0: twin.Action(load_share={2: 0.9})})).summary
    energy = {"demand": 1200, "served": 600, "shed_planned": 100 + 200, "shed_emergency": 300, "generators": 600}
    nothing = dict.fromkeys(
        ["renewables", "v2g", "substation", "losses", "batteries", "battery_losses", "cold_load", "extra_load"], 0
    )
    assert summary["energy_kwh"] == pytest.approx(energy | nothing | {"renewables_curtailed": 50}, abs=0.02)
    shedding = 40 * (0.5 * 100 + 2 * 200 + 3 * 0.5 * 300)
    costs = {"shedding": shedding, "curtailment": 400, "fuel": 0, "travel": 0, "v2g_compensation": 0}
    sums = dict.fromkeys(("total", "social", "score"), shedding + 400)
    assert summary["cost"] == pytest.approx(costs | sums | {"violations": 0}, rel=1e-4)


def test_total_is_social_less_what_drivers_were_paid(tmp_path):
    summary = twin.run(build(tmp_path, **town(drivers=IDEAL))).summary
    cost = summary["cost"]
    assert cost["v2g_compensation"] == pytest.approx(0.1 * 40 * summary["energy_kwh"]["v2g"])
    assert cost["social"] - cost["total"] == pytest.approx(cost["v2g_compensation"])
    assert cost["v2g_compensation"] > 0
    assert cost["travel"] == pytest.approx(0.8 * summary["vehicles"]["vehicle_hours"])


def test_a_feeder_that_is_dark_all_day_has_no_voltage_and_no_plan_under_hold(tmp_path):
    twin.run(build(tmp_path), "hold", out=tmp_path / "out")
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["voltage_pu"] == {"min": None, "max": None}
    assert pd.read_csv(tmp_path / "out" / "buses.csv").vm_pu.isna().all()
    assert pd.read_csv(tmp_path / "out" / "periods.csv").planned_served_kw.isna().all()


def test_the_files_hold_the_result_under_the_promised_names(tmp_path):
    result = twin.run(build(tmp_path, **town()), out=tmp_path / "out")
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == result.summary
    promised = {
        "buses": ["bus", "vm_pu", "va_degree", "p_kw", "q_kvar"],
        "lines": ["line", "from_bus", "to_bus", "closed", "loading_percent"],
        "generators": ["generator", "p_kw", "q_kvar"],
    }
    for name in TABLES:
        written, table = pd.read_csv(tmp_path / "out" / f"{name}.csv"), getattr(result, name)
        expected = ["minute", *promised.get(name, [])]
        assert list(written.columns)[: len(expected)] == expected
        pd.testing.assert_frame_equal(written, table, check_dtype=False, check_exact=False, rtol=1e-9)
    assert result.buses.p_kw.sum() / 12 == pytest.approx(result.summary["energy_kwh"]["losses"], abs=1e-3)


def test_the_resolved_scenario_repeats_the_run_after_its_sources_are_gone(tmp_path):
    first = twin.run(build(tmp_path / "case", **town()), "hold", seed=4, out=tmp_path / "out").summary
    (tmp_path / "case").rename(tmp_path / "elsewhere")
    again = twin.run(tmp_path / "out" / "scenario.resolved.toml", "hold", seed=4, out=tmp_path / "out").summary
    assert (again["cost"], again["provenance"]) == (first["cost"], first["provenance"])


@pytest.mark.parametrize(
    ("name", "saved"), [*((name, f"'{name}") for name in ("=1+1", "+a", "-a", "@a")), ("\t=a", "'\t'=a")]
)
def test_a_name_stays_text_in_a_spreadsheet(tmp_path, name, saved):
    result = twin.run(build(tmp_path, generators=[generator(1, 100, name=name)]), "hold", out=tmp_path / "out")
    assert set(pd.read_csv(tmp_path / "out" / "generators.csv").generator) == {saved}
    assert set(result.generators.generator) == {name}


@pytest.mark.parametrize("name", ["roads.csv", "summary.json", "inputs"])
def test_a_users_own_file_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(twin.InputError, match=f"would overwrite {name}"):
        twin.run(build(tmp_path), controller := Scripted(), out=tmp_path)
    assert ((tmp_path / name).read_text(), controller.seen) == ("mine", [])


def test_provenance_tells_two_policies_for_one_scenario_apart(tmp_path):
    scenario = twin.load(CASES / "ramp.toml")
    write_policy(whole := train(scenario), tmp_path / "whole")
    write_policy(replace(whole, cuts=(Cuts.none(1),) * 4), tmp_path / "bare")
    cached, same, other = (
        twin.run(scenario, policy=file).summary["provenance"] for file in (None, tmp_path / "whole", tmp_path / "bare")
    )
    assert cached == same != other
