"""The vertices of a budget polytope: steps within a range on each axis, whose sizes add up to at most a budget."""

import math
from collections.abc import Iterator

import numpy as np

from controller.multistage.stage import Vector

_SPENT = 1e-12
_TIGHT = 1e-9
_DETOUR = 3
"""A polytope that is partly cut may have this many times the vertices allowed to the final one."""


class TooManyVerticesError(Exception):
    """The enumeration passed its limit, and was given up."""


def budget_vertices(ends: Vector, budget: float, most: float = math.inf) -> Vector:
    """Return the vertices in rows. `ends` gives each axis its lowest and highest step, which enclose 0.

    Each axis is at an end of its range, unless the budget has run out; then one may be part of the way.
    """
    pairs = [(float(low), float(high)) for low, high in ends]
    found = set()
    for choice in _choices(pairs, budget):
        left = budget - sum(map(abs, choice))
        if left <= _SPENT or all(step in pair for step, pair in zip(choice, pairs, strict=True)):
            found.add(choice)
        for axis, end in ((axis, end) for axis, pair in enumerate(pairs) for end in pair if not choice[axis]):
            if _SPENT < left < abs(end):
                found.add((*choice[:axis], math.copysign(left, end), *choice[axis + 1 :]))
        if len(found) > most:
            raise TooManyVerticesError
    return np.array(sorted(found)).reshape(len(found), len(pairs))


def _choices(pairs: list[tuple[float, float]], budget: float) -> Iterator[tuple[float, ...]]:
    """Put each axis at an end or at 0. Choices that lead to no vertex are dropped early, since they are most of 3ⁿ."""
    longest = [max(-low, high) for low, high in pairs]
    ahead = np.append(np.cumsum(longest[::-1])[::-1], 0).tolist()
    stack: list[tuple[tuple[float, ...], float, float, bool]] = [((), budget, 0.0, False)]
    while stack:
        choice, left, passed_over, midway = stack.pop()
        axis = len(choice)
        if left < -_SPENT or (midway and left > ahead[axis] + passed_over + _TIGHT):
            continue
        if axis == len(pairs):
            yield choice
            continue
        low, high = pairs[axis]
        for step in {low, 0.0, high}:
            if step:
                stack.append(((*choice, step), left - abs(step), passed_over, midway))
            else:
                stack.append(((*choice, step), left, max(passed_over, longest[axis]), midway or low < 0 < high))


def cut_vertices(normals: Vector, limits: Vector, budget: float, bound: float, most: float = math.inf) -> Vector:
    """Return the vertices of the steps within `budget` and `bound` for which `normals @ step <= limits`.

    The limits are not negative. This is the double description method: each plane in turn removes the vertices beyond
    it, and adds one on each edge that it crosses. The result may be flat, or a single point.
    """
    steps = budget_vertices(np.tile([-bound, bound], (normals.shape[1], 1)), budget, most)
    lengths = np.linalg.norm(normals, axis=1)
    planes = np.zeros((0, normals.shape[1] + 1))
    for plane in np.column_stack([normals, limits])[lengths > 0] / lengths[lengths > 0, None]:
        excess = steps @ plane[:-1] - plane[-1]
        inside, beyond = excess < -_TIGHT, excess > _TIGHT
        if not beyond.any():
            continue
        start, end = _edges(steps[inside], steps[beyond], planes, budget, bound)
        share = (excess[inside][start] / (excess[inside][start] - excess[beyond][end]))[:, None]
        steps = np.vstack([steps[~beyond], (1 - share) * steps[inside][start] + share * steps[beyond][end]])
        planes = np.vstack([planes, plane])
        if len(steps) > _DETOUR * most:
            raise TooManyVerticesError
    if len(steps) > most:
        raise TooManyVerticesError
    return steps


def _edges(first: Vector, second: Vector, planes: Vector, budget: float, bound: float) -> tuple[list[int], list[int]]:
    """Return the pairs of vertices whose common constraints leave them one direction to move in.

    The budget has 2ⁿ facets, which are never listed: those through both vertices amount to one equation, and to holding
    at 0 the axes on which both are 0.
    """

    def marks(steps: Vector) -> list[Vector]:
        flags = (
            np.abs(steps).sum(axis=1, keepdims=True) > budget - _TIGHT,
            np.abs(steps) <= _TIGHT,
            np.hstack([steps, -steps]) > bound - _TIGHT,
            steps @ planes[:, :-1].T > planes[:, -1] - _TIGHT,
        )
        return [each.astype(float) for each in flags]

    axes = first.shape[1]
    spent, zeros, bounds, tight = (ours @ theirs.T for ours, theirs in zip(marks(first), marks(second), strict=True))
    opposed = np.hstack([first > _TIGHT, first < -_TIGHT]) @ np.hstack([second < -_TIGHT, second > _TIGHT]).T
    spent = spent * ~opposed
    start, end = np.nonzero(spent * (1 + zeros) + bounds + tight >= axes - 1)
    if not len(start):
        return [], []
    on_budget = spent[start, end][:, None] > 0
    _, zero, at_bound, on_plane = (
        ours[start] * theirs[end] > 0 for ours, theirs in zip(marks(first), marks(second), strict=True)
    )
    free = ~(at_bound[:, :axes] | at_bound[:, axes:] | (on_budget & zero))
    signs = on_budget * np.sign(first[start] + second[end])
    equations = np.concatenate([signs[:, None], on_plane[:, :, None] * planes[:, :-1]], axis=1) * free[:, None]
    is_edge = free.sum(axis=1) - np.linalg.matrix_rank(equations, tol=_TIGHT) <= 1
    return start[is_edge].tolist(), end[is_edge].tolist()
