"""The discrete part of a period's plan: which lines are closed, and which generators are committed."""

from dataclasses import dataclass

import numpy as np

from controller.model.devices import DEVICE_MODELS
from controller.model.devices.generators import Generators
from scenarios.arrays import Bools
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
        index, ready = scenario.feeder.bus_index, self._ready(scenario)
        formers = (former for model in DEVICE_MODELS.values() for former in model.grid_formers(scenario, ready))
        sources = {index[bus] for bus, forms in formers if forms}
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
        ready: Bools = np.array(self.committed, bool) & ~Generators.out(scenario)
        return ready
