"""Close both bounds on a min-max cost whose stages are MILPs: equations (46)-(50)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.multistage.hull import RHO
from controller.multistage.integer_bounds import Contingencies
from controller.multistage.integer_cuts import MOST_DEPTH, Digits, exact_program, lagrangian_cut
from controller.multistage.program import Cuts, Program, Solution
from controller.multistage.stage import Stage, Vector, relaxed
from controller.multistage.uncertainty import BudgetSet

_LEAST_GAP = 1e-7


class Visit(NamedTuple):
    written: Vector
    """The incoming state, then its digits."""
    point: Vector
    values: Vector


class IntegerTrainer:
    """With `lagrangian` the cuts are those of (48) on binarised states; without, Benders cuts on the relaxation.

    All stages have the same kinds of state with the same bounds, and are feasible from any state at any point. As in
    (42), the first is taken at the centre of its set. `slopes` are the Lipschitz bounds of `Contingencies`. Where one
    is infinite, (50) stands in for it and the upper bound is not proven. The bounds are to close to the share `gap`.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        sets: Sequence[BudgetSet],
        initial: Vector,
        slopes: Vector,
        *,
        lagrangian: bool,
        gap: float,
    ) -> None:
        self._stages = stages
        self._vertices = [sets[0].centre[None, :], *(each.vertices() for each in sets[1:])]
        self._initial = initial
        self._gap = max(gap, _LEAST_GAP)
        self.digits = Digits.of(stages[0]) if lagrangian else None
        self._guessed = np.isinf(slopes) & ~stages[0].integer[stages[0].outgoing]
        self._upper = Contingencies(stages, self._vertices, np.where(np.isinf(slopes), 0.0, slopes))
        self._free = _reachable(stages, self._vertices, initial) if lagrangian else []
        self.cuts = [Cuts.none(len(self._leaving(0).outgoing))] * len(stages)
        """By stage: the lower estimate of the cost-to-go after it, over the state and its digits."""
        self._warm = False
        self.proven = not self._guessed[:-1].any()
        self.lower_bound, self.upper_bound = -np.inf, np.inf
        self.path: list[Visit] = []
        """The last forward pass."""
        self.stalled = False
        """Whether the last pass gained nothing, so that the next would only repeat it."""

    def run_pass(self) -> None:
        """Go forward along the upper bound's worst points, then back, adding cuts and points of the hulls."""
        numbers = range(len(self._stages))
        self.path = self._forward()
        raised, short = False, False
        for number in reversed(numbers[1:]):
            gain, missing = self._cut(number)
            raised, short = raised or gain > self._tolerance, short or missing > self._slack
        self.lower_bound = max(self.lower_bound, self._solve(0, self._initial, self._vertices[0][0]).value)
        self._adapt_slopes()
        lowered = [self._learn(number) for number in reversed(numbers)]
        self.upper_bound = self._upper.at(0, self._initial)
        self.stalled = not (raised or any(lowered) or (short and self._refine()))

    @property
    def _tolerance(self) -> float:
        """What one stage may lose in one way, so that all together stay within the gap."""
        return self._gap * max(abs(np.nan_to_num(self.lower_bound, neginf=0.0)), 1.0) / (8 * len(self._stages))

    @property
    def _slack(self) -> float:
        """While the bounds are far apart, a rough cover of each set and a rough dual will do."""
        return max(self._tolerance, (self.upper_bound - self.lower_bound) / (8 * len(self._stages)))

    def _forward(self) -> list[Visit]:
        written, path = self._initial, []
        for number, stage in enumerate(self._stages):
            state = written[: len(self._initial)]
            point = self._upper.worst(number, state, self._slack)
            values = self._solve(number, state, point).values
            path.append(Visit(written, point, values[: len(stage.cost)]))
            values = np.where(self._leaving(number).integer, values.round(), values)
            written = self._leaving(number).state(values)
            written = self.digits.cleaned(written) if self.digits else written
        return path

    def _cut(self, number: int) -> tuple[float, float]:
        """Add cuts before a stage. Return by how much they rose at the visited state, and how far short they stay."""
        (written, point, _), stage = self.path[number], self._stages[number]
        state, before = written[: len(self._initial)], self.cuts[number - 1].at(written)
        value = self._solve(number, state, point).value
        if value <= before + self._tolerance:
            return 0.0, 0.0
        relaxation = self._solve(number, state, point, relax=True)
        slopes = np.pad(relaxation.slopes[stage.incoming], (0, len(written) - len(state)))
        self._keep(number - 1, Cuts.tangent(written, relaxation.value, slopes), written)
        if self.digits and self._warm and value > self.cuts[number - 1].at(written) + self._slack:
            free = self.digits.entering(self.digits.leaving(self._free[number])).fixed(stage.uncertain, point)
            cut = lagrangian_cut(free, self.cuts[number], written, value, slopes, self._slack / 2)
            self._keep(number - 1, cut, written)
        after = self.cuts[number - 1].at(written)
        return after - before, value - after

    def _keep(self, number: int, cut: Cuts, written: Vector) -> None:
        if cut.at(written) > self.cuts[number].at(written) + self._tolerance / 2:
            self.cuts[number] += cut

    def _learn(self, number: int) -> bool:
        written, _, values = self.path[number]
        return self._upper.learn(number, written[: len(self._initial)], values, self._slack, self._tolerance)

    def _adapt_slopes(self) -> None:
        """(50). Costs that rest on a slope found too small are dropped; doubling it at least keeps that rare."""
        if self.proven:
            return
        entries = np.flatnonzero(self._guessed.any(axis=(0, 1)))
        seen = max(np.abs(cuts.slopes[:, entries]).max(initial=0.0) for cuts in self.cuts)
        if seen > self._upper.slopes[self._guessed].max():
            slopes = np.where(self._guessed, RHO * seen, self._upper.slopes)
            self._upper = Contingencies(self._stages, self._vertices, slopes)

    def _refine(self) -> bool:
        """Go on from the cheap Benders cuts to Lagrangian ones, or else halve the cells. Return whether it could."""
        if self.digits and not self._warm:
            self._warm = True
            return True
        if not self.digits or self.digits.depth == MOST_DEPTH:
            return False
        finer = replace(self.digits, depth=self.digits.depth + 1)
        added = finer.weights.shape[1] - self.digits.weights.shape[1]
        self.digits = finer
        self.cuts = [Cuts(cuts.intercepts, np.pad(cuts.slopes, ((0, 0), (0, added)))) for cuts in self.cuts]
        return bool(added)

    def _leaving(self, number: int) -> Stage:
        return self.digits.leaving(self._stages[number]) if self.digits else self._stages[number]

    def _solve(self, number: int, state: Vector, point: Vector, *, relax: bool = False) -> Solution:
        """(47)."""
        stage = self._leaving(number)
        stage = stage.fixed(stage.incoming, state).fixed(stage.uncertain, point)
        return exact_program(relaxed(stage) if relax else stage, self.cuts[number], f"stage {number}").solve()


def _reachable(stages: Sequence[Stage], vertices: Sequence[Vector], initial: Vector) -> list[Stage]:
    """Return the stages with incoming bounds that hold every state that can be reached; (48) needs finite ones."""
    box, bounded = np.array([initial, initial]), []
    for number, (stage, points) in enumerate(zip(stages, vertices, strict=True)):
        low, high = stage.low.copy(), stage.high.copy()
        low[stage.incoming], high[stage.incoming] = box
        low[stage.uncertain], high[stage.uncertain] = points.min(axis=0), points.max(axis=0)
        bounded.append(replace(stage, low=low, high=high))
        box = np.array([stage.low[stage.outgoing], stage.high[stage.outgoing]])
        for end, entry in np.argwhere(np.isinf(box)):
            cost, sign = np.zeros(len(stage.cost)), -1 if end else 1
            cost[stage.outgoing[entry]] = sign
            name = f"the range of state {entry} after stage {number}"
            box[end, entry] = sign * Program(replace(relaxed(bounded[-1]), cost=cost), name).solve().value
        box[1] = box.max(axis=0)
    return bounded
