"""What the planner expects of drivers. Without margins it expects what the paper does: that all do as asked."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr

from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from scenarios.sessions import BATTERY, DWELL, Sessions

_QUANTILES = (np.arange(40) + 0.5) / 40
_GROUPS = 20
"""Recorded sessions are put in this many classes by battery size, and each class in as many groups by dwell."""


class _Class(NamedTuple):
    """The drivers who have one size of battery."""

    share: float
    battery_kwh: float
    dwell_minutes: Floats
    """Equally likely values."""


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
        classes = self._classes(scenario.sessions)
        spare_kwh = [self._spare_kwh(scenario, each.battery_kwh) for each in classes]
        self.can_serve = [bool(any_spare) for any_spare in np.any(spare_kwh, axis=(0, 2))]
        """By route: whether any EV has charge to spare after driving it."""
        self.session_minutes = np.zeros(len(self._plug_kw))
        """By station: the mean length of a session."""
        self._charged = np.zeros(len(self._plug_kw))
        for s, station in enumerate(settings.stations):
            if passing := self._passing(scenario, station.node):
                weights = np.array(list(passing.values()))
                for each, spare in zip(classes, spare_kwh, strict=True):
                    # A session ends with the driver's dwell or the battery's spare charge, whichever comes first.
                    until_reserve = 60 * spare[list(passing)] / station.plug_kw
                    minutes = np.minimum.outer(until_reserve, each.dwell_minutes).mean(axis=-1)
                    self._charged[s] += each.share * np.average((minutes > 0).mean(axis=1), weights=weights)
                    self.session_minutes[s] += each.share * np.average(minutes.mean(axis=1), weights=weights)
                self.session_minutes[s] /= self._charged[s]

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

    def _spare_kwh(self, scenario: Scenario, battery_kwh: float) -> Floats:
        """Return the charge beyond the reserve and the trip, by route and quantile of the charge at departure."""
        drivers, (low, high) = self._drivers, self._drivers.charge_share
        charge = low + (high - low) * (_QUANTILES if self.stochastic else np.array([0.5]))
        driving_kwh = np.array([drivers.driving_kw * route.minutes[-1] / 60 for route in scenario.traffic.routes])
        spare_kwh: Floats = battery_kwh * (charge - drivers.reserve_share) - driving_kwh[:, None]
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

    def _classes(self, sessions: Sessions | None) -> list[_Class]:
        """Each class keeps the dwells of its own sessions, and so their correlation with the battery size."""
        drivers = self._drivers
        dwell: Floats = np.ones(1)
        if self.stochastic and drivers.dwell_spread:
            dwell = gammaincinv(drivers.dwell_spread**-2, _QUANTILES).astype(float)
        dwell = drivers.dwell_minutes * dwell / dwell.mean()
        if not (sessions and self.stochastic):
            return [_Class(1.0, drivers.battery_kwh, dwell)]
        traits = sessions.traits
        if BATTERY not in traits:
            return [_Class(1.0, drivers.battery_kwh, _group_means(traits[DWELL]))]
        return [
            _Class(
                len(rows) / sessions.count,
                float(traits[BATTERY][rows].mean()),
                _group_means(traits[DWELL][rows]) if DWELL in traits else dwell,
            )
            for rows in np.array_split(np.argsort(traits[BATTERY], kind="stable"), min(_GROUPS, sessions.count))
        ]


def _group_means(values: Floats) -> Floats:
    """Return the means of equally large groups of the sorted values. Together they have the mean of all."""
    edges = np.linspace(0, len(values), min(_GROUPS, len(values)) + 1)
    totals = np.interp(edges, np.arange(len(values) + 1), np.append(0, np.cumsum(np.sort(values))))
    means: Floats = np.diff(totals) / np.diff(edges)
    return means
