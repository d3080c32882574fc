"""How long a window is, what follows it, and the basis from which it is solved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from controller.model.stage import StageModel
from controller.multistage.cores import on_all_cores, segments
from controller.multistage.program import BASIC, Cuts, Program, Statuses, rolled_basis
from controller.multistage.stage import Stage, chain
from controller.planning.day_ahead import DayAhead
from scenarios.scenario import Scenario
from simulators.signals import Observation

_FEWEST_FOR_IPM = 24
"""From this many periods on, the interior point method is the quicker one for a cold start."""
_WINDOWS_TO_A_CORE = 24
LEAST_WINDOW = 4
"""In periods, where nothing was trained for the topologies ahead."""

Posing = Callable[[Stage, Sequence[Stage], int], Program]
"""Makes the problem of a period from its window, the window's stages, and the period."""


class Horizon(Protocol):
    def length(self, *, on_schedule: bool) -> int:
        """Return how many periods to plan, the present one included."""

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        """Return the problem of a period. `window` is the chain of `stages`, with the state and forecasts filled in."""


class TrainedHorizon(ABC):
    """`planning.lookahead_periods`, after which something trained prices the state.

    A window starts from its warm start in `starts`, if that fits.
    """

    def __init__(self, scenario: Scenario, starts: Sequence[Statuses]) -> None:
        self._periods = scenario.settings.planning.lookahead_periods
        self._starts, self._stormy = starts, bool(scenario.storm)

    def length(self, *, on_schedule: bool) -> int:
        """Off the schedule the training is only a guide. A longer window keeps it further from the decision."""
        return self._periods if on_schedule else max(self._periods, LEAST_WINDOW)

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        program = self.posed(window, stages, observation.period)
        if observation.period < len(self._starts):
            start = self._starts[observation.period]
            if program.resume(_with_closures(start, program, stages) if self._stormy else start):
                return program
        program.skip_scaling()
        return program

    @abstractmethod
    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        """Return the window with the price of the state that it leaves."""

    def warm_starts(self, model: StageModel, day_ahead: DayAhead) -> tuple[Statuses, ...]:
        """`planning.lookahead_periods` is no part of a policy, so the windows have its default length."""
        return warm_starts(model, day_ahead, LEAST_WINDOW, lambda: self.posed)


class CutHorizon(TrainedHorizon):
    def __init__(self, scenario: Scenario, cuts: Sequence[Cuts], starts: Sequence[Statuses] = ()) -> None:
        super().__init__(scenario, starts)
        self._cuts = cuts

    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        program = Program(window, f"period {now}")
        program.add(self._cuts[now + len(stages) - 1])
        return program


class ColdHorizon:
    """Each window is solved afresh.

    After a storm no stored basis is near, and only a cold start is presolved. For a long window that is the quicker.
    """

    def __init__(self, periods: int) -> None:
        self._periods = periods

    def length(self, *, on_schedule: bool) -> int:
        return self._periods

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        program = Program(window, f"period {observation.period}")
        # In heavy traffic such a window takes three times as long with it.
        program.skip_scaling()
        return program


class RollingHorizon:
    """Keeps its LP, which starts from its stored basis or, if that does not fit, from that of the period before.

    A period's plan depends more on its distance from the window's end than on the hour. So the last basis is used as it
    is while the window keeps its size, and is shifted by a period otherwise.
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
        last, name = self._last, f"period {now}"
        program = last[1] if last and last[0] == now - 1 and last[1].become(window, name) else Program(window, name)
        self._last = now, program, stages
        if now < len(self._starts) and program.resume(self._starts[now]):
            return program
        if not (last and last[0] == now - 1):
            return started(program, len(stages))
        if program is not last[1] and not program.start_as(last[1]) and len(last[2]) > 1:
            program.start_at(rolled_basis(last[1].basis(), last[2], stages))
        return program


def _with_closures(start: Statuses, program: Program, stages: Sequence[Stage]) -> Statuses:
    """Return a stored basis with the rows that closed roads add at the end of every stage, which start out slack."""
    columns, rows = program.shape
    added, uneven = divmod(columns + rows - len(start), len(stages))
    if added <= 0 or uneven:
        return start
    ends = columns + np.cumsum([len(stage.row_low) - added for stage in stages])
    return np.insert(start, np.repeat(ends, added), BASIC.value)


def started(program: Program, periods: int) -> Program:
    """Give a window of `periods` the best start that needs no earlier solve."""
    if periods >= _FEWEST_FOR_IPM:
        cold = Program(program.stage, "the first window", solver="ipm")
        cold.value()
        program.resume(cold.statuses())
    return program


def warm_starts(
    model: StageModel, day_ahead: DayAhead, length: int, posing: Callable[[], Posing]
) -> tuple[Statuses, ...]:
    """Return the optimal basis of each period's window of `length` periods, on the day that follows the forecast.

    A real day changes only bounds, so the basis stays dual feasible. Parts of the day are solved side by side, each by
    its own `posing`. They start from the states of a quick day whose windows have one period.
    """
    later, states = [model.tidied(stage) for stage in day_ahead.stages(model)], [model.initial_state()]
    runs, quick = segments(len(later), len(later) // _WINDOWS_TO_A_CORE), posing()
    for period, stage in enumerate(later[: runs[-1].start]):
        program = quick(stage.fixed(stage.incoming, states[-1]), [stage], period)
        states.append(stage.state(program.values(len(stage.cost))))

    def solve(run: range) -> list[Statuses]:
        state, posed, starts = states[run.start], posing(), []
        for period in run:
            first = model.tidied(day_ahead.schedule.whole_stage(model, period, day_ahead.price_per_kwh[period]))
            window = chain(ahead := [first, *later[period + 1 : period + length]])
            program = posed(window.fixed(window.incoming, state), ahead, period)
            program.skip_scaling()
            state = first.state(program.values(len(first.cost)))
            starts.append(program.statuses())
        return starts

    return tuple(start for starts in on_all_cores(solve, runs) for start in starts)
