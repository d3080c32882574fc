"""The bounds with a tank and a battery, against the whole tree and against a MILP of their definitions."""

from dataclasses import replace

import numpy as np
import pytest

from controller.interface import silent
from controller.methods import affine, sddip
from controller.methods.rddp import bounds
from controller.methods.rddp.bounds import BoundSearch
from controller.methods.rddp.training import Training
from controller.model.stage import StageModel
from controller.multistage import seeds
from controller.multistage.program import Program
from controller.multistage.stage import chain
from controller.planning.day_ahead import plan_day
from controller.planning.training import Terms
from scenarios.errors import InputWarning
from tests.controller.one_bus import true_cost
from tests.controller.whole_tree import whole_tree
from tests.outages import as_if_too_long, at, battery, diesel, outage
from tests.simulators.days import renewable

pytestmark = pytest.mark.filterwarnings("ignore:in its worst case the plan cannot keep")
KEPT = 40
"""The most, in $, that the one kWh is worth which a plan leaves in a tank."""
WEATHER = {"renewable_std": 0.2}


def generated(folder, number, periods=4):
    """Return a scenario, and by period the chance that its outage lasts. Odd cases end at random."""
    random = np.random.default_rng(number)
    least_kw, idle_l = int(random.choice([0, 100])), int(random.choice([0, 10]))
    limits = {"p_min_kw": least_kw, "idle_l_per_hour": idle_l, "ramp_kw_per_period": int(random.integers(150, 500))}
    events = [at(2, "refuel", "diesel1", fuel_l=int(random.integers(20, 90)), announced=True)] * (number % 3 == 0)
    events += [at((2, periods + 1), "substation_return")] * (number % 2)
    scenario = outage(
        folder,
        periods,
        grid={"load_profile": random.uniform(0.7, 1.2, periods).round(2).tolist()},
        planning={"training_passes": 1},
        generators=[diesel(int(periods * random.integers(60, 130)), initial_kw=200, **limits)],
        batteries=[battery(600, initial_kwh=int(random.integers(100, 600)), min_kwh=50, charge_efficiency=0.9)],
        renewables=[renewable(3, int(random.integers(100, 400)), forecast=0.6)],
        uncertainty={"renewable_std": 0.3},
        costs={"fuel_per_l": float(random.choice([0, 1.5]))},
        events=events,
    )
    return scenario, 1 - number % 2 * (np.arange(periods) - 1).clip(0) / periods


def bounded(scenario, terms=None):
    training = Training(scenario, terms)
    return training.trainer, BoundSearch(training, gap=1e-6).run(training.run())


def outcomes_kw(trainer):
    return [trainer.sets[0].centre[:1], *(np.unique(each.vertices()[:, 0]) for each in trainer.sets[1:])]


@pytest.mark.parametrize("number", [0, 3, 5, 12])
def test_the_bounds_enclose_the_whole_tree_and_close_on_it(tmp_path, number):
    (scenario, weights), logged = generated(tmp_path, number), []
    trainer, policy = bounded(scenario, Terms(log=lambda *row: logged.append(row)))
    exact, report = whole_tree(trainer.stages, trainer.sets, StageModel(scenario).initial_state()), policy.report
    assert all(lower - 0.01 <= exact <= (upper or np.inf) + 0.01 for _, lower, upper in logged)
    assert (report.lower_bound, report.upper_bound, report.certified) == (*[pytest.approx(exact, abs=0.1)] * 2, True)
    assert report.lower_bound_all_topologies <= exact + 0.01
    running_throughout = true_cost(scenario, outcomes_kw(trainer), weights)
    if all(each.committed[0] for each in policy.schedule.configurations):
        assert running_throughout - 0.01 <= exact <= running_throughout + KEPT
    else:
        assert exact < running_throughout


@pytest.mark.parametrize("number", [0, 3])
def test_the_bounds_of_a_long_run_hold_though_they_are_found_in_windows(tmp_path, monkeypatch, number):
    as_if_too_long(monkeypatch)
    training = Training(scenario := generated(tmp_path, number, periods=6)[0])
    monkeypatch.setattr(bounds, "_DEFAULT_SOLVES", 0)
    report = BoundSearch(training).run(training.run()).report
    exact = whole_tree(training.trainer.stages, training.trainer.sets, StageModel(scenario).initial_state())
    assert max(report.lower_bound, report.lower_bound_all_topologies) - 0.01 <= exact <= report.upper_bound + 0.01
    assert report.certified


def test_no_change_of_a_stock_or_an_output_costs_more_than_its_lipschitz_bound(tmp_path):
    model, random = StageModel(generated(tmp_path, 0)[0]), np.random.default_rng(0)
    _, *later = plan_day(model, silent).stages(model)
    slopes, program = model.lipschitz_bounds(len(later)), Program(rest := chain(later), "the rest")
    least, most = rest.low[rest.incoming], rest.high[rest.incoming].clip(max=1000)

    def cost(state):
        program.fix(rest.incoming, state)
        return program.value()

    for state in least + (most - least) * random.choice([0, 0.001, 0.02, 0.5, 1], (20, len(most))):
        for index, entry in enumerate(np.eye(len(state))):
            for end, slope in ((most, slopes.up), (least, slopes.down)):
                step = np.clip(end[index] - state[index], -5, 5)
                assert cost(state + step * entry) - cost(state) <= slope[index] * abs(step) + 0.01


def test_every_cut_from_priced_blocks_lies_under_the_cost_to_go(tmp_path, monkeypatch):
    as_if_too_long(monkeypatch)
    model, random = StageModel(generated(tmp_path, 3, periods=6)[0]), np.random.default_rng(0)
    day, sets = plan_day(model, silent), list(map(model.uncertainty, range(6)))
    stages, prices = day.stages(model), model.weights[:, None] * day.schedule.stock_prices
    centres = [each.centre for each in sets]
    cuts, _ = seeds.priced_blocks(stages, sets, centres, model.initial_state(), model.stocks, prices)
    for period, own in enumerate(cuts[:-1]):
        assert len(own.intercepts)
        # The first stage of a tree is taken at its centre, so one that hands on a given state goes before the rest.
        stage = stages[period]
        idle = replace(stage, cost=0 * stage.cost, row_low=stage.row_low - np.inf, row_high=stage.row_high + np.inf)
        for state in random.uniform([100, 0, 50], [500, 500, 600], (2, 3)):
            tree = [idle.fixed(stage.outgoing, state), *stages[period + 1 :]]
            assert own.at(state) <= whole_tree(tree, sets[period:], state) + 0.01


@pytest.mark.parametrize(
    ("bus", "forecast", "start_kwh", "load"),
    [(2, 0.8, 500, 1.0), (2, [0.1, 0, 0.8, 0.1], 0, [0.3, 2, 1, 1]), (4, [0.32, 0.08, 0.32, 0.12], 500, 1.0)],
    ids=["full", "charged-before-a-surplus", "congested"],
)
def test_with_a_surplus_no_plan_goes_both_ways_and_the_upper_bound_holds(tmp_path, bus, forecast, start_kwh, load):
    scenario = outage(
        tmp_path,
        4,
        {"load_profile": load},
        loads={1: 0, 2: 400, 3: 600, 4: 0},
        lines=[(1, 2), (2, 3), (3, 4, 1e-5, 1e-5, 300)],
        generators=[diesel(500 if start_kwh else 3000)],
        batteries=[battery(500, bus, initial_kwh=start_kwh)],
        renewables=[renewable(bus, 2000, forecast=forecast)],
        uncertainty=WEATHER,
    )
    with pytest.warns(InputWarning, match="lower bound may lie above the true cost"):
        trainer, policy = bounded(scenario)
    model, line_kw = StageModel(scenario), 300 if bus == 4 else np.inf
    assert all(values[model.named("discharge_kw", "charge_kw")].min() < 1e-4 for values in trainer.worst_path())
    assert policy.report.certified
    exact = true_cost(scenario, outcomes_kw(trainer), line_kw=line_kw)
    assert policy.report.lower_bound_all_topologies - KEPT <= exact <= policy.report.upper_bound + 0.01
    # With foresight, the plan's cost and the bound over all topologies enclose the best that the day allows.
    day = np.array([each.centre for each in trainer.sets])
    exact, knowing = true_cost(scenario, day[:, :1], line_kw=line_kw), StageModel(scenario, day=day)
    assert policy.cost_over_all_topologies(knowing, day) - KEPT <= exact <= policy.cost_with_foresight(knowing) + 0.01


@pytest.mark.parametrize(
    "train",
    [
        lambda scenario: bounded(scenario)[1],
        lambda scenario: affine.train(scenario, affine.AffineOptions(), Terms()),
        lambda scenario: sddip.train(scenario, sddip.SddipOptions(), Terms()),
    ],
    ids=["rddp", "affine", "sddip"],
)
def test_a_bound_that_burns_a_generators_excess_in_a_full_battery_is_not_certified(tmp_path, train):
    slow = diesel(3000, initial_kw=1000, ramp_kw_per_period=300)
    scenario = outage(tmp_path, 2, {"load_profile": 0.68}, generators=[slow], batteries=[battery(500)])
    with pytest.warns(InputWarning, match="charging and discharging a battery at once"):
        report = train(scenario).report
    # It gives at least 700 kW to a load of 680, so a true plan pays a penalty for 20 kWh.
    assert report.upper_bound < true_cost(scenario, [[0], [0]]) == pytest.approx(20 * 4000)
    assert not report.certified
