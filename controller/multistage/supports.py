"""The most that a linear function can gain over a group of an uncertainty set, in a form that an LP can hold."""

from dataclasses import dataclass

import numpy as np

from controller.multistage.stage import Columns, Vector
from controller.multistage.uncertainty import BudgetSet


@dataclass(frozen=True, eq=False)
class Group:
    """Coordinates that move from the centre by `moves @ steps`, for steps of 0 or more with `limits @ steps <= room`.

    So by duality the most that `gains @ move` can be is the least `room @ y` with `limits.T @ y >= moves.T @ gains`.
    """

    coordinates: Columns
    moves: Vector
    limits: Vector
    room: Vector
    symmetric: bool
    """Whether the opposite of each move is one too."""
    vertices: Vector
    """By vertex and coordinate: the move from the centre."""

    def most(self, gains: Vector) -> Vector:
        """Return the most that each row of `gains` can add."""
        return np.asarray((gains @ self.vertices.T).max(axis=-1))


def groups(points: BudgetSet) -> list[Group]:
    """Return the independent groups of a set, without the coordinates that cannot move."""
    found = []
    for group in points.groups:
        moving = group[points.scale[group] > 0]
        if len(moving):
            scale = points.scale[moving]
            found.append(_group(points, moving, np.diag(scale), scale * points.group_vertices(moving)))
    found += [_group(points, each.columns, each.axes, each.moves) for each in points.turned if each.axes.size]
    return [each for each in found if each.vertices.any()]


def _group(points: BudgetSet, coordinates: Columns, axes: Vector, vertices: Vector) -> Group:
    count, moves = axes.shape[1], np.hstack([axes, -axes])
    ends = np.concatenate([(points.high - points.centre)[coordinates], (points.centre - points.low)[coordinates]])
    # Most sets lie clear of the physical limits, which then need no dual.
    touched = np.hstack([vertices, -vertices]).max(axis=0) >= ends * (1 - 1e-9) - 1e-12
    limits = np.vstack([np.ones((1, 2 * count)), np.tile(np.eye(count), 2), np.vstack([moves, -moves])[touched]])
    room = np.concatenate([[points.budget], np.full(count, points.bound), ends[touched]])
    return Group(coordinates, moves, limits, room, not touched.any(), vertices)
