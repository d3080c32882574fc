"""Solve each period's window once before the day, so that the real one starts close to its answer."""

from collections.abc import Callable, Sequence

from controller.model.stage_model import StageModel
from controller.multistage.joining import chain
from controller.multistage.program import Program, Statuses
from controller.multistage.stage import Stage
from controller.progress import Progress, silent

Posing = Callable[[Stage, Sequence[Stage], int], Program]
"""Makes the problem of a period from its window, the window's stages, and the period."""


def rehearse(
    model: StageModel, stages: Sequence[Stage], length: int, posed: Posing, progress: Progress = silent
) -> tuple[Statuses, ...]:
    """Return the optimal basis of each period's window of `length` periods, on the day that follows the forecast.

    A real day changes only bounds, so the basis stays dual feasible.
    """
    tidied, state, starts = [model.tidied(stage) for stage in stages], model.initial_state(), []
    for period, stage in enumerate(tidied):
        ahead = tidied[period : period + length]
        window = chain(ahead)
        program = posed(window.fixed(window.incoming, state), ahead, period)
        state = stage.state(program.values(len(stage.cost)))
        starts.append(program.statuses())
        progress("Rehearsing the day", period + 1, len(tidied))
    return tuple(starts)
