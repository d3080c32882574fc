"""What the day's plan makes of tanks, batteries and random events, and what it says that it leaves out."""

import numpy as np
import pytest

from controller.interface import Options, silent
from controller.methods.exact.training import train as train_exact
from controller.methods.rddp.training import Training, train
from controller.model.stage import StageModel
from controller.planning.day_ahead import plan_day
from controller.planning.stocks import StockPlanner
from controller.planning.topology.costs import Outlook, TopologyCosts
from controller.planning.topology.schedule import meshed_schedule
from controller.planning.training import Terms
from scenarios.errors import InputError, InputWarning
from tests.builders import build, town
from tests.outages import ALL_SHED_PER_HOUR, OPEN_TIE, at, battery, diesel, outage
from tests.simulators.days import generator, renewable

ALL_SHED = 6 * ALL_SHED_PER_HOUR
RETURN = at((2, 4), "substation_return")
WIND = {"renewables": [renewable(2, 400)]}


def planned(scenario):
    """Return the cost of the day's plan, and the bound over all topologies."""
    model = StageModel(scenario)
    day, points = plan_day(model, silent), np.array([model.uncertainty(t).centre for t in range(scenario.time.periods)])
    return day.cost_with_foresight(model), day.cost_over_all_topologies(model, points)


def refuel(hour, **keys):
    return at(hour, "refuel", "diesel1", **({} if isinstance(hour, tuple) else {"announced": True}) | keys)


@pytest.mark.parametrize(
    ("parts", "cost"),
    [
        # An hour of critical load takes 100 l, and as much again for idling.
        ({"generators": [diesel(600.25, idle_l_per_hour=100)]}, ALL_SHED - 3 * 400 * 40),
        ({"generators": [diesel(600.25, p_min_kw=600)]}, ALL_SHED - 4 * (400 * 40 + 200 * 8)),
        ({"generators": [diesel(0)], "events": [refuel(2, fuel_l=300)]}, ALL_SHED - 1200 * 40),
        ({"generators": [diesel(300)], "events": [refuel(3), refuel((3, 3), fuel_l=200)]}, 2800 * 8),
        # A random delivery is counted on at its latest time.
        ({"generators": [diesel(100)], "events": [refuel((1, 5), fuel_l=900)]}, 4 * 400 * 40 + 3000 * 8),
        # The generator forms the grid for the wind on what it keeps.
        ({"generators": [diesel(100)], **WIND}, 3200 * 8),
        ({"batteries": [battery(2000)], "events": [at(2, "battery_outage", "store", announced=True)]}, 91_200),
        # Nothing but an empty tank stops a generator without a minimum, so it idles on beside the substation.
        (
            {
                "generators": [diesel(800, idle_l_per_hour=20)],
                "costs": {"fuel_per_l": 100},
                "events": [at(2, "substation_return", announced=True)],
            },
            6 * 20 * 100 + 800 * 25 + 1200 * 8,
        ),
    ],
)
def test_the_plan_of_the_day_costs_what_its_stocks_allow(tmp_path, parts, cost):
    found, least = planned(outage(tmp_path, **parts))
    assert found == pytest.approx(cost, abs=81)
    assert least <= found + 0.01


@pytest.mark.parametrize(
    ("generators", "parts"),
    [
        ([diesel(300), diesel(3000, 3)], {}),
        ([diesel(101, idle_l_per_hour=50), generator(3, 600)], WIND),
    ],
    ids=["scarce", "grid-former-idles-dry"],
)
def test_a_tie_is_closed_to_an_island_whose_tank_would_run_out(tmp_path, generators, parts):
    scenario = outage(tmp_path, lines=[(1, 2), (2, 3, *OPEN_TIE)], generators=generators, **parts)
    assert planned(scenario) == pytest.approx((0, 0), abs=0.01)


def test_an_excess_at_a_top_up_is_warned_of_and_does_not_raise_the_bound_over_all_topologies(tmp_path):
    scenario = outage(tmp_path, generators=[diesel(250.25)], events=[refuel(1, fuel_l=1250), refuel(2)])
    with pytest.warns(InputWarning, match="diesel1 may hold more than its fuel_l when it is filled up in period 2"):
        assert planned(scenario)[1] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("fuel_l", "price"), [(5000, 0), (300, 0.1 * 40)])
def test_drivers_are_paid_more_when_fuel_is_scarce(tmp_path, fuel_l, price):
    model = StageModel(build(tmp_path, **town(periods=4, generators=[diesel(fuel_l / 2, p_max_kw=2000)])))
    assert plan_day(model, silent).price_per_kwh[:, 0] == pytest.approx([price] * 4)


@pytest.mark.parametrize(
    ("caution", "probability", "cost"),
    [
        # The last hour is reached one time in six, so its critical load is worth less than the first hour's other load.
        (0, 1, 3.5 * 600 * 8 - 400 * 8 + 400 * 40 / 6),
        (0, 0.5, 4.75 * 600 * 8),
    ],
)
def test_an_unknown_end_is_weighed_by_its_chances_and_by_caution(tmp_path, caution, probability, cost):
    end = at((1, 6), "substation_return", probability=probability)
    scenario = outage(tmp_path, planning={"caution": caution}, generators=[diesel(600.25)], events=[end])
    assert train(scenario).report.lower_bound == pytest.approx(cost)


@pytest.mark.parametrize(
    "parts",
    [
        {"grid": {"damaged_lines": ["1-2"]}},
        {"grid": {"max_switch_operations": 0}, "lines": [(1, 2, *OPEN_TIE), (2, 3)]},
    ],
    ids=["damage", "no-operations"],
)
def test_fuel_is_rationed_to_the_end_where_the_substation_cannot_reach(tmp_path, parts):
    cost, _ = planned(outage(tmp_path, generators=[diesel(600.25, 2)], events=[RETURN], **parts))
    assert cost == pytest.approx(6 * 600 * 8, rel=1e-3)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"planning": {"caution": 0.5}}, "planning.caution changes nothing"),
        ({"events": [refuel((1, 3), probability=0.5)]}, "leave out the random refuel of diesel1"),
        (
            {"events": [at((0, 1), "substation_return"), at(2, "substation_outage"), at((3, 4), "substation_return")]},
            "only the earliest",
        ),
    ],
)
def test_what_the_plan_leaves_out_is_said_once(tmp_path, parts, words):
    with pytest.warns(InputWarning, match=words) as said:
        plan_day(StageModel(outage(tmp_path, 5, generators=[diesel(600)], **parts)), silent)
    assert len(said) == 1


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"batteries": [battery(500)]}, r"batteries \(store\)"),
        ({"generators": [diesel(600)]}, r"fuel tanks \(diesel1\)"),
        ({"events": [RETURN]}, "drawn at random"),
    ],
)
def test_rddp_exact_refuses_stocks_and_random_events_by_name(tmp_path, parts, words):
    with pytest.raises(InputError, match=words):
        train_exact(outage(tmp_path, **parts), Options(), Terms())


def test_a_training_with_stocks_resumes_to_the_policy_of_an_unbroken_one(tmp_path):
    def interrupt(number, *_):
        if number == 2:
            raise KeyboardInterrupt

    parts = {"generators": [diesel(300)], "batteries": [battery(500)], "uncertainty": {"renewable_std": 0.2}}
    parts |= {"events": [RETURN], "renewables": [renewable(2, 400, forecast=0.5)]}
    scenario = outage(tmp_path, 4, planning={"training_passes": 3}, **parts)
    with pytest.raises(KeyboardInterrupt):
        train(scenario, terms=Terms(log=interrupt, checkpoint=tmp_path / "stem"))
    resumed = Training(scenario, Terms(checkpoint=tmp_path / "stem"))
    assert resumed.trainer.passes == 1
    assert resumed.run().fingerprint == train(scenario).fingerprint


def test_an_empty_tank_is_priced_at_what_a_litre_can_save_and_not_at_its_slack(tmp_path):
    model = StageModel(outage(tmp_path, generators=[diesel(1, idle_l_per_hour=50)]))
    schedule, pay = meshed_schedule(model.scenario), np.zeros((6, 0))
    prices = StockPlanner(model, schedule.stage, pay).plan().prices
    # A litre gives 4 kWh, and emergency shedding costs up to 80 $ for each.
    assert prices == pytest.approx(4 * 80)
    # At that price the steady state serves nothing, and pays for its idle burn.
    outlook = Outlook(0, model.uncertainty(0).centre[None], np.zeros(0))
    cost = TopologyCosts(model, pay, prices).cost(schedule.configurations[0], outlook, 0)
    assert cost == pytest.approx(ALL_SHED_PER_HOUR + 50 * 4 * 80, rel=1e-3)
