"""The discrete part of a period's plan: which lines are closed, and which generators are committed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Bools
from scenarios.devices import LISTED
from scenarios.devices.generators import GENERATORS
from scenarios.scenario import Scenario


@dataclass(frozen=True)
class Configuration:
    """Its `repr` goes into the fingerprints of stored policies, so the class and its fields keep their names."""

    closed: tuple[bool, ...]
    committed: tuple[bool, ...]
    """By generator: whether it is to run where its bus is live."""

    @classmethod
    def initial(cls, scenario: Scenario) -> "Configuration":
        committed = (bool(each.initial_kw or not each.p_min_kw) for each in scenario.settings.generators)
        return cls(tuple(scenario.initially_closed.tolist()), tuple(committed))

    def operations_from(self, other: "Configuration") -> int:
        if self.closed == other.closed:
            return 0
        return sum(now != before for now, before in zip(self.closed, other.closed, strict=True))

    def energised(self, scenario: Scenario) -> Bools:
        """Return, by bus, whether it is joined to a substation or to a device that forms a grid."""
        index = scenario.feeder.bus_index
        sources = {index[bus] for bus, forms in grid_formers(scenario, self._ready(scenario)) if forms}
        sources |= {index[substation.bus] for substation in scenario.substations}
        live = np.zeros(len(index), bool)
        for buses in scenario.feeder.islands(self.closed):
            live[buses] = not sources.isdisjoint(buses)
        return live

    def running(self, scenario: Scenario) -> Bools:
        """Return, by generator, whether it is committed, in service and on a live bus."""
        buses = [scenario.feeder.bus_index[generator.bus] for generator in scenario.settings.generators]
        running: Bools = self.energised(scenario)[buses] & self._ready(scenario)
        return running

    def _ready(self, scenario: Scenario) -> Bools:
        ready: Bools = np.array(self.committed, bool) & ~scenario.outages().generators
        return ready


def grid_formers(scenario: Scenario, running: Any) -> Iterator[tuple[int, Any]]:
    """Yield the bus id of each device that can form a grid, and 1 if it does so or else 0.

    `running` says which generators run, either as numbers or as the variables of a model that chooses. Any other device
    forms a grid while it is in service.
    """
    for kind in (kind for kind in LISTED if kind.can_form_grid):
        devices = scenario.devices(kind)
        in_service = scenario.outages().shares(kind.name).tolist() if kind.out else [1] * len(devices)
        forms = running if kind is GENERATORS else in_service
        yield from ((each.bus, forms[place]) for place, each in enumerate(devices) if each.grid_forming)
