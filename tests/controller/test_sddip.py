"""`sddip`, against the whole tree of its lattice solved by SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from controller.methods import sddip
from controller.methods.sddip import SddipOptions
from controller.model.stage import StageModel
from controller.multistage.lattice import LatticeTrainer
from controller.planning.training import Terms
from scenarios.loading import load
from tests.builders import CASES
from tests.controller.test_bounds import small_case


def tree_mean(stages, lattice, initial, first=0, node=0):
    """The least expected cost from a node on, with a copy of a stage for every path that leads to it."""
    copies, level = [(first, node, 1.0, None)], [0]
    for number, step in list(enumerate(lattice.chances))[first:]:
        before = len(copies)
        for parent in level:
            _, own, chance, _ = copies[parent]
            copies += [(number + 1, later, chance * each, parent) for later, each in enumerate(step[own]) if each]
        level = range(before, len(copies))
    own = [stages[number].fixed(stages[number].uncertain, lattice.points[number][at]) for number, at, _, _ in copies]
    own[0] = own[0].fixed(own[0].incoming, initial)
    width, states = len(own[0].cost), len(initial)
    links = sparse.lil_array((states * len(copies), width * len(copies)))
    for place, (*_, parent) in enumerate(copies[1:], start=1):
        rows = states * place + np.arange(states)
        links[rows, width * place + own[0].incoming], links[rows, width * parent + own[0].outgoing] = 1, -1
    low, high, row_low, row_high = (
        np.concatenate([getattr(stage, name) for stage in own]) for name in ("low", "high", "row_low", "row_high")
    )
    rows = [
        LinearConstraint(sparse.block_diag([stage.matrix for stage in own]), row_low, row_high),
        LinearConstraint(links.tocsr(), 0, 0),
    ]
    cost = np.concatenate([chance * stage.cost for (_, _, chance, _), stage in zip(copies, own, strict=True)])
    return milp(cost, constraints=rows, bounds=(low, high)).fun


def problem(scenario, policy):
    model = StageModel(scenario)
    return policy.stages(model), policy.lattice, model.initial_state()


@pytest.mark.parametrize("number", range(6))
def test_the_bounds_enclose_the_trees_expected_cost_at_every_iteration_and_close_on_it(tmp_path, number):
    scenario, logged = small_case(tmp_path, number), []
    policy = sddip.train(scenario, SddipOptions(nodes=5), Terms(log=lambda *row: logged.append(row), gap=1e-7))
    exact, report = tree_mean(*problem(scenario, policy)), policy.report
    rounding = 1e-6 * abs(exact) + 1e-3
    for _, lower, upper in logged:
        assert lower - rounding <= exact <= (np.inf if upper is None else upper + rounding)
    assert (report.lower_bound, report.upper_bound) == pytest.approx((exact, exact), abs=10 * rounding)
    assert (report.certified, report.stopped_by) == (True, "gap")


def test_the_papers_ten_nodes_from_fifty_samples_match_their_tree():
    scenario = load(CASES / "ramp.toml")
    policy = sddip.train(scenario, SddipOptions(), Terms())
    assert [len(points) for points in policy.lattice.points] == [1, 10, 10, 10]
    assert policy.report.lower_bound == pytest.approx(tree_mean(*problem(scenario, policy)), rel=1e-6)


def test_without_uncertainty_it_finds_the_deterministic_optimum():
    report = sddip.train(load(CASES / "ramp.toml", {"uncertainty.renewable_std": 0}), SddipOptions(), Terms()).report
    assert (report.lower_bound, report.upper_bound) == pytest.approx((1120, 1120))


@pytest.mark.parametrize("number", [1, 2])
def test_a_seed_cut_lies_under_the_cost_from_its_node_on(tmp_path, number):
    scenario = small_case(tmp_path, number)
    stages, lattice, initial = problem(scenario, sddip.train(scenario, SddipOptions(nodes=4), Terms()))
    trainer = LatticeTrainer(stages, lattice, initial)
    trainer.seed()
    state = stages[0].state(trainer.forward([0, 0, 0])[0].values)
    seeded = [cuts.at(state) for cuts in trainer.cuts[0]]
    exact = [tree_mean(stages, lattice, state, 1, node) for node in range(4)]
    assert np.all(np.array(seeded) <= np.array(exact) + 1e-4)
    assert np.ptp(seeded) > 0, "each node has a cut of its own"


def test_the_estimate_of_a_poor_policys_cost_agrees_with_its_whole_tree():
    scenario = load(CASES / "ramp.toml")
    trainer = LatticeTrainer(*problem(scenario, sddip.train(scenario, SddipOptions(), Terms(time_limit_seconds=0))))
    trainer.seed()
    lower, exact = trainer.lower_bound(), trainer.expected_cost()
    assert exact > 1.01 * lower
    assert trainer.estimated_cost(2000) - lower == pytest.approx(exact - lower, rel=0.25)


def test_an_estimated_upper_bound_is_not_certified():
    longer = {"time.periods": 12, "grid.load_profile": [0.6, 0.6, 1, 1] * 3, "planning.training_passes": 2}
    report = sddip.train(load(CASES / "ramp.toml", longer), SddipOptions(), Terms()).report
    assert report.certified is False
    assert report.upper_bound >= report.lower_bound


def test_a_time_limit_leaves_one_pass():
    report = sddip.train(load(CASES / "ramp.toml"), SddipOptions(), Terms(time_limit_seconds=0)).report
    assert (report.iterations, report.stopped_by) == (1, "time")
