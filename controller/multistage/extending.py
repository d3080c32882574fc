"""Add columns and rows to a stage."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from controller.multistage.stage import Columns, Stage, Vector


def with_columns(stage: Stage, cost: Vector, high: ArrayLike, *, integer: bool = False) -> tuple[Stage, Columns]:
    """Return the stage with a new column between 0 and `high` for each cost, and those columns."""
    count, empty = len(cost), sparse.csr_array((len(stage.row_low), len(cost)))
    wider = replace(
        stage,
        matrix=sparse.csr_array(sparse.hstack([stage.matrix, empty], format="csr")),
        cost=np.append(stage.cost, cost),
        low=np.append(stage.low, np.zeros(count)),
        high=np.append(stage.high, np.full(count, high)),
        integer=np.append(stage.integer, np.full(count, integer)),
    )
    return wider, len(stage.cost) + np.arange(count)


def with_rows(stage: Stage, low: ArrayLike, high: ArrayLike, *terms: tuple[Vector, Columns]) -> Stage:
    """Return the stage with the rows `low <= sum(factors @ x[columns] for factors, columns in terms) <= high`."""
    rows = np.zeros((len(terms[0][0]), len(stage.cost)))
    for factors, columns in terms:
        rows[:, columns] += factors
    return replace(
        stage,
        matrix=sparse.csr_array(sparse.vstack([stage.matrix, sparse.csr_array(rows)], format="csr")),
        row_low=np.append(stage.row_low, np.full(len(rows), low)),
        row_high=np.append(stage.row_high, np.full(len(rows), high)),
    )


def relaxed(stage: Stage) -> Stage:
    """Return the stage with every column continuous."""
    return replace(stage, integer=np.zeros(len(stage.cost), bool))
