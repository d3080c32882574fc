"""Planners and the AC grid: plans that it can carry, limits learnt from measurements, and the way back after a trip."""

from dataclasses import replace
from pathlib import Path

import pytest

import twin
from controller import registry
from scenarios.errors import InputWarning
from tests.builders import SHORT_LINE, build, town
from tests.simulators.days import generator, renewable
from tests.twin.scripted import Scripted
from tests.twin.stressed import stressed_feeder
from twin.cosim.foresight import real_day

PLANNERS = ["rddp", "greedy", "mpc", "affine", "sddip", "oracle"]
QUICK = {"format": 2, "planning": {"training_passes": 2}}
FED = {"substation": "available"}


def planner(name, scenario):
    if name == "rddp-exact":
        return twin.train(scenario, method=name).controller()
    controller = registry.build(name, scenario)
    if name == "oracle":
        controller.foresee(real_day(scenario, 0))
    return controller


class Meddled(twin.Controller):
    """A planner that is given the scenario `believed`, and whose first action has these `levers` put in."""

    def __init__(self, name, believed, **levers):
        self._planner, self._believed, self._levers, self.seen = planner(name, believed), believed, levers, []

    def reset(self, scenario, seed):
        self._planner.reset(self._believed, seed)

    def act(self, observation):
        self.seen.append(observation)
        action = self._planner.act(observation)
        return action if observation.period else replace(action, **self._levers)


def after_one_mistake(scenario, name, **levers):
    result = twin.run(scenario, controller := Meddled(name, scenario, **levers))
    assert result.summary["rejected_actions"] == 0
    assert not result.events.query("minute >= 15").kind.isin(["protection_trip", "voltage", "line_loading"]).any()
    return result, controller.seen


@pytest.mark.parametrize("switchable", [["1-2"], []], ids=["with a switch", "without"])
@pytest.mark.parametrize("name", [*PLANNERS, "rddp-exact"])
def test_a_planner_closes_a_tripped_line_and_loads_it_less(tmp_path, name, switchable):
    scenario = build(tmp_path, lines=[(1, 2, *SHORT_LINE, 400)], grid=FED | {"switchable_lines": switchable}, **QUICK)
    result, seen = after_one_mistake(scenario, name, load_share={2: 1})
    assert [each.tripped for each in seen] == [set(), {"1-2"}, set(), set()]
    assert result.summary["switch_operations"] == 1
    assert result.periods.shed_emergency_kw.tolist() == pytest.approx([1000, 0, 0, 0])
    assert result.periods.served_kw[1:].between(0.85 * 400, 0.9 * 400).all()


def test_a_line_that_trips_again_as_it_is_closed_is_loaded_still_less(tmp_path):
    """The planner takes 420 kVA for 1,000. It loads the line to 227%, 212% and 188%, and only then sees a loading."""
    model, plant = (
        build(tmp_path / str(kva), lines=[(1, 2, *SHORT_LINE, kva)], grid=FED, periods=6, **QUICK)
        for kva in (1000, 420)
    )
    result = twin.run(plant, Meddled("greedy", model))
    assert result.events.query("kind == 'protection_trip'").minute.tolist() == [0, 15]
    assert result.periods.served_kw[3:].between(1, 420).all()


def test_a_tripped_line_takes_an_operation_to_close_and_gains_no_switch(tmp_path):
    def refusals(operations, *actions):
        grid = FED | {"switchable_lines": [], "max_switch_operations": operations}
        scenario = build(tmp_path, format=2, lines=[(1, 2, *SHORT_LINE, 400)], grid=grid)
        return twin.run(scenario, Scripted(dict(enumerate(actions, start=1)))).events.query("kind == 'refused'").reason

    closing = twin.Action(close_lines=["1-2"], load_share={2: 0.1})
    assert refusals(5, closing, twin.Action(open_lines=["1-2"])).tolist() == ["line 1-2 has no switch"]
    assert refusals(0, closing).str.contains("limit of operations").tolist() == [True]


@pytest.mark.parametrize("name", [*PLANNERS, "rddp-exact"])
def test_a_planner_waits_for_its_only_generator_and_then_uses_it(tmp_path, name):
    """The generator trips at minute 0, and is back at minute 25."""
    scenario = build(tmp_path, generators=[generator(1, 600)], protection={"return_minutes": 25}, **QUICK)
    result, _ = after_one_mistake(scenario, name, voltage_pu={"generator1": 1.2})
    assert result.periods.served_kw.tolist() == pytest.approx([0, 0, 600, 600], abs=0.1)
    assert result.periods.shed_emergency_kw[1:].tolist() == pytest.approx([0, 0, 0], abs=0.1)


@pytest.mark.parametrize("name", ["rddp", "greedy"])
def test_a_site_that_comes_back_within_a_period_does_not_trip_again(tmp_path, name):
    parts = {"loads": {1: 0, 2: 0}, "lines": [(1, 2, 0.1, 1e-6)], "renewables": [renewable(2, 1500)], "grid": FED}
    scenario = build(tmp_path, protection={"return_minutes": 20}, **parts, **QUICK)
    result, _ = after_one_mistake(scenario, name, renewable_limit_kw={"renewable2": 1500})
    # V (V - 1) = P r gives 470 kW at 1.045 pu.
    assert result.periods.renewables_kw.tolist() == pytest.approx([0, 0, 470, 470], abs=1)


def test_a_trial_shows_a_trip_and_knows_what_has_tripped(tmp_path):
    scenario = build(tmp_path, format=2, lines=[(1, 2, *SHORT_LINE, 400)], grid=FED | {"switchable_lines": []})
    twin.run(scenario, controller := Scripted())
    before, after = controller.seen[:2]
    trial = twin.try_action(scenario, before, twin.Action())
    assert (trial.ok, trial.tripped, list(trial.violations)) == (False, {"1-2"}, ["protection_trip"])
    assert twin.try_action(scenario, after, twin.Action()).shed_emergency_kw[2] == 1000
    assert twin.try_action(scenario, after, twin.Action(close_lines=["1-2"], load_share={2: 0.3})).ok


def test_sources_that_share_a_name_are_warned_of_where_they_can_trip(tmp_path):
    with pytest.warns(InputWarning, match=r"which has tripped.*\(x\)"):
        build(tmp_path, format=2, generators=[generator(1, 5, name="x")], renewables=[renewable(2, 5, name="x")])


@pytest.mark.parametrize("name", [*PLANNERS, "rddp-exact"])
def test_no_planner_feeds_cables_whose_charging_its_generator_cannot_absorb(name):
    """Each of two cables gives 515 kvar, and the generator absorbs 300. Its own bus alone takes 150 kW."""
    scenario = twin.load(Path(__file__).parents[1] / "faults/backfeed_overvoltage/scenario.toml", QUICK | {"format": 1})
    result = twin.run(scenario, planner(name, scenario))
    assert result.summary["alerts"] == []
    assert result.buses.query("bus in (0, 2)").vm_pu.isna().all()
    assert result.summary["energy_kwh"]["served"] >= 150


def test_on_feeders_whose_limits_bind_greedy_breaks_none(tmp_path):
    scenarios = [build(tmp_path / str(seed), **stressed_feeder(seed)) for seed in range(20)]
    spoilt = {
        name: [bool(twin.run(each, name, grid_solver="pgm").summary["alerts"]) for each in scenarios]
        for name in ("hold", "greedy")
    }
    assert sum(spoilt["hold"]) > 10
    assert not any(spoilt["greedy"])


@pytest.mark.parametrize(
    ("believed", "true", "kind"),
    [
        ((1, 2, 0.08, 1e-6), (1, 2, 0.1, 1e-6), "voltage"),
        ((1, 2, *SHORT_LINE, 600), (1, 2, *SHORT_LINE, 530), "line_loading"),
    ],
)
def test_a_planner_with_a_wrong_model_of_a_line_learns_from_one_measurement(tmp_path, believed, true, kind):
    model, plant = (
        build(tmp_path / str(each), lines=[each], grid=FED, periods=6, **QUICK) for each in (believed, true)
    )
    result = twin.run(plant, Meddled("greedy", model))
    assert result.summary["violations"][kind] == 3
    assert result.periods.violations_cost[1:].tolist() == [0] * 5
    # The true line carries 475 kW at 0.95 pu, or 530 kW at its rating.
    assert result.periods.served_kw[1:].between(0.8 * 475, 530).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_swings_of_a_station_at_the_end_of_a_weak_line_stay_within_the_band(tmp_path, seed):
    """The margin of 0.005 pu is worth 50 kW here, which is two and a half plugs."""
    parts = town(periods=12, lines=[(1, 2, 0.1, 1e-6)], grid=FED, generators=[], costs={"emergency_factor": 1})
    summary = twin.run(build(tmp_path, format=2, **parts), "mpc", seed=seed).summary
    assert summary["energy_kwh"]["v2g"] > 400
    assert summary["violations"]["voltage"] == 0
