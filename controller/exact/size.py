"""Refuse a case that would take hours."""

import math

from controller.model.stage_model import StageModel
from controller.multistage.uncertainty import BudgetSet
from controller.multistage.vertices import TooManyVerticesError
from scenarios.errors import bad_input

_ITERATIONS = 100
_MILPS = {"rddp-exact": 20, "rddp-relaxed": 3}
"""In each period of an iteration."""
_VERTEX_SECONDS = 0.01
_MOST_COUNTED = 10_000
_MOST_HOURS = 2.0


def check_size(model: StageModel, method: str) -> None:
    """Raise `InputError` with an estimate of the time. It is an order of magnitude only."""
    periods, binaries = model.scenario.time.periods, len(model.named("closed", "energised", "root", "running"))
    # A feeder of 33 buses has about 110 binaries and takes 0.6 s, and no MILP takes much less than 15 ms.
    milp_seconds = max(0.015, 0.6 * (binaries / 110) ** 2)
    vertices = max((_vertices(model.uncertainty(period)) for period in range(1, periods)), default=1)
    hours = _ITERATIONS * periods * (_MILPS[method] * milp_seconds + vertices * _VERTEX_SECONDS) / 3600
    if hours > _MOST_HOURS:
        cause = (
            f"this case is too large for {method}: {periods} periods, each with {binaries} binary decisions and about "
            f"{vertices:,} vertices, would take about {hours:,.0f} hours for {_ITERATIONS} iterations"
        )
        raise bad_input("", "--method", cause, "Use --method rddp, or fewer periods, buses or uncertain sites.")


def _vertices(points: BudgetSet) -> int:
    """Count group by group, since the product may be too long to list."""
    count = math.prod(len(each.moves) for each in points.turned)
    for group in points.groups:
        try:
            count *= len(points.group_vertices(group, _MOST_COUNTED))
        except TooManyVerticesError:
            count *= _MOST_COUNTED
    return count
