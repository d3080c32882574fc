"""The rules for working the switches."""

from collections.abc import Sequence

from scenarios.arrays import Bools
from scenarios.scenario import Scenario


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
