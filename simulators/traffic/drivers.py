"""An EV and its driver."""

import math
from dataclasses import dataclass

import numpy as np

from scenarios.settings import Drivers

_SHORTEST_SESSION_MINUTES = 1.0


@dataclass(slots=True)
class Driver:
    """A driver's traits. All are drawn at departure, so none depends on what a controller does."""

    charge_share: float
    dwell_minutes: float
    patience_minutes: float = math.inf
    value_of_time_per_hour: float = 0.0
    energy_cost_per_kwh: float = 0.0
    opted_in: bool = True
    follows_advice: bool = True
    route_draw: float | None = None
    """Between 0 and 1: where the driver falls among the advised shares. None for one who goes where sent."""

    @classmethod
    def ideal(cls, drivers: Drivers) -> "Driver":
        return cls(charge_share=sum(drivers.charge_share) / 2, dwell_minutes=drivers.dwell_minutes)

    @classmethod
    def drawn(cls, drivers: Drivers, random: np.random.Generator) -> "Driver":
        charge, opting, following, route = random.random(4).tolist()
        patience, value = random.standard_exponential(), random.standard_normal()
        variance = drivers.dwell_spread**2
        return cls(
            charge_share=drivers.charge_share[0] + charge * (drivers.charge_share[1] - drivers.charge_share[0]),
            dwell_minutes=drivers.dwell_minutes * (random.gamma(1 / variance, variance) if variance else 1),
            patience_minutes=drivers.patience_minutes * patience,
            value_of_time_per_hour=drivers.value_of_time_per_hour * math.exp(drivers.value_of_time_spread * value),
            energy_cost_per_kwh=drivers.energy_cost_per_kwh,
            opted_in=opting < drivers.opt_in,
            follows_advice=following < drivers.compliance,
            route_draw=route,
        )

    def accepts(self, price_per_kwh: float, energy_kwh: float, minutes: float) -> bool:
        """Whether the pay makes up for the energy and for the minutes spent waiting and dwelling."""
        return (price_per_kwh - self.energy_cost_per_kwh) * energy_kwh >= self.value_of_time_per_hour * minutes / 60


class Ev:
    """One trip. `node` is the position in its route of the last node at which it could stop."""

    def __init__(self, driver: Driver, drivers: Drivers, route: int, route_minutes: tuple[float, ...]) -> None:
        self.driver = driver
        self.route = route
        self.node = 0
        self.charge_kwh = drivers.battery_kwh * driver.charge_share
        self.can_serve = driver.opted_in
        self._drivers = drivers
        self._route_minutes = route_minutes

    @property
    def spare_kwh(self) -> float:
        """The charge beyond the reserve and what the rest of the trip needs."""
        reserve_kwh = self._drivers.battery_kwh * self._drivers.reserve_share
        return self.charge_kwh - reserve_kwh - self._driving_kwh(len(self._route_minutes) - 1)

    def reach(self, node: int) -> None:
        self.charge_kwh -= self._driving_kwh(node)
        self.node = node

    def divert(self, route: int, route_minutes: tuple[float, ...]) -> None:
        """Change to a route that is the same as far as the EV has come."""
        self.route, self._route_minutes = route, route_minutes

    def session_minutes(self, plug_kw: float) -> float:
        """How long it would discharge; 0 if it has next to nothing to spare."""
        until_reserve = 60 * self.spare_kwh / plug_kw
        return min(self.driver.dwell_minutes, until_reserve) if until_reserve >= _SHORTEST_SESSION_MINUTES else 0.0

    def _driving_kwh(self, to_node: int) -> float:
        return self._drivers.driving_kw * (self._route_minutes[to_node] - self._route_minutes[self.node]) / 60
