"""Drivers who are just what the planner expects, with nothing left to chance."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv, ndtri

from scenarios.scenario import Scenario
from simulators.traffic.drivers import Departures, Driver

_STRIDES = np.sqrt([2, 3, 5, 7, 11, 13, 19]) % 1
"""Multiples of these fill the unit cube evenly (a Kronecker sequence), even over a few drivers in a row."""


class RegularDepartures(Departures):
    """All depart evenly. With margins each trait has its true distribution, spread evenly; without, all are ideal."""

    def __init__(self, scenario: Scenario, seed: int, steps_per_period: int) -> None:
        super().__init__(scenario, seed, steps_per_period)
        self._drivers = scenario.settings.drivers
        self._count = 0
        self._by_chance = False
        self._ideal = self._drivers.ideal or not scenario.settings.planning.margins
        self._compliance = 1.0 if self._ideal else self._drivers.compliance

    def _drivers_of(self, period: int, count: int) -> list[Driver]:
        return [self._driver() for _ in range(count)]

    def _driver(self) -> Driver:
        drivers = self._drivers
        if self._ideal:
            return Driver.ideal(drivers)
        self._count += 1
        opting, following, value, charge, dwell, patience, row = (self._count * _STRIDES % 1).tolist()
        low, high = drivers.charge_share
        variance = drivers.dwell_spread**2
        driver = replace(
            Driver.ideal(drivers),
            charge_share=low + charge * (high - low),
            dwell_minutes=drivers.dwell_minutes * (variance * gammaincinv(1 / variance, dwell) if variance else 1),
            patience_minutes=-drivers.patience_minutes * math.log1p(-patience),
            value_of_time_per_hour=drivers.value_of_time_per_hour
            * math.exp(drivers.value_of_time_spread * ndtri(value)),
            energy_cost_per_kwh=drivers.energy_cost_per_kwh,
            opted_in=opting < drivers.opt_in,
            follows_advice=following < drivers.compliance,
        )
        sessions = self._scenario.sessions
        return replace(driver, **sessions.row(row)) if sessions else driver
