"""A stage inside HiGHS, kept there so that each solve starts from the last basis."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from controller.multistage.cuts import Cuts
from controller.multistage.stage import Columns, Stage, Vector

COST_UNIT = 100.0
"""HiGHS sees costs in this unit. With many cuts, unscaled costs make warm solves end without an answer."""

_RETRIES: tuple[dict[str, str], ...] = ({}, {"presolve": "off"}, {"presolve": "choose", "solver": "choose"})
"""A cold start cures most failed warm solves. The interior point method can fail on a presolved model alone."""


_CAUSES = {
    "Infeasible": "two limits contradict each other, or a state lies outside its bounds",
    "Unbounded": "a cost is negative with nothing to limit it",
    "Time limit reached": "the time ran out",
}
_OTHER_CAUSE = "its numbers span too wide a range; look for a cost, rating or impedance in the wrong unit"


class SolveError(RuntimeError):
    """HiGHS found no solution."""

    def __init__(self, message: str, highs: Any = None) -> None:
        super().__init__(message)
        self._highs = highs

    def write_problem(self, path: Path) -> bool:
        """Write what was being solved as an MPS file, with costs in `COST_UNIT`. Return whether that worked."""
        return self._highs is not None and self._highs.writeModel(str(path)) != highspy.HighsStatus.kError


@dataclass(frozen=True)
class Solution:
    value: float
    """The stage's cost and the estimated cost to come."""
    values: Vector
    slopes: Vector
    """The reduced cost of each column."""


class Program:
    """`name` says in errors what was being solved; `options` are those of HiGHS."""

    def __init__(self, stage: Stage, name: str, **options: str | int | float) -> None:
        self.stage = stage
        self.cuts = Cuts.none(len(stage.outgoing))
        self._name = name
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        # One thread keeps results repeatable, and a process that has solved a MILP safe to fork.
        for option, value in {"output_flag": False, "threads": 1, **options}.items():
            self._checked(self._highs.setOptionValue(option, value))
        # The last column is the cost to come. It is 0 until a cut bounds it.
        cost, low, high = (np.append(*pair) for pair in ((stage.cost / COST_UNIT, 1), (stage.low, 0), (stage.high, 0)))
        self._checked(self._highs.addCols(len(cost), cost, low, high, 0, [], [], []))
        self._add_rows(stage.matrix, stage.row_low, stage.row_high)
        if len(integer := np.flatnonzero(stage.integer)):
            self._checked(self._highs.changeColsIntegrality(len(integer), integer, np.ones(len(integer), np.uint8)))

    def fix(self, columns: Columns, values: ArrayLike) -> None:
        held = np.broadcast_to(np.asarray(values, float), len(columns))
        self._checked(self._highs.changeColsBounds(len(columns), columns, held, held))

    def start_from(self, columns: Columns, values: ArrayLike) -> None:
        """Give a MILP part of a feasible point, so that it has an answer however few nodes it may search."""
        if len(columns):
            self._checked(self._highs.setSolution(len(columns), columns, np.asarray(values, float)))

    def add(self, cuts: Cuts) -> None:
        count, future = len(cuts.intercepts), len(self.stage.cost)
        if not count:
            return
        rows = np.zeros((count, future + 1))
        rows[:, self.stage.outgoing], rows[:, future] = -cuts.slopes / COST_UNIT, 1
        self._add_rows(csr_array(rows), cuts.intercepts / COST_UNIT, np.full(count, np.inf))
        self._checked(self._highs.changeColBounds(future, -np.inf, np.inf))
        self.cuts += cuts

    def solve(self) -> Solution:
        """Return the optimum, or the best point of a MILP that reached its limit of nodes. Raises `SolveError`."""
        value, found = self.value(), self._highs.getSolution()
        return Solution(value, np.array(found.col_value[:-1]), np.array(found.col_dual[:-1]) * COST_UNIT)

    def value(self) -> float:
        """Solve, and return only the value."""
        highs = self._highs
        if not (self._run() or any(map(self._run_afresh, _RETRIES))):
            status = highs.modelStatusToString(highs.getModelStatus())
            cause = _CAUSES.get(status, _OTHER_CAUSE)
            raise SolveError(f"HiGHS could not solve {self._name}: {status}. Most likely {cause}", highs)
        return float(highs.getObjectiveValue() * COST_UNIT)

    def cancellable(self) -> Callable[[], None]:
        """Return a function with which another thread can make a long solve fail soon."""
        cancelled = threading.Event()
        for callback in (self._highs.cbIpmInterrupt, self._highs.cbSimplexInterrupt):
            callback.subscribe(lambda event: event.interrupt(cancelled.is_set()))
        return cancelled.set

    def row_slopes(self) -> Vector:
        """Return the dual of each of the stage's rows in the last solve."""
        duals: Vector = np.array(self._highs.getSolution().row_dual[: len(self.stage.row_low)])
        return duals * COST_UNIT

    def _run(self) -> bool:
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kSolutionLimit:
            return bool(self._highs.getSolution().value_valid)
        return bool(status == highspy.HighsModelStatus.kOptimal)

    def _run_afresh(self, options: dict[str, str]) -> bool:
        if self._highs.getModelStatus() in (highspy.HighsModelStatus.kInterrupt, highspy.HighsModelStatus.kTimeLimit):
            return False
        self._highs.clearSolver()
        for option, value in options.items():
            self._checked(self._highs.setOptionValue(option, value))
        return self._run()

    def _add_rows(self, matrix: csr_array, low: Vector, high: Vector) -> None:
        starts = matrix.indptr[:-1]
        self._checked(self._highs.addRows(len(low), low, high, matrix.nnz, starts, matrix.indices, matrix.data))

    def _checked(self, status: object) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolveError(f"HiGHS refused the data of {self._name}; a number may be too large", self._highs)
