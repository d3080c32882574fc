"""`rddp` plans with transformers, switches and a network's own generation, and the AC grid bears its plan out."""

import pytest

import twin
from tests.nets import district, scenario_of, solved
from tests.simulators.days import generator

SHORT = {"periods": 2, "planning": {"training_passes": 1}}


def test_the_plan_foresees_pandapowers_losses_and_supply(tmp_path):
    net = solved(district())
    first = twin.run(scenario_of(net, tmp_path, grid={"max_switch_operations": 0}, **SHORT)).periods.iloc[0]
    supply_kw = 1e3 * net.res_ext_grid.p_mw.sum()
    assert (first.substation_kw, first.planned_renewables_kw) == pytest.approx((supply_kw, 400))
    assert first.planned_losses_kw == pytest.approx(supply_kw + 400 - 3400, rel=0.03)


def test_a_tap_that_holds_the_voltage_up_spares_the_load(tmp_path):
    def shed_kwh(tap):
        net = district()
        net.trafo.loc[0, "tap_pos"] = tap
        grid = {"max_switch_operations": 0, "voltage_pu": [1.0, 1.1]}
        summary = twin.run(scenario_of(net, tmp_path, grid=grid, **SHORT)).summary
        assert not summary["violations"]["voltage"]
        return summary["energy_kwh"]["shed_planned"], solved(net).res_bus.vm_pu.min()

    (raised_kwh, raised_pu), (neutral_kwh, neutral_pu) = shed_kwh(-2), shed_kwh(0)
    assert neutral_pu < 1 < raised_pu
    assert neutral_kwh > 100
    assert raised_kwh == pytest.approx(0, abs=1e-6)


def test_a_tap_that_passes_the_band_at_no_load_is_no_reason_to_cut_supply(tmp_path):
    net = district()
    net.trafo.loc[0, "tap_pos"] = -4
    scenario = scenario_of(net, tmp_path, grid={"load_profile": 0.1, "existing_generation": False}, **SHORT)
    summary = twin.run(scenario).summary
    assert summary["energy_kwh"]["served"] == pytest.approx(summary["energy_kwh"]["demand"])
    assert summary["violations"]["voltage"]


def test_a_tie_is_closed_around_damage(tmp_path):
    summary = twin.run(scenario_of(district(), tmp_path, grid={"damaged_lines": ["2-3"]}, **SHORT)).summary
    assert summary["energy_kwh"]["served"] == pytest.approx(summary["energy_kwh"]["demand"])
    assert (summary["switch_operations"], summary["rejected_actions"]) == (1, 0)


def test_a_generator_at_low_voltage_feeds_back_through_its_transformer(tmp_path):
    parts = {"grid": {"substation": "lost"}, "generators": [generator(7, 1000, initial_kw=1000)]}
    result = twin.run(scenario_of(district(), tmp_path, **parts, **SHORT))
    first = result.periods.iloc[0]
    assert first.served_kw == pytest.approx(first.planned_served_kw, rel=0.005)
    assert first.served_kw > 0.95 * (1000 + 400)
    assert not any(result.summary["violations"].values())
