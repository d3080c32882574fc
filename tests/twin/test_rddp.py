"""What `rddp` achieves in the twin."""

import math

import pytest

import twin
from tests.builders import CASES, build, town
from tests.scenarios.support import REPOSITORY, public_data
from tests.simulators.days import IDEAL, generator

CERTAIN = {"drivers.behaviour": "ideal", "uncertainty.renewable_std": 0, "uncertainty.demand_std": 0}
FEW_PASSES = {"planning.training_passes": 4}
AFTERNOON = {"time.start": "12:00", "time.periods": 10}


def case(name, overrides):
    if name == "ieee33":
        return twin.load(name, overrides)
    public_data("matpower/case33bw.m")
    if name == "sioux33":
        public_data("tntp/SiouxFalls")
    return twin.load(REPOSITORY / "benchmarks" / "cases" / f"{name}.toml", overrides)


def test_the_intact_feeder_gives_the_figures_of_baran_and_wu():
    summary = twin.run(case("intact33", {}), "hold").summary
    figures = (summary["energy_kwh"]["served"], summary["energy_kwh"]["losses"], summary["voltage_pu"]["min"])
    assert figures == pytest.approx((3715, 202.68, 0.91309), rel=1e-4)


@pytest.mark.parametrize("controller", ["hold", "rddp"])
def test_the_bottleneck_costs_the_vehicle_hours_of_queueing_theory(controller):
    assert twin.run(CASES / "bottleneck.toml", controller).summary["vehicles"]["vehicle_hours"] == pytest.approx(
        750, rel=0.02
    )


def test_the_cuts_alone_make_a_generator_ramp_ahead_of_the_peak():
    scenario = twin.load(CASES / "ramp.toml", {"uncertainty.renewable_std": 0, "planning.lookahead_periods": 1})
    assert twin.run(scenario).summary["cost"]["total"] == pytest.approx(1120, rel=1e-3)


@pytest.mark.parametrize("name", ["ieee33", "sioux33"])
def test_rddp_uses_v2g_and_sheds_far_less_than_hold_even_at_the_papers_costs(name):
    scenario = case(name, FEW_PASSES | AFTERNOON | {"costs.emergency_factor": 1})
    planned, held = (twin.run(scenario, controller).summary for controller in ("rddp", "hold"))
    assert planned["energy_kwh"]["v2g"] > 0
    assert planned["rejected_actions"] == 0
    assert planned["cost"]["shedding"] < 0.8 * held["cost"]["shedding"]


@pytest.mark.parametrize("name", ["ieee33", "sioux33"])
def test_with_ideal_drivers_and_no_uncertainty_the_plan_is_delivered(name):
    totals = twin.run(case(name, FEW_PASSES | AFTERNOON | CERTAIN)).periods.sum(numeric_only=True)
    assert totals.v2g_kw > 0
    assert (totals.v2g_kw, totals.served_kw) == pytest.approx(
        (totals.planned_v2g_kw, totals.planned_served_kw), rel=0.05
    )


def test_buses_cut_off_from_every_source_stay_dark_while_the_rest_is_restored():
    damaged = ["5-6", "14-15", "20-21", "28-29", "23-24", "25-29"]
    result = twin.run(case("ieee33", FEW_PASSES | {"grid.damaged_lines": damaged, "time.periods": 8}))
    assert set(result.buses[result.buses.vm_pu.isna()].bus) == {24, 25}
    assert result.summary["rejected_actions"] == 0


def test_margins_plan_for_the_losses_that_would_else_be_an_emergency(tmp_path):
    parts = {"lines": [(1, 2, 0.05, 0.02)], "generators": [generator(1, 600)]}
    paper, wary = (
        twin.run(build(tmp_path, planning={"margins": margins}, **parts)).summary["energy_kwh"]
        for margins in (False, True)
    )
    # 600 kW leave at about 1.015 pu through 0.05 pu of resistance.
    assert paper["shed_emergency"] == pytest.approx(1000 * 0.05 * (0.6 / 1.015) ** 2, rel=0.02)
    assert wary["shed_emergency"] < 0.5


def test_the_reserve_learns_that_a_jam_holds_back_the_evs(tmp_path):
    """Another pair's queue spills back over the EVs' road, which the planner's point queues cannot foresee."""
    links = [(1, 2, 2000, 2), (2, 3, 200, 2), (2, 4, 2000, 2)]
    parts = town(periods=16, links=links, trips={(1, 3): 800, (1, 4): 200}, roads={"v2g_share": 0.2}, drivers=IDEAL)
    parts["stations"] = [{"name": "square", "node": 4, "bus": 2, "plugs": 40, "plug_kw": 20}]
    bold, wary = (
        twin.run(build(tmp_path, costs={"emergency_factor": factor}, **parts)).periods.shed_emergency_kw[8:].sum()
        for factor in (1, 10)
    )
    assert wary < bold / 3


def test_a_rated_line_and_the_voltage_band_hold_in_ac(tmp_path):
    parts = {"loads": {1: 0, 2: (600, 200), 3: (900, 300)}, "lines": [(1, 2, 0.01, 0.01, 400), (1, 3, 0.1, 0.1)]}
    scenario = build(tmp_path, grid={"substation": "available"}, **parts)
    assert twin.run(scenario, "hold").summary["violations"] == {"voltage": 12, "line_loading": 12, "generator": 0}
    result = twin.run(scenario)
    assert not any(result.summary["violations"].values())
    assert result.lines.loading_percent.max() > 100 * 0.955 * math.cos(math.pi / 8)
    assert result.summary["voltage_pu"]["min"] == pytest.approx(0.955, abs=0.002)


@pytest.mark.parametrize("minutes", [2, 7, 12, 22])
def test_the_plan_is_delivered_when_evs_must_be_sent_on_a_detour(tmp_path, minutes):
    links = [(1, 3, 5000, minutes), (1, 2, 5000, minutes), (2, 3, 5000, 7)]
    totals = twin.run(build(tmp_path, **town(periods=16, links=links, drivers=IDEAL))).periods.sum(numeric_only=True)
    assert totals.v2g_kw == pytest.approx(totals.planned_v2g_kw, rel=0.05)
    assert totals.v2g_kw > 0.9 * 400 * (16 - minutes / 15)
