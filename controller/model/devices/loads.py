"""What each bus draws: its load, which may be shed, and its shunt. `served` and `load_factor` multiply the load."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from controller.model.compiler import ColumnsByName, Expression, Model, Relations, variables
from controller.model.devices.device import DeviceModel, Injections
from controller.model.parts import Solved
from controller.multistage.stage import Stage
from scenarios.arrays import Floats
from scenarios.devices.loads import LOADS, Load
from scenarios.scenario import Scenario


def shed_price(scenario: Scenario) -> list[float]:
    """Return, by bus, the cost of a kWh not served."""
    return [scenario.settings.costs.shed_per_kwh * float(priority) for priority in scenario.priority]


class Loads(DeviceModel[Load]):
    kind = LOADS
    powers = ("served",)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._load_kw = self.each("load_kw")
        self._prices = shed_price(scenario)
        self._peak_factor = float(scenario.load_factor.max())
        self._period_hours = scenario.time.period_hours

    def declare(self, m: Model) -> None:
        m.load_factor, m.served = variables(1), variables(len(self.devices))

    def constraints(self, m: Model) -> Relations:
        """Shedding lies between nothing and the demand, and a dark bus is shed altogether."""
        for b in m.served:
            yield m.served[b] <= m.load_factor[0]
            yield m.served[b] <= self._peak_factor * m.energised[b]

    def injections(self, m: Model) -> Injections:
        for b, bus in enumerate(self.scenario.feeder.buses):
            kw = bus.load_kw * m.served[b] + bus.shunt_kw * m.energised[b]
            kvar = bus.load_kvar * m.served[b] + bus.shunt_kvar * m.energised[b]
            yield -kw, -kvar

    def most_kva(self) -> Iterable[float]:
        return [
            self._peak_factor * math.hypot(bus.load_kw, bus.load_kvar) + math.hypot(bus.shunt_kw, bus.shunt_kvar)
            for bus in self.scenario.feeder.buses
        ]

    def cost_per_hour(self, m: Model) -> Expression:
        return sum(
            price * load.load_kw * (m.load_factor[0] - m.served[b])
            for b, (load, price) in enumerate(zip(self.devices, self._prices, strict=True))
        )

    def dearest_per_kwh(self) -> float:
        return max(self._prices)

    def in_period(self, stage: Stage, columns: ColumnsByName, scenario: Scenario, period: int) -> Stage:
        return stage.substituted(columns["load_factor"], scenario.load_factor[period])

    def levers(self, solved: Solved) -> Mapping[str, Floats]:
        return {"load_share": _served_shares(solved)}

    def plan(self, solved: Solved) -> Mapping[str, float]:
        shed_kw = self._load_kw * solved["load_factor"][0] * (1 - _served_shares(solved))
        return {
            "served_kw": float(self._load_kw @ solved["served"]),
            "shed_kw": shed_kw.sum(),
            "shedding_cost": float(shed_kw @ self._prices) * self._period_hours,
        }


def _served_shares(solved: Solved) -> Floats:
    factor = solved["load_factor"][0]
    return np.clip(solved["served"] / factor, 0, 1) if factor else np.ones(len(solved["served"]))
