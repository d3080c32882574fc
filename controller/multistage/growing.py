"""An LP that is put together from many small blocks."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from controller.multistage.stage import Columns, Stage, Vector

NOWHERE = -1
Term = tuple[Any, Columns]
"""A matrix, and the LP's column for each of its own. One that is `NOWHERE` counts as 0."""


class Growing:
    """Starts as a stage, whose columns and rows keep their numbers."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._width, self._height = len(stage.cost), 0
        self._bounds = [np.array([stage.low, stage.high])]
        self._ends: list[Vector] = []
        self._entries: list[tuple[Vector, Columns, Columns]] = []
        self._costs = [(stage.cost, np.arange(self._width))]
        self.rows([(stage.matrix, np.arange(self._width))], stage.row_low, stage.row_high)

    def columns(self, count: int, low: ArrayLike, high: ArrayLike = np.inf) -> Columns:
        self._bounds.append(np.array([np.full(count, low), np.full(count, high)], float))
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, terms: Iterable[Term], low: ArrayLike, high: ArrayLike) -> None:
        """Add `low <= sum(terms) <= high`."""
        for matrix, places in terms:
            entries = sparse.coo_array(matrix)
            (rows, columns), count = entries.coords, entries.shape[0]
            kept = (places[columns] != NOWHERE) & (entries.data != 0)
            self._entries.append((entries.data[kept], self._height + rows[kept], places[columns[kept]]))
        self._ends.append(np.array([np.full(count, low), np.full(count, high)], float))
        self._height += count

    def charge(self, costs: Vector, places: Columns) -> None:
        self._costs.append((costs, places))

    def stage(self) -> Stage:
        (low, high), (row_low, row_high) = np.hstack(self._bounds), np.hstack(self._ends)
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        costs, charged = map(np.concatenate, zip(*self._costs, strict=True))
        return replace(
            self._stage,
            cost=np.bincount(charged, costs, self._width).astype(float),
            matrix=sparse.csr_array((values, (rows, columns)), shape=(self._height, self._width)),
            row_low=row_low,
            row_high=row_high,
            low=low,
            high=high,
            integer=np.zeros(self._width, bool),
        )
