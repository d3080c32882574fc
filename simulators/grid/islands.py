"""Which parts of the feeder are live, and which source leads each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.devices.generators import Generator
from scenarios.devices.renewables import Renewable
from scenarios.devices.stations import Station
from scenarios.scenario import Scenario


@dataclass(frozen=True)
class Island:
    """A live part of the feeder, by index."""

    buses: Ints
    leading_bus: int
    substation_pu: float | None
    """The substation's voltage if one leads; else the first of `generators` leads."""
    generators: Ints
    renewables: Ints
    stations: Ints


class IslandFinder:
    """Keeps its last answer, which holds until a switch, a generator or an outage changes."""

    def __init__(self) -> None:
        self._question: object = None
        self._islands: list[Island] = []

    def live(self, scenario: Scenario, closed: Bools, running: Sequence[bool]) -> list[Island]:
        if (question := (scenario, closed.tobytes(), tuple(running))) != self._question:
            self._question, self._islands = question, live_islands(scenario, closed, running)
        return self._islands


def live_islands(scenario: Scenario, closed: Bools, running: Sequence[bool]) -> list[Island]:
    """An island is led by its substation, else by its largest running grid-forming generator, else it is dark."""
    settings, index = scenario.settings, scenario.feeder.bus_index
    substation_pu = {index[substation.bus]: substation.vm_pu for substation in scenario.substations}
    parts = scenario.feeder.islands(closed)
    part_of = {bus: part for part, buses in enumerate(parts) for bus in buses}

    def by_part(elements: Sequence[Generator | Renewable | Station]) -> list[list[int]]:
        positions: list[list[int]] = [[] for _ in parts]
        for position, element in enumerate(elements):
            positions[part_of[index[element.bus]]].append(position)
        return positions

    islands = []
    kinds = (by_part(settings.generators), by_part(settings.renewables), by_part(settings.stations))
    for buses, installed, renewables, stations in zip(parts, *kinds, strict=True):
        generators = sorted(
            (position for position in installed if running[position]),
            key=lambda position: (
                not settings.generators[position].grid_forming,
                -settings.generators[position].p_max_kw,
            ),
        )
        if substations := [bus for bus in buses if bus in substation_pu]:
            leading_bus = substations[0]
        elif generators and settings.generators[generators[0]].grid_forming:
            leading_bus = index[settings.generators[generators[0]].bus]
        else:
            continue
        arrays = (np.array(members, np.intp) for members in (generators, renewables, stations))
        islands.append(Island(np.array(buses), leading_bus, substation_pu.get(leading_bus), *arrays))
    return islands
