"""Linear decision rules: what each may follow, and what they come to at their worst."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from controller.multistage.stage import Columns, Stage, Vector
from controller.multistage.uncertainty import BudgetSet

Mask = NDArray[np.bool_]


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


class Signal(NamedTuple):
    """How far one coordinate of one stage's point lies from the centre of its set."""

    stage: int
    coordinate: int


@dataclass(frozen=True, eq=False)
class Reaction:
    """`columns` may follow the signals of `coordinates` in the last `memory` stages, the present one included."""

    coordinates: Columns
    columns: Columns
    memory: float
    rising: bool = False
    """For flows: none may fall as a signal rises. A signal then leaves the rules when its flows have drained."""

    def following(self, stage: Stage, sources: Columns, lag: int) -> Mask:
        """Return the columns that can move with a signal of `lag` stages ago, which comes in through `sources`."""
        mask = np.zeros(len(stage.cost), bool)
        mask[self.columns] = lag < self.memory
        mask &= stage.low < stage.high
        mask[stage.incoming], mask[stage.uncertain], mask[sources] = False, False, True
        equations: Any = stage.matrix[stage.row_low == stage.row_high]
        up, down = ((sign * equations > 0).astype(float) for sign in (1, -1))
        while True:
            ups, downs = up @ mask, down @ mask
            one_sided = (ups == 0) | (downs == 0) if self.rising else ups + downs == 1
            stuck = mask & (one_sided @ (up + down) > 0)
            stuck[sources] = False
            if not stuck.any():
                return mask
            mask &= ~stuck


@dataclass(frozen=True, eq=False)
class Rule:
    """A stage's columns are `constant + sum(gain * signal)`."""

    constant: Vector
    gains: Mapping[Signal, Vector]

    def of(self, columns: Columns) -> "Rule":
        gains = {signal: gain[columns] for signal, gain in self.gains.items() if gain[columns].any()}
        return Rule(self.constant[columns], gains)

    def at(self, moves: Vector) -> Vector:
        """`moves` holds the signals by stage and coordinate."""
        return self.constant + sum(gain * moves[signal] for signal, gain in self.gains.items())

    def most(self, rows: Any, groups: Sequence[Sequence[Group]]) -> Vector:
        """Return the most that each of `rows @ columns` can be, over all paths. `groups` is by stage."""
        most: Vector = rows @ self.constant
        none = np.zeros(len(self.constant))
        for stage in {signal.stage for signal in self.gains}:
            for group in groups[stage]:
                gains = np.column_stack([self.gains.get(Signal(stage, k), none) for k in group.coordinates])
                most += group.most(rows @ gains)
        return most


def limits(stage: Stage) -> tuple[Any, Vector, Vector]:
    """Return a stage's rows and then its bounds, as rows with their ends. Its inputs are not for it to bound."""
    low, high, inputs = stage.low.copy(), stage.high.copy(), np.append(stage.incoming, stage.uncertain)
    low[inputs], high[inputs] = -np.inf, np.inf
    rows = sparse.csr_array(sparse.vstack([stage.matrix, sparse.eye_array(len(low))], format="csr"))
    return rows, np.append(stage.row_low, low), np.append(stage.row_high, high)


def excess(stage: Stage, rule: Rule, groups: Sequence[Sequence[Group]]) -> Vector:
    """Return by how much the rule can pass each of the stage's `limits`, at the worst vertex of every set."""
    rows, low, high = limits(stage)
    return np.maximum(rule.most(rows, groups) - high, low + rule.most(-rows, groups))


def total_cost(stages: Sequence[Stage], rules: Sequence[Rule]) -> Rule:
    """Return the cost of all stages as a rule of one column."""
    gains: dict[Signal, Vector] = {}
    for stage, rule in zip(stages, rules, strict=True):
        for signal, gain in rule.gains.items():
            gains[signal] = gains.get(signal, np.zeros(1)) + stage.cost @ gain
    return Rule(np.array([sum(stage.cost @ rule.constant for stage, rule in zip(stages, rules, strict=True))]), gains)


def _group(points: BudgetSet, coordinates: Columns, axes: Vector, vertices: Vector) -> Group:
    count, moves = axes.shape[1], np.hstack([axes, -axes])
    ends = np.concatenate([(points.high - points.centre)[coordinates], (points.centre - points.low)[coordinates]])
    # Most sets lie clear of the physical limits, which then need no dual.
    touched = np.hstack([vertices, -vertices]).max(axis=0) >= ends * (1 - 1e-9) - 1e-12
    limits = np.vstack([np.ones((1, 2 * count)), np.tile(np.eye(count), 2), np.vstack([moves, -moves])[touched]])
    room = np.concatenate([[points.budget], np.full(count, points.bound), ends[touched]])
    return Group(coordinates, moves, limits, room, not touched.any(), vertices)
