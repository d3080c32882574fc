"""Upper estimates of the cost-to-go: the approximate convex hull (49)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controller.multistage.stage import LpBuilder, Stage, Vector

RHO = 2.0
"""(50): a guessed slope is this multiple of the steepest that a cut has shown."""


@dataclass(frozen=True, eq=False)
class LipschitzBounds:
    """The most that the cost-to-go rises when a state goes `up` or `down` by one; 0 in a free direction."""

    up: Vector
    down: Vector


@dataclass(frozen=True, eq=False)
class Hull:
    """The worst-case cost-to-go after a stage is at most `values` at the states in the rows of `points`.

    That cost is convex, so at a mix of the points it is at most the same mix of the values.
    """

    points: Vector
    values: Vector

    @classmethod
    def none(cls, states: int) -> "Hull":
        return cls(np.zeros((0, states)), np.zeros(0))

    def adding(self, point: Vector, value: float) -> "Hull":
        """Return the hull with one more point. A point that is already there keeps the lower of its values."""
        same = (self.points == point).all(axis=1)
        lowest = self.values[same].min(initial=value)
        return Hull(np.vstack([self.points[~same], point]), np.append(self.values[~same], lowest))


def with_hull(stage: Stage, hull: Hull, slopes: LipschitzBounds) -> Stage:
    """Return the stage as an LP that also pays the hull's estimate of the cost-to-go. The new columns come last.

    The outgoing state is a mix of the hull's points, and whatever it differs by is charged at the `slopes`.
    """
    lp, each = LpBuilder(stage), sparse.eye_array(len(stage.outgoing))
    costs = hull.values, slopes.up, slopes.down
    shares, above, below = added = [lp.columns(len(cost), 0) for cost in costs]
    lp.charge(np.concatenate(costs), np.concatenate(added))
    lp.rows([(each, stage.outgoing), (-hull.points.T, shares), (-each, above), (each, below)], 0, 0)
    lp.rows([(np.ones((1, len(shares))), shares)], 1, 1)
    return lp.stage()
