"""The uncertainty set (41) of one stage."""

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

    def sample(self, random: np.random.Generator) -> Vector:
        """Return a Gaussian point, pulled into the set."""
        step = np.clip(random.standard_normal(len(self.centre)), -self.bound, self.bound)
        for group in self.groups:
            if (used := np.abs(step[group]).sum()) > self.budget:
                step[group] *= self.budget / used
        return np.clip(self.centre + self.scale * step, self.low, self.high)
