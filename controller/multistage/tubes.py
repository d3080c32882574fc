"""Propose a tube: one state for each stage, which can be reached from the one before at each of some points."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from controller.multistage.hull import LipschitzBounds
from controller.multistage.program import COST_UNIT, Cuts, Program
from controller.multistage.stage import KEPT, Stage, Vector, chain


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


def cheapest_tube(
    stages: Sequence[Stage],
    initial: Vector,
    length: int,
    cuts: Sequence[Cuts],
    seconds: float,
    meanwhile: Callable[[], object],
) -> tuple[list[Vector], list[float]]:
    """Return the state after each stage and each one's cost, solving while `meanwhile` runs. Raises `SolveError`.

    It goes in windows of `length`. One that is not the last ends on the `cuts` of its last stage.
    """
    cancelled, deadline = threading.Event(), time.perf_counter() + seconds
    states: list[Vector] = []
    costs: list[float] = []

    def solve_window(first: int) -> None:
        whole, last = chain(window := stages[first : first + length]), first + length >= len(stages)
        # Without crossover the tube lies amid the equally cheap ones, with room for the vertices not yet faced.
        program = Program(
            whole.fixed(whole.incoming, states[-1] if states else initial),
            "the tube",
            solver="ipm",
            run_crossover="off",
            time_limit=max(deadline - time.perf_counter(), 0.0),
        )
        program.stop_when(cancelled)
        if not last:
            program.add(cuts[first + length - 1])
        parts = np.split(program.solve().values, np.cumsum([len(stage.cost) for stage in window[:-1]]))
        for stage, values in list(zip(window, parts, strict=True))[: None if last else KEPT]:
            states.append(stage.state(values))
            costs.append(float(stage.cost @ values))

    def solve() -> None:
        while len(states) < len(stages):
            solve_window(len(states))

    with ThreadPoolExecutor(1) as pool:
        try:
            job = pool.submit(solve)
            meanwhile()
            job.result()
        finally:
            cancelled.set()
    return states, costs
