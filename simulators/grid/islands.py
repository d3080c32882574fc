"""Which parts of the feeder are live, and which bus is the slack of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.feeder import Feeder, Substation


@dataclass(frozen=True)
class Curtailable:
    """The `Infeeds` or the `Demands` of all kinds of device, one after another."""

    bus: Ints
    kw: Floats
    kvar: Floats
    merit: Floats


@dataclass(frozen=True)
class Dispatchable:
    """The `Sources` of all kinds of device, one after another. What is true there is 1 here."""

    bus: Ints
    set_kw: Floats
    low_kw: Floats
    high_kw: Floats
    set_kvar: Floats
    limit_kvar: Floats
    running: Floats
    may_stop: Floats
    forms_grid: Floats
    size_kw: Floats
    voltage_pu: Floats


@dataclass(frozen=True)
class DispatchLimits:
    """All that islands and balancing know of the devices in one grid step."""

    sources: Dispatchable
    infeeds: Curtailable
    demands: Curtailable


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
            part_of[sources.bus[source]]: int(sources.bus[source])
            for source in ranked[::-1]
            if sources.forms_grid[source]
        }
        slacks |= {part_of[bus]: bus for bus in sorted(substation_pu, reverse=True)}
        return [
            Island(
                buses=np.array(parts[part]),
                slack_bus=bus,
                substation_pu=substation_pu.get(bus),
                sources=ranked[part_of[sources.bus[ranked]] == part],
                infeeds=np.flatnonzero(part_of[limits.infeeds.bus] == part),
                demands=np.flatnonzero(part_of[limits.demands.bus] == part),
            )
            for part, bus in sorted(slacks.items())
        ]
