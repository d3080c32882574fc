"""The one thing in which the planners differ: how far they look, and what they take to come after that."""

from collections.abc import Sequence
from typing import Protocol

from controller.multistage.cuts import Cuts
from controller.multistage.program import Program, Statuses
from controller.multistage.stage import Stage
from scenarios.scenario import Scenario
from simulators.signals import Observation

LEAST_WINDOW = 4
"""In periods, where nothing was trained for the topologies ahead."""


class Horizon(Protocol):
    def length(self, *, on_schedule: bool) -> int:
        """Return how many periods to plan, the present one included."""

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        """Return the problem of a period. `window` is the chain of `stages`, with the state and forecasts filled in."""


class TrainedHorizon:
    """`planning.lookahead_periods`, after which something trained prices the state."""

    def __init__(self, scenario: Scenario) -> None:
        self._periods = scenario.settings.planning.lookahead_periods

    def length(self, *, on_schedule: bool) -> int:
        """Off the schedule the training is only a guide. A longer window keeps it further from the decision."""
        return self._periods if on_schedule else max(self._periods, LEAST_WINDOW)


class CutHorizon(TrainedHorizon):
    """A window starts from the basis that training found for it, if that fits."""

    def __init__(self, scenario: Scenario, cuts: Sequence[Cuts], starts: Sequence[Statuses] = ()) -> None:
        super().__init__(scenario)
        self._cuts = cuts
        self._starts = starts

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        return self.posed(window, stages, observation.period)

    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        program = Program(window, f"period {now}")
        program.add(self._cuts[now + len(stages) - 1])
        if now < len(self._starts):
            program.resume(self._starts[now])
        return program
