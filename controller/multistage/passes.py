"""Robust dual dynamic programming: forward and backward passes add cuts under the worst-case cost-to-go."""

from collections.abc import Sequence

import numpy as np

from controller.multistage.program import Cuts, Program, Solution
from controller.multistage.seeds import priced_blocks, whole_horizon
from controller.multistage.stage import Columns, Stage, Vector
from controller.multistage.uncertainty import BudgetSet

_MOST_ASCENTS = 4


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
        """Add cuts from the duals of all stages solved as one, moving in each round to where those duals point."""
        for _ in range(rounds):
            before = np.concatenate(self.worst)
            self._seed_once()
            if np.array_equal(before, np.concatenate(self.worst)):
                break

    def seed_stocks(self, stocks: Columns, prices: Vector) -> None:
        """Start from cuts at a range of prices for the `stocks`, around those that are expected in each stage."""
        cuts, self.worst = priced_blocks(self.stages, self.sets, self.worst, self._initial, stocks, prices)
        self.restart(cuts)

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
