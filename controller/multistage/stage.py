"""One stage of a multistage problem, as matrices."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Vector = NDArray[np.float64]
Columns = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Stage:
    """Minimise `cost @ x` where `row_low <= matrix @ x <= row_high` and `low <= x <= high`.

    Every input is a column fixed by its bounds, so that its reduced cost is the slope of the value in that input.
    """

    cost: Vector
    matrix: csr_array
    row_low: Vector
    row_high: Vector
    low: Vector
    high: Vector
    integer: NDArray[np.bool_]
    incoming: Columns
    """The state that the stage starts from."""
    outgoing: Columns
    """The state that it leaves, in the same order."""
    uncertain: Columns

    def fixed(self, columns: Columns, values: ArrayLike) -> "Stage":
        """Return the stage with `columns` held at `values`."""
        low, high = self.low.copy(), self.high.copy()
        low[columns] = high[columns] = np.asarray(values)
        return replace(self, low=low, high=high)

    def substituted(self, columns: Columns, values: ArrayLike) -> "Stage":
        """Fix `columns` for good. Rows left with one entry become bounds; the columns keep their numbers."""
        stage = self.fixed(columns, values)
        known = np.zeros(len(self.cost))
        known[columns] = np.asarray(values)
        shift = self.matrix @ known
        row_low, row_high = self.row_low - shift, self.row_high - shift
        gone = np.zeros(len(self.cost), bool)
        gone[columns] = True
        left = ~gone[self.matrix.indices] & (self.matrix.data != 0)
        data, indices = self.matrix.data[left], self.matrix.indices[left]
        starts = np.append(0, np.cumsum(left))[self.matrix.indptr]
        entries = np.diff(starts)
        single = np.flatnonzero(entries == 1)
        column, factor = indices[starts[single]], data[starts[single]]
        ends = np.sort([row_low[single] / factor, row_high[single] / factor], axis=0)
        np.maximum.at(stage.low, column, ends[0])
        np.minimum.at(stage.high, column, ends[1])
        # An empty row that does not hold is kept, so that the solver finds the stage infeasible.
        kept = (entries > 1) | ((entries == 0) & ((row_low > 1e-9) | (row_high < -1e-9)))
        shared, starts = np.repeat(kept, entries), np.append(0, np.cumsum(entries[kept])).astype(indices.dtype)
        matrix = csr_array((data[shared], indices[shared], starts), shape=(len(starts) - 1, len(self.cost)))
        return replace(
            stage, matrix=matrix, row_low=row_low[kept], row_high=row_high[kept], integer=self.integer & ~gone
        )

    def state(self, values: Vector) -> Vector:
        """Return the outgoing state of a solution, clipped, since a solver may pass a bound by its tolerance."""
        return np.clip(values[self.outgoing], self.low[self.outgoing], self.high[self.outgoing])
