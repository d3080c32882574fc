"""`greedy` and `mpc`: a window of forecasts, and nothing after it."""

from collections.abc import Sequence

from controller.baselines.remainder import WholeDay, started
from controller.interface import Controller
from controller.model.stage_model import StageModel
from controller.multistage.joining import rolled_basis
from controller.multistage.program import Program, Statuses
from controller.multistage.stage import Stage
from controller.progress import Progress
from controller.rddp.archives import read_arrays, write_arrays
from controller.rddp.cache import cache_path, cached
from controller.rddp.day_ahead import DayAhead
from controller.rddp.planner import Planner
from controller.rddp.policy_arrays import read_starts, start_arrays
from controller.rddp.rehearsal import rehearse
from scenarios.scenario import Scenario
from simulators.signals import Action, Observation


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
        return rehearse(model, day_ahead.stages(model), periods, RollingHorizon(periods).posed, progress)

    if periods >= scenario.time.periods:
        return ()
    return cached(
        cache_path(scenario, "rehearsal", {"periods": periods}).with_suffix(".npz"),
        lambda path: read_starts(read_arrays(path), scenario.time.periods),
        make,
        lambda starts, path: write_arrays(path, start_arrays(starts)),
        progress,
    )
