"""One state for each stage that can be reached, up to free directions, whatever happens.

States that a policy really visits make poor points for a hull: in hundreds of dimensions the next state is never near
one of them, and proven slopes are steep. Along a tube no slope is paid at all. It only proposes points; their values
are proven elsewhere, over all vertices.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from controller.multistage.hull import Slopes
from controller.multistage.joining import chain
from controller.multistage.program import COST_UNIT, Program
from controller.multistage.stage import Stage, Vector


def facing(stage: Stage, slopes: Slopes, points: Vector) -> Stage:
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


class Tube:
    """The cheapest tube through `facing` stages."""

    def __init__(self, stages: Sequence[Stage], initial: Vector) -> None:
        self._stages = stages
        self._initial = initial

    def find(self, seconds: float, meanwhile: Callable[[], object]) -> tuple[list[Vector], list[float]]:
        """Return the state after each stage and each one's cost, solving in a thread. Raises `SolveError`."""
        whole = chain(self._stages)
        # Without crossover the tube lies amid the equally cheap ones, with room for the vertices not yet faced.
        program = Program(
            whole.fixed(whole.incoming, self._initial),
            "the tube",
            solver="ipm",
            run_crossover="off",
            time_limit=max(seconds, 0.0),
        )
        cancel = program.cancellable()
        with ThreadPoolExecutor(1) as pool:
            try:
                job = pool.submit(program.solve)
                meanwhile()
                parts = np.split(job.result().values, np.cumsum([len(stage.cost) for stage in self._stages[:-1]]))
            finally:
                cancel()
        solved = list(zip(self._stages, parts, strict=True))
        return [stage.state(values) for stage, values in solved], [
            float(stage.cost @ values) for stage, values in solved
        ]
