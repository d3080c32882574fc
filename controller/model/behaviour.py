"""What the planner expects of drivers. Without margins it expects what the paper does: that all do as asked."""

import math

import numpy as np
from scipy.special import gammaincinv, ndtr

from scenarios.arrays import Floats
from scenarios.scenario import Scenario

_QUANTILES = (np.arange(50) + 0.5) / 50


class Behaviour:
    def __init__(self, scenario: Scenario) -> None:
        settings = scenario.settings
        self._drivers = drivers = settings.drivers
        self.wary = settings.planning.margins and not drivers.ideal
        self.opt_in = drivers.opt_in if self.wary else 1.0
        self.compliance = drivers.compliance if self.wary else 1.0
        self.patience = 1.0
        """The share of a station's queue that waits out a period."""
        if self.wary:
            minutes = drivers.patience_minutes
            self.patience = math.exp(-scenario.time.period_minutes / minutes) if minutes else 0.0
        self._plug_kw = np.array([station.plug_kw for station in settings.stations])
        self.session_minutes = self._session_minutes(scenario)
        """By station: the mean length of a session."""

    def acceptance(self, price_per_kwh: Floats) -> Floats:
        """Return, by station, the share of invited drivers whose time is worth less than the pay."""
        drivers = self._drivers
        able: Floats = (self.session_minutes > 0).astype(float)
        if not self.wary:
            return able
        pay = (price_per_kwh - drivers.energy_cost_per_kwh) * self._plug_kw / drivers.value_of_time_per_hour
        if not drivers.value_of_time_spread:
            return np.where(pay >= 1, able, 0.0)
        share: Floats = ndtr(np.log(np.maximum(pay, 1e-300)) / drivers.value_of_time_spread)
        return np.where(share > 1e-3, able * share, 0.0)

    def _session_minutes(self, scenario: Scenario) -> Floats:
        """A session ends with the driver's dwell or the battery's spare charge, whichever comes first."""
        drivers, traffic = self._drivers, scenario.traffic
        trips = np.array([pair.trips_per_hour for pair in traffic.pairs])
        minutes = np.array([traffic.routes[pair.routes[0]].minutes[-1] for pair in traffic.pairs])
        driving_kwh = drivers.driving_kw * (trips @ minutes / trips.sum() if trips.sum() else 0.0) / 60
        low, high = drivers.charge_share
        charge = low + (high - low) * (_QUANTILES if self.wary else np.array([0.5]))
        spare_kwh = np.maximum(drivers.battery_kwh * (charge - drivers.reserve_share) - driving_kwh, 0)
        dwell: Floats = np.ones(1)
        if self.wary and drivers.dwell_spread:
            dwell = gammaincinv(drivers.dwell_spread**-2, _QUANTILES).astype(float)
        dwell = drivers.dwell_minutes * dwell / dwell.mean()
        return np.array([np.minimum.outer(dwell, 60 * spare_kwh / plug_kw).mean() for plug_kw in self._plug_kw])
