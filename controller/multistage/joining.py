"""Join stages into one program: several in a row, or one to itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from controller.multistage.program import BASIC, NONBASIC, Basis
from controller.multistage.stage import Columns, Stage


def chain(stages: Sequence[Stage]) -> Stage:
    """Return the stages as one, each starting from the state that the one before leaves. Columns keep their order."""
    starts = np.cumsum([0, *(len(stage.cost) for stage in stages)])
    incoming = [stage.incoming + start for stage, start in zip(stages, starts, strict=False)]
    outgoing = [stage.outgoing + start for stage, start in zip(stages, starts, strict=False)]
    vectors = {
        name: np.concatenate([getattr(stage, name) for stage in stages])
        for name in ("cost", "row_low", "row_high", "low", "high", "integer")
    }
    blocks = [
        (stage.matrix.data, stage.matrix.indices + start, np.diff(stage.matrix.indptr))
        for stage, start in zip(stages, starts, strict=False)
    ]
    apart = Stage(
        matrix=_stacked(blocks, starts[-1]),
        incoming=incoming[0],
        outgoing=outgoing[-1],
        uncertain=np.concatenate([stage.uncertain + start for stage, start in zip(stages, starts, strict=False)]),
        **vectors,
    )
    if len(stages) == 1:
        return apart
    later = np.concatenate(incoming[1:])
    # The link alone bounds a later incoming state, so that the link's dual is the whole slope.
    apart.low[later], apart.high[later] = -np.inf, np.inf
    return _linked(apart, later, np.concatenate(outgoing[:-1]), 0.0)


def rolled_basis(basis: Basis, before: Sequence[Stage], after: Sequence[Stage]) -> Basis:
    """Return a guess for the chain `after`, from the `basis` of the chain `before`, which began one stage earlier.

    A new last stage starts as the old last one ended. All stages have the same columns, but their rows may differ.
    """
    width, states = len(before[0].cost), len(before[0].incoming)
    starts = np.cumsum([0, *(len(stage.row_low) for stage in before)]).tolist()
    columns: list[object] = []
    rows: list[object] = []
    links: list[object] = []
    for number, stage in enumerate(after):
        old = min(number + 1, len(before) - 1)
        columns += basis.columns[old * width : (old + 1) * width]
        own = basis.rows[starts[old] : starts[old + 1]]
        rows += own if len(own) == len(stage.row_low) else [BASIC] * len(stage.row_low)
        if number:
            links += basis.rows[starts[-1] + (old - 1) * states :][:states]
    for column in after[0].incoming:
        columns[column] = NONBASIC
    return Basis(columns, rows + links)


def steady(stage: Stage) -> Stage:
    """Return the stage free to choose its incoming state, if it leaves at least as much. It needs no past."""
    return _linked(stage, stage.incoming, stage.outgoing, -np.inf)


def _linked(stage: Stage, first: Columns, second: Columns, low: float) -> Stage:
    """Append the rows `low <= first - second <= 0`."""
    count = len(first)
    own = (stage.matrix.data, stage.matrix.indices, np.diff(stage.matrix.indptr))
    links = (np.tile([-1.0, 1.0], count), np.column_stack([second, first]).ravel(), np.full(count, 2))
    return replace(
        stage,
        matrix=_stacked([own, links], len(stage.cost)),
        row_low=np.append(stage.row_low, np.full(count, low)),
        row_high=np.append(stage.row_high, np.zeros(count)),
    )


def _stacked(blocks: Sequence[tuple[ArrayLike, ArrayLike, ArrayLike]], width: int) -> sparse.csr_array:
    """Each block has its entries, their columns, and their number in each row. SciPy's stacking is far slower."""
    entries, columns, counts = map(np.concatenate, zip(*blocks, strict=True))
    starts = np.append(0, np.cumsum(counts)).astype(np.int32)
    return sparse.csr_array((entries, columns.astype(np.int32), starts), shape=(len(counts), width))
