"""Drivers: their traits, when they set out, and by which route."""

import math
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.scenario import Scenario
from scenarios.sessions import Sessions
from scenarios.settings.general import Drivers
from simulators.signals import Conditions, TrafficCommand
from simulators.streams import Stream, driver_streams, random_stream

GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(slots=True)
class Driver:
    """A driver's traits. All are drawn at departure, so none depends on what a controller does."""

    charge_share: float
    dwell_minutes: float
    battery_kwh: float
    patience_minutes: float = math.inf
    value_of_time_per_hour: float = 0.0
    energy_cost_per_kwh: float = 0.0
    opted_in: bool = True
    follows_advice: bool = True
    route_draw: float | None = None
    """Between 0 and 1: where the driver falls among the shares of the routes. None for one who goes where sent."""

    @classmethod
    def ideal(cls, drivers: Drivers) -> "Driver":
        return cls(sum(drivers.charge_share) / 2, drivers.dwell_minutes, drivers.battery_kwh)

    @classmethod
    def drawn(cls, drivers: Drivers, random: np.random.Generator, sessions: Sessions | None = None) -> "Driver":
        charge, opting, following, route = random.random(4).tolist()
        patience, value = random.standard_exponential(), random.standard_normal()
        variance = drivers.dwell_spread**2
        driver = cls(
            charge_share=drivers.charge_share[0] + charge * (drivers.charge_share[1] - drivers.charge_share[0]),
            dwell_minutes=drivers.dwell_minutes * (random.gamma(1 / variance, variance) if variance else 1),
            battery_kwh=drivers.battery_kwh,
            patience_minutes=drivers.patience_minutes * patience,
            value_of_time_per_hour=drivers.value_of_time_per_hour * math.exp(drivers.value_of_time_spread * value),
            energy_cost_per_kwh=drivers.energy_cost_per_kwh,
            opted_in=opting < drivers.opt_in,
            follows_advice=following < drivers.compliance,
            route_draw=route,
        )
        return replace(driver, **sessions.row(random.random())) if sessions else driver

    def accepts(self, price_per_kwh: float, energy_kwh: float, minutes: float) -> bool:
        """Whether the pay makes up for the energy and for the minutes spent waiting and dwelling."""
        return (price_per_kwh - self.energy_cost_per_kwh) * energy_kwh >= self.value_of_time_per_hour * minutes / 60


class Departure(NamedTuple):
    driver: Driver
    pair: int
    route: int | None
    """None for a driver who reroutes."""


class Departures:
    """Stochastic drivers depart in Poisson numbers; ideal ones evenly, in the advised shares to within one EV."""

    def __init__(self, scenario: Scenario, seed: int, steps_per_period: int) -> None:
        self._scenario = scenario
        self._seed = seed
        self._steps = steps_per_period
        traffic = scenario.traffic
        self._trips = np.array([pair.trips_per_hour for pair in traffic.pairs]) * scenario.time.period_hours
        self._pair_of_route = np.array([route.pair for route in traffic.routes], np.intp)
        self._rerouting = scenario.settings.drivers.reroute_share
        self._unadvised = (1 - self._rerouting) * scenario.usual_route_shares
        self._own_ways = [*self._unadvised.tolist(), *[self._rerouting] * len(traffic.pairs)]
        """The share of each route among drivers who follow no advice, and then for each pair those who reroute."""
        # Staggered starts keep many small pairs from all sending their first EV at once.
        self._ev_due = (0.5 + GOLDEN_RATIO * np.arange(len(traffic.pairs))) % 1
        self._route_due = [0.0] * len(self._own_ways)
        drivers = scenario.settings.drivers
        self._by_chance = not drivers.ideal
        self._compliance = 1.0 if drivers.ideal else drivers.compliance

    def plan(
        self, conditions: Conditions, command: TrafficCommand
    ) -> tuple[Floats, Floats, dict[int, list[Departure]]]:
        """Return the ordinary vehicles of each step, by route and by pair if they reroute, and its EVs by step."""
        scenario = self._scenario
        evs = self._trips * scenario.v2g_share * conditions.ev_demand
        others = self._trips * (1 - scenario.v2g_share) * conditions.other_demand
        own = 1 - self._compliance * (np.bincount(self._pair_of_route, command.route_shares, len(evs)) > 0)
        shares = self._compliance * command.route_shares + own[self._pair_of_route] * self._unadvised
        if not self._by_chance:
            pairs, moments = self._evenly(evs)
        else:
            random = random_stream(self._seed, Stream.DEPARTURES, conditions.period)
            others = random.poisson(others).astype(float)
            pairs = np.repeat(np.arange(len(evs)), random.poisson(evs))
            moments = random.random(len(pairs))
        by_step = defaultdict(list)
        advice = {False: command.route_shares.tolist(), True: command.ev_route_shares.tolist()}
        people = self._drivers_of(conditions.period, len(pairs))
        for pair, moment, driver in zip(pairs.tolist(), moments.tolist(), people, strict=True):
            route = self._route(pair, driver, advice[driver.opted_in])
            by_step[min(int(moment * self._steps), self._steps - 1)].append(Departure(driver, pair, route))
        rerouting = others * own * self._rerouting
        return others[self._pair_of_route] * shares / self._steps, rerouting / self._steps, by_step

    def _evenly(self, evs: Floats) -> tuple[Ints, Floats]:
        counts = np.floor(self._ev_due + evs).astype(np.intp)
        pairs = np.repeat(np.arange(len(evs)), counts)
        ordinal = 1 + np.arange(len(pairs)) - (np.cumsum(counts) - counts)[pairs]
        moments = (ordinal - self._ev_due[pairs]) / evs[pairs]
        self._ev_due += evs - counts
        return pairs, moments

    def _drivers_of(self, period: int, count: int) -> list[Driver]:
        drivers, sessions = self._scenario.settings.drivers, self._scenario.sessions
        if drivers.ideal:
            return [Driver.ideal(drivers)] * count
        return [Driver.drawn(drivers, random, sessions) for random in driver_streams(self._seed, period, count)]

    def _route(self, pair: int, driver: Driver, advice: list[float]) -> int | None:
        traffic = self._scenario.traffic
        ways, shares = traffic.pairs[pair].routes, advice
        if not (driver.follows_advice and any(map(advice.__getitem__, ways))):
            ways, shares = (*ways, len(traffic.routes) + pair), self._own_ways
        if driver.route_draw is not None:
            bounds = list(accumulate(map(shares.__getitem__, ways)))
            way = ways[bisect_right(bounds, driver.route_draw * bounds[-1])]
        else:
            for way in ways:
                self._route_due[way] += shares[way]
            way = max(ways, key=lambda each: self._route_due[each] if shares[each] > 0 else -np.inf)
            self._route_due[way] -= 1
        return way if way < len(traffic.routes) else None
