"""Upper estimates of the cost to come: the approximate convex hull (49)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from controller.multistage.stage import Stage, Vector

RHO = 2.0
"""(50): a guessed slope is this multiple of the steepest that a cut has shown."""


@dataclass(frozen=True, eq=False)
class LipschitzBounds:
    """The most that the cost to come rises when a state goes `up` or `down` by one; 0 in a free direction."""

    up: Vector
    down: Vector


@dataclass(frozen=True, eq=False)
class Hull:
    """The worst-case cost after a stage is at most `values` at the states in the rows of `points`.

    As that cost is convex, it is also at most any mix of them, plus the slopes for the rest of the way.
    """

    points: Vector
    values: Vector

    @classmethod
    def none(cls, states: int) -> "Hull":
        return cls(np.zeros((0, states)), np.zeros(0))

    def adding(self, point: Vector, value: float) -> "Hull":
        """A point that is already there keeps the lower of its values."""
        same = (self.points == point).all(axis=1)
        lowest = self.values[same].min(initial=value)
        return Hull(np.vstack([self.points[~same], point]), np.append(self.values[~same], lowest))


def with_hull(stage: Stage, hull: Hull, slopes: LipschitzBounds) -> Stage:
    """Return the stage with the hull's estimate in its cost. The new columns come last."""
    states, width = len(stage.outgoing), len(stage.cost)
    outgoing = sparse.csr_array((np.ones(states), (np.arange(states), stage.outgoing)), shape=(states, width))
    identity, added = sparse.eye_array(states), len(hull.values) + 2 * states
    blocks: Any = [
        [stage.matrix, None, None, None],
        [outgoing, sparse.csr_array(-hull.points.T), -identity, identity],
        [None, sparse.csr_array(np.ones((1, len(hull.values)))), None, None],
    ]
    totals = np.append(np.zeros(states), 1)
    return replace(
        stage,
        cost=np.concatenate([stage.cost, hull.values, slopes.up, slopes.down]),
        matrix=sparse.csr_array(sparse.block_array(blocks, format="csr")),
        row_low=np.append(stage.row_low, totals),
        row_high=np.append(stage.row_high, totals),
        low=np.append(stage.low, np.zeros(added)),
        high=np.append(stage.high, np.full(added, np.inf)),
        integer=np.append(stage.integer, np.zeros(added, bool)),
    )
