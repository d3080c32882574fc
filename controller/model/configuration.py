"""The discrete part of a period's plan."""

from dataclasses import dataclass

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
        index, generators = scenario.feeder.bus_index, zip(scenario.settings.generators, self.committed, strict=True)
        sources = {index[generator.bus] for generator, committed in generators if committed and generator.grid_forming}
        sources |= {index[substation.bus] for substation in scenario.substations}
        live = np.zeros(len(index), bool)
        for buses in scenario.feeder.islands(self.closed):
            live[buses] = not sources.isdisjoint(buses)
        return live

    def running(self, scenario: Scenario) -> Bools:
        buses = [scenario.feeder.bus_index[generator.bus] for generator in scenario.settings.generators]
        running: Bools = self.energised(scenario)[buses] & np.array(self.committed, bool)
        return running
