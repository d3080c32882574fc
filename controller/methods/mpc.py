"""`greedy` and `mpc`: a window of forecasts, and nothing after it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from controller.interface import Controller, Progress
from controller.model.stage import StageModel
from controller.multistage.program import Program, Statuses, rolled_basis
from controller.multistage.stage import Columns, Stage, Vector
from controller.planning.day_ahead import DayAhead
from controller.planning.lookahead import warm_starts
from controller.planning.planner import Planner
from controller.store.cache import cache_path, cached
from controller.store.files import read_arrays, read_starts, start_arrays, write_arrays
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation

_FEWEST_FOR_IPM = 24
"""From this many periods on, the interior point method is the quicker one for a cold start."""


def started(program: Program, periods: int) -> Program:
    """Give a window of `periods` the best start that needs no earlier solve."""
    if periods >= _FEWEST_FOR_IPM:
        cold = Program(program.stage, "the first window", solver="ipm")
        cold.value()
        program.resume(cold.statuses())
    return program


class _Remainder(Program):
    """A chain of stages, of which the first few are past. Columns are counted from the present stage."""

    def __init__(self, window: Stage, stages: Sequence[Stage]) -> None:
        super().__init__(window, "the rest of the day")
        self.ahead = list(stages)
        self._past = 0
        self._held: Vector = np.zeros(len(window.cost))
        self._first_row = 0
        self._solved: Vector = np.zeros(0)
        self._links = sum(len(stage.row_low) for stage in stages) + np.arange(len(window.incoming))
        """The rows that hand the present stage's state on."""

    def advance(self, window: Stage) -> None:
        """Hold the present stage as it was solved, and go on to `window`, which has the stages after it."""
        stage, done = self.ahead.pop(0), self._solved
        self.fix(np.arange(len(done)), done)
        self._held[self._past : self._past + len(done)] = done
        # A solution keeps its rows only up to rounding, and once its columns are held nothing could mend that.
        rows = self._first_row + np.arange(len(stage.row_low))
        settled = np.append(rows, self._links - len(self._links)) if self._past else rows
        self.fix_rows(settled, self.stage.matrix[settled] @ self._held)
        self._past, self._first_row = self._past + len(done), self._first_row + len(rows)
        # The links make up the difference between the state that was planned and the one that came.
        self.fix_rows(self._links, window.low[window.incoming] - done[stage.outgoing])
        self._links = self._links + len(self._links)
        self.fix(window.uncertain, window.low[window.uncertain])

    def fix(self, columns: Columns, values: ArrayLike) -> None:
        super().fix(columns + self._past, values)

    def values(self, count: int) -> Vector:
        solved = super().values(self._past + max(count, len(self.ahead[0].cost)))[self._past :]
        self._solved = solved[: len(self.ahead[0].cost)]
        return solved[:count]


class WholeDay:
    """Keeps one LP, and holds its past. Only bounds change, so each period starts from a dual feasible basis.

    Dropping the past would break the basis, and mending it takes many times as long.
    """

    def __init__(self, periods: int) -> None:
        self._periods = periods
        self._program: _Remainder | None = None

    def length(self, *, on_schedule: bool) -> int:
        return self._periods

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        if self._program and self._program.ahead[1:] == list(stages):
            self._program.advance(window)
        else:
            self._program = _Remainder(window, stages)
            started(self._program, len(stages))
        return self._program


class RollingHorizon:
    """A window starts from the basis of its rehearsal or, if none fits, from that of the period before.

    The end of a window shapes its plan more than the hour does, so that basis stays in place while the window keeps its
    size. Else it moves on by a period.
    """

    def __init__(self, periods: int, starts: Sequence[Statuses] = ()) -> None:
        self._periods = periods
        self._starts = starts
        self._last: tuple[int, Program, Sequence[Stage]] | None = None

    def length(self, *, on_schedule: bool) -> int:
        return self._periods

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        return self.posed(window, stages, observation.period)

    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        program, last = Program(window, f"period {now}"), self._last
        self._last = now, program, stages
        if now < len(self._starts) and program.resume(self._starts[now]):
            return program
        if not (last and last[0] == now - 1):
            return started(program, len(stages))
        if not program.start_as(last[1]) and len(last[2]) > 1:
            program.start_at(rolled_basis(last[1].basis(), last[2], stages))
        return program


class Rolling(Controller):
    def __init__(self, day_ahead: DayAhead, periods: int, starts: Sequence[Statuses] = ()) -> None:
        self._day_ahead = day_ahead
        self._periods = periods
        self._starts = starts

    def reset(self, scenario: Scenario, seed: int) -> None:
        whole = self._periods >= scenario.time.periods
        horizon = WholeDay(self._periods) if whole else RollingHorizon(self._periods, self._starts)
        self._planner = Planner(StageModel(scenario), self._day_ahead, horizon)

    def act(self, observation: Observation) -> Action:
        return self._planner.act(observation)


def cached_starts(scenario: Scenario, day_ahead: DayAhead, periods: int, progress: Progress) -> tuple[Statuses, ...]:
    """Return the rehearsal that `rddp` has too, for windows of `periods`. One of the whole day needs none."""

    def make() -> tuple[Statuses, ...]:
        model = StageModel(scenario)
        return warm_starts(model, day_ahead.stages(model), periods, RollingHorizon(periods).posed, progress)

    if periods >= scenario.time.periods:
        return ()
    return cached(
        cache_path(scenario, "rehearsal", {"periods": periods}).with_suffix(".npz"),
        lambda path: read_starts(read_arrays(path), scenario.time.periods),
        make,
        lambda starts, path: write_arrays(path, start_arrays(starts)),
        progress,
    )
