"""The lines that protection opens when an event happens. The plant does so, and planners expect it."""

import numpy as np

from scenarios.arrays import Bools
from scenarios.scenario import Scenario


def tripped(scenario: Scenario, closed: Bools, period: int) -> Bools:
    """Return the lines that stay closed in `period`. Those that open take no switch operation.

    A damaged line opens. So does a line between two substations that both supply, which can only be when one has just
    returned: the first in the feeder's order that has a switch.
    """
    feeder, then = scenario.feeder, scenario.during(period)
    closed = closed & ~then.damaged
    while len(then.substations) > 1 and (loop := feeder.find_loop(closed, then.substations)):
        lines = np.flatnonzero(np.isin(feeder.line_names, loop))
        closed[lines[scenario.has_switch[lines].argmax()]] = False
    return closed
