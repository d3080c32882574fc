"""`greedy` and `mpc`: a window of forecasts, and nothing after it."""

from collections.abc import Sequence

from controller.interface import Controller
from controller.model.stage_model import StageModel
from controller.multistage.joining import rolled_basis
from controller.multistage.program import Program
from controller.multistage.stage import Stage
from controller.rddp.day_ahead import DayAhead
from controller.rddp.planner import Planner
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation

_FEWEST_FOR_IPM = 24
"""From this many periods on, the interior point method is the quicker one for a cold start."""


class RollingHorizon:
    """Each window starts from the basis of the one before.

    The end of a window shapes its plan more than the hour does, so the basis stays in place while the window keeps its
    size. Else it moves on by a period.
    """

    def __init__(self, periods: int) -> None:
        self._periods = periods
        self._last: tuple[int, Program, Sequence[Stage]] | None = None

    def length(self, *, on_schedule: bool) -> int:
        return self._periods

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        program = Program(window, f"period {observation.period}")
        if self._last and self._last[0] == observation.period - 1 and len(self._last[2]) > 1:
            if not program.start_as(self._last[1]):
                program.start_at(rolled_basis(self._last[1].basis(), self._last[2], stages))
        elif len(stages) >= _FEWEST_FOR_IPM:
            cold = Program(window, f"period {observation.period}", solver="ipm")
            cold.value()
            program.start_at(cold.basis())
        self._last = observation.period, program, stages
        return program


class Rolling(Controller):
    def __init__(self, day_ahead: DayAhead, periods: int) -> None:
        self._day_ahead = day_ahead
        self._periods = periods

    def reset(self, scenario: Scenario, seed: int) -> None:
        self._planner = Planner(StageModel(scenario), self._day_ahead, RollingHorizon(self._periods))

    def act(self, observation: Observation) -> Action:
        return self._planner.act(observation)
