"""What a plan makes of events at random times.

A random return that ends the outage gives each period a weight. Any other help that is sure to come is counted on from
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


def counted_on(scenario: Scenario, events: Iterable[RandomEvent]) -> Iterator[Change]:
    """Yield the repairs, returns and deliveries among `events` that are sure to come, each at its latest time."""
    for event in events:
        if event.probability == 1 and event.last < scenario.time.periods and not ends_outage(scenario, event):
            yield from (replace(each, notice=BEFOREHAND) for each in event.changes_at(event.last) if each.share == 1)


def period_weights(scenario: Scenario) -> Floats:
    """Return how much each period's cost counts: the chance that the outage lasts, which caution raises towards 1."""
    periods, caution = scenario.time.periods, min(scenario.settings.planning.caution, _MOST_CAUTION)
    lasting = np.ones(periods)
    for event in scenario.random_events:
        if ends_outage(scenario, event):
            lasting *= event.not_yet(periods)
    return np.asarray(lasting + caution * ((lasting > 0) - lasting))


def ends_outage(scenario: Scenario, event: RandomEvent) -> bool:
    """Return whether nothing that is stored matters after `event`, whenever it comes.

    That takes a substation that returns for good, and that whole lines can join to every generator and battery.
    """
    returning = {change.index for change in event.changes_at(event.first) if change.kind == "substation_return"}
    later = [change for change in scenario.events if change.period >= event.first]
    others = (each.changes_at(each.last) for each in scenario.random_events if each.last >= event.first)
    for change in (*later, *(change for changes in others for change in changes)):
        if change.kind == "substation_outage":
            returning.discard(change.index)
    if not returning:
        return False
    feeder, index = scenario.feeder, scenario.feeder.bus_index
    supplied = {index[feeder.substations[each].bus] for each in returning}
    sources = {index[each.bus] for each in (*scenario.settings.generators, *scenario.settings.batteries)}
    for period in {event.first, *(change.period for change in later)}:
        then = scenario.during(period)
        islands = feeder.islands(then.switchable | then.initially_closed)
        if any(supplied.isdisjoint(buses) and not sources.isdisjoint(buses) for buses in islands):
            return False
    return True
