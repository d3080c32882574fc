"""The reserve, the invitations and the spare EVs, against probability and arithmetic."""

import math

import numpy as np
import pytest

from controller.model.configuration import Configuration
from controller.model.stage import StageModel
from controller.model.traffic.roads import Inbound
from controller.multistage.program import Program
from controller.multistage.stage import steady
from controller.planning.margins.reserve import Reserve, StationState, invitations, shortfall_chances
from simulators.signals import StationReading
from tests.builders import build, town


@pytest.fixture
def model(tmp_path):
    """One station with 20 plugs of 20 kW, at bus 2."""
    return StageModel(build(tmp_path, **town()))


@pytest.fixture
def many_draws(monkeypatch):
    monkeypatch.setattr("controller.planning.margins.reserve._DRAWS", 20_000)


def plan(model, arriving=0.0, **variables):
    values = np.zeros(len(model.vehicle_hours))
    values[model.columns["closed"]] = 1
    values[model.columns["passed"][model.sessions.entrances[0][0]]] = arriving
    for name, value in variables.items():
        values[model.columns[name][0]] = value
    return model.by_variable(values)


def station(minutes_left=(), queued=0, due=(), acceptance=1.0, *, by_chance=True):
    coming = Inbound(np.zeros(len(due), np.intp), np.array(due, float), np.ones(len(due)))
    return [StationState(StationReading(queued, tuple(minutes_left), ()), coming, acceptance, by_chance)]


def test_a_plug_that_frees_before_the_next_ev_comes_leaves_a_dip(model):
    sampled = Reserve(model).sampled_kw(plan(model, 1, stopping=1), station([5, 30], due=[2 / 3]))
    assert np.unique(sampled[0], axis=0).tolist() == [[40, 20, 40]]


def test_evs_under_way_accept_as_a_binomial_count(model, many_draws):
    kw = Reserve(model).sampled_kw(plan(model, 10, stopping=6), station(due=[0] * 10, acceptance=0.6))[0, :, 0]
    assert (kw.mean(), kw.var()) == pytest.approx((20 * 10 * 0.6, 20**2 * 10 * 0.6 * 0.4), rel=0.03)


def test_evs_not_yet_in_sight_come_as_a_poisson_stream(model, many_draws):
    kw = Reserve(model).sampled_kw(plan(model, 6, stopping=6, timely_kw=60), station())[0]
    assert kw.mean(axis=0) == pytest.approx(20 * 6 * np.array([1, 3, 5]) / 6, rel=0.03)


def test_a_driver_waits_for_a_plug_as_long_as_an_exponential_patience_allows(model, many_draws):
    kw = Reserve(model).sampled_kw(plan(model), station([10] + [30] * 19, queued=1))[0]
    assert kw.mean(axis=0) == pytest.approx([400, 400, 380 + 20 * math.exp(-10 / 20)], abs=0.3)


@pytest.mark.parametrize(("queued", "invited"), [(4, math.inf), (5, 9 + 3)])
def test_a_station_that_is_to_be_full_invites_all_until_it_has_a_queue(model, queued, invited):
    values = plan(model, 50, stopping=9, starting=9, staying=11)
    assert invitations(model, values, station(queued=queued)).tolist() == [invited]


def test_without_margins_a_station_invites_only_whom_the_plan_stops(tmp_path):
    model = StageModel(build(tmp_path, **town(planning={"margins": False})))
    assert invitations(model, plan(model, 50, stopping=9, starting=9, staying=11), station()).tolist() == [9]


def test_reactive_power_may_fall_short_less_often_where_a_plan_can_save_it_cheaply(tmp_path):
    """A plan sheds 1/3 kW for a kvar at bus 2. An emergency cuts both buses, which is 1 kW for a kvar."""
    scenario = build(tmp_path, loads={1: (300, 100), 2: (100, 300)}, costs={"emergency_factor": 4})
    assert shortfall_chances(scenario) == pytest.approx([1 / 4, 1 / 12])


@pytest.mark.parametrize(
    ("factor", "by_chance", "reserve_kw"), [(4, True, 100), (2, True, 0), (1, True, 0), (4, False, 0)]
)
def test_the_reserve_covers_a_dip_of_one_step_in_three_only_if_that_pays(tmp_path, factor, by_chance, reserve_kw):
    """The steps give 300, 300 and 150 kW, and the plan counts on their mean."""
    stations = [{"name": "square", "node": 2, "bus": 2, "plugs": 20, "plug_kw": 30, "power_factor": 0.8}]
    model = StageModel(build(tmp_path, **town(stations=stations, costs={"emergency_factor": factor})))
    values = plan(model, v2g_kw=250, even_kw=250, timely_kw=250)
    reserve = Reserve(model).size(values, station([10] * 5 + [30] * 5, by_chance=by_chance))
    assert reserve[:, 0] == pytest.approx([reserve_kw, 0.75 * reserve_kw])


@pytest.mark.parametrize(("detour_minutes", "per_session"), [(20, 2), (80, 1)])
def test_a_spare_ev_is_sent_for_each_session_if_the_detour_is_under_an_hour(tmp_path, detour_minutes, per_session):
    links = [(1, 3, 5000, 10), (1, 2, 5000, 5), (2, 3, 5000, 5 + detour_minutes)]
    sure = {"opt_in": 1, "compliance": 1, "value_of_time_spread": 0}
    model = StageModel(build(tmp_path, **town(links=links, drivers=sure)))
    start = Configuration.initial(model.scenario)
    stage = model.tidied(model.configured(steady(model.stage(1, np.array([4.0]))), start, start))
    values = Program(stage, "a steady period").solve().values
    assert values[model.columns["starting"]] > 9
    assert values[model.columns["ev_departing"][1]] == pytest.approx(per_session * values[model.columns["starting"][0]])
