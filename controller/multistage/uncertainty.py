"""The uncertainty set (41) of one stage, a budget polytope, and its vertices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from controller.multistage.stage import Columns, Vector

_SPENT = 1e-12
_TIGHT = 1e-9
_DETOUR = 3
"""A polytope that is partly cut may have this many times the vertices allowed to the final one."""


class TooManyVerticesError(Exception):
    """The enumeration passed its limit, and was given up."""


@dataclass(frozen=True, eq=False)
class TurnedGroup:
    """Coordinates that move together, along axes of their own such as principal components."""

    columns: Columns
    axes: Vector
    """By coordinate and axis: the move that a step of 1 makes. The axes are linearly independent."""
    moves: Vector
    """By vertex and coordinate: the move from the centre."""

    def furthest(self, direction: Vector) -> Vector:
        best: Vector = self.moves[np.argmax(self.moves @ direction)]
        return best


@dataclass(frozen=True, eq=False)
class BudgetSet:
    """The points `centre + scale * step` between `low` and `high`.

    No step is larger than `bound`, and within each of `groups` their sizes add up to at most `budget`. Each of
    `turned` is a further group under the same limits, whose steps go along its own axes.
    """

    centre: Vector
    scale: Vector
    low: Vector
    high: Vector
    groups: tuple[Columns, ...]
    budget: float
    bound: float
    turned: tuple[TurnedGroup, ...] = ()

    def furthest(self, direction: Vector) -> Vector:
        """Return a point that maximises `direction @ point`: each budget goes to the axes that pay most."""
        room = np.where(direction > 0, self.high - self.centre, self.centre - self.low)
        longest = np.minimum(self.bound, np.divide(room, self.scale, np.zeros(len(room)), where=self.scale > 0))
        step = np.zeros(len(room))
        for group in self.groups:
            order = group[np.argsort(-np.abs(direction * self.scale)[group], kind="stable")]
            spent = np.minimum(longest[order].cumsum(), self.budget)
            step[order] = spent
            step[order[1:]] -= spent[:-1]
        point = self.centre + self.scale * np.where(direction > 0, step, -step)
        for each in self.turned:
            point[each.columns] += each.furthest(direction[each.columns])
        return self._within_limits(point)

    def vertices(self) -> Vector:
        """Return every vertex, one in each row."""
        step = np.zeros((1, len(self.centre)))
        for group in self.groups:
            own = self.group_vertices(group)
            step = np.repeat(step, len(own), axis=0)
            step[:, group] = np.tile(own, (len(step) // len(own), 1))
        points = self.centre + self.scale * step
        for each in self.turned:
            points = np.repeat(points, len(each.moves), axis=0)
            points[:, each.columns] += np.tile(each.moves, (len(points) // len(each.moves), 1))
        return self._within_limits(points)

    def _within_limits(self, points: Vector) -> Vector:
        """A vertex found by cutting lies on its limit only up to rounding."""
        return np.clip(points, self.low, self.high) if self.turned else points

    def group_vertices(self, group: Columns, most: float = math.inf) -> Vector:
        """Return the steps to the vertices of one group. Raises `TooManyVerticesError` if they are more than `most`."""
        scale = self.scale[group]
        room = np.array([self.low - self.centre, self.high - self.centre])[:, group]
        ends = np.clip(np.divide(room, scale, np.zeros_like(room), where=scale > 0), -self.bound, self.bound).T
        return budget_vertices(ends, self.budget, most)

    def sample(self, random: np.random.Generator) -> Vector:
        """Return a Gaussian point, pulled into the set."""
        step = np.clip(random.standard_normal(len(self.centre)), -self.bound, self.bound)
        for group in self.groups:
            if (used := np.abs(step[group]).sum()) > self.budget:
                step[group] *= self.budget / used
        point = self.centre + self.scale * step
        for each in self.turned:
            point[each.columns] += self._turned_sample(each, random)
        return np.clip(point, self.low, self.high)

    def _turned_sample(self, group: TurnedGroup, random: np.random.Generator) -> Vector:
        step = np.clip(random.standard_normal(group.axes.shape[1]), -self.bound, self.bound)
        if (used := np.abs(step).sum()) > self.budget:
            step *= self.budget / used
        move: Vector = group.axes @ step
        room = np.where(move > 0, (self.high - self.centre)[group.columns], (self.low - self.centre)[group.columns])
        share = float(np.divide(room, move, np.ones(len(move)), where=move != 0).min(initial=1))
        if share == 1:
            return move
        # Clipping could leave the set, and shrinking alone ends at the centre whenever that lies on a limit.
        weight = (1 - share) * random.random()
        inside: Vector = (1 - weight) * share * move + weight * group.furthest(move)
        return inside

    def with_turned(self, columns: Columns, axes: Vector, most: float = math.inf) -> "BudgetSet":
        """Return the product with a group that moves `columns` along `axes`. Their `scale` must be 0.

        Raises `TooManyVerticesError` if the group has more than `most` vertices.
        """
        room = np.concatenate([(self.high - self.centre)[columns], (self.centre - self.low)[columns]])
        limited = np.isfinite(room)
        normals, room = np.vstack([axes, -axes])[limited], room[limited]
        if (np.count_nonzero(axes, axis=1) <= 1).all():
            # Each limit then bounds one step, and nothing has to be cut.
            reach = np.divide(room[:, None], np.abs(normals), np.full(normals.shape, np.inf), where=normals != 0)
            ends = [sign * reach.min(axis=0, initial=self.bound, where=sign * normals > 0) for sign in (-1, 1)]
            steps = budget_vertices(np.column_stack(ends), self.budget, most)
        else:
            steps = cut_vertices(normals, room, self.budget, self.bound, most)
        return replace(self, turned=(*self.turned, TurnedGroup(columns, axes, steps @ axes.T)))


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
