"""Lagrangian cuts (48): the incoming state is set free, and a price is put on moving it."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from controller.multistage.cuts import Cuts
from controller.multistage.program import Program
from controller.multistage.stage import Stage, Vector

_MOST_ROUNDS = 25
_CAUTION = 1e-4
"""The weight on a slope's distance from the first. Steep cuts say little about other states, and trouble HiGHS."""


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
    found = linprog(np.append(-1, np.full(2 * count, _CAUTION)), rows, heights, bounds=bounds).x
    if found is None:
        return -np.inf, np.zeros(count)
    return float(found[0]), found[1 : count + 1] - found[count + 1 :]
