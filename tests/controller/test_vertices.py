"""Vertices against Qhull and against linear programs."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.distance import cdist, pdist

from controller.multistage.uncertainty import BudgetSet, TooManyVerticesError, budget_vertices, cut_vertices

LIMITS = [(2, 1.5), (1, 1.5), (3, 1), (1.5, 1.5), (9, 1)]


def halfspaces(normals, limits, budget, bound):
    axes = normals.shape[1]
    signs = np.array(list(itertools.product([-1, 1], repeat=axes)))
    rows = np.vstack([normals, signs, np.eye(axes), -np.eye(axes)])
    return rows, np.concatenate([limits, np.full(len(signs), budget), np.full(2 * axes, bound)])


def assert_same_as_qhull(found, rows, limits):
    expected = HalfspaceIntersection(np.column_stack([rows, -limits]), np.zeros(rows.shape[1])).intersections
    distances = cdist(found, expected)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-7
    assert pdist(found).min() > 1e-7


@pytest.mark.parametrize(("budget", "bound"), LIMITS)
@pytest.mark.parametrize("axes", [2, 3, 5])
def test_uneven_ranges_give_the_vertices_of_qhull(axes, budget, bound):
    up, down = np.minimum(np.random.default_rng(axes).uniform(0.1, 2, (2, axes)), bound)
    found = budget_vertices(np.column_stack([-down, up]), budget)
    assert_same_as_qhull(found, *halfspaces(np.vstack([np.eye(axes), -np.eye(axes)]), [*up, *down], budget, bound))


@pytest.mark.parametrize(("budget", "bound"), LIMITS)
@pytest.mark.parametrize("axes", [2, 3, 4, 5])
@pytest.mark.parametrize("through_vertices", [False, True])
def test_a_cut_set_has_the_vertices_of_qhull(axes, budget, bound, through_vertices):
    random = np.random.default_rng(axes)
    normals, limits = random.standard_normal((6, axes)), random.uniform(0.2, 2, 6)
    if through_vertices:
        normals, limits = np.round(normals), np.ceil(2 * limits) / 2
    assert_same_as_qhull(cut_vertices(normals, limits, budget, bound), *halfspaces(normals, limits, budget, bound))


def test_a_set_can_be_cut_down_to_a_line_or_a_point():
    line = cut_vertices(np.array([[1.0, -1], [-1, 1]]), np.zeros(2), 2, 1.5)
    assert np.array(sorted(line.tolist())) == pytest.approx(np.array([[-1, -1], [1, 1]]))
    assert cut_vertices(np.array([[1.0], [-1]]), np.zeros(2), 2, 1.5) == pytest.approx(np.zeros((1, 1)))


def test_many_axes_take_time_by_their_vertices_and_stop_at_the_limit():
    assert len(budget_vertices(np.tile([-1.5, 1.5], (25, 1)), 2)) == 4 * 25 * 24
    with pytest.raises(TooManyVerticesError):
        budget_vertices(np.tile([-1.0, 1], (60, 1)), 70, most=100)


@pytest.mark.parametrize("case", range(6))
def test_a_turned_set_agrees_with_a_linear_program_even_with_its_centre_on_a_limit(case):
    random = np.random.default_rng(case)
    centre, axes = np.minimum(random.uniform(1, 14, 4), 10), 3 * random.standard_normal((4, 3))
    points = BudgetSet(centre, np.zeros(4), np.zeros(4), np.full(4, 10.0), (), 2, 1.5).with_turned(np.arange(4), axes)
    rows, limits = halfspaces(np.vstack([axes, -axes]), [*(10 - centre), *centre], 2, 1.5)
    for direction in random.standard_normal((5, 4)):
        best = direction @ centre - linprog(-direction @ axes, rows, limits, bounds=(None, None)).fun
        assert (direction @ points.furthest(direction), max(points.vertices() @ direction)) == pytest.approx(
            (best, best)
        )
    members = np.vstack([points.vertices(), *(points.sample(random) for _ in range(50))])
    steps = np.linalg.lstsq(axes, (members - centre).T)[0]
    assert centre + (axes @ steps).T == pytest.approx(members)
    assert (rows @ steps - limits[:, None]).max() < 1e-8
    assert 0 <= members.min() <= members.max() <= 10
