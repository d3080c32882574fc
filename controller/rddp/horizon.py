"""The one thing in which the planners differ: how far they look, and what they take to come after that."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

from controller.model.stage_model import StageModel
from controller.multistage.cuts import Cuts
from controller.multistage.program import Program, Statuses
from controller.multistage.stage import Stage
from controller.rddp.rehearsal import rehearse
from scenarios.scenario import Scenario
from simulators.signals import Observation

LEAST_WINDOW = 4
"""In periods, where nothing was trained for the topologies ahead."""


class Horizon(Protocol):
    def length(self, *, on_schedule: bool) -> int:
        """Return how many periods to plan, the present one included."""

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        """Return the problem of a period. `window` is the chain of `stages`, with the state and forecasts filled in."""


class TrainedHorizon(ABC):
    """`planning.lookahead_periods`, after which something trained prices the state.

    A window starts from the basis of its rehearsal in `starts`, if that fits.
    """

    def __init__(self, scenario: Scenario, starts: Sequence[Statuses]) -> None:
        self._periods = scenario.settings.planning.lookahead_periods
        self._starts = starts

    def length(self, *, on_schedule: bool) -> int:
        """Off the schedule the training is only a guide. A longer window keeps it further from the decision."""
        return self._periods if on_schedule else max(self._periods, LEAST_WINDOW)

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        program = self.posed(window, stages, observation.period)
        if observation.period < len(self._starts):
            program.resume(self._starts[observation.period])
        return program

    @abstractmethod
    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        """Return the window with the price of the state that it leaves."""

    def rehearsed(self, model: StageModel, stages: Sequence[Stage]) -> tuple[Statuses, ...]:
        """`planning.lookahead_periods` is no part of a policy, so the windows have its default length."""
        return rehearse(model, stages, LEAST_WINDOW, self.posed)


class CutHorizon(TrainedHorizon):
    def __init__(self, scenario: Scenario, cuts: Sequence[Cuts], starts: Sequence[Statuses] = ()) -> None:
        super().__init__(scenario, starts)
        self._cuts = cuts

    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        program = Program(window, f"period {now}")
        program.add(self._cuts[now + len(stages) - 1])
        return program
