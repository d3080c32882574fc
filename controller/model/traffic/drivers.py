"""What the planner expects of drivers. Without margins it expects what the paper does: that all do as asked."""

import math

import numpy as np
from scipy.special import gammaincinv, ndtr

from scenarios.arrays import Floats
from scenarios.scenario import Scenario

_QUANTILES = (np.arange(40) + 0.5) / 40


class DriverModel:
    def __init__(self, scenario: Scenario) -> None:
        settings = scenario.settings
        self._drivers = drivers = settings.drivers
        self.stochastic = settings.planning.margins and not drivers.ideal
        """Whether the plan allows for drivers who differ, and who may decline."""
        self.opt_in = drivers.opt_in if self.stochastic else 1.0
        self.compliance = drivers.compliance if self.stochastic else 1.0
        self.patience = 1.0
        """The share of a station's queue that waits out a period."""
        if self.stochastic:
            minutes = drivers.patience_minutes
            self.patience = math.exp(-scenario.time.period_minutes / minutes) if minutes else 0.0
        self._plug_kw = np.array([station.plug_kw for station in settings.stations])
        spare_kwh = self._spare_kwh(scenario)
        self.can_serve = [bool(by_charge.any()) for by_charge in spare_kwh]
        """By route: whether any EV has charge to spare after driving it."""
        self.session_minutes = np.zeros(len(self._plug_kw))
        """By station: the mean length of a session."""
        self._charged = np.zeros(len(self._plug_kw))
        for s, station in enumerate(settings.stations):
            if passing := self._passing(scenario, station.node):
                weights = np.array(list(passing.values()))
                minutes_by_charge = self._session_minutes(60 * spare_kwh[list(passing)] / station.plug_kw)
                self._charged[s] = np.average((minutes_by_charge > 0).mean(axis=1), weights=weights)
                self.session_minutes[s] = np.average(minutes_by_charge.mean(axis=1), weights=weights) / self._charged[s]

    def acceptance(self, price_per_kwh: Floats) -> Floats:
        """Return the share of invited drivers who have charge to spare and find the pay enough.

        The last axis of the prices and of the shares is the station.
        """
        drivers = self._drivers
        if not self.stochastic:
            return np.broadcast_to(self._charged, price_per_kwh.shape)
        pay = (price_per_kwh - drivers.energy_cost_per_kwh) * self._plug_kw / drivers.value_of_time_per_hour
        if not drivers.value_of_time_spread:
            return np.where(pay >= 1, self._charged, 0.0)
        share: Floats = ndtr(np.log(np.maximum(pay, 1e-300)) / drivers.value_of_time_spread)
        return np.where(share > 1e-3, self._charged * share, 0.0)

    def _spare_kwh(self, scenario: Scenario) -> Floats:
        """Return the charge beyond the reserve and the trip, by route and quantile of the charge at departure."""
        drivers, (low, high) = self._drivers, self._drivers.charge_share
        charge = low + (high - low) * (_QUANTILES if self.stochastic else np.array([0.5]))
        driving_kwh = np.array([drivers.driving_kw * route.minutes[-1] / 60 for route in scenario.traffic.routes])
        spare_kwh: Floats = drivers.battery_kwh * (charge - drivers.reserve_share) - driving_kwh[:, None]
        return np.where(spare_kwh > 1e-6, spare_kwh, 0.0)

    def _passing(self, scenario: Scenario, node: int | str) -> dict[int, float]:
        """Return the trips of each pair that can serve at `node`, by its quickest route that passes there."""
        passing = {}
        for pair in scenario.traffic.pairs:
            routes = [
                each for each in pair.routes if self.can_serve[each] and node in scenario.traffic.routes[each].nodes
            ]
            if routes and pair.trips_per_hour:
                passing[routes[0]] = pair.trips_per_hour
        return passing

    def _session_minutes(self, until_reserve: Floats) -> Floats:
        """A session ends with the driver's dwell or the battery's spare charge, whichever comes first."""
        drivers = self._drivers
        dwell: Floats = np.ones(1)
        if self.stochastic and drivers.dwell_spread:
            dwell = gammaincinv(drivers.dwell_spread**-2, _QUANTILES).astype(float)
        minutes: Floats = np.minimum.outer(until_reserve, drivers.dwell_minutes * dwell / dwell.mean()).mean(axis=-1)
        return minutes
