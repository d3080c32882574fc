"""Controllers on the user's planning model, in the twin."""

import runpy
from dataclasses import replace
from pathlib import Path

import pytest

import twin
from tests.builders import event, town
from tests.simulators.test_unbalanced import village
from tests.twin.test_crews import fallen
from tests.twin.user_model.support import DIESEL, RING, STORE, Planned, island, observations, over_time, solved

EXAMPLE = Path(__file__).parents[3] / "examples/pyomo_controller.py"


def followed(scenario, controller):
    result = twin.run(scenario, controller)
    assert result.summary["rejected_actions"] == 0
    return result


def test_it_starts_from_the_measured_state(tmp_path):
    store = STORE | {"discharge_efficiency": 1}
    scenario = island(tmp_path, generators=[DIESEL | {"ramp_kw_per_period": 100}], batteries=[store])
    # The battery gives 40 kWh, and the generator that balances the island comes down to 540 kW.
    seen = observations(scenario, {0: twin.Action(battery_kw={"store": 160}, load_share={2: 0.7})})[1]
    period = solved(twin.planning_model(scenario, 1, observation=seen)).period[1]
    assert (period.previous_kw["diesel"].value, period.stored_kwh["store"].value) == pytest.approx((540, 60), abs=0.1)
    assert period.battery_kw["store"]() == pytest.approx(240, abs=0.1)


def test_a_surprise_enters_when_it_is_seen_and_an_announcement_when_it_is_made(tmp_path):
    events = [event(1, "line_damage", "2-3"), event(3, "substation_outage", announced=30)]
    scenario = island(tmp_path, grid={"substation": "available"}, events=events, **RING)
    result = followed(scenario, controller := Planned(switching="now"))
    planned = [over_time(model, "shed_kw", 3) for model in controller.models]
    assert planned == [pytest.approx(each) for each in ([0, 0, 0, 0], [0, 0, 0], [0, 200], [200])]
    assert (result.summary["switch_operations"], result.summary["cost"]["shedding"]) == (1, pytest.approx(3000))


def test_losses_are_planned_for(tmp_path):
    """600 kW at 1 pu lose 0.02 x 0.6² MW, or 7.2 kW. Without them that much would be cut in an emergency."""
    scenario = island(tmp_path, lines=[(1, 2, 0.02, 1e-5)], planning={"margins": True}, periods=1)
    periods = followed(scenario, Planned()).periods
    assert periods.planned_losses_kw[0] == pytest.approx(7.2, rel=0.11)
    assert periods.losses_kw[0] == pytest.approx(7.2, rel=0.05)
    assert periods.shed_emergency_kw[0] < 1


def test_load_that_is_shed_causes_no_losses_so_a_user_may_stop_the_only_source(tmp_path):
    model = twin.planning_model(island(tmp_path, lines=[(1, 2, 0.02, 1e-5)], planning={"margins": True}), 1)
    model.period[0].generator_kw["diesel"].fix(0)
    assert (solved(model).period[0].losses_kw(), model.planned_cost()) == pytest.approx((0, 10_000))


def test_cold_load_is_picked_up_as_far_as_the_generator_can_carry_it(tmp_path):
    scenario = island(
        tmp_path,
        periods=5,
        grid={"cold_load_factor": 2, "cold_load_minutes": 60},
        events=[event(0, "generator_outage", "diesel"), event(4, "generator_return", "diesel")],
    )
    result = followed(scenario, controller := Planned(1))
    # The excess fades from 1 to 0.75 in the first quarter of an hour.
    assert controller.models[4].period[4].served_kw[2]() == pytest.approx(600 / 1.875)
    assert result.summary["energy_kwh"]["shed_emergency"] == pytest.approx(0, abs=0.01)


def test_the_load_of_an_attached_simulator_is_demand_of_the_first_period(tmp_path):
    scenario = island(tmp_path)
    model = twin.planning_model(scenario, 2, observation=replace(observations(scenario)[1], extra_load_kw={2: 200}))
    assert over_time(solved(model), "shed_kw", 2) == pytest.approx([600, 400])
    assert twin.planned_action(model).plan.shedding_cost == pytest.approx(model.period[1].cost["shedding"]()) == 6000


def test_crews_are_sent_and_their_repair_is_counted_on(tmp_path):
    """The drive and the work take 80 minutes, so the line is whole from period 6."""
    model = solved(twin.planning_model(fallen(tmp_path), 8))
    assert over_time(model, "shed_kw", 2) == pytest.approx([100] * 6 + [0] * 2)
    assert twin.planned_action(model).crew_targets == {"a": "1-2"}


def test_named_buses_of_an_unbalanced_feeder(tmp_path):
    scenario = village(tmp_path)
    followed(scenario, controller := Planned(switching="now"))
    assert controller.models[0].period[0].served_kw["clinic"]() == pytest.approx(scenario.loads["clinic"].load_kw)


def test_a_station_gives_no_more_than_a_users_limit(tmp_path):
    class Limited(Planned):
        def act(self, observation):
            model = twin.planning_model(self.scenario, 2, observation=observation)
            for period in model.period.values():
                period.v2g_kw["square"].setub(60)
            return twin.planned_action(solved(model))

    scenario = island(tmp_path, **town(periods=4, drivers={"behaviour": "ideal"}))
    assert followed(scenario, Limited()).periods.v2g_kw.max() == pytest.approx(60)


def test_meters_that_err_and_readings_that_are_late_still_belong_to_the_scenario(tmp_path):
    scenario = island(tmp_path, communication={"meter_std": 0.05, "delay_periods": 1}, loads={1: 300, 2: 700})
    followed(scenario, controller := Planned(1))
    assert [model.period[t].generator_kw["diesel"].value for t, model in enumerate(controller.models)] == pytest.approx(
        [600] * 4
    )
    assert "imperfect communication" in controller.models[0].left_out


def test_the_example_is_short_keeps_its_rule_and_beats_hold(tmp_path):
    """Bus 3 gets a fifth of its 500 kW. A kWh is worth 8 $ more at bus 2, which is less than the price."""
    assert len(EXAMPLE.read_text().splitlines()) < 60
    parts = {"loads": {1: 0, 2: 1000, 3: 500}, "lines": [(1, 2), (2, 3)], "grid": {"load_priority": {"3": 0.8}}}
    scenario = island(tmp_path, periods=2, **parts)
    result = followed(scenario, runpy.run_path(str(EXAMPLE))["FairShare"](price_per_kwh=20))
    assert result.buses.query("bus == 3").served_kw.tolist() == pytest.approx([100, 100], abs=0.1)
    assert result.summary["cost"]["score"] == pytest.approx(2 * (500 * 10 + 400 * 8), rel=1e-3)
    assert result.summary["cost"]["score"] < twin.run(scenario, "hold").summary["cost"]["score"]
