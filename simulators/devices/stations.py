"""Stations as the grid sees them. In a surplus they are throttled only after the renewables have been curtailed.

Their plugs and queues are part of the traffic.
"""

import numpy as np

from scenarios.arrays import Floats
from scenarios.devices.stations import STATIONS, Station
from simulators.devices.device import Devices, Dispatch, Infeeds, StepInputs


class Stations(Devices[Station]):
    kind = STATIONS

    def limits(self, step: StepInputs) -> Infeeds:
        kw = np.minimum(step.offered_kw * ~step.outages.stations, step.levers["station_limit_kw"])
        return Infeeds(kw, kw * self.each("kvar_per_kw"), merit=1)

    def read(self, step: StepInputs, dispatch: Dispatch) -> dict[str, Floats]:
        return {"station_kw": dispatch.kw, "price_per_kwh": step.levers["price_per_kwh"]}
