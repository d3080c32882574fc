"""The rows of `events.csv` that tell of a scenario's own events."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Bools
from scenarios.events import BEFOREHAND, Change
from scenarios.scenario import Scenario
from simulators.signals import Event


def logged(scenario: Scenario, period: int, opened: Bools) -> Iterator[Event]:
    """Yield what happens at the start of `period`, the lines that protection `opened`, and what is newly announced."""
    time = scenario.time
    minute, told = period * time.period_minutes, set(scenario.announced(period - 1))

    def target(change: Change) -> str:
        return scenario.names(change.element)[change.index]

    for change in scenario.events:
        if change.period == period:
            known = change in told or change.notice == BEFOREHAND
            yield Event(
                minute, change.kind, target(change), f"{'as announced' if known else 'without warning'}{_left(change)}"
            )
    for line in np.flatnonzero(opened):
        reason = "it is damaged" if scenario.outages(period).lines[line] else "it would join two substations"
        yield Event(minute, "line_tripped", scenario.feeder.line_names[line], reason)
    for change in scenario.announced(period):
        if period == 0 or change not in told:
            due = change.period * time.period_minutes
            reason = f"{change.kind} at {time.clock(due)} (minute {due:g}){_left(change)}"
            yield Event(minute, "announcement", target(change), reason)


def _left(change: Change) -> str:
    return f", leaving {100 * change.share:g}% of its capacity" if 0 < change.share < 1 else ""
