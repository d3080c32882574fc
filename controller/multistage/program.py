"""A stage inside HiGHS, kept there so that each solve starts from the last basis."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from controller.multistage.cuts import Cuts
from controller.multistage.stage import Columns, Stage, Vector

COST_UNIT = 100.0
"""HiGHS sees costs in this unit. With many cuts, unscaled costs make warm solves end without an answer."""

BASIC, NONBASIC = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kNonbasic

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


class Basis(NamedTuple):
    """The solver's status of each column and row of a stage."""

    columns: list[object]
    rows: list[object]


class Program:
    """`name` says in errors what was being solved; `options` are those of HiGHS.

    Each of the `futures` has its own cuts and its own cost to come, and `weigh` says how much each counts.
    """

    def __init__(self, stage: Stage, name: str, futures: int = 1, /, **options: str | int | float) -> None:
        self.stage = stage
        self.futures = [Cuts.none(len(stage.outgoing))] * futures
        self._name = name
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        # One thread keeps results repeatable, and a process that has solved a MILP safe to fork.
        for option, value in {"output_flag": False, "threads": 1, **options}.items():
            self._checked(self._highs.setOptionValue(option, value))
        # The last columns are the costs to come. Each is 0 until a cut bounds it.
        ends = ((stage.cost / COST_UNIT, 1), (stage.low, 0), (stage.high, 0))
        cost, low, high = (np.append(own, [more] * futures) for own, more in ends)
        self._checked(self._highs.addCols(len(cost), cost, low, high, 0, [], [], []))
        self._add_rows(stage.matrix, stage.row_low, stage.row_high)
        if len(integer := np.flatnonzero(stage.integer)):
            self._checked(self._highs.changeColsIntegrality(len(integer), integer, np.ones(len(integer), np.uint8)))

    @property
    def cuts(self) -> Cuts:
        """Those of the first future."""
        return self.futures[0]

    def fix(self, columns: Columns, values: ArrayLike) -> None:
        held = np.broadcast_to(np.asarray(values, float), len(columns))
        self._checked(self._highs.changeColsBounds(len(columns), columns, held, held))

    def start_from(self, columns: Columns, values: ArrayLike) -> None:
        """Give a MILP part of a feasible point, so that it has an answer however few nodes it may search."""
        if len(columns):
            self._checked(self._highs.setSolution(len(columns), columns, np.asarray(values, float)))

    def basis(self) -> Basis:
        """Return where the last solve ended."""
        found = self._highs.getBasis()
        return Basis(found.col_status[: len(self.stage.cost)], found.row_status[: len(self.stage.row_low)])

    def start_at(self, basis: Basis) -> None:
        """Start a program without cuts from a guess, which HiGHS mends if it is not a basis."""
        guess: Any = highspy.HighsBasis()
        guess.col_status, guess.row_status = basis.columns + [NONBASIC] * len(self.futures), basis.rows
        guess.alien = True
        self._checked(self._highs.setBasis(guess))

    def weigh(self, chances: Vector) -> None:
        columns = len(self.stage.cost) + np.arange(len(self.futures))
        self._checked(self._highs.changeColsCost(len(columns), columns, chances))

    def add(self, cuts: Cuts, future: int = 0) -> None:
        count, column = len(cuts.intercepts), len(self.stage.cost) + future
        if not count:
            return
        rows = np.zeros((count, column + 1))
        rows[:, self.stage.outgoing], rows[:, column] = -cuts.slopes / COST_UNIT, 1
        self._add_rows(csr_array(rows), cuts.intercepts / COST_UNIT, np.full(count, np.inf))
        self._checked(self._highs.changeColBounds(column, -np.inf, np.inf))
        self.futures[future] += cuts

    def solve(self) -> Solution:
        """Return the optimum, or the best point of a MILP that reached its limit of nodes. Raises `SolveError`."""
        value, found, width = self.value(), self._highs.getSolution(), len(self.stage.cost)
        return Solution(value, np.array(found.col_value[:width]), np.array(found.col_dual[:width]) * COST_UNIT)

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
