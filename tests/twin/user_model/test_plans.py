"""What the user's planning model plans, against cases that are worked by hand."""

import highspy
import pyomo.environ as pyo
import pytest

import twin
from tests.builders import CASES, event, town
from tests.twin.user_model.support import DIESEL, RING, STORE, island, over_time, solved

SUPPLIED = {"substation": "available"}


def test_a_generator_ramps_from_block_to_block(tmp_path):
    scenario = island(tmp_path, generators=[DIESEL | {"initial_kw": 100, "ramp_kw_per_period": 200}])
    model = solved(twin.planning_model(scenario, periods=3))
    assert type(model) is pyo.ConcreteModel
    assert over_time(model, "generator_kw", "diesel") == pytest.approx([300, 500, 600])
    assert over_time(model, "shed_kw", 2) == pytest.approx([700, 500, 400])
    assert over_time(model, "line_kw", "1-2") == pytest.approx([300, 500, 600])
    assert model.planned_cost() == pytest.approx(16_000)
    action = twin.planned_action(model)
    assert (action.generator_kw["diesel"], action.load_share[2]) == pytest.approx((300, 0.3))
    assert (action.plan.served_kw, action.plan.shedding_cost) == pytest.approx((300, 7000))


def test_a_whole_day_with_a_tank_and_a_battery_costs_what_its_case_works_out():
    assert solved(twin.planning_model(CASES / "rationing.toml", 24)).planned_cost() == pytest.approx(92_200, abs=20)


def test_a_written_file_has_the_same_optimum(tmp_path):
    model = twin.planning_model(island(tmp_path), 2)
    for name in ("plan.lp", "plan.mps"):
        model.write(str(tmp_path / name), io_options={"symbolic_solver_labels": True})
        assert "generator_kw(diesel)" in (tmp_path / name).read_text()
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / name))
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(2 * 4000, abs=0.01)


def test_the_voltage_falls_by_lindistflow_and_the_balance_has_the_price_as_its_dual(tmp_path):
    # At 0.95 pu the line passes (1 - 0.9025) / (2 * 0.1) MW.
    model = twin.planning_model(island(tmp_path, lines=[(1, 2, 0.1, 0.1)], grid=SUPPLIED, generators=[]), 1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    period = solved(model).period[0]
    assert (period.voltage_squared_pu[2].value, period.substation_kw[1].value) == pytest.approx((0.9025, 487.5))
    assert [model.dual[period.balance_kw[bus]] for bus in (1, 2)] == pytest.approx([0, 10], abs=1e-6)


def test_a_users_variable_constraint_and_cost_count(tmp_path):
    """Each kW above 200 costs 12 $ in the first period and 8 $ in the second, and saves 10 $."""
    model = twin.planning_model(island(tmp_path), 2)
    model.loud_kw = pyo.Var(model.periods, within=pyo.NonNegativeReals)
    model.noise = pyo.Constraint(
        model.periods, rule=lambda m, t: m.period[t].generator_kw["diesel"] <= 200 + m.loud_kw[t]
    )
    model.objective.expr += 12 * model.loud_kw[0] + 8 * model.loud_kw[1]
    clone = solved(model.clone())
    assert over_time(clone, "generator_kw", "diesel") == pytest.approx([200, 600])
    assert (clone.planned_cost(), clone.objective()) == pytest.approx((12_000, 15_200))
    assert twin.planned_action(clone).load_share[2] == pytest.approx(0.2)


def test_inputs_can_be_fixed_at_other_values(tmp_path):
    wind = {"name": "ridge", "bus": 2, "capacity_kw": 400, "forecast": 0.5}
    model = twin.planning_model(island(tmp_path, renewables=[wind]), 3)
    model.period[0].extra_kw[2].fix(50)
    model.period[1].available_kw["ridge"].fix(0)
    assert over_time(solved(model), "served_kw", 2) == pytest.approx([750, 600, 800])
    plan = twin.planned_action(model).plan
    assert (plan.generators_kw, plan.losses_kw) == pytest.approx((550, 0), abs=1e-6)


def test_the_fuel_that_is_left_is_what_was_not_burnt(tmp_path):
    scenario = island(tmp_path, generators=[DIESEL | {"fuel_l": 500, "fuel_l_per_kwh": 0.2}], costs={"fuel_per_l": 2})
    model = solved(twin.planning_model(scenario, 2))
    assert over_time(model, "next_fuel_l", "diesel") == pytest.approx([470, 440], abs=0.1)
    assert over_time(model, "cost", "fuel") == pytest.approx([60, 60])


def test_a_battery_does_not_burn_a_surplus_by_going_both_ways(tmp_path):
    wind = {"name": "ridge", "bus": 2, "capacity_kw": 300, "forecast": 1.0}
    scenario = island(tmp_path, loads={1: 0, 2: 100}, generators=[], batteries=[STORE], renewables=[wind])
    model = solved(twin.planning_model(scenario, 1))
    assert model.period[0].curtailed_kw["ridge"].value == pytest.approx(200)
    assert model.period[0].cost["curtailment"]() == pytest.approx(200 * 8 / 4)


def test_a_generator_with_a_minimum_is_started_and_stopped_with_the_lines_held(tmp_path):
    large = DIESEL | {"p_min_kw": 300, "initial_kw": 0}
    scenario = island(tmp_path, generators=[large], grid={"load_profile": [0.5, 0.1, 0.5, 0.5]})
    model = solved(twin.planning_model(scenario, 3))
    assert over_time(model, "running", "diesel") == pytest.approx([1, 0, 1])
    assert over_time(model, "served_kw", 2) == pytest.approx([500, 0, 500])


def test_a_generator_without_a_minimum_cannot_be_stopped_to_save_its_idling(tmp_path):
    scenario = island(
        tmp_path,
        generators=[DIESEL | {"fuel_l": 60, "fuel_l_per_kwh": 0.4, "idle_l_per_hour": 40}],
        grid={"load_profile": [0, 0, 1, 1]},
    )
    # Three periods of idling take 30 l, and the other 30 l give 300 kW for one.
    assert solved(twin.planning_model(scenario, 3)).period[2].served_kw[2]() == pytest.approx(300, abs=1)


def test_the_first_period_is_served_in_whole_blocks(tmp_path):
    model = solved(twin.planning_model(island(tmp_path, grid={"load_blocks": 4}), 2))
    assert over_time(model, "served_kw", 2) == pytest.approx([500, 600])
    assert twin.planned_action(model).load_share[2] == 0.5


@pytest.mark.parametrize(
    ("switching", "left", "shed_kw", "closing"),
    [("hold", 12, 200, []), ("now", 12, 0, ["1-3"]), ("free", 1, 0, ["1-3"]), ("free", 0, 200, [])],
)
def test_a_tie_is_closed_if_the_switching_and_the_operations_allow(tmp_path, switching, left, shed_kw, closing):
    grid = SUPPLIED | {"damaged_lines": ["2-3"], "max_switch_operations": left}
    model = solved(twin.planning_model(island(tmp_path, grid=grid, **RING), 2, switching=switching))
    assert over_time(model, "shed_kw", 3) == pytest.approx([shed_kw] * 2)
    assert model.period[1].operations_left.value == pytest.approx(left - len(closing))
    assert twin.planned_action(model).close_lines == closing


@pytest.mark.parametrize(("switching", "operations", "shed_kw"), [("hold", 0, 200), ("now", 2, 0), ("free", 1, 0)])
def test_announced_damage_takes_no_operation_and_is_met_ahead_or_when_it_comes(
    tmp_path, switching, operations, shed_kw
):
    scenario = island(tmp_path, grid=SUPPLIED, events=[event(1, "line_damage", "2-3", announced=True)], **RING)
    model = solved(twin.planning_model(scenario, 3, switching=switching))
    assert over_time(model, "shed_kw", 3) == pytest.approx([0, shed_kw, shed_kw])
    assert model.period[2].operations_left.value == pytest.approx(12 - operations)


@pytest.mark.parametrize("switching", ["hold", "now"])
def test_a_repair_closes_a_line_that_has_no_switch(tmp_path, switching):
    grid = SUPPLIED | {"damaged_lines": ["2-3"], "switchable_lines": []}
    scenario = island(tmp_path, grid=grid, events=[event(1, "line_repair", "2-3", announced=True)], **RING)
    assert over_time(solved(twin.planning_model(scenario, 2, switching=switching)), "shed_kw", 3) == pytest.approx(
        [200, 0]
    )


def test_a_substation_keeps_its_name_while_another_is_out(tmp_path):
    scenario = island(
        tmp_path,
        loads={1: 10, 2: 20},
        lines=[(1, 2, 1e-5, 1e-5, 0, False)],
        substations=[1, 2],
        generators=[],
        grid=SUPPLIED,
        events=[event(1, "substation_outage", 1, announced=True)],
    )
    model = solved(twin.planning_model(scenario, 2))
    assert [over_time(model, "substation_kw", bus) for bus in (1, 2)] == [
        pytest.approx([10, 0]),
        pytest.approx([20, 20]),
    ]


@pytest.mark.parametrize(("weight", "price", "per_kwh"), [(1, None, 4), (1, {"square": 2}, 2), (0, 30, 0)])
def test_the_pay_to_drivers_counts_as_in_the_score_and_never_as_a_gain(tmp_path, weight, price, per_kwh):
    """The default is a tenth of the price of shedding. Format 1 has the paper's objective, which subtracts the pay."""
    parts = town(planning={"margins": False}, costs={"compensation_weight": weight})
    model = solved(twin.planning_model(island(tmp_path, **parts), 4, price_per_kwh=price))
    v2g_kw = over_time(model, "v2g_kw", "square")
    # No EV has come in the first period, and there are more than enough for the 20 plugs by the last.
    assert (v2g_kw[0], v2g_kw[-1]) == pytest.approx((0, 400))
    assert over_time(model, "cost", "compensation") == pytest.approx([per_kwh * kw / 4 for kw in v2g_kw])
    # 100 trips start, and each takes half an hour at 0.8 $.
    assert model.period[0].cost["travel"]() == pytest.approx(40)
    assert over_time(model, "cost", "other") == [0] * 4
