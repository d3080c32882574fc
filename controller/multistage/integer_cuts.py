"""Lagrangian cuts (48) on the binary digits of a state, which can follow a cost that is not convex."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from controller.multistage.program import Cuts, Program
from controller.multistage.stage import Columns, Stage, Vector, with_columns, with_rows

MOST_DEPTH = 12
"""Finer cells would near the tolerance within which HiGHS takes a digit for whole."""
_MOST_ROUNDS = 25
_CAUTION = 1e-4
"""The weight on a slope's distance from the first. Steep cuts say little about other states, and trouble HiGHS."""


@dataclass(frozen=True, eq=False)
class Digits:
    """A whole number is written exactly. A continuous entry keeps its value, and `depth` digits name its cell.

    Nothing is rounded, so a stage with digits allows just the same decisions. An entry that is binary already, or
    has no finite range, gets none. A greater depth only appends digits, so older cuts hold with slopes of 0 on them.
    """

    low: Vector
    high: Vector
    integer: NDArray[np.bool_]
    depth: int

    @classmethod
    def of(cls, stage: Stage, depth: int = 0) -> "Digits":
        return cls(stage.low[stage.outgoing], stage.high[stage.outgoing], stage.integer[stage.outgoing], depth)

    @cached_property
    def weights(self) -> Vector:
        """By entry and digit: what the digit adds to the entry."""
        span = self._span
        counted = np.flatnonzero(self.integer & (span > 1))
        digits = [(entry, 2.0**place) for entry in counted for place in range(int(span[entry]).bit_length())]
        split = np.flatnonzero(~self.integer & (span > 0))
        digits += [(entry, span[entry] / 2 ** (level + 1)) for level in range(self.depth) for entry in split]
        weights = np.zeros((len(span), len(digits)))
        for digit, (entry, weight) in enumerate(digits):
            weights[entry, digit] = weight
        return weights

    def leaving(self, stage: Stage) -> Stage:
        """Return the stage with the digits appended to its outgoing state."""
        stage, digits = self._tied(stage, stage.outgoing)
        return replace(stage, outgoing=np.append(stage.outgoing, digits))

    def entering(self, stage: Stage) -> Stage:
        """Return the stage with the digits appended to its incoming state, which is whole where the state is."""
        integer = stage.integer.copy()
        integer[stage.incoming] = self.integer
        stage, digits = self._tied(replace(stage, integer=integer), stage.incoming)
        return replace(stage, incoming=np.append(stage.incoming, digits))

    def cleaned(self, written: Vector) -> Vector:
        """Return a state and its digits without a solver's tolerance: whole where whole, and inside its cell."""
        state, digits = written[: len(self.low)].copy(), written[len(self.low) :].round()
        state[self.integer] = state[self.integer].round()
        tied = self.weights.any(axis=1)
        start = self.low[tied] + self.weights[tied] @ digits
        state[tied] = np.clip(state[tied], start, start + self._cell[tied])
        return np.append(state, digits)

    @property
    def _span(self) -> Vector:
        return np.nan_to_num(self.high - self.low, posinf=0.0)

    @property
    def _cell(self) -> Vector:
        return np.where(self.integer, 0.0, self._span / 2**self.depth)

    def _tied(self, stage: Stage, state: Columns) -> tuple[Stage, Columns]:
        """Add digits to `state`: an entry is its least value, their weights, and a remainder within one cell."""
        tied = self.weights.any(axis=1)
        stage, digits = with_columns(stage, np.zeros(self.weights.shape[1]), 1.0, integer=True)
        terms = (np.eye(tied.sum()), state[tied]), (-self.weights[tied], digits)
        return with_rows(stage, self.low[tied], (self.low + self._cell)[tied], *terms), digits


def exact_program(stage: Stage, cuts: Cuts, name: str) -> Program:
    """Return a program that leaves no gap: a MILP's value is a lower bound only then."""
    program = Program(stage, name, mip_rel_gap=0.0, mip_abs_gap=1e-8, mip_heuristic_run_feasibility_jump=False)
    program.add(cuts)
    return program


def lagrangian_cut(stage: Stage, cuts: Cuts, state: Vector, value: float, first: Vector, tolerance: float) -> Cuts:
    """Return a cut that is valid within the bounds of the stage's incoming columns, and as high at `state` as found.

    `value` is the stage's own at `state`, which no cut can pass. The dual is climbed by cutting planes from the
    slopes `first`. Any slopes give a valid cut, so stopping early costs tightness only.
    """
    span = np.nan_to_num((stage.high - stage.low)[stage.incoming], posinf=1.0).clip(1e-6)
    best, slopes = Cuts.none(len(state)), first
    costs, moves = [value], [np.zeros(len(state))]
    for _ in range(_MOST_ROUNDS):
        priced = stage.cost.copy()
        priced[stage.incoming] -= slopes
        solution = exact_program(replace(stage, cost=priced), cuts, "a Lagrangian relaxation").solve()
        if solution.value + slopes @ state > best.at(state):
            best = Cuts(np.array([solution.value]), slopes[None, :])
        chosen = solution.values[stage.incoming]
        costs.append(solution.value + float(slopes @ chosen))
        moves.append(state - chosen)
        hope, change = _most_hopeful(np.array(costs) + np.array(moves) @ first, np.array(moves) / span)
        if hope <= best.at(state) + tolerance:
            break
        slopes = first + change / span
    return best


def _most_hopeful(heights: Vector, moves: Vector) -> tuple[float, Vector]:
    """Maximise the least of `heights + moves @ change`, with a small change. Return that value and the change."""
    count = moves.shape[1]
    rows = np.column_stack([np.ones(len(heights)), -moves, moves])
    bounds = [(None, None), *[(0, None)] * (2 * count)]
    cost = np.append(-1, np.full(2 * count, _CAUTION))
    # SciPy's own HiGHS would fix its number of threads for the user's later solves in this thread.
    with ThreadPoolExecutor(1) as pool:
        found = pool.submit(linprog, cost, rows, heights, bounds=bounds).result().x
    if found is None:
        return -np.inf, np.zeros(count)
    return float(found[0]), found[1 : count + 1] - found[count + 1 :]
