"""Which parts of the feeder are live, and which bus is the slack of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.equipment import Substation
from scenarios.feeder import Feeder
from simulators.devices.device import Demands, Infeeds, Sources


@dataclass(frozen=True)
class DispatchLimits:
    """All that islands and balancing know of the devices in a grid step: arrays of numbers, kind after kind."""

    sources: Sources
    infeeds: Infeeds
    demands: Demands
    source_bus: Ints
    infeed_bus: Ints
    demand_bus: Ints


@dataclass(frozen=True)
class Island:
    """A live part of the feeder, with its places in the arrays of `DispatchLimits`."""

    buses: Ints
    slack_bus: int
    substation_pu: float | None
    """The substation's voltage if one is the slack; else the first of `sources` is."""
    sources: Ints
    infeeds: Ints
    demands: Ints
    demand_cut: float = 0.0
    """The share of its demands that must go for its flow to have a solution; and next that of its infeeds."""
    infeed_cut: float = 0.0


class IslandFinder:
    """Keeps its last answer, which holds until a switch, a substation or a source's state changes."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._question: object = None
        self._islands: list[Island] = []

    def live(self, closed: Bools, substations: Sequence[Substation], limits: DispatchLimits) -> list[Island]:
        """An island's slack is its substation, else its largest running grid-forming source. Without one it is dark."""
        sources = limits.sources
        question = (
            substations,
            *(each.tobytes() for each in (closed, sources.running, sources.forms_grid, sources.size_kw)),
        )
        if question != self._question:
            self._question, self._islands = question, self._find(closed, substations, limits)
        return self._islands

    def _find(self, closed: Bools, substations: Sequence[Substation], limits: DispatchLimits) -> list[Island]:
        sources, parts = limits.sources, self._feeder.islands(closed)
        substation_pu = {self._feeder.bus_index[substation.bus]: substation.vm_pu for substation in substations}
        part_of = np.zeros(len(self._feeder.buses), np.intp)
        for part, buses in enumerate(parts):
            part_of[buses] = part
        ranked = np.lexsort((-sources.size_kw, -sources.forms_grid))
        ranked = ranked[sources.running[ranked] > 0]
        slacks = {
            part_of[limits.source_bus[source]]: int(limits.source_bus[source])
            for source in ranked[::-1]
            if sources.forms_grid[source]
        }
        slacks |= {part_of[bus]: bus for bus in sorted(substation_pu, reverse=True)}
        return [
            Island(
                buses=np.array(parts[part]),
                slack_bus=bus,
                substation_pu=substation_pu.get(bus),
                sources=ranked[part_of[limits.source_bus[ranked]] == part],
                infeeds=np.flatnonzero(part_of[limits.infeed_bus] == part),
                demands=np.flatnonzero(part_of[limits.demand_bus] == part),
            )
            for part, bus in sorted(slacks.items())
        ]
