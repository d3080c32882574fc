"""Propose a tube: one state for each stage, which can be reached from the one before at each of some points."""

import threading
import time
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from controller.multistage.hull import LipschitzBounds
from controller.multistage.program import COST_UNIT, Cuts, Program
from controller.multistage.stage import KEPT, Stage, Vector, chain


class Tube(NamedTuple):
    states: list[Vector]
    """After each stage."""
    costs: list[float]
    """Of each stage, at the dearest of the points that it faces."""


def facing(stage: Stage, slopes: LipschitzBounds, points: Vector) -> Stage:
    """Return a stage with a copy of `stage` for each point. They share both states, and the dearest sets the cost."""
    states, width, copies = (
        len(stage.incoming),
        len(stage.cost),
        [stage.fixed(stage.uncertain, each) for each in points],
    )
    ends = np.concatenate([stage.incoming, stage.outgoing])
    links = sparse.csr_array((np.ones(2 * states), (np.arange(2 * states), ends)), shape=(2 * states, width))
    own = sparse.vstack([stage.matrix, links, sparse.csr_array(stage.cost[None, :] / COST_UNIT)])
    shared = sparse.vstack([sparse.csr_array((len(stage.row_low), 2 * states + 1)), -sparse.eye_array(2 * states + 1)])
    matrix = sparse.hstack(
        [sparse.vstack([shared] * len(copies)), sparse.block_diag([own] * len(copies))], format="csr"
    )
    row_low = np.concatenate([stage.row_low, np.zeros(states), np.where(slopes.down, 0, -np.inf), [-np.inf]])
    row_high = np.concatenate([stage.row_high, np.zeros(states), np.where(slopes.up, 0, np.inf), [0]])
    low = np.concatenate([np.tile(stage.low[stage.incoming], 2), [-np.inf], *(copy.low for copy in copies)])
    high = np.concatenate([np.tile(stage.high[stage.incoming], 2), [np.inf], *(copy.high for copy in copies)])
    return Stage(
        cost=COST_UNIT * (np.arange(len(low)) == 2 * states),
        matrix=sparse.csr_array(matrix),
        row_low=np.tile(row_low, len(copies)),
        row_high=np.tile(row_high, len(copies)),
        low=low,
        high=high,
        integer=np.zeros(len(low), bool),
        incoming=np.arange(states),
        outgoing=np.arange(states, 2 * states),
        uncertain=np.zeros(0, np.intp),
    )


class TubeFinder:
    """Solves stages of `facing` as one, until the time is up or it is cancelled. Its methods raise `SolveError`."""

    def __init__(self, seconds: float) -> None:
        self._deadline = time.perf_counter() + seconds
        self.cancelled = threading.Event()

    def in_windows(self, stages: Iterable[Stage], initial: Vector, length: int, cuts: Sequence[Cuts]) -> Tube:
        """Go through the stages in windows of `length`. One that is not the last ends on the `cuts` of its last stage."""
        tube, stages, window = Tube([], []), iter(stages), list[Stage]()
        while (first := len(tube.states)) < len(cuts):
            window = [*window[KEPT:], *islice(stages, length - len(window[KEPT:]))]
            last = first + length >= len(cuts)
            found = self._solved(
                window, chain(window), [initial, *tube.states][-1], None if last else cuts[first + length - 1]
            )
            for whole, part in zip(tube, found, strict=True):
                whole += part[: None if last else KEPT]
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
