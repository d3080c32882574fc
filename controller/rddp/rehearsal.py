"""Solve each period's lookahead once before the day, so that the real one starts close to its answer."""

from collections.abc import Sequence

from controller.model.stage_model import StageModel
from controller.multistage.cuts import Cuts
from controller.multistage.joining import chain
from controller.multistage.program import Program, Statuses
from controller.multistage.stage import Stage
from controller.rddp.horizon import LEAST_WINDOW


def rehearse(model: StageModel, stages: Sequence[Stage], cuts: Sequence[Cuts]) -> tuple[Statuses, ...]:
    """Return the optimal basis of each period's window, on the day that follows the forecast.

    A real day changes only bounds, so the basis stays dual feasible. `planning.lookahead_periods` is no part of a
    policy, so the windows have its default length.
    """
    tidied, state, starts = [model.tidied(stage) for stage in stages], model.initial_state(), []
    for period, stage in enumerate(tidied):
        ahead = tidied[period : period + LEAST_WINDOW]
        window = chain(ahead)
        program = Program(window.fixed(window.incoming, state), f"the rehearsal of period {period}")
        program.add(cuts[period + len(ahead) - 1])
        state = stage.state(program.values(len(stage.cost)))
        starts.append(program.statuses())
    return tuple(starts)
