"""Renewable sites: equation (4). Their `available_kw` is an uncertain input of the stage."""

from collections.abc import Iterable, Mapping

import numpy as np

from controller.model.compiler import Expression, Model, Relations, variables
from controller.model.devices.device import DeviceModel
from controller.model.parts import NEGLIGIBLE, Solved
from scenarios.arrays import Floats
from scenarios.devices.renewables import RENEWABLES, Renewable


class Renewables(DeviceModel[Renewable]):
    kind = RENEWABLES
    powers = ("renewable_kw", "curtailed_kw")

    def declare(self, m: Model) -> None:
        m.available_kw, m.renewable_kw, m.curtailed_kw = (variables(len(self.devices)) for _ in range(3))

    def constraints(self, m: Model) -> Relations:
        """(4): available power is used or curtailed. No inverter feeds a dark bus."""
        for r, site in enumerate(self.devices):
            yield m.renewable_kw[r] + m.curtailed_kw[r] == m.available_kw[r]
            yield m.renewable_kw[r] <= site.capacity_kw * m.energised[self.buses[r]]

    def most_kva(self) -> Iterable[float]:
        return [site.capacity_kw / site.power_factor for site in self.devices]

    def cost_per_hour(self, m: Model) -> Expression:
        return self.scenario.settings.costs.curtail_per_kwh * sum(m.curtailed_kw.values())

    def dearest_per_kwh(self) -> float:
        return self.scenario.settings.costs.curtail_per_kwh

    def levers(self, solved: Solved) -> Mapping[str, Floats]:
        """A site that the plan does not curtail has no limit."""
        curtailed = solved["curtailed_kw"] > NEGLIGIBLE
        return {"renewable_limit_kw": np.where(curtailed, solved["renewable_kw"].clip(0), np.inf)}

    def plan(self, solved: Solved) -> Mapping[str, float]:
        return {"renewables_kw": solved["renewable_kw"].sum(), "renewables_curtailed_kw": solved["curtailed_kw"].sum()}
