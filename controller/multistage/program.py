"""A stage inside HiGHS, kept there so that each solve starts from the last basis."""

import contextlib
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from controller.multistage.elimination import compacted, completed, remaining
from controller.multistage.stage import NOWHERE, Columns, Stage, Vector

COST_UNIT = 100.0
"""HiGHS sees costs in this unit. With many cuts, unscaled costs make warm solves end without an answer."""

BASIC, NONBASIC = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kNonbasic

Statuses = NDArray[np.int8]
"""A basis that can be stored: the solver's code for each column of a program, then for each row."""
STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], object)

_Options = dict[str, str | float]
_UNSCALED: _Options = {"simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}
_DUAL, _PRIMAL = 1, 4
_PERTURBATION = "dual_simplex_cost_perturbation_multiplier"
_COLD: _Options = {
    "simplex_dual_edge_weight_strategy": -1,
    "simplex_scale_strategy": 2,
    "simplex_strategy": _DUAL,
    _PERTURBATION: 1.0,
}
_RETRIES: tuple[_Options, ...] = (_COLD, {"presolve": "off"}, {"presolve": "choose", "solver": "choose"})
"""A cold start cures most failed warm solves. The interior point method can fail on a presolved model alone."""
_MOST_CHANGED_ENTRIES = 200
"""HiGHS takes them one at a time, so with more it is quicker to start a new program."""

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

    def keep_problem(self, path: Path) -> str | None:
        """Write what was being solved as an MPS file, with costs in `COST_UNIT`. If that works, return a note of it."""
        if self._highs is None or self._highs.writeModel(str(path)) == highspy.HighsStatus.kError:
            return None
        with contextlib.suppress(OSError):
            with path.open("rb") as file:  # HiGHS does not notice a full disk.
                file.seek(max(file.seek(0, os.SEEK_END) - 16, 0))
                if b"ENDATA" in file.read():
                    return f"The problem that could not be solved is in {path}"
            path.unlink()
        return None


@contextlib.contextmanager
def problem_kept_beside(path: Path) -> Iterator[None]:
    """Write the problem of a `SolveError` beside `path`, and say so in a note on the error."""
    try:
        yield
    except SolveError as error:
        if not hasattr(error, "__notes__") and (note := error.keep_problem(Path(f"{path}.failed.mps"))):
            error.add_note(note)
        raise


@dataclass(frozen=True, eq=False)
class Cuts:
    """The worst-case cost-to-go after a stage is at least `intercepts + slopes @ state`, row by row."""

    intercepts: Vector
    slopes: Vector

    @classmethod
    def none(cls, states: int) -> "Cuts":
        return cls(np.zeros(0), np.zeros((0, states)))

    @classmethod
    def tangent(cls, state: Vector, value: float, slope: Vector) -> "Cuts":
        return cls(np.array([value - slope @ state]), slope[None, :])

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(np.append(self.intercepts, other.intercepts), np.vstack([self.slopes, other.slopes]))

    def at(self, state: Vector) -> float:
        """Return the best estimate at `state`."""
        return float((self.intercepts + self.slopes @ state).max(initial=-np.inf))


@dataclass(frozen=True)
class Solution:
    value: float
    """The stage's cost and the estimated cost-to-go."""
    values: Vector
    slopes: Vector
    """The reduced cost of each column."""


class Basis(NamedTuple):
    """The solver's status of each column and row of a stage."""

    columns: list[object]
    rows: list[object]


class Program:
    """`name` says in errors what was being solved; `options` are those of HiGHS.

    Each of the `futures` has its own cuts and its own cost-to-go, and `weigh` says how much each counts.
    """

    stage: Stage

    def __init__(self, stage: Stage, name: str, futures: int = 1, /, **options: str | int | float) -> None:
        stage = self._take(stage, name, futures)
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        # One thread keeps results repeatable, and a process that has solved a MILP safe to fork.
        self._set({"output_flag": False, "threads": 1, **options})
        cost, low, high = self._columns_of(stage)
        self._checked(self._highs.addCols(len(cost), cost, low, high, 0, [], [], []))
        matrix = stage.matrix
        self._add_rows(stage.row_low, stage.row_high, matrix.indptr[:-1], matrix.indices, matrix.data)
        if len(integer := np.flatnonzero(stage.integer)):
            self._checked(self._highs.changeColsIntegrality(len(integer), integer, np.ones(len(integer), np.uint8)))

    @property
    def cuts(self) -> Cuts:
        """Those of the first future."""
        return self.futures[0]

    @property
    def shape(self) -> tuple[int, int]:
        """Its columns and its rows, with those of the cuts."""
        return self._highs.getNumCol(), self._highs.getNumRow()

    def become(self, stage: Stage, name: str) -> bool:
        """Change into the LP of `stage`, without cuts, if only its numbers differ. Return whether that is so.

        HiGHS keeps its basis, unless there were cuts.
        """
        old, new, highs = compacted(self.stage).matrix, compacted(stage).matrix, self._highs
        alike = old.shape == new.shape and all(
            map(np.array_equal, (old.indptr, old.indices), (new.indptr, new.indices))
        )
        if not alike or len(changed := np.flatnonzero(old.data != new.data)) > _MOST_CHANGED_ENTRIES:
            return False
        if len(cut_rows := np.arange(new.shape[0], highs.getNumRow())):
            self._checked(highs.deleteRows(len(cut_rows), cut_rows))
        stage = self._take(stage, name, len(self.futures))
        rows = np.searchsorted(new.indptr, changed, side="right") - 1
        for entry in zip(rows.tolist(), new.indices[changed].tolist(), new.data[changed].tolist(), strict=True):
            self._checked(highs.changeCoeff(*entry))
        cost, low, high = self._columns_of(stage)
        self._checked(highs.changeColsCost(len(cost), every := np.arange(len(cost)), cost))
        self._checked(highs.changeColsBounds(len(cost), every, low, high))
        self._checked(highs.changeRowsBounds(new.shape[0], np.arange(new.shape[0]), stage.row_low, stage.row_high))
        return True

    def fix(self, columns: Columns, values: ArrayLike) -> None:
        self.bound(columns, values, values)

    def bound(self, columns: Columns, low: ArrayLike, high: ArrayLike) -> None:
        ends = (np.full(len(columns), each, float) for each in (low, high))
        self._checked(self._highs.changeColsBounds(len(columns), self._place[columns], *ends))

    def bounds(self, columns: Columns) -> tuple[Vector, Vector]:
        """Return the present bounds of columns that are in ascending order."""
        low, high = self._highs.getCols(len(columns), self._place[columns])[3:5]
        return low[: len(columns)], high[: len(columns)]

    def charge(self, columns: Columns, costs: Vector) -> None:
        """Replace the costs of these columns."""
        self._checked(self._highs.changeColsCost(len(columns), self._place[columns], costs / self._unit))

    def add_costs(self, columns: Columns, amounts: Vector) -> None:
        """Make these columns so much dearer than the stage has them."""
        self.charge(columns, self.stage.cost[columns] + amounts)

    def add_entries(self, columns: Columns, beside: Columns, amounts: Vector) -> None:
        """Let each column count as so much more of the one `beside` it, which must have its entry in a single row."""
        matrix = self.stage.matrix
        own = matrix[:, beside].tocsc()
        matrix = matrix + csr_array((own.data * amounts, (own.indices, columns)), shape=matrix.shape)
        self.stage = replace(self.stage, matrix=matrix)
        entries = own.indices.tolist(), self._place[columns].tolist(), matrix[own.indices, columns].tolist()
        for entry in zip(*entries, strict=True):
            self._checked(self._highs.changeCoeff(*entry))

    def fix_rows(self, rows: Columns, values: Vector) -> None:
        for row, value in zip(rows.tolist(), values.tolist(), strict=True):
            self._checked(self._highs.changeRowBounds(row, value, value))

    def start_from(self, columns: Columns, values: ArrayLike) -> None:
        """Give a MILP part of a feasible point, so that it has an answer however few nodes it may search."""
        if len(columns):
            self._checked(self._highs.setSolution(len(columns), self._place[columns], np.asarray(values, float)))

    def basis(self) -> Basis:
        """Return where the last solve ended."""
        found, columns = self._highs.getBasis(), np.full(len(self.stage.cost), NONBASIC, object)
        columns[self._shown] = found.col_status[: len(self._shown)]
        return Basis(columns.tolist(), found.row_status[: len(self.stage.row_low)])

    def start_at(self, basis: Basis) -> None:
        """Start from a guess for the stage, which HiGHS mends if it is not a basis."""
        guess: Any = highspy.HighsBasis()
        guess.col_status = [basis.columns[each] for each in self._shown.tolist()] + [NONBASIC] * len(self.futures)
        guess.row_status = basis.rows + [BASIC] * (self._highs.getNumRow() - len(basis.rows))
        guess.alien = True
        self._start(guess)

    def start_as(self, solved: "Program") -> bool:
        """Start where another program ended, if its stage has the same size. Return whether it has."""
        if solved.stage.matrix.shape != self.stage.matrix.shape:
            return False
        if self.shape == solved.shape and len(self.futures) == len(solved.futures):
            self._start(solved._highs.getBasis())
        else:
            self.start_at(solved.basis())
        return True

    def statuses(self) -> Statuses:
        """Return where the last solve ended, cuts included."""
        found = self._highs.getBasis()
        return np.array([status.value for status in (*found.col_status, *found.row_status)], np.int8)

    def resume(self, statuses: Statuses) -> bool:
        """Start from stored `statuses`, if they have the size of a basis of this program. Return whether they have."""
        columns, rows = self.shape
        if len(statuses) != columns + rows or np.count_nonzero(statuses == BASIC.value) != rows:
            return False
        basis: Any = highspy.HighsBasis()
        basis.col_status, basis.row_status = (part.tolist() for part in np.split(STATUSES[statuses], [columns]))
        basis.alien = False
        self._start(basis)
        self.stay_near()
        return True

    def use_primal_simplex(self) -> None:
        """It is the quicker method after a change of costs."""
        self._set({"simplex_strategy": _PRIMAL})

    def skip_scaling(self) -> None:
        """Do without scaling and exact steepest-edge weights. From a good start they cost more than they save."""
        self._set(_UNSCALED)

    def stay_near(self) -> None:
        """Do not perturb the costs. That helps a long solve past ties, but leads a short one away from its basis."""
        self._set({_PERTURBATION: 0.0})

    def weigh(self, chances: Vector) -> None:
        columns = len(self._shown) + np.arange(len(self.futures))
        self._checked(self._highs.changeColsCost(len(columns), columns, chances))

    def add(self, cuts: Cuts, future: int = 0) -> None:
        count, column = len(cuts.intercepts), len(self._shown) + future
        if not count:
            return
        columns = np.append(self._place[self.stage.outgoing], column)
        order = np.argsort(columns)
        entries = np.column_stack([-cuts.slopes / self._unit, np.ones(count)])[:, order]
        row, place = np.nonzero(entries)
        low, starts = cuts.intercepts / self._unit, np.searchsorted(row, np.arange(count))
        self._add_rows(low, np.full(count, np.inf), starts, columns[order][place], entries[row, place])
        self._checked(self._highs.changeColBounds(column, -np.inf, np.inf))
        self.futures[future] += cuts

    def solve(self) -> Solution:
        """Return the optimum, or the best point of a MILP that reached its limit of nodes. Raises `SolveError`."""
        value, found, shown = self.value(), self._highs.getSolution(), len(self._shown)
        values, slopes = np.zeros((2, len(self.stage.cost)))
        values[self._shown], slopes[self._shown] = found.col_value[:shown], found.col_dual[:shown]
        return Solution(value, completed(self.stage, values), slopes * self._unit)

    def values(self, count: int) -> Vector:
        """Solve, and return only the first `count` columns."""
        if any(each.first < count for each in self.stage.eliminated):
            return self.solve().values[:count]
        self.value()
        return np.array(self._highs.getSolution().col_value[:count])

    def value(self) -> float:
        """Solve, and return only the value."""
        highs = self._highs
        if not (self._run() or any(map(self._run_afresh, _RETRIES))):
            status = highs.modelStatusToString(highs.getModelStatus())
            cause = _CAUSES.get(status, _OTHER_CAUSE)
            raise SolveError(f"HiGHS could not solve {self._name}: {status}. Most likely {cause}", highs)
        return float(highs.getObjectiveValue() * self._unit)

    def stop_when(self, cancelled: threading.Event) -> None:
        """Let another thread make a long solve fail soon."""
        for callback in (self._highs.cbIpmInterrupt, self._highs.cbSimplexInterrupt):
            callback.subscribe(lambda event: event.interrupt(cancelled.is_set()))

    def row_slopes(self) -> Vector:
        """Return the dual of each of the stage's rows in the last solve."""
        duals: Vector = np.array(self._highs.getSolution().row_dual[: len(self.stage.row_low)])
        return duals * self._unit

    def _take(self, stage: Stage, name: str, futures: int) -> Stage:
        """Return what HiGHS is shown of the stage."""
        self.stage = stage
        self.futures = [Cuts.none(len(stage.outgoing))] * futures
        self._name = name
        self._unit = COST_UNIT * (stage.weight or 1.0)
        self._shown = remaining(stage)
        self._place: NDArray[np.int32] = np.full(len(stage.cost), NOWHERE, np.int32)
        self._place[self._shown] = np.arange(len(self._shown))
        return compacted(stage)

    def _columns_of(self, shown: Stage) -> list[Vector]:
        """Return their costs and bounds. The last are the costs-to-go, each of which is 0 until a cut bounds it."""
        ends = ((shown.cost / self._unit, 1), (shown.low, 0), (shown.high, 0))
        return [np.append(own, [more] * len(self.futures)) for own, more in ends]

    def _run(self) -> bool:
        # HiGHS fixes its number of threads at the first solve in a thread, and then refuses any other. So a solve
        # neither takes over the number of the user's own solves, nor leaves its own behind. That costs microseconds.
        highspy.Highs.resetGlobalScheduler(True)
        try:
            self._highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        status = self._highs.getModelStatus()
        if status == highspy.HighsModelStatus.kSolutionLimit:
            return bool(self._highs.getSolution().value_valid)
        return bool(status == highspy.HighsModelStatus.kOptimal)

    def _run_afresh(self, options: _Options) -> bool:
        if self._highs.getModelStatus() in (highspy.HighsModelStatus.kInterrupt, highspy.HighsModelStatus.kTimeLimit):
            return False
        self._highs.clearSolver()
        self._set(options)
        return self._run()

    def _set(self, options: Mapping[str, object]) -> None:
        for option, value in options.items():
            self._checked(self._highs.setOptionValue(option, value))

    def _start(self, basis: Any) -> None:
        self._checked(self._highs.setBasis(basis))
        self.skip_scaling()

    def _add_rows(self, low: Vector, high: Vector, starts: ArrayLike, columns: ArrayLike, entries: Vector) -> None:
        self._checked(self._highs.addRows(len(low), low, high, len(entries), starts, columns, entries))

    def _checked(self, status: object) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolveError(f"HiGHS refused the data of {self._name}; a number may be too large", self._highs)


def kept_program(last: Program | None, stage: Stage, name: str) -> Program:
    """Return `last` changed into the LP of `stage`, or else a new program that starts where it ended."""
    if last and last.become(stage, name):
        return last
    program = Program(stage, name)
    if not (last and program.start_as(last)):
        program.skip_scaling()
    return program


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
    # Whatever was added to the chain keeps its place at the end.
    added = starts[-1] + (len(before) - 1) * states
    return Basis(columns + basis.columns[len(before) * width :], rows + links + basis.rows[added:])
