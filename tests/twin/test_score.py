"""The score: its charges by hand, and that no broken limit and no overpayment improves it."""

from dataclasses import replace

import pytest

import twin
from controller import registry
from tests.builders import SHORT_LINE, build, town
from tests.simulators.days import IDEAL, generator
from tests.twin.scripted import Scripted
from tests.twin.stressed import TEMPTATIONS, Tempted, stressed_feeder

FED = {"substation": "available"}


def cost(folder, controller="hold", **parts):
    """The costs of an hour."""
    return twin.run(build(folder, **parts), controller).summary["cost"]


@pytest.mark.parametrize(("vm_pu", "charged"), [(0.951, 0), (0.949, 0.2), (0.945, 1), (0.9, 1)])
def test_load_outside_the_band_is_charged_as_if_shed_and_that_is_phased_in(tmp_path, vm_pu, charged):
    load_kw = 1000 * vm_pu * (1 - vm_pu) / 0.1
    parts = {"loads": {1: 0, 2: load_kw}, "lines": [(1, 2, 0.1, 1e-6)], "grid": FED | {"load_priority": 0.5}}
    found = cost(tmp_path, **parts)
    assert found["violations"] == pytest.approx(charged * load_kw * 40 * 0.5, rel=1e-3)
    assert (found["social"], found["total"], found["score"]) == (0, 0, found["violations"])


def test_an_empty_bus_outside_the_band_costs_the_cut_that_would_restore_it(tmp_path):
    """The generator holds 1.08 pu so that the load has 1 pu. It is 0.03 pu too high, of a half band of 0.05."""
    parts = {"loads": {1: 0, 2: 800}, "lines": [(1, 2, 0.1, 1e-6)], "generators": [generator(1, 2000)]}
    found = cost(tmp_path, Scripted({0: twin.Action(voltage_pu={"generator1": 1.08})}), **parts)
    assert found["violations"] == pytest.approx(0.6 * 800 * 40, rel=1e-4)


def test_power_beyond_a_rating_costs_an_emergency_cut_of_critical_load(tmp_path):
    lines, priority = [(1, 2, *SHORT_LINE, 500), (1, 3)], {"default": 0.2, "3": 2}
    found = cost(tmp_path, loads={1: 0, 2: 600, 3: 10}, lines=lines, grid=FED | {"load_priority": priority})
    assert found["violations"] == pytest.approx(100 * 3 * 40 * 2, rel=1e-3)


def test_power_beyond_a_generators_limit_costs_the_same(tmp_path):
    """A capacitor gives 300 kvar, of which the generator may absorb 100."""
    found = cost(tmp_path, loads={1: 0, 2: (50, 0, 300)}, generators=[generator(1, 500, q_max_kvar=100)])
    assert found["violations"] == pytest.approx(200 * 3 * 40, rel=1e-3)


@pytest.mark.parametrize("temptation", TEMPTATIONS)
def test_breaking_a_limit_never_scores_better_than_stopping_at_it(tmp_path, temptation):
    gains = []
    for seed in range(12):
        scenario = build(tmp_path / str(seed), **stressed_feeder(seed, periods=1))
        for share in (0.3, 1):
            lawless = twin.run(scenario, Tempted(scenario, temptation, share, lawful=False), grid_solver="pgm").summary
            if lawless["alerts"]:
                lawful = twin.run(scenario, Tempted(scenario, temptation, share, lawful=True), grid_solver="pgm")
                assert lawless["cost"]["score"] >= 0.99 * lawful.summary["cost"]["score"], (seed, share)
                gains.append(lawful.summary["cost"]["social"] - lawless["cost"]["social"])
    assert max(gains) > 0, "by the social cost alone some of them would have gained"


class Generous(twin.Controller):
    def __init__(self, scenario, price):
        self._planner, self._price = registry.build("greedy", scenario), price

    def reset(self, scenario, seed):
        self._planner.reset(scenario, seed)

    def act(self, observation):
        return replace(self._planner.act(observation), price_per_kwh={"square": self._price})


@pytest.mark.parametrize("seed", range(3))
def test_overpaying_never_scores_better_and_a_price_beyond_all_worth_is_told(tmp_path, seed):
    scenario = build(tmp_path, format=2, **town(drivers={"value_of_time_per_hour": 20 * (1 + seed)}))
    fair, high, absurd = (twin.run(scenario, Generous(scenario, price), seed=seed).summary for price in (8, 60, 1e9))
    assert fair["cost"]["score"] < high["cost"]["score"] < absurd["cost"]["score"]
    assert high["cost"]["score"] == pytest.approx(high["cost"]["social"] + 60 * high["energy_kwh"]["v2g"])
    assert (high["alerts"], absurd["overpaid_kwh"]) == ([], pytest.approx(absurd["energy_kwh"]["v2g"]))
    assert [alert["figure"] for alert in absurd["alerts"]] == ["overpaid_kwh"]


@pytest.mark.parametrize("controller", ["greedy", "rddp"])
def test_for_the_score_a_planner_buys_no_v2g_that_a_generator_could_give(tmp_path, controller):
    """The generator lacks 100 kW, and the station could give 400."""
    parts = town(drivers=IDEAL, costs={"compensation_share": 0.5})
    parts["generators"][0] |= {"p_max_kw": 900, "initial_kw": 900}
    paper, score = (twin.run(build(tmp_path, format=number, **parts), controller).periods[3:] for number in (1, 2))
    assert paper.v2g_kw.mean() == pytest.approx(400, rel=0.1)
    # EVs come whole, and each gives 20 kW.
    assert score.v2g_kw.mean() == pytest.approx(100, abs=20)
    assert score.served_kw.mean() == pytest.approx(1000, abs=20)
