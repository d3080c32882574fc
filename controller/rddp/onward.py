"""Find configurations for the time after each event to come."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from controller.model.configuration import Configuration
from controller.rddp.switchgear import Switchgear

_EXCHANGE = 2
"""The operations that move a load from one feed to another."""


def onward(
    gear: Switchgear, periods: Sequence[int], best: Callable[[Switchgear], Configuration]
) -> Iterator[Configuration]:
    """Yield the `best` for each of `periods`, one in each span, starting from the best for the span before.

    If that uses up the operations, it is done again with an even share of them for each span.
    """
    for sharing in (False, True):
        reached = gear
        for done, period in enumerate(periods):
            reached = reached.at(period)
            most = reached.operations_left // (len(periods) - done if sharing else 1)
            reached = reached.moved(best(replace(reached, operations_left=most)))
            yield reached.present
        if reached.operations_left >= _EXCHANGE:
            return
