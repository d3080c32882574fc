"""What a plan makes of events at random times.

A random return of the substation gives each period a weight. Any other help that is sure to come is counted on from
its latest time. All else is left as a surprise.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.events import BEFOREHAND, Change
from scenarios.random_events import RandomEvent
from scenarios.scenario import Scenario

_MOST_CAUTION = 0.99
"""Many plans are equally good for the latest end. What is left to the chances picks one that sheds late."""


def expected(scenario: Scenario) -> Scenario:
    """Return the scenario as a plan takes it before the day."""
    scenario = scenario.foreseen()
    if added := Counter(counted_on(scenario, scenario.random_events)) - Counter(scenario.events):
        return scenario.with_events([*scenario.events, *added.elements()]).foreseen()
    return scenario


def ending(scenario: Scenario) -> RandomEvent | None:
    """Return the random return of a substation that is weighed by its chances. Of several it is the earliest."""
    returns = (each for each in scenario.random_events if each.kind == "substation_return" and each.probability)
    within = [each for each in returns if each.first < scenario.time.periods]
    return min(within, key=lambda each: each.first + each.last, default=None)


def counted_on(scenario: Scenario, events: Iterable[RandomEvent]) -> Iterator[Change]:
    """Yield the repairs, returns and deliveries among `events` that are sure to come, each at its latest time."""
    for event in events:
        if event.probability == 1 and event.last < scenario.time.periods and event != ending(scenario):
            yield from (replace(each, notice=BEFOREHAND) for each in event.changes_at(event.last) if each.share == 1)


def period_weights(scenario: Scenario) -> Floats:
    """Return how much each period's cost counts: the chance that the outage lasts, which caution raises towards 1."""
    periods, caution = scenario.time.periods, min(scenario.settings.planning.caution, _MOST_CAUTION)
    lasting = event.not_yet(periods) if (event := ending(scenario)) else np.ones(periods)
    return np.asarray(lasting + caution * ((lasting > 0) - lasting))
