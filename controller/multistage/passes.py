"""Robust dual dynamic programming: forward and backward passes add cuts under the worst-case cost-to-go."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.multistage.program import Cuts, Program, Solution
from controller.multistage.stage import Columns, Stage, Vector, chain
from controller.multistage.uncertainty import BudgetSet

_MOST_ASCENTS = 4
_BLOCK, _RUN_UP = 12, 4
_MULTIPLES = (1.0, 1.2, 1.5, 2.5, 0.85, 0.6, 0.0)


class Trainer:
    """A cut made at any point of a stage's set lies under the worst case, so every lower bound is valid.

    The worst case itself is sought by ascent, which can miss it; that costs tightness only. As in (42), the first
    stage is taken at the centre of its set.
    """

    def __init__(self, stages: Sequence[Stage], sets: Sequence[BudgetSet], initial: Vector) -> None:
        self.stages = stages
        self.restart([Cuts.none(len(initial))] * len(stages))
        self.sets = sets
        self._initial = initial
        self.worst = [sets[0].centre, *(each.furthest(-np.ones(len(each.centre))) for each in sets[1:])]
        self.passes = 0

    @property
    def cuts(self) -> list[Cuts]:
        """By stage: the lower estimate of the cost-to-go after it."""
        return [program.cuts for program in self._programs]

    def seed(self, rounds: int = 2) -> None:
        """Add cuts from the duals of all stages solved as one, moving in each round to where those duals point.

        Passes alone lose a little at every stage, which over a long horizon leaves the bound far short.
        """
        for _ in range(rounds):
            before = np.concatenate(self.worst)
            self._seed_once()
            if np.array_equal(before, np.concatenate(self.worst)):
                break

    def _seed_once(self) -> None:
        for number, tangent in enumerate(whole_horizon(self.stages, self.worst, self._initial), start=1):
            self._programs[number - 1].add(tangent.cut)
            self.worst[number] = self.sets[number].furthest(tangent.in_point)

    def run_pass(self) -> float:
        """Go forward, by turns along worst and sampled points, and add cuts going back. Return the lower bound."""
        points, random = self.worst, np.random.default_rng(self.passes)
        if self.passes % 2:
            points = [points[0], *(each.sample(random) for each in self.sets[1:])]
        states = [values[stage.incoming] for stage, values in zip(self.stages, self._forward(points), strict=True)]
        for number in range(len(self.stages) - 1, 0, -1):
            # Every fourth pass also climbs from a random vertex, to find other peaks.
            direction = random.standard_normal(len(points[number]))
            self.cut(number, states[number], *[self.sets[number].furthest(direction)] * (self.passes % 4 == 3))
        self.passes += 1
        return self.lower_bound()

    def lower_bound(self) -> float:
        return self._solve(0, self._initial, self.worst[0]).value

    def step(self, number: int, state: Vector, point: Vector) -> Vector:
        """Return the state to which the cuts lead from `state` when `point` comes."""
        return self.stages[number].state(self._solve(number, state, point).values)

    def cut(self, number: int, state: Vector, *starts: Vector) -> None:
        """Add a cut at `state` for the worst point reached by climbing from the last one and from `starts`."""
        peaks = [self._climb(number, state, start) for start in (self.worst[number], *starts)]
        self.worst[number], worst = max(peaks, key=lambda peak: peak[1].value)
        earlier = self._programs[number - 1]
        if worst.value > earlier.cuts.at(state) + 1e-9 * (1 + abs(worst.value)):
            earlier.add(Cuts.tangent(state, worst.value, worst.slopes[self.stages[number].incoming]))

    def restart(self, cuts: Sequence[Cuts]) -> None:
        """Go on from `cuts` with no memory of earlier solves, as a training does that resumes from a file."""
        self._programs = [Program(stage, f"stage {number}") for number, stage in enumerate(self.stages)]
        for program, own in zip(self._programs, cuts, strict=True):
            program.add(own)

    def worst_path(self) -> list[Vector]:
        """Return each stage's solution along the worst points found."""
        return self._forward(self.worst)

    def _forward(self, points: Sequence[Vector]) -> list[Vector]:
        state, path = self._initial, []
        for number, (stage, point) in enumerate(zip(self.stages, points, strict=True)):
            path.append(self._solve(number, state, point).values)
            state = stage.state(path[-1])
        return path

    def _climb(self, number: int, state: Vector, point: Vector) -> tuple[Vector, Solution]:
        """The value is convex in the point, so a move to where its slopes point never lowers it."""
        solution = self._solve(number, state, point)
        for _ in range(_MOST_ASCENTS):
            slopes = solution.slopes[self.stages[number].uncertain]
            better = self.sets[number].furthest(slopes)
            if slopes @ (better - point) <= 1e-6:
                break
            point, solution = better, self._solve(number, state, better)
        return point, solution

    def _solve(self, number: int, state: Vector, point: Vector) -> Solution:
        program = self._programs[number]
        program.fix(program.stage.incoming, state)
        program.fix(program.stage.uncertain, point)
        return program.solve()


class Tangent(NamedTuple):
    """A tangent to the cost-to-go along a known path. That cost is convex in the state and the points together."""

    cut: Cuts
    in_point: Vector
    """The slope in the stage's own point."""
    state: Vector


def whole_horizon(stages: Sequence[Stage], points: Sequence[Vector], initial: Vector) -> list[Tangent]:
    """Solve all stages as one LP along `points`, and return a tangent for each stage but the first."""
    stages = [stage.fixed(stage.uncertain, point) for stage, point in zip(stages, points, strict=True)]
    whole = chain(stages)
    return _tangents(Program(whole.fixed(whole.incoming, initial), "all stages as one", solver="ipm"), stages)


def priced_blocks(
    stages: Sequence[Stage], sets: Sequence[BudgetSet], points: list[Vector], initial: Vector, stocks: Columns, prices: Vector
) -> list[Cuts]:
    """Return cuts for every stage that span a range of what the `stocks` may be worth. It moves `points` to worse ones.

    One LP of all stages would give one slope for a stock, and passes need hundreds of turns to find the others. So the
    stages are solved in blocks, from the last. A block may buy the stocks that it starts with, at one multiple of
    `prices` after another, and it ends on the cuts of the block after it. A few stages before it bring the other states
    to where they belong. However those were reached, the duals are tangents to the cost-to-go.
    """
    cuts = [Cuts.none(len(initial))] * len(stages)
    for stop in range(len(stages), 1, -_BLOCK):
        own = max(stop - _BLOCK, 1)
        first = max(own - _RUN_UP, 0)
        whole = chain(block := stages[first:stop])
        bought, others = whole.incoming[stocks], np.delete(whole.incoming, stocks)
        program = Program(whole.fixed(others, np.delete(initial, stocks)), f"stages {first} to {stop - 1}")
        program.add(cuts[stop - 1])
        for turn, multiple in enumerate((1.0, *_MULTIPLES)):
            program.charge(bought, multiple * prices[first])
            program.fix(whole.uncertain, np.concatenate(points[first:stop]))
            for number, tangent in enumerate(_tangents(program, block)[own - first - 1 :], start=own):
                if not turn:
                    points[number] = sets[number].furthest(tangent.in_point)
                elif _raises(cuts[number - 1], tangent.cut, tangent.state):
                    cuts[number - 1] += tangent.cut
    return cuts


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
        state = values[number][stage.incoming]
        tangents.append(Tangent(Cuts.tangent(state, to_go, links[number - 1]), slopes[number][stage.uncertain], state))
    return tangents[::-1]


def _raises(cuts: Cuts, new: Cuts, state: Vector) -> bool:
    return not any(
        np.allclose(slopes, new.slopes[0], rtol=1e-6, atol=1e-6) and intercept >= new.intercepts[0] - 1e-6
        for intercept, slopes in zip(cuts.intercepts, cuts.slopes, strict=True)
    )
