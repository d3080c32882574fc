"""Both bounds on plain MILP stages, against theory and SciPy's solver on the whole tree."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from controller.multistage.bounds import relative_gap
from controller.multistage.integer_bounds import cover
from controller.multistage.integer_cuts import Digits
from controller.multistage.integer_passes import IntegerTrainer
from controller.multistage.stage import Stage
from controller.multistage.uncertainty import BudgetSet
from tests.controller.whole_tree import whole_tree

GAP = 1e-3
INF = np.inf


def stage_of(columns, rows, incoming, outgoing, uncertain):
    """`columns` maps a name to (cost, high, whole); a row is (low, factors by name, high)."""
    names, (cost, high, whole) = list(columns), np.array(list(columns.values()), float).T
    matrix = csr_array(np.array([[factors.get(name, 0.0) for name in names] for _, factors, _ in rows], float))
    limits = (np.array([row[end] for row in rows], float) for end in (0, 2))
    places = (np.array([names.index(name) for name in each], np.intp) for each in (incoming, outgoing, uncertain))
    return Stage(cost, matrix, *limits, np.zeros(len(names)), high, whole > 0, *places)


def plant(price, standing, least):
    """A plant with a store. It makes `least` to 6 while on, and may be switched as often as operations are left.

    A unit lacking costs 20 and one dumped nothing, so more demand never costs less, and a vertex is the worst case.
    """
    columns = {"stock": (0, 4, 0), "was_on": (0, 1, 0), "operations": (0, 2, 0), "demand": (0, INF, 0)}
    columns |= {"kept": (1, 4, 0), "on": (standing, 1, 1), "left": (0, 2, 1)}
    columns |= {"made": (price, 6, 0), "lacking": (20, INF, 0), "dumped": (0, INF, 0)}
    rows = [
        (0, {"stock": 1, "made": 1, "lacking": 1, "dumped": -1, "demand": -1, "kept": -1}, 0),
        (0, {"made": 1, "on": -least}, INF),
        (0, {"made": -1, "on": 6}, INF),
        *((0, {"operations": 1, "left": -1, "on": sign, "was_on": -sign}, INF) for sign in (1, -1)),
    ]
    return stage_of(columns, rows, ["stock", "was_on", "operations"], ["kept", "on", "left"], ["demand"])


def interval(centre, radius):
    return BudgetSet(np.array([centre]), np.array([radius]), np.zeros(1), np.full(1, INF), (np.array([0]),), 1, 1)


def bounds(stages, sets, initial, slope, lagrangian):
    """Return both bounds after each pass."""
    slopes = np.full((len(stages), 2, len(initial)), slope)
    trainer = IntegerTrainer(stages, sets, np.array(initial, float), slopes, lagrangian=lagrangian, gap=GAP)
    history = []
    while not trainer.stalled and relative_gap(trainer.lower_bound, trainer.upper_bound) > GAP:
        trainer.run_pass()
        history.append((trainer.lower_bound, trainer.upper_bound))
        assert len(history) < 200
    return np.array(history).T


@pytest.mark.parametrize("lagrangian", [True, False])
@pytest.mark.parametrize("case", range(6))
def test_the_bounds_enclose_the_whole_tree_and_lagrangian_cuts_close_on_it(case, lagrangian):
    random = np.random.default_rng(case)
    stages = [plant(*random.uniform([1, 5, 1], [6, 30, 4])) for _ in range(3)]
    sets = [interval(*random.uniform([1.5, 0.5], [5, 1.5])) for _ in stages]
    initial = [1, case % 2, 1 + case // 3]
    value = whole_tree(stages, sets, initial)
    lower, upper = bounds(stages, sets, initial, 20.0, lagrangian)
    assert (lower <= value + 1e-4).all()
    assert (upper >= value - 1e-4).all()
    if lagrangian:
        assert (lower[-1], upper[-1]) == pytest.approx((value, value), rel=GAP)


def test_lagrangian_cuts_close_a_gap_that_benders_cuts_cannot():
    """Up to 3 units are needed once. Starting the plant costs 30, and the relaxation pays for half of that."""
    stages, sets = [plant(0, 100, 0), plant(0, 30, 0)], [interval(0, 0), interval(2, 1)]
    assert bounds(stages, sets, [0, 0, 2], 20.0, lagrangian=False)[:, -1] == pytest.approx([15, 30])
    assert bounds(stages, sets, [0, 0, 2], 20.0, lagrangian=True)[:, -1] == pytest.approx([30, 30], rel=GAP)


def test_a_worst_case_inside_the_set_is_found():
    """The cost is the distance from a demand in [0, 3] to 0 or 4, as one likes: 2 at most, but 1 at a vertex."""
    columns = {"before": (0, 1, 0), "after": (0, 1, 0), "demand": (0, INF, 0), "on": (0, 1, 1), "miss": (1, INF, 0)}
    rows = [(0, {"miss": 1, "demand": sign, "on": -4 * sign}, INF) for sign in (1, -1)]
    stages, sets = (
        [stage_of(columns, rows, ["before"], ["after"], ["demand"])] * 2,
        [interval(0, 0), interval(1.5, 1.5)],
    )
    lower, upper = bounds(stages, sets, [0], 0.0, lagrangian=True)
    assert whole_tree(stages, sets, [0]) == pytest.approx(1)
    assert (upper >= 2 - 1e-6).all()
    assert (lower[-1], upper[-1]) == pytest.approx((2, 2), rel=GAP)


def test_cells_are_halved_until_the_cuts_follow_a_cost_that_is_not_convex():
    """A state stays at 1.5 and costs its distance to the nearest of 0, 1, ... 4. The convex envelope of that is 0."""
    columns = {"before": (0, 4, 0), "after": (0, 4, 0), "noise": (0, 0, 0), "nearest": (0, 4, 1), "miss": (1, INF, 0)}
    rows = [(0, {"miss": 1, "before": sign, "nearest": -sign}, INF) for sign in (1, -1)]
    stage = stage_of(columns, [*rows, (0, {"before": 1, "after": -1}, 0)], ["before"], ["after"], ["noise"])
    lower, upper = bounds([stage] * 3, [interval(0, 0)] * 3, [1.5], 2.0, lagrangian=True)
    assert lower[0] == pytest.approx(0.5)
    assert (lower <= 1.5 + 1e-4).all()
    assert (lower[-1], upper[-1]) == pytest.approx((1.5, 1.5), rel=GAP)


def test_a_cover_bounds_the_whole_of_a_square():
    """Each choice costs the distance to its own corner. The middle of the unit square is 1 from all, along the axes."""
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1.0]])
    assert cover(corners, lambda point: np.abs(corners - point).sum(axis=1), 1e-3).value == pytest.approx(1, abs=1e-3)


def test_digits_write_a_count_exactly_and_name_the_cell_of_a_continuous_state():
    digits = Digits(np.zeros(4), np.array([8, 1, 5, INF]), np.array([False, True, True, False]), depth=2)
    assert digits.weights.tolist() == [[0, 0, 0, 4, 2], [0] * 5, [1, 2, 4, 0, 0], [0] * 5]
    blurred = np.array([3.9999999, 0.9999999, 5.0000001, 7.5, 1, 0, 1, 0.9999999, 0])
    assert digits.cleaned(blurred).tolist() == [4, 1, 5, 7.5, 1, 0, 1, 1, 0]
