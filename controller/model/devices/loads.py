"""What each bus draws: its load, which may be shed, and its shunt. `served` and `load_factor` multiply the load.

There is a `load_factor` for each profile that some bus follows. With a load error they are uncertain inputs.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from controller.model.compiler import ColumnsByName, Expression, Model, Relations, bounded, variables
from controller.model.devices.device import DeviceModel, Injections
from controller.model.parts import Solved
from controller.multistage.stage import Stage
from scenarios.arrays import Floats
from scenarios.devices.loads import LOADS, Load, whole_blocks
from scenarios.scenario import Scenario

_LARGEST_ERROR = 5
"""In standard deviations: no plan serves a load that lies further above its peak."""


def drawn_factors(solved: Solved) -> Floats:
    """Return the multiple of its load that each bus draws. Only the plan of the period in hand has `cold_load`."""
    return solved["served"] + solved.get("cold_load", 0.0)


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
        self._profile = scenario.load_profiles.of_bus.tolist()
        spread = scenario.settings.uncertainty
        self._peaks = (
            scenario.load_profiles.peaks * (1 + max(_LARGEST_ERROR, spread.bound) * spread.load_std)
        ).tolist()
        self._period_hours = scenario.time.period_hours

    def declare(self, m: Model) -> None:
        """`picked_up` is what is served beyond `was_served`. Both are idle but in the period in hand."""
        m.load_factor, m.served = variables(max(self._profile) + 1), variables(len(self.devices))
        cold = self._peaks if self.scenario.settings.grid.cold_load_factor > 1 else []
        m.was_served, m.picked_up = bounded([(peak, peak) for peak in cold]), variables(len(cold), 0, 0)

    def constraints(self, m: Model) -> Relations:
        """Shedding lies between nothing and the demand, and a dark bus is shed altogether."""
        for b in m.served:
            yield m.served[b] <= m.load_factor[self._profile[b]]
            yield m.served[b] <= self._peaks[b] * m.energised[b]
        for b in m.picked_up:
            yield m.served[b] <= m.was_served[b] + m.picked_up[b]

    def injections(self, m: Model) -> Injections:
        for b, bus in enumerate(self.scenario.feeder.buses):
            kw = bus.load_kw * m.served[b] + bus.shunt_kw * m.energised[b]
            kvar = bus.load_kvar * m.served[b] + bus.shunt_kvar * m.energised[b]
            yield -kw, -kvar

    def most_kva(self) -> Iterable[float]:
        cold = self.scenario.settings.grid.cold_load_factor
        return [
            cold * peak * math.hypot(bus.load_kw, bus.load_kvar) + math.hypot(bus.shunt_kw, bus.shunt_kvar)
            for bus, peak in zip(self.scenario.feeder.buses, self._peaks, strict=True)
        ]

    def cost_per_hour(self, m: Model) -> Expression:
        return sum(
            price * load.load_kw * (m.load_factor[self._profile[b]] - m.served[b])
            for b, (load, price) in enumerate(zip(self.devices, self._prices, strict=True))
        )

    def dearest_per_kwh(self) -> float:
        return max(self._prices)

    def in_period(self, stage: Stage, columns: ColumnsByName, scenario: Scenario, period: int) -> Stage:
        if scenario.settings.uncertainty.load_std:
            return stage
        return stage.substituted(columns["load_factor"], scenario.load_profiles.factors[period])

    def levers(self, solved: Solved) -> Mapping[str, Floats]:
        return {"load_share": whole_blocks(self._served_shares(solved), self.scenario.settings.grid.load_blocks)}

    def plan(self, solved: Solved) -> Mapping[str, float]:
        shed_kw = self._load_kw * solved["load_factor"][self._profile] * (1 - self._served_shares(solved))
        return {
            "served_kw": float(self._load_kw @ drawn_factors(solved)),
            "shed_kw": shed_kw.sum(),
            "shedding_cost": float(shed_kw @ self._prices) * self._period_hours,
        }

    def _served_shares(self, solved: Solved) -> Floats:
        factors = solved["load_factor"][self._profile]
        shares: Floats = np.divide(solved["served"], factors, np.ones(len(factors)), where=factors > 0)
        return shares.clip(0, 1)
