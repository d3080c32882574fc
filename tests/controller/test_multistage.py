"""The algorithm on plain matrices, against SciPy's solver on the whole tree."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, milp
from scipy.sparse import csr_array

from controller.multistage.passes import Trainer
from controller.multistage.program import Program, SolveError
from controller.multistage.stage import Stage, chain, steady
from controller.multistage.uncertainty import BudgetSet

STOCK, LEFT, BOUGHT, LACKING, DUMPED, DEMAND = range(6)


def inventory(price, most_bought=4.0):
    """left = stock + bought + lacking - dumped - demand; keeping costs 1, lacking 20 and dumping 3."""
    return Stage(
        cost=np.array([0, 1, price, 20, 3, 0.0]),
        matrix=csr_array(np.array([[1, -1, 1, 1, -1, -1.0]])),
        row_low=np.zeros(1),
        row_high=np.zeros(1),
        low=np.zeros(6),
        high=np.array([6, 6, most_bought, np.inf, np.inf, np.inf]),
        integer=np.zeros(6, bool),
        incoming=np.array([STOCK]),
        outgoing=np.array([LEFT]),
        uncertain=np.array([DEMAND]),
    )


def interval(centre, radius):
    return BudgetSet(np.array([centre]), np.array([radius]), np.zeros(1), np.full(1, np.inf), (np.array([0]),), 1, 1)


def whole_tree(prices, demands):
    """The min-max cost, with a decision at every node and one bound over all leaves."""
    nodes = [path for depth in range(1, len(prices) + 1) for path in itertools.product(*demands[:depth])]
    column = {node: 4 * number for number, node in enumerate(nodes)}
    balances, leaves = np.zeros((len(nodes), 4 * len(nodes) + 1)), []
    for row, node in enumerate(nodes):
        balances[row, column[node] : column[node] + 4] = [-1, 1, 1, -1]
        if node[:-1]:
            balances[row, column[node[:-1]]] = 1
        if len(node) == len(prices):
            leaves.append(np.append(np.zeros(4 * len(nodes)), -1))
            for depth, price in enumerate(prices, start=1):
                leaves[-1][column[node[:depth]] : column[node[:depth]] + 4] = [1, price, 20, 3]
    bounds = [(0, 6), (0, 4), (0, None), (0, None)] * len(nodes) + [(None, None)]
    worst = np.append(np.zeros(4 * len(nodes)), 1)
    return linprog(worst, leaves, np.zeros(len(leaves)), balances, [node[-1] for node in nodes], bounds).fun


@pytest.mark.parametrize("seeded", [0, 2])
@pytest.mark.parametrize("case", range(6))
def test_the_lower_bound_rises_to_the_value_of_the_whole_tree_and_never_passes_it(case, seeded):
    random = np.random.default_rng(case)
    prices, centres = random.uniform(1, 10, 5), random.uniform(2, 6, 5)
    exact = whole_tree(prices, [[centres[0]], *([centre - 2, centre + 2] for centre in centres[1:])])
    trainer = Trainer(list(map(inventory, prices)), [interval(centre, 2) for centre in centres], np.zeros(1))
    trainer.seed(seeded)
    bounds = np.array([trainer.run_pass() for _ in range(24)])
    assert (np.diff(bounds) >= -1e-6).all()
    assert bounds.max() <= exact + 1e-6
    assert bounds[-1] == pytest.approx(exact)


def budget_set(random):
    centre = random.uniform(0, 10, 6)
    groups = (np.arange(4), np.arange(4, 6))
    return BudgetSet(centre, centre * random.uniform(0, 1, 6), np.zeros(6), np.full(6, 10.0), groups, 2, 1.5)


@pytest.mark.parametrize("case", range(10))
def test_the_furthest_point_of_a_set_is_that_of_a_linear_program(case):
    random = np.random.default_rng(case)
    points, direction = budget_set(random), random.standard_normal(6)
    moves = np.hstack([np.diag(points.scale), -np.diag(points.scale)])
    budgets = [np.tile(np.isin(range(6), group), 2) for group in points.groups]
    limits = [*(points.high - points.centre), *points.centre, 2, 2]
    best = linprog(-direction @ moves, np.vstack([moves, -moves, budgets]), limits, bounds=(0, 1.5))
    assert direction @ (points.furthest(direction) - points.centre) == pytest.approx(-best.fun)


def test_samples_lie_in_the_set():
    random = np.random.default_rng(0)
    points = budget_set(random)
    samples = np.array([points.sample(random) for _ in range(200)])
    steps = np.abs(samples - points.centre) / points.scale
    assert 0 <= samples.min() <= samples.max() <= 10
    assert steps.max() <= 1.5 + 1e-9
    assert max(steps[:, group].sum(axis=1).max() for group in points.groups) == pytest.approx(2)


@pytest.mark.parametrize("case", range(5))
def test_substituting_columns_keeps_the_optimum(case):
    random = np.random.default_rng(case)
    matrix = random.standard_normal((12, 8)) * (random.random((12, 8)) < 0.35)
    inside, none = random.uniform(-1, 1, 8), np.zeros(0, np.intp)
    rows = (matrix @ inside - random.random(12), matrix @ inside + random.random(12))
    bounds = (np.full(8, -3.0), np.full(8, 3.0))
    stage = Stage(random.standard_normal(8), csr_array(matrix), *rows, *bounds, np.zeros(8, bool), none, none, none)
    fixed, smaller = (change(np.arange(4), inside[:4]) for change in (stage.fixed, stage.substituted))
    expected = milp(stage.cost, constraints=LinearConstraint(matrix, *rows), bounds=(fixed.low, fixed.high)).fun
    assert Program(smaller, "it").solve().value == pytest.approx(expected)
    assert len(smaller.row_low) < 12


def test_a_chain_buys_ahead_of_a_dear_stage():
    whole = chain([inventory(2), inventory(10)])
    whole = whole.fixed(whole.incoming, 0).fixed(whole.uncertain, [1, 5])
    assert Program(whole, "it").solve().value == pytest.approx(4 * 2 + 3 * 1 + 2 * 10)


def test_a_steady_stage_cannot_live_on_its_stock():
    stage = inventory(2).fixed(np.array([DEMAND]), 3)
    assert Program(stage, "it").solve().value == pytest.approx(0)
    assert Program(steady(stage), "it").solve().value == pytest.approx(3 * 2)


def test_a_failed_solve_names_the_problem_and_the_status():
    impossible = inventory(2).fixed(np.arange(6), [0, 0, 0, 0, 0, 1])
    with pytest.raises(SolveError, match="stage 7: Infeasible"):
        Program(impossible, "stage 7").solve()
