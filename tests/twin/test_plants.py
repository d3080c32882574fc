import math

import numpy as np
import pytest

import twin
from simulators.grid.power_flow import power_flow_for
from tests.builders import build, town
from twin.cosim.world import Setup
from twin.plugins.recipe import Recipe
from twin.plugins.spec import Spec
from twin.runner import attempt
from twin.surrogates.linear_flow import LinearFlow
from twin.surrogates.plant import LADDER

UNCERTAIN = {"renewable_std": 0.2, "demand_std": 0.2}


class InviteAll(twin.Controller):
    def __init__(self, invitations=math.inf):
        self.invitations = invitations

    def act(self, observation):
        return twin.Action(v2g_invitations={"square": self.invitations}, price_per_kwh={"square": 50})


def on(plant, scenario, controller, seed=0):
    recipe = Recipe(Spec(controller))
    result, failure = attempt(scenario, recipe.build(scenario), recipe.origin, Setup(seed, plant))
    assert failure is None
    return result


def test_the_oracle_pays_on_the_model_what_the_whole_day_program_says(tmp_path):
    sun = [{"name": "sun", "bus": 2, "capacity_kw": 400, "forecast": 0.4}]
    scenario = build(tmp_path, **town(renewables=sun, uncertainty=UNCERTAIN, planning={"margins": False}))
    summary = twin.run(scenario, "oracle", plant="model", seed=3).summary
    assert summary["energy_kwh"]["v2g"] > 100
    # The plant keeps a leader 5 W inside its limit, which at 120 $ a kWh can cost 1.2 $ in two hours.
    assert summary["cost"]["total"] == pytest.approx(summary["oracle"]["planned_cost"], abs=1.2)
    assert summary["provenance"]["plant"] == "model"
    assert summary["vehicles"]["en_route"] is None


def test_the_model_delivers_every_plan_with_its_losses(tmp_path):
    scenario = build(tmp_path, **town(lines=[(1, 2, 0.02, 0.02)], uncertainty=UNCERTAIN))
    periods = twin.run(scenario, "mpc", plant="model").periods
    assert periods["losses_kw"].min() > 1
    for column in ("served_kw", "v2g_kw", "losses_kw"):
        assert periods[column].to_numpy() == pytest.approx(periods[f"planned_{column}"].to_numpy(), abs=0.01)


@pytest.mark.parametrize(("invitations", "kw"), [(0, 0), (4, 4 * 2 * 20), (math.inf, 20 * 20)])
def test_a_plug_ins_invitations_fill_the_models_plugs_by_littles_law(tmp_path, invitations, kw):
    scenario = build(tmp_path, **town(drivers={"behaviour": "ideal"}))
    result = twin.run(scenario, InviteAll(invitations), plant="model")
    assert result.periods["v2g_kw"].iloc[-2:].mean() == pytest.approx(kw, abs=1e-3)


def test_evs_on_the_model_stay_able_to_serve_past_a_road_that_can_fill(tmp_path):
    links = [(1, 4, 5000, 15), (4, 2, 420, 15), (2, 3, 5000, 15)]
    stations = [{"name": "square", "node": 2, "bus": 2, "plugs": 500, "plug_kw": 1}]
    parts = town(links=links, stations=stations, drivers={"behaviour": "ideal"})
    result = twin.run(build(tmp_path, **parts), InviteAll(), plant="model")
    assert result.periods["v2g_kw"].iloc[-1] == pytest.approx(200 * 0.5 * 1)


def test_advice_moves_those_who_follow_it_on_the_model(tmp_path):
    class Detour(twin.Controller):
        def act(self, observation):
            return twin.Action(route_shares={(1, 2): [0, 1]})

    links = [(1, 2, 5000, 15), (1, 3, 5000, 15), (3, 2, 5000, 15)]
    scenario = build(tmp_path, links=links, trips={(1, 2): 400}, roads={"v2g_share": 0}, drivers={"compliance": 0.75})
    hours = twin.run(scenario, Detour(), plant="model").summary["vehicles"]["vehicle_hours"]
    assert hours == pytest.approx(400 * (0.25 * 0.25 + 0.75 * 0.5))


@pytest.mark.parametrize("margins", [False, True])
def test_the_linear_flow_is_lindistflow_and_near_the_ac_flow(tmp_path, margins):
    lines = [(1, 2, 0.01, 0.02), (3, 2, 0.02, 0.01)]
    scenario = build(tmp_path, loads={1: 0, 2: 1, 3: 1}, lines=lines, planning={"margins": margins})
    question = (np.ones(2, bool), {0: 1.0}, np.array([0, 300.0, 200]), np.array([0, 100.0, 50]))
    flow, exact = LinearFlow(scenario).solve(*question), power_flow_for(scenario.feeder, "pgm").solve(*question)
    if margins:
        assert flow.losses_kw == pytest.approx(exact.losses_kw, rel=0.02)
        assert flow.vm_pu == pytest.approx(exact.vm_pu, abs=1e-5)
    else:
        middle = 1 - 2 * (0.01 * 0.5 + 0.02 * 0.15)
        assert flow.vm_pu**2 == pytest.approx([1, middle, middle - 2 * (0.02 * 0.2 + 0.01 * 0.05)])
        assert flow.line_kw == pytest.approx([500, -200])
        assert flow.losses_kw == 0


def test_regular_drivers_leave_nothing_to_chance_and_opt_in_as_expected(tmp_path):
    stations = [{"name": "square", "node": 2, "bus": 2, "plugs": 500, "plug_kw": 1}]
    scenario = build(tmp_path, **town(stations=stations, drivers={"opt_in": 0.6, "value_of_time_per_hour": 0.1}))
    first, second = (on("regular", scenario, InviteAll, seed).summary for seed in (0, 1))
    assert first["cost"] == second["cost"]
    assert first["vehicles"]["v2g_sessions"] == pytest.approx(0.6 * 200 * 1.75, abs=4)


def test_each_step_of_the_ladder_adds_its_own_effect(tmp_path):
    scenario = build(tmp_path, **town(lines=[(1, 2, 0.02, 0.02)], planning={"margins": False}, drivers={"opt_in": 0}))
    model, ac, phases, switching, regular, communication, real = (
        on(plant, scenario, "greedy").summary["energy_kwh"] for plant in LADDER
    )
    assert model["losses"] == 0
    assert switching == phases == ac  # The feeder is balanced, and its switches are quick.
    assert ac["losses"] == pytest.approx(2 * 0.02 * 500**2 / 1000, rel=0.1)
    assert ac["v2g"] == pytest.approx(model["v2g"])
    assert regular["v2g"] == pytest.approx(model["v2g"], rel=0.05)
    assert communication == regular  # The link is perfect.
    assert real["v2g"] == 0
