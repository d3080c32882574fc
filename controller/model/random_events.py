"""What a plan makes of events at random times.

A random return that ends the outage gives each period a weight. Any other help that is sure to come is counted on from
its latest time. All else is left as a surprise.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress

import networkx as nx
import numpy as np

from controller.model.parts import NEGLIGIBLE
from scenarios.arrays import Bools, Floats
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

    That takes a substation that returns for good, and that whole lines and the day's switch operations can join to
    every generator and battery.
    """
    if not (supplied := _supplied(scenario, event)):
        return False
    feeder, settings = scenario.feeder, scenario.settings
    sources = {feeder.bus_index[each.bus] for each in (*settings.generators, *settings.batteries)}

    def cut_off(closed: Bools) -> int:
        return sum(supplied.isdisjoint(buses) and not sources.isdisjoint(buses) for buses in feeder.islands(closed))

    return not any(
        cut_off(then.switchable | then.initially_closed)
        or cut_off(then.initially_closed) > settings.grid.max_switch_operations
        for then in _spans_from(scenario, event.first)
    )


def carries_the_load(scenario: Scenario, event: RandomEvent) -> bool:
    """Return whether, after `event`, the lines' ratings admit the peak kW of all the load that they can reach."""
    feeder, peak = scenario.feeder, scenario.load_factor[event.first :].max()
    for then in _spans_from(scenario, event.first):
        graph: nx.Graph[object] = nx.Graph([("grid", bus) for bus in _supplied(scenario, event)])
        for line, ends in compress(
            zip(feeder.lines, feeder.ends, strict=True), then.switchable | then.initially_closed
        ):
            beside_kva = graph.edges[ends]["capacity"] if graph.has_edge(*ends) else 0.0
            graph.add_edge(*ends, capacity=beside_kva + (line.rating_kva or math.inf))
        reached = nx.node_connected_component(graph, "grid")
        load_kw = {b: peak * max(bus.load_kw, 0) for b, bus in enumerate(feeder.buses) if b in reached}
        flows = graph.to_directed()
        flows.add_weighted_edges_from(((b, "load", kw) for b, kw in load_kw.items()), "capacity")
        if nx.maximum_flow_value(flows, "grid", "load") < sum(load_kw.values()) - NEGLIGIBLE:
            return False
    return True


def _supplied(scenario: Scenario, event: RandomEvent) -> set[int]:
    """Return the places of the buses whose substations `event` brings back for good."""
    returning = {change.index for change in event.changes_at(event.first) if change.kind == "substation_return"}
    later = [change for change in scenario.events if change.period >= event.first]
    others = (each.changes_at(each.last) for each in scenario.random_events if each.last >= event.first)
    for change in (*later, *(change for changes in others for change in changes)):
        if change.kind == "substation_outage":
            returning.discard(change.index)
    return {scenario.feeder.bus_index[scenario.feeder.substations[each].bus] for each in returning}


def _spans_from(scenario: Scenario, first: int) -> set[Scenario]:
    """Return each way in which things stand from period `first` on."""
    return {scenario.during(max(period, first)) for period in (first, *(each.period for each in scenario.events))}
