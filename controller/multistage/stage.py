"""One stage of a multistage problem as matrices, and the ways to extend stages and to join them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse import csr_array

Vector = NDArray[np.float64]
Columns = NDArray[np.intp]
NOWHERE = -1
NO_COLUMNS: Columns = np.zeros(0, np.intp)
Term = tuple[Any, Columns]
"""A matrix, and the LP's column for each of its own. One that is `NOWHERE` counts as 0."""
WINDOW, KEPT = 16, 12
"""A horizon that is `too_long` is solved in windows of so many stages, which move on by so many."""
_MOST_STAGES, _MOST_COLUMNS = 96, 300_000


class Eliminated(NamedTuple):
    """Columns that stand in no row, and whose values follow from the others. All are counted from column `first`."""

    first: int
    columns: Columns
    rule: csr_array
    constant: Vector
    """Their values are those of `rule @ x + constant`, which is 0 for all other columns."""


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
    weight: float = 1.0
    """How much the stage counts, which is already part of `cost`. It tells the solver the scale of the costs."""
    eliminated: tuple[Eliminated, ...] = ()
    """The solver is not shown these, so their costs and bounds mean nothing."""

    def weighted(self, weight: float) -> "Stage":
        """Return the stage that counts `weight` times as much."""
        return replace(self, cost=weight * self.cost, weight=weight * self.weight)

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


class LpBuilder:
    """Adds sparse columns and rows to a stage, whose own keep their numbers. The result has no integer column."""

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
        """Add to the costs of the columns in `places`."""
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


def too_long(stages: int, columns: int) -> bool:
    """Return whether so many stages of this size are too slow as one LP, whose time grows much faster than its size."""
    return stages > _MOST_STAGES and stages * columns > _MOST_COLUMNS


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
        weight=stages[0].weight,
        eliminated=tuple(
            each._replace(first=each.first + start)
            for stage, start in zip(stages, starts, strict=False)
            for each in stage.eliminated
        ),
        **vectors,
    )
    if len(stages) == 1:
        return apart
    later = np.concatenate(incoming[1:])
    # The link alone bounds a later incoming state, so that the link's dual is the whole slope.
    apart.low[later], apart.high[later] = -np.inf, np.inf
    return _linked(apart, later, np.concatenate(outgoing[:-1]), 0.0)


def steady(stage: Stage, stocks: Columns = NO_COLUMNS, prices: Vector | float = 0.0) -> Stage:
    """Return the stage in a steady state: it may choose its incoming state, but must leave at least as much.

    The entries in `stocks` may fall instead, at their `prices`.
    """
    kept = np.delete(np.arange(len(stage.incoming)), stocks)
    return _linked(priced(stage, stocks, prices), stage.incoming[kept], stage.outgoing[kept], -np.inf)


def repeated(stage: Stage, stocks: Columns, count: int) -> Stage:
    """Return the stage that moves the `stocks` as far as `count` steady ones would. They are its whole state."""
    lp, each = LpBuilder(steady(stage, stocks)), np.eye(len(stocks))
    incoming, outgoing = stage.incoming[stocks], stage.outgoing[stocks]
    left = lp.columns(len(stocks), stage.low[outgoing], stage.high[outgoing])
    lp.rows([(each, left), (-count * each, outgoing), ((count - 1) * each, incoming)], 0, 0)
    return replace(lp.stage(), incoming=incoming, outgoing=left)


def priced(stage: Stage, entries: Columns, prices: Vector | float) -> Stage:
    """Return the stage that pays for what it takes from these entries of the state, and earns for what it adds."""
    cost = stage.cost.copy()
    cost[stage.incoming[entries]] += prices
    cost[stage.outgoing[entries]] -= prices
    return replace(stage, cost=cost)


def steered(stage: Stage, entries: Columns, target: Vector, slopes: Vector, margin: float) -> Stage:
    """Return the stage that pays `slopes` for these entries of the state that it leaves, and is drawn to a `target`.

    Missing the target on either side costs the share `margin` of the slope's size besides.
    """
    columns, cost, each = stage.outgoing[entries], stage.cost.copy(), np.eye(len(entries))
    cost[columns] += slopes
    stage, gaps = with_columns(replace(stage, cost=cost), np.tile(margin * np.abs(slopes), 2), np.inf)
    return with_rows(stage, target, target, (each, columns), (np.hstack([each, -each]), gaps))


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
