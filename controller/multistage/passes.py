"""Robust dual dynamic programming: forward and backward passes add cuts under the worst-case cost-to-go."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from controller.multistage.cores import on_all_cores, segments
from controller.multistage.program import Cuts, Program, Solution
from controller.multistage.seeds import Tangent, WholeHorizon, priced_blocks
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

    def busy_cuts(self) -> list[Cuts]:
        """Return the cuts without the idle ones, which have set the cost-to-go in no solve since the last restart."""
        kept = map(sorted, self._busy)
        return [Cuts(cuts.intercepts[own], cuts.slopes[own]) for cuts, own in zip(self.cuts, kept, strict=True)]

    def seed(self, rounds: int = 4) -> None:
        """Add cuts from the duals of all stages solved as one, moving in each round to where those duals point."""
        if not any(len(cuts.intercepts) for cuts in self.cuts):
            # Points that are bad for each stage alone leave the later rounds little to do.
            for number, state in enumerate(self._states(range(len(self.stages)), self._initial, self.worst)[1:-1], 1):
                self.worst[number] = self._climb(number, state, self.worst[number])[0]
        whole = WholeHorizon(self.stages, self._initial)
        for _ in range(rounds):
            before = np.concatenate(self.worst)
            self.add_tangents(tangents := whole.tangents(self.worst))
            for number, tangent in enumerate(tangents, start=1):
                self.worst[number] = self.sets[number].furthest(tangent.in_point)
            if np.array_equal(before, np.concatenate(self.worst)):
                break

    def add_tangents(self, tangents: Sequence[Tangent]) -> None:
        """Add the cuts of a path, which has a tangent for each stage but the first."""
        for number, tangent in enumerate(tangents):
            self._add(number, tangent.cut, tangent.state)

    def seed_stocks(self, stocks: Columns, prices: Vector) -> None:
        """Start from cuts at a range of prices for the `stocks`, around those that are expected in each stage."""
        cuts, self.worst = priced_blocks(self.stages, self.sets, self.worst, self._initial, stocks, prices)
        self.restart(cuts)

    def run_pass(self, parts: int = 1) -> float:
        """Go forward, by turns along worst and sampled points, and add cuts going back. Return the lower bound.

        The horizon is cut into `parts` that run side by side. Each starts from the state that the last pass of its
        kind brought there, and hands its cut to the part before when all are done. The first pass is in one part.
        """
        points, random, kind = list(self.worst), np.random.default_rng(self.passes), self.passes % 2
        if kind:
            points = [points[0], *(each.sample(random) for each in self.sets[1:])]
        # Every fourth pass also climbs from a random vertex, to find other peaks.
        climbs = self.passes % 4 == 3
        starts = [[each.furthest(random.standard_normal(len(each.centre)))] if climbs else [] for each in self.sets]
        known = self._reached.get(kind) or self._reached.get(1 - kind)
        runs = segments(len(self.stages), parts if known else 1)

        def pass_over(run: range) -> tuple[list[Vector], Cuts | None]:
            states = self._states(run, known[run.start] if known else self._initial, points)
            for number in reversed(run[1:]):
                self.cut(number, states[number - run.start], *starts[number])
            return states, self._tangent(run.start, states[0], starts[run.start]) if run.start else None

        reached = self._reached[kind] = [self._initial]
        for run, (states, cut) in zip(runs, on_all_cores(pass_over, runs), strict=True):
            reached += states[1:]
            if cut:
                self._add(run.start - 1, cut, states[0])
        self.passes += 1
        return self.lower_bound()

    def lower_bound(self) -> float:
        return self._solve(0, self._initial, self.worst[0]).value

    def step(self, number: int, state: Vector, point: Vector) -> Vector:
        """Return the state to which the cuts lead from `state` when `point` comes."""
        return self.stages[number].state(self._solve(number, state, point).values)

    def cut(self, number: int, state: Vector, *starts: Vector) -> None:
        """Add a cut at `state` for the worst point reached by climbing from the last one and from `starts`."""
        self._add(number - 1, self._tangent(number, state, starts), state)

    def restart(self, cuts: Sequence[Cuts]) -> None:
        """Go on from `cuts` with no memory of earlier solves, as a training does that resumes from a file."""
        self._programs = [Program(stage, f"stage {number}") for number, stage in enumerate(self.stages)]
        for program, own in zip(self._programs, cuts, strict=True):
            program.add(own)
            program.skip_scaling()
            program.stay_near()
        self._busy: list[set[int]] = [set() for _ in self.stages]
        self._reached: dict[int, list[Vector]] = {}
        """By kind of pass: the state with which the last one began each stage."""

    def worst_path(self) -> list[Vector]:
        """Return each stage's solution along the worst points found."""
        state, path = self._initial, []
        for number, stage in enumerate(self.stages):
            path.append(self._solve(number, state, self.worst[number]).values)
            state = stage.state(path[-1])
        return path

    def _states(self, run: range, state: Vector, points: Sequence[Vector]) -> list[Vector]:
        """Return the state with which each stage of `run` begins, and the one that the last leaves."""
        return list(accumulate(run, lambda state, number: self.step(number, state, points[number]), initial=state))

    def _tangent(self, number: int, state: Vector, starts: Sequence[Vector]) -> Cuts:
        peaks = [self._climb(number, state, start) for start in (self.worst[number], *starts)]
        self.worst[number], worst = max(peaks, key=lambda peak: peak[1].value)
        return Cuts.tangent(state, worst.value, worst.slopes[self.stages[number].incoming])

    def _add(self, number: int, cut: Cuts, state: Vector) -> None:
        """Add a cut to a stage, if it raises the cost-to-go at the `state` that the stage leaves."""
        program, value = self._programs[number], cut.at(state)
        if value > program.cuts.at(state) + 1e-9 * (1 + abs(value)):
            self._busy[number].add(len(program.cuts.intercepts))
            program.add(cut)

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
        solution, cuts = program.solve(), program.cuts
        if len(estimates := cuts.intercepts + cuts.slopes @ solution.values[program.stage.outgoing]):
            highest = estimates.max()
            self._busy[number].update(np.flatnonzero(estimates >= highest - 1e-7 * (1 + abs(highest))).tolist())
        return solution
