"""Renewable sites, which feed in what the weather and their limit allow. In a surplus they are curtailed first."""

import numpy as np

from scenarios.arrays import Floats
from scenarios.devices.renewables import RENEWABLES, Renewable
from simulators.devices.device import Devices, Dispatch, Infeeds, StepInputs


class Renewables(Devices[Renewable]):
    kind = RENEWABLES

    def limits(self, step: StepInputs) -> Infeeds:
        kw = np.minimum(step.conditions.renewable_kw, step.levers["renewable_limit_kw"])
        return Infeeds(kw, kw * self.each("kvar_per_kw"), merit=0)

    def read(self, step: StepInputs, dispatch: Dispatch) -> dict[str, Floats]:
        curtailed_kw = step.conditions.renewable_kw - dispatch.kw
        return {
            "renewable_kw": step.conditions.renewable_kw,
            "renewable_used_kw": dispatch.kw,
            "curtailed_kw": curtailed_kw,
            "curtailment_per_hour": self.scenario.settings.costs.curtail_per_kwh * curtailed_kw,
        }
