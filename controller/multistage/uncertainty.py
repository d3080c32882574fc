"""The uncertainty set (41) of one stage."""

import itertools
from dataclasses import dataclass

import numpy as np

from controller.multistage.stage import Columns, Vector


@dataclass(frozen=True, eq=False)
class BudgetSet:
    """The points `centre + scale * step` between `low` and `high`.

    No step is larger than `bound`, and within each of `groups` their sizes add up to at most `budget`.
    """

    centre: Vector
    scale: Vector
    low: Vector
    high: Vector
    groups: tuple[Columns, ...]
    budget: float
    bound: float

    def furthest(self, direction: Vector) -> Vector:
        """Return a point that maximises `direction @ point`: each budget goes to the axes that pay most."""
        room = np.where(direction > 0, self.high - self.centre, self.centre - self.low)
        longest = np.minimum(self.bound, np.divide(room, self.scale, np.zeros(len(room)), where=self.scale > 0))
        step = np.zeros(len(room))
        for group in self.groups:
            order = group[np.argsort(-np.abs(direction * self.scale)[group], kind="stable")]
            step[order] = np.diff(np.minimum(np.cumsum(longest[order]), self.budget), prepend=0)
        return self.centre + self.scale * np.where(direction > 0, step, -step)

    def vertices(self) -> Vector:
        """Return every vertex, one in each row."""
        step = np.zeros((1, len(self.centre)))
        for group in self.groups:
            own = self._group_vertices(group)
            step = np.repeat(step, len(own), axis=0)
            step[:, group] = np.tile(own, (len(step) // len(own), 1))
        return self.centre + self.scale * step

    def _group_vertices(self, group: Columns) -> Vector:
        """Each axis is at an end of its range, unless the budget has run out; then one may be part of the way."""
        scale = self.scale[group]
        room = np.array([self.low - self.centre, self.high - self.centre])[:, group]
        ends = np.clip(np.divide(room, scale, np.zeros_like(room), where=scale > 0), -self.bound, self.bound).T
        found = set()
        for choice in itertools.product(*({low, 0.0, high} for low, high in ends)):
            left = self.budget - sum(map(abs, choice))
            if left < -1e-12:
                continue
            if left <= 1e-12 or all(step in pair for step, pair in zip(choice, ends, strict=True)):
                found.add(choice)
            for axis, end in ((axis, end) for axis, pair in enumerate(ends) for end in pair if not choice[axis]):
                if 1e-12 < left < abs(end):
                    found.add((*choice[:axis], np.sign(end) * left, *choice[axis + 1 :]))
        return np.array(sorted(found)).reshape(len(found), len(group))

    def sample(self, random: np.random.Generator) -> Vector:
        """Return a Gaussian point, pulled into the set."""
        step = np.clip(random.standard_normal(len(self.centre)), -self.bound, self.bound)
        for group in self.groups:
            if (used := np.abs(step[group]).sum()) > self.budget:
                step[group] *= self.budget / used
        return np.clip(self.centre + self.scale * step, self.low, self.high)
