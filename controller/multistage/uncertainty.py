"""The uncertainty set (41) of one stage."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.multistage.stage import Columns, Vector
from controller.multistage.vertices import budget_vertices, cut_vertices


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
            step[order] = np.diff(np.minimum(np.cumsum(longest[order]), self.budget), prepend=0)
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
        steps = cut_vertices(np.vstack([axes, -axes])[limited], room[limited], self.budget, self.bound, most)
        return replace(self, turned=(*self.turned, TurnedGroup(columns, axes, steps @ axes.T)))
