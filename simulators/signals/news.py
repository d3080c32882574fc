"""Outages and announcements: from the scenario's arrays to the names in an observation, and back."""

from itertools import compress
from types import MappingProxyType
from typing import Any

import numpy as np

from scenarios.arrays import Bools
from scenarios.events import Change, Outages
from scenarios.scenario import Scenario
from simulators.signals.observation import Announcement, Observation


def news(scenario: Scenario, period: int) -> dict[str, Any]:
    """Return the fields of an observation that tell what is out of service in `period`, and what is announced."""
    outages, buses = scenario.outages(period), (each.bus for each in scenario.feeder.substations)
    roads, cut = scenario.names("road"), np.flatnonzero(outages.road_share < 1).tolist()
    return {
        "damaged_lines": frozenset(compress(scenario.names("line"), outages.lines)),
        "generators_out": frozenset(compress(scenario.names("generator"), outages.generators)),
        "stations_out": frozenset(compress(scenario.names("station"), outages.stations)),
        "substation_available": MappingProxyType(dict(zip(buses, (~outages.substations).tolist(), strict=True))),
        "road_capacity_share": MappingProxyType({roads[road]: float(outages.road_share[road]) for road in cut}),
        "announcements": tuple(announcement(scenario, change) for change in scenario.announced(period)),
    }


def announcement(scenario: Scenario, change: Change) -> Announcement:
    return Announcement(
        period=change.period,
        minute=change.period * scenario.time.period_minutes,
        kind=change.kind,
        target=scenario.names(change.element)[change.index],
        capacity_share=change.share,
    )


def observed_outages(scenario: Scenario, observation: Observation) -> Outages:
    def among(element: str, names: frozenset[str]) -> Bools:
        return np.array([name in names for name in scenario.names(element)], bool)

    available = (
        observation.substation_available.get(each.bus, each in scenario.substations)
        for each in scenario.feeder.substations
    )
    return Outages(
        lines=among("line", observation.damaged_lines),
        road_share=np.array([observation.road_capacity_share.get(name, 1) for name in scenario.names("road")], float),
        stations=among("station", observation.stations_out),
        generators=among("generator", observation.generators_out),
        substations=~np.fromiter(available, bool),
    )


def announced_changes(scenario: Scenario, observation: Observation) -> list[Change]:
    elements = [each.kind.partition("_")[0] for each in observation.announcements]
    return [
        Change(each.period, element, scenario.names(element).index(each.target), each.capacity_share)
        for each, element in zip(observation.announcements, elements, strict=True)
    ]
