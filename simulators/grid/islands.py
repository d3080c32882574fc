"""Which parts of the feeder are live, and which source leads each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.scenario import Scenario
from scenarios.settings import Generator, Renewable, Station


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


def live_islands(scenario: Scenario, closed: Bools, running: Sequence[bool]) -> list[Island]:
    """An island is led by its substation, else by its largest running grid-forming generator, else it is dark."""
    settings, index = scenario.settings, scenario.feeder.bus_index
    substation_pu = {index[substation.bus]: substation.vm_pu for substation in scenario.substations}

    def within(buses: list[int], elements: Sequence[Generator | Renewable | Station]) -> list[int]:
        return [position for position, element in enumerate(elements) if index[element.bus] in buses]

    islands = []
    for buses in scenario.feeder.islands(closed):
        generators = sorted(
            (position for position in within(buses, settings.generators) if running[position]),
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
        members = (generators, within(buses, settings.renewables), within(buses, settings.stations))
        arrays = (np.array(member, np.intp) for member in members)
        islands.append(Island(np.array(buses), leading_bus, substation_pu.get(leading_bus), *arrays))
    return islands
