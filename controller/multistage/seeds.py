"""The first cuts of a training, from the duals of many stages solved as one.

Passes alone lose a little at every stage, which over a long horizon leaves the bound far short.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.multistage.cores import on_all_cores
from controller.multistage.program import Cuts, Program
from controller.multistage.stage import KEPT, WINDOW, Columns, Stage, Vector, chain
from controller.multistage.uncertainty import BudgetSet

_DEARER, _CHEAPER = (1.2, 1.5, 2.5), (0.85, 0.6)
"""The multiples of the expected prices at which a block is solved, besides 1 and 0."""


class Tangent(NamedTuple):
    """A tangent to the cost-to-go along a known path. That cost is convex in the state and the points together."""

    cut: Cuts
    state: Vector
    """Where it touches."""
    in_point: Vector
    """The slope in the stage's own point."""


class WholeHorizon:
    """All stages as one LP. It is kept, so that other points take few steps."""

    def __init__(self, stages: Sequence[Stage], initial: Vector) -> None:
        self._stages, whole = stages, chain(stages)
        self._program = Program(whole.fixed(whole.incoming, initial), "all stages as one")
        self._program.skip_scaling()

    def tangents(self, points: Sequence[Vector]) -> list[Tangent]:
        """Solve along `points`, and return a tangent for each stage but the first."""
        self._program.fix(self._program.stage.uncertain, np.concatenate(points))
        tangents = _tangents(self._program, self._stages)
        self.value = self._program.value()
        """The cost along the last points."""
        return tangents


def priced_blocks(
    stages: Sequence[Stage],
    sets: Sequence[BudgetSet],
    points: Sequence[Vector],
    initial: Vector,
    stocks: Columns,
    prices: Vector,
) -> tuple[list[Cuts], list[Vector]]:
    """Return, by stage, cuts that span a range of what the `stocks` may be worth, and points worse than `points`.

    One LP of all stages would give a stock one slope, and passes are slow to find the others. So the stages are solved
    in blocks, from the last. A block buys the stocks that it starts with, at one multiple of the stage's `prices` after
    another, and ends on the cuts of the block after it. A few stages before it bring the other states to where they
    belong. However a state was reached, the duals there give a valid cut.
    """
    cuts, points = [Cuts.none(len(initial))] * len(stages), list(points)
    for own, span in _blocks(len(stages)):
        block = _Block(stages[span], initial, stocks, prices[span.start], cuts[own[-1]])
        for number, tangent in zip(own, block.first_tangents(points[span])[-len(own) :], strict=True):
            points[number] = sets[number].furthest(tangent.in_point)
        for tangents in block.at_each_price(points[span]):
            for number, tangent in zip(own, tangents[-len(own) :], strict=True):
                if not _has(cuts[number - 1], tangent.cut):
                    cuts[number - 1] += tangent.cut
    return cuts, points


def lower_bound_in_blocks(stages: Sequence[Stage], initial: Vector, stocks: Columns, prices: Vector) -> float:
    """Return no more than the cost of all stages as one LP, from such blocks. Each stage has its point filled in."""
    points, after = [stage.low[stage.uncertain] for stage in stages], Cuts.none(len(initial))
    for own, span in _blocks(len(stages)):
        block = _Block(stages[span], initial, stocks, prices[span.start], after)
        block.first_tangents(points[span])
        cuts = (tangents[-len(own)].cut for tangents in block.at_each_price(points[span]))
        after = sum(cuts, Cuts.none(len(initial)))
    program = Program(stages[0].fixed(stages[0].incoming, initial), "stage 0")
    program.add(after)
    return program.value()


def _blocks(stages: int) -> Iterator[tuple[range, slice]]:
    """Yield, from the last block to the first, the stages for which it gives cuts, and all that it solves."""
    for stop in range(stages, 1, -KEPT):
        yield range(max(stop - KEPT, 1), stop), slice(max(stop - WINDOW, 0), stop)


class _Block:
    """Two programs share the prices, each in its own thread.

    The cut of price 0 is flat in the stocks, so no block gains without end by buying more for the next.
    """

    def __init__(self, stages: Sequence[Stage], initial: Vector, stocks: Columns, prices: Vector, after: Cuts) -> None:
        whole = chain(stages)
        self._stages, self._bought, self._prices = stages, whole.incoming[stocks], prices.clip(0)
        whole = whole.fixed(np.delete(whole.incoming, stocks), np.delete(initial, stocks))
        self._programs = [Program(whole, "a block") for _ in range(2)]
        for program in self._programs:
            program.add(after)
        self._free: list[list[Tangent]] = []

    def first_tangents(self, points: Sequence[Vector]) -> list[Tangent]:
        """Return those at the expected prices. Free stocks change the plan so much that they too start from cold."""
        expected, *self._free = self._solved(points, (1.0,), (0.0,) * bool(self._prices.any()))
        return expected

    def at_each_price(self, points: Sequence[Vector]) -> list[list[Tangent]]:
        """A new price leaves a basis primal feasible."""
        expected = self._solved(points, (1.0,), ())
        if not self._prices.any():
            return expected
        self._programs[1].start_as(self._programs[0])
        for program in self._programs:
            program.use_primal_simplex()
        return [*expected, *self._solved(points, _DEARER, _CHEAPER), *self._free]

    def _solved(self, points: Sequence[Vector], *multiples: Sequence[float]) -> list[list[Tangent]]:
        def solve(program: Program, own: Sequence[float]) -> list[list[Tangent]]:
            found = []
            for multiple in own:
                program.charge(self._bought, multiple * self._prices)
                program.fix(program.stage.uncertain, np.concatenate(points))
                found.append(_tangents(program, self._stages))
            return found

        jobs = zip(self._programs, multiples, strict=True)
        return [tangents for found in on_all_cores(lambda job: solve(*job), jobs) for tangents in found]


def _tangents(program: Program, stages: Sequence[Stage]) -> list[Tangent]:
    """Solve the chain of `stages`, and return a tangent for each but the first."""
    solution, ends = program.solve(), np.cumsum([len(stage.cost) for stage in stages[:-1]])
    values, slopes = np.split(solution.values, ends), np.split(solution.slopes, ends)
    rows = sum(len(stage.row_low) for stage in stages)
    links = program.row_slopes()[rows:].reshape(len(stages) - 1, len(stages[0].incoming))
    to_go, tangents = program.cuts.at(values[-1][stages[-1].outgoing]) if len(program.cuts.intercepts) else 0.0, []
    for number in range(len(stages) - 1, 0, -1):
        stage = stages[number]
        to_go += float(stage.cost @ values[number])
        cut = Cuts.tangent(state := values[number][stage.incoming], to_go, links[number - 1])
        tangents.append(Tangent(cut, state, slopes[number][stage.uncertain]))
    return tangents[::-1]


def _has(cuts: Cuts, new: Cuts) -> bool:
    alike = np.isclose(cuts.slopes, new.slopes, rtol=1e-9).all(axis=1)
    return bool((alike & np.isclose(cuts.intercepts, new.intercepts, rtol=1e-9)).any())
