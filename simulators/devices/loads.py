"""Loads, which draw the share of their demand that the controller asks for, unless an emergency sheds them."""

import numpy as np

from scenarios.arrays import Floats
from scenarios.devices.loads import LOADS, Load, whole_blocks
from scenarios.scenario import Scenario
from simulators.devices.cold_load import ColdLoad
from simulators.devices.device import Demands, Devices, Dispatch, StepInputs
from simulators.signals import Observation

_OF_COLD_LOAD = ("served_share", "cold_factor", "pick_up_factor")


class Loads(Devices[Load]):
    kind = LOADS

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._blocks = scenario.settings.grid.load_blocks
        self._cold = ColdLoad(scenario) if scenario.settings.grid.cold_load_factor > 1 else None

    def limits(self, step: StepInputs) -> Demands:
        self._share = share = whole_blocks(step.levers["load_share"], self._blocks)
        self._excess = self._cold.excess(share) if self._cold else np.zeros(len(share))
        drawn, conditions = share + self._excess, step.conditions
        blocks = np.rint(share * self._blocks)
        kw = conditions.load_kw * drawn + conditions.extra_load_kw * share
        kvar = conditions.load_kvar * drawn + conditions.extra_load_kvar * share
        return Demands(kw, kvar, self.scenario.priority, blocks)

    def advance(self, step: StepInputs, dispatch: Dispatch) -> None:
        if self._cold:
            self._cold.advance(self._share, self._share * dispatch.kept)

    def read(self, step: StepInputs, dispatch: Dispatch) -> dict[str, Floats]:
        """Load that is lost to a collapse, a trip or a stock that runs out was meant to be served: an emergency.

        Load that is off counts at its usual size, so cold load takes supply and saves no shedding. An extra
        load has none: its own simulator knows how it comes back.
        """
        costs, conditions = self.scenario.settings.costs, step.conditions
        load_kw = conditions.load_kw + conditions.extra_load_kw
        meant_kw = load_kw * self._share * dispatch.connected
        cold_kw = conditions.load_kw * self._excess * dispatch.kept
        planned_kw, emergency_kw = load_kw - meant_kw, meant_kw + cold_kw + dispatch.by_voltage_kw - dispatch.kw
        weighted_kw = self.scenario.priority * (planned_kw + costs.emergency_factor * emergency_kw)
        return {
            "load_kw": load_kw + cold_kw + dispatch.by_voltage_kw,
            "load_kvar": conditions.load_kvar,
            "extra_load_kw": np.full(len(load_kw), conditions.extra_load_kw),
            "extra_load_kvar": np.full(len(load_kw), conditions.extra_load_kvar),
            "served_kw": dispatch.kw,
            "shed_planned_kw": planned_kw,
            "shed_emergency_kw": emergency_kw,
            "cold_load_kw": cold_kw,
            "shedding_per_hour": costs.shed_per_kwh * weighted_kw,
            **(self._cold.readings() if self._cold else dict.fromkeys(_OF_COLD_LOAD, np.full(len(load_kw), np.nan))),
        }

    def restore(self, observation: Observation) -> None:
        if self._cold:
            seen = (getattr(observation, name) for name in _OF_COLD_LOAD)
            self._cold.restore(*(np.array([own.get(load.bus, 1.0) for load in self.devices]) for own in seen))
