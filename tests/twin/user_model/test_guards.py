"""No use of the user's planning model gives a wrong action or a meaningless number in silence."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

import twin
from tests.builders import event, ranged, town
from tests.twin.user_model.support import DIESEL, RING, is_infeasible, island, observations, over_time, solved


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return island(tmp_path_factory.mktemp("island"))


@pytest.fixture(scope="module")
def seen(scenario):
    return observations(scenario)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"periods": each}, "periods: .* from 1 to 4") for each in (0, -1, 5, 1.5, True, "2", range(2))),
        ({"switching": "fre"}, "Did you mean 'free'"),
        ({"switching": True}, "Choose from hold, now, free"),
        ({"observation": {}}, "not an Observation"),
        ({"price_per_kwh": {"square": 1}}, "no station 'square'"),
        *(({"price_per_kwh": each}, "not a price") for each in (-1, float("nan"), "1", [1])),
    ],
)
def test_bad_arguments_are_refused(scenario, arguments, message):
    with pytest.raises(twin.InputError, match=message):
        twin.planning_model(scenario, **arguments)


def test_a_window_stops_at_the_end_of_the_run(scenario, seen):
    assert list(twin.planning_model(scenario, 8, observation=seen[2]).periods) == [2, 3]


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"generators": []}, "buses, lines or devices"),
        ({"periods": 5}, "periods"),
        ({"time": {"period_minutes": 30}}, "periods"),
        ({"loads": {1: 0, 2: 900}}, "loads"),
        ({"grid": {"load_profile": [1, 1, 1, 0.5]}}, "loads"),
        ({key: town()[key] for key in ("links", "trips")}, "roads"),
    ],
)
def test_an_observation_of_another_scenario_is_refused(tmp_path, seen, changes, difference):
    with pytest.raises(twin.InputError, match=f"another scenario, with other {difference}"):
        twin.planning_model(island(tmp_path, **changes), observation=seen[1])


def test_only_a_solved_planning_model_gives_an_action(scenario):
    with pytest.raises(twin.InputError, match=r"not from twin\.planning_model"):
        twin.planned_action(pyo.ConcreteModel())
    with pytest.raises(twin.InputError, match="no solver has given it a solution"):
        twin.planned_action(twin.planning_model(scenario, 1))


def test_an_impossible_wish_is_infeasible_and_the_solution_before_is_not_used(scenario):
    model = solved(twin.planning_model(scenario, 2))
    model.everyone = pyo.Constraint(expr=model.period[1].served_kw[2] >= 601)
    assert is_infeasible(model)
    with pytest.raises(twin.InputError, match="miss everyone by 1"):
        twin.planned_action(model)


def test_a_bound_that_was_set_after_the_solve_is_noticed(scenario):
    model = solved(twin.planning_model(scenario, 1))
    model.period[0].generator_kw["diesel"].setub(500)
    with pytest.raises(twin.InputError, match=r"generator_kw\[diesel\] is 600"):
        twin.planned_action(model)


def test_an_objective_without_the_penalty_gets_no_power_from_nowhere(scenario):
    model = twin.planning_model(scenario, 1)
    model.objective.expr = -model.period[0].served_kw[2]
    assert solved(model).objective() == pytest.approx(-600)
    model.period[0].inner.short_kw.setub(None)
    assert solved(model).objective() == pytest.approx(-1000)
    with pytest.raises(twin.InputError, match="breaks the balance of active power"):
        twin.planned_action(model)


def test_a_limit_that_the_state_cannot_keep_is_relaxed_by_no_more_than_it_must_be(tmp_path):
    """The load falls to 100 kW, and the generator can only come down from 600 kW to 400."""
    scenario = island(tmp_path, generators=[DIESEL | {"ramp_kw_per_period": 200}], loads={1: 0, 2: 100})
    with pytest.warns(twin.InputWarning, match="the ramp or minimum of generator diesel"):
        model = twin.planning_model(scenario, 2)
    assert model.relaxed_limits == ("the ramp or minimum of generator diesel",)
    model.objective.expr = model.period[0].generator_kw["diesel"]
    assert solved(model).objective() == pytest.approx(100, abs=0.01)
    assert [each.slack_cost() for each in model.period.values()] == pytest.approx([300 * 1000, 0], abs=1)
    assert twin.planned_action(model).generator_kw["diesel"] == pytest.approx(100, abs=0.01)


def test_a_relaxation_gives_no_action(tmp_path):
    model = twin.planning_model(island(tmp_path, grid={"load_blocks": 4}), 1)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    with pytest.raises(twin.InputError, match=r"blocks\[2\] is 2.4"):
        twin.planned_action(solved(model))


def test_a_loop_is_infeasible_and_without_the_equations_is_refused(tmp_path):
    model = twin.planning_model(island(tmp_path, grid={"substation": "available"}, **RING), 1, switching="now")
    solved(model).period[0].closed.fix(1)
    assert is_infeasible(model)
    model.period[0].equations.deactivate()
    with pytest.raises(twin.InputError, match="it would close a loop"):
        twin.planned_action(model)


def test_the_model_says_what_its_cost_leaves_out(scenario, tmp_path):
    assert "the periods after the last" in twin.planning_model(scenario, 3).left_out
    assert twin.planning_model(scenario, 4).left_out == ("the AC power flow", "losses", "errors of the forecast")
    assert (
        "events that are not sure to come"
        in twin.planning_model(island(tmp_path, events=[ranged(1, 9, "substation_return")])).left_out
    )


def test_nothing_of_the_future_is_in_it_even_from_the_scenario_of_a_finished_run(tmp_path):
    def written(scenario):
        twin.planning_model(scenario, 4).write(str(tmp_path / "plan.lp"))
        return (tmp_path / "plan.lp").read_text()

    known = {"renewables": [{"name": "ridge", "bus": 2, "capacity_kw": 400, "forecast": 0.5}]}
    hidden = island(
        tmp_path / "hidden",
        events=[event(0, "generator_outage", "diesel"), ranged(1, 2, "line_damage", "1-2")],
        storm={"line_probability": 1},
        uncertainty={"day": {"ridge": [0.5] * 4}},
        **known,
    )
    calm = island(tmp_path / "calm", **known)
    assert over_time(solved(twin.planning_model(calm, 4)), "served_kw", 2) == pytest.approx([800] * 4)
    assert written(hidden) == written(twin.run(hidden, "hold", seed=3).scenario) == written(calm)


def test_a_users_own_forecast_in_the_observation_is_used(tmp_path):
    scenario = island(tmp_path, renewables=[{"name": "ridge", "bus": 2, "capacity_kw": 400, "forecast": 0.5}])
    seen = observations(scenario)[2]
    seen = replace(seen, forecast=replace(seen.forecast, renewable_kw=0 * seen.forecast.renewable_kw + [[30], [70]]))
    assert over_time(solved(twin.planning_model(scenario, observation=seen)), "served_kw", 2) == pytest.approx(
        [630, 670]
    )
