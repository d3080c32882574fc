"""First cuts, from the duals of all stages solved as one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.multistage.cuts import Cuts
from controller.multistage.joining import chain
from controller.multistage.program import Program
from controller.multistage.stage import Stage, Vector


class Tangent(NamedTuple):
    """To the cost from one stage on, along a known path. That cost is convex in the state and the points together."""

    cut: Cuts
    in_point: Vector
    """The slope in the stage's own point."""


def whole_horizon(stages: Sequence[Stage], points: Sequence[Vector], initial: Vector) -> list[Tangent]:
    """Return a tangent for each stage but the first."""
    stages = [stage.fixed(stage.uncertain, point) for stage, point in zip(stages, points, strict=True)]
    whole = chain(stages)
    program = Program(whole.fixed(whole.incoming, initial), "all stages as one", solver="ipm")
    solution, ends = program.solve(), np.cumsum([len(stage.cost) for stage in stages[:-1]])
    values, slopes = np.split(solution.values, ends), np.split(solution.slopes, ends)
    rows = sum(len(stage.row_low) for stage in stages)
    links = program.row_slopes()[rows:].reshape(len(stages) - 1, len(initial))
    to_come, tangents = 0.0, []
    for number in range(len(stages) - 1, 0, -1):
        stage = stages[number]
        to_come += float(stage.cost @ values[number])
        cut = Cuts.tangent(values[number][stage.incoming], to_come, links[number - 1])
        tangents.append(Tangent(cut, slopes[number][stage.uncertain]))
    return tangents[::-1]
