"""Search for the dearest path of points. Whatever a path costs with foresight is a lower bound on the worst case."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from controller.multistage.cores import on_all_cores, segments
from controller.multistage.program import Program
from controller.multistage.seeds import WholeHorizon
from controller.multistage.stage import Stage, Vector, chain
from controller.multistage.uncertainty import BudgetSet

_MOST_ASCENTS = 4
_RUN, _AROUND = 6, 3
"""Points are changed in runs of so many stages, and judged with so many more on either side."""
_GAIN = 1e-6


class PathSearch:
    """An ascent stops at the first peak. Ramps make many, so this also tries other points, stage by stage."""

    def __init__(
        self, stages: Sequence[Stage], sets: Sequence[BudgetSet], initial: Vector, points: Sequence[Vector]
    ) -> None:
        self._stages, self._sets, self._initial = stages, sets, initial
        self._whole = WholeHorizon(stages, initial)
        self.value = -np.inf
        self.climb_from(points)

    @property
    def costs(self) -> Vector:
        """Of each stage along the dearest path."""
        return -np.diff([self.value, *(each.cut.at(each.state) for each in self.tangents), 0])

    def climb_from(self, points: Sequence[Vector]) -> None:
        """Follow the slopes from these points, and keep any path that is dearer than all before."""
        for _ in range(_MOST_ASCENTS):
            tangents = self._whole.tangents(points)
            if self._whole.value > self.value:
                self.value, self.points, self.tangents = self._whole.value, list(points), tangents
            higher = [
                points[0],
                *(own.furthest(each.in_point) for own, each in zip(self._sets[1:], tangents, strict=True)),
            ]
            if np.array_equal(higher, points):
                break
            points = higher

    def try_points(self, candidates: Sequence[Vector]) -> None:
        """Try each stage's candidates. Runs that lie side by side could undo each other's gain, so they take turns."""
        runs = segments(len(self._stages), len(self._stages) // _RUN)
        for turn in filter(None, (runs[::2], runs[1::2])):
            points = list(self.points)
            for run, found in zip(turn, on_all_cores(partial(self._dearest_in, candidates), turn), strict=True):
                points[run.start : run.stop] = found
            self.climb_from(points)

    def _dearest_in(self, candidates: Sequence[Vector], run: range) -> list[Vector]:
        first, stop = max(run.start - _AROUND, 0), min(run.stop + _AROUND, len(self._stages))
        window, start = chain(self._stages[first:stop]), self.tangents[first - 1].state if first else self._initial
        program = Program(window.fixed(window.incoming, start), "a part of the worst path")
        program.skip_scaling()
        if stop < len(self._stages):
            program.add(self.tangents[stop - 1].cut)

        def climbed(points: Vector) -> tuple[float, Vector]:
            for _ in range(_MOST_ASCENTS):
                program.fix(window.uncertain, points.ravel())
                solution, reached = program.solve(), points.copy()
                for t, slopes in enumerate(solution.slopes[window.uncertain].reshape(points.shape), first):
                    if t and t in run:
                        points[t - first] = self._sets[t].furthest(slopes)
                if np.array_equal(points, reached):
                    break
            return solution.value, reached

        best, points = climbed(np.array(self.points[first:stop]))
        for t, candidate in [(number, each) for number in run for each in candidates[number]]:
            if not np.allclose(candidate, points[t - first]):
                tried = points.copy()
                tried[t - first] = candidate
                value, tried = climbed(tried)
                if value > best + _GAIN * (1 + abs(best)):
                    best, points = value, tried
        return list(points[run.start - first : run.stop - first])
