"""Which parts of the feeder are live, and which bus is the slack of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.equipment import Substation
from scenarios.feeder import Feeder
from simulators.devices.device import EMPTY_KW, Demands, Infeeds, Sources


@dataclass(frozen=True)
class DispatchLimits:
    """All that islands and balancing know of the devices in a grid step: arrays of numbers, kind after kind."""

    sources: Sources
    infeeds: Infeeds
    demands: Demands
    source_bus: Ints
    infeed_bus: Ints
    demand_bus: Ints
    loads: slice
    """The demands that are the network's own loads, one for each bus."""
    units: Mapping[str, int]
    """By name: the place, among sources and then infeeds, of each device that has phases of its own in the file."""

    def without(self, stopped: Bools) -> "DispatchLimits":
        """Return the limits in which these of the sources do not run."""
        if not np.count_nonzero(stopped):
            return self
        on, was = ~stopped, self.sources
        sources = was._replace(low_kw=on * was.low_kw, high_kw=on * was.high_kw, running=on * was.running)
        return replace(self, sources=sources)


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
    joined_pu: Mapping[int, float] = field(default_factory=dict)
    """By bus: the voltage of any further substation that supplies it."""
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
        """An island's slack is its substation, else its largest running grid-forming source. Without one it is dark.

        So it is where there is no energy to be had, as with an empty battery alone. On an unbalanced feeder a source
        with more phases goes first, and a bus or a unit whose phases are dark is left out.
        """
        sources = limits.sources
        question = (
            substations,
            *(each.tobytes() for each in (closed, sources.running, sources.forms_grid, sources.size_kw)),
        )
        if question != self._question:
            self._question, self._islands = question, self._find(closed, substations, limits)
        return [island for island in self._islands if island.substation_pu or _has_energy(island, limits)]

    def _find(self, closed: Bools, substations: Sequence[Substation], limits: DispatchLimits) -> list[Island]:
        sources, parts = limits.sources, self._feeder.islands(closed)
        substation_pu = {self._feeder.bus_index[substation.bus]: substation.vm_pu for substation in substations}
        part_of = np.zeros(len(self._feeder.buses), np.intp)
        for part, buses in enumerate(parts):
            part_of[buses] = part
        ranked = np.lexsort((-sources.size_kw, -self._feeder.phase_counts[limits.source_bus], -sources.forms_grid))
        ranked = ranked[sources.running[ranked] > 0]
        slacks = {
            part_of[limits.source_bus[source]]: int(limits.source_bus[source])
            for source in ranked[::-1]
            if sources.forms_grid[source]
        }
        slacks |= {part_of[bus]: bus for bus in sorted(substation_pu, reverse=True)}
        device_part = part_of[np.append(limits.source_bus, limits.infeed_bus)]
        if phases := self._feeder.phases:
            live = phases.live(self._feeder.ends, closed, [*slacks.values(), *substation_pu])
            part_of[~live.any(axis=1)] = -1
            device_part = part_of[np.append(limits.source_bus, limits.infeed_bus)]
            units = ((place, phases.units[name]) for name, place in limits.units.items())
            device_part[[place for place, unit in units if not live[unit.bus, unit.phases].all()]] = -1
        source_part, infeed_part = np.split(device_part, [len(limits.source_bus)])
        return [
            Island(
                buses=np.flatnonzero(part_of == part),
                slack_bus=bus,
                substation_pu=substation_pu.get(bus),
                sources=ranked[source_part[ranked] == part],
                infeeds=np.flatnonzero(infeed_part == part),
                demands=np.flatnonzero(part_of[limits.demand_bus] == part),
                joined_pu={at: pu for at, pu in substation_pu.items() if part_of[at] == part and at != bus},
            )
            for part, bus in sorted(slacks.items())
        ]


def _has_energy(island: Island, limits: DispatchLimits) -> bool:
    stock_kw = limits.sources.stock_kw[island.sources].sum()
    return bool(stock_kw == np.inf or stock_kw + limits.infeeds.kw[island.infeeds].sum() >= EMPTY_KW)
