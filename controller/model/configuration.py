"""The discrete part of a period's plan."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from scenarios.arrays import Bools
from scenarios.scenario import Scenario


@dataclass(frozen=True)
class Configuration:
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
        """Return, by bus, whether it is joined to a substation or a running grid-forming generator."""
        index, generators = scenario.feeder.bus_index, compress(scenario.settings.generators, self._ready(scenario))
        sources = {index[generator.bus] for generator in generators if generator.grid_forming}
        sources |= {index[substation.bus] for substation in scenario.substations}
        live = np.zeros(len(index), bool)
        for buses in scenario.feeder.islands(self.closed):
            live[buses] = not sources.isdisjoint(buses)
        return live

    def running(self, scenario: Scenario) -> Bools:
        buses = [scenario.feeder.bus_index[generator.bus] for generator in scenario.settings.generators]
        running: Bools = self.energised(scenario)[buses] & self._ready(scenario)
        return running

    def _ready(self, scenario: Scenario) -> Bools:
        ready: Bools = np.array(self.committed, bool) & ~scenario.outages().generators
        return ready
