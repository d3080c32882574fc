"""The state that the plant owns: switch positions, damage and outages."""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.arrays import Bools
from scenarios.events import BEFOREHAND, Change
from scenarios.scenario import Scenario
from simulators.signals import Event


class SwitchingRefusedError(Exception):
    """The switching is not allowed. The message gives the reason."""


def switch(scenario: Scenario, closed: Bools, to_open: Sequence[str], to_close: Sequence[str], allowed: int) -> Bools:
    """Return the lines closed afterwards, judging the switching as a whole. `allowed` operations are left.

    Asking for the state that a line is already in is no operation.
    """
    feeder = scenario.feeder
    wanted: dict[int, bool] = {}
    for names, state in ((to_open, False), (to_close, True)):
        for name in names:
            line = feeder.find_line(name) if isinstance(name, str) else None
            if line is None:
                raise SwitchingRefusedError(f"the feeder has no line {name!r}")
            if wanted.setdefault(line, state) != state:
                raise SwitchingRefusedError(f"line {name} is to be both opened and closed")
            if state != closed[line] and not scenario.switchable[line]:
                raise SwitchingRefusedError(
                    f"line {name} {'is damaged' if scenario.damaged[line] else 'has no switch'}"
                )
    after = closed.copy()
    after[list(wanted)] = list(wanted.values())
    operations = int((after != closed).sum())
    if operations > allowed:
        raise SwitchingRefusedError(
            f"it would pass the limit of operations: it takes {operations}, with {allowed} left"
        )
    if operations and (loop := feeder.find_loop(after, scenario.substations)):
        raise SwitchingRefusedError(f"it would close a loop through {', '.join(loop)}")
    return after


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
