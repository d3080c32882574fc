"""Propose a tube: nodes for each stage, which can be reached from those before at each of some points.

A plain tube has one node in each stage. A forked one has several, so that its state can follow what has happened.
"""

import threading
import time
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from controller.multistage.hull import LipschitzBounds
from controller.multistage.program import COST_UNIT, Cuts, Program
from controller.multistage.stage import KEPT, NO_COLUMNS, Stage, Vector, chain

Shares = Vector
"""By node before a stage, point, and node after it: the mix of those nodes in which the stage is to end."""


class Tube(NamedTuple):
    states: list[Vector]
    """After each stage: its nodes one after another, then how much dearer than the first the others are."""
    costs: list[float]
    """Of each stage, at the dearest of the points that it faces."""


def facing(stage: Stage, slopes: LipschitzBounds, points: Vector, shares: Shares | None = None) -> Stage:
    """Return a stage with a copy of `stage` for each node before it and each point. The dearest copy sets the cost."""
    shares = np.ones((1, len(points), 1)) if shares is None else shares
    (before, _, after), states, width = shares.shape, len(stage.incoming), len(stage.cost)
    ends = np.concatenate([stage.incoming, stage.outgoing])
    links = sparse.csr_array((np.ones(2 * states), (np.arange(2 * states), ends)), shape=(2 * states, width))
    own = sparse.vstack([stage.matrix, links, sparse.csr_array(stage.cost[None, :] / COST_UNIT)])
    each, shared, copies = sparse.eye_array(states), [], []
    for node, (number, point) in product(range(before), enumerate(points)):
        start, end = np.eye(before)[[node]], shares[node, [number]]
        ties: Any = [
            [sparse.kron(-start, each), None, None, None, None],
            [None, None, sparse.kron(-end, each), None, None],
            [None, sparse.coo_array(-start[:, 1:]), None, sparse.coo_array(end[:, 1:]), -sparse.eye_array(1)],
        ]
        tied: Any = sparse.block_array(ties)
        shared += [sparse.csr_array((len(stage.row_low), tied.shape[1])), tied]
        copies.append(stage.fixed(stage.uncertain, point))
    matrix = sparse.csr_array(sparse.hstack([sparse.vstack(shared), sparse.block_diag([own] * len(copies))]))
    matrix.eliminate_zeros()
    row_low = np.concatenate([stage.row_low, np.zeros(states), np.where(slopes.down, 0, -np.inf), [-np.inf]])
    row_high = np.concatenate([stage.row_high, np.zeros(states), np.where(slopes.up, 0, np.inf), [0]])

    def bounds(side: str, free: float) -> Vector:
        of_nodes = (
            np.append(np.tile(getattr(stage, side)[stage.incoming], count), [free] * (count - 1))
            for count in (before, after)
        )
        return np.concatenate([*of_nodes, [free], *(getattr(copy, side) for copy in copies)])

    incoming, outgoing = (count * (states + 1) - 1 for count in (before, after))
    return Stage(
        cost=COST_UNIT * (np.arange(matrix.shape[1]) == incoming + outgoing),
        matrix=matrix,
        row_low=np.tile(row_low, len(copies)),
        row_high=np.tile(row_high, len(copies)),
        low=bounds("low", -np.inf),
        high=bounds("high", np.inf),
        integer=np.zeros(matrix.shape[1], bool),
        incoming=np.arange(incoming),
        outgoing=incoming + np.arange(outgoing),
        uncertain=NO_COLUMNS,
    )


def nodes(state: Vector, size: int) -> Vector:
    """Return the nodes in a tube's state, one in each row of `size` entries."""
    return state[: (len(state) + 1) // (size + 1) * size].reshape(-1, size)


def by_last_point(points: Sequence[Vector]) -> list[Shares]:
    """Fork so that each of a stage's `points` has a node of its own. The last stage has one node."""
    counts = [1, *map(len, points)]
    return _joined([np.tile(np.eye(after), (before, 1, 1)) for before, after in pairwise(counts)])


def by_running_total(points: Sequence[Vector], axis: int) -> list[Shares]:
    """Fork on one coordinate: by whether it was low or high in the last stage, and whether in all those before.

    Whatever lies between is a mix of these four nodes. So a state can add up the coordinate, as a queue does.
    """
    shares, last, earlier = [], np.zeros(1), np.zeros(1)
    for done, own in enumerate(points):
        high = (own[:, axis] - own[:, axis].min()) / (np.ptp(own[:, axis]) or 1)
        mean = (last + (done - 1) * earlier) / max(done, 1)
        so_far = np.column_stack([1 - mean, mean])[:, : 1 + bool(done)]
        shares.append(
            np.einsum("ne,pl->npel", so_far, np.column_stack([1 - high, high])).reshape(len(mean), len(own), -1)
        )
        earlier, last = np.divmod(np.arange(shares[-1].shape[2]), 2.0)
    return _joined(shares)


def _joined(shares: list[Shares]) -> list[Shares]:
    return [*shares[:-1], shares[-1].sum(axis=2, keepdims=True)]


class TubeFinder:
    """Solves stages of `facing` as one, until the time is up or it is cancelled. Its methods raise `SolveError`."""

    def __init__(self, seconds: float) -> None:
        self._deadline = time.perf_counter() + seconds
        self.cancelled = threading.Event()

    def in_windows(self, stages: Iterable[Stage], initial: Vector, length: int, cuts: Sequence[Cuts]) -> Tube:
        """Go in windows of `length`. One that is not the last ends on the `cuts` of its last stage."""
        tube, stages, window = Tube([], []), iter(stages), list[Stage]()
        while (first := len(tube.states)) < len(cuts):
            window = [*window[KEPT:], *islice(stages, length - len(window[KEPT:]))]
            after = cuts[first + length - 1] if first + length < len(cuts) else None
            found = self._solved(window, chain(window), [initial, *tube.states][-1], after)
            tube.states.extend(found.states[: KEPT if after else None])
            tube.costs.extend(found.costs[: KEPT if after else None])
        return tube

    def between(self, stages: Sequence[Stage], start: Vector, end: Vector | None) -> Tube:
        whole = chain(stages)
        return self._solved(stages, whole if end is None else whole.fixed(whole.outgoing, end), start, None)

    def _solved(self, stages: Sequence[Stage], whole: Stage, start: Vector, after: Cuts | None) -> Tube:
        # Without crossover the tube lies amid the equally cheap ones, with room for the vertices not yet faced.
        program = Program(
            whole.fixed(whole.incoming, start),
            "the tube",
            solver="ipm",
            run_crossover="off",
            time_limit=max(self._deadline - time.perf_counter(), 0.0),
        )
        program.stop_when(self.cancelled)
        if after:
            program.add(after)
        parts = np.split(program.solve().values, np.cumsum([len(stage.cost) for stage in stages[:-1]]))
        solved = list(zip(stages, parts, strict=True))
        return Tube([stage.state(own) for stage, own in solved], [float(stage.cost @ own) for stage, own in solved])
