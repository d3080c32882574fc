"""One period of a user's model as matrices, and the ways to add to it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from controller.model.compiler import ColumnsByName
from controller.model.parts import Solved
from controller.multistage.stage import Columns, LpBuilder, Stage, with_columns
from scenarios.arrays import Floats


@dataclass(frozen=True, eq=False)
class Period:
    number: int
    stage: Stage
    columns: ColumnsByName
    """Those of the stage's model, and those that have been added."""

    def named(self, *names: str) -> Columns:
        """Return the columns of these variables, one after another."""
        return np.concatenate([self.columns[name] for name in names])

    def by_variable(self, values: Floats) -> Solved:
        return {name: values[columns] for name, columns in self.columns.items()}

    def fixed(self, columns: Columns, values: ArrayLike) -> "Period":
        return replace(self, stage=self.stage.fixed(columns, values))

    def continuous(self, *names: str) -> "Period":
        """Return the period in which these variables need not be whole."""
        integer = self.stage.integer.copy()
        integer[self.named(*names)] = False
        return replace(self, stage=replace(self.stage, integer=integer))

    def with_variable(self, name: str, count: int, high: ArrayLike, *, integer: bool = False) -> "Period":
        stage, added = with_columns(self.stage, np.zeros(count), high, integer=integer)
        return replace(self, stage=stage, columns={**self.columns, name: added})

    def with_rows(self, low: ArrayLike, high: ArrayLike, *terms: tuple[ArrayLike, Columns]) -> "Period":
        """Add `low <= sum(factors * x[columns]) <= high`, entry by entry.

        Where `columns` has two axes, each of its rows is summed.
        """
        if not (count := len(terms[0][1])):
            return self
        lp = LpBuilder(self.stage)
        lp.rows([(_by_row(factors, columns, count), columns.ravel()) for factors, columns in terms], low, high)
        return replace(self, stage=replace(lp.stage(), integer=self.stage.integer))


def _by_row(factors: ArrayLike, columns: Columns, count: int) -> sparse.coo_array:
    entries, rows = np.full(columns.shape, factors, float).ravel(), np.arange(count).repeat(columns.size // count)
    return sparse.coo_array((entries, (rows, np.arange(columns.size))), shape=(count, columns.size))
