"""Who sets out when, and by which route."""

from bisect import bisect_right
from collections import defaultdict
from itertools import accumulate

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.scenario import Scenario
from simulators.signals import Conditions, TrafficCommand
from simulators.streams import Stream, random_stream
from simulators.traffic.driver_streams import driver_streams
from simulators.traffic.drivers import Driver, Ev

_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Departures:
    """Stochastic drivers depart in Poisson numbers; ideal ones evenly, in the advised shares to within one EV."""

    def __init__(self, scenario: Scenario, seed: int, steps_per_period: int) -> None:
        self._scenario = scenario
        self._seed = seed
        self._steps = steps_per_period
        traffic = scenario.traffic
        self._trips = np.array([pair.trips_per_hour for pair in traffic.pairs]) * scenario.time.period_hours
        self._pair_of_route = np.array([route.pair for route in traffic.routes], np.intp)
        self._quickest = TrafficCommand.initial(scenario).route_shares
        # Staggered starts keep many small pairs from all sending their first EV at once.
        self._ev_due = (0.5 + _GOLDEN_RATIO * np.arange(len(traffic.pairs))) % 1
        self._route_due = [0.0] * len(traffic.routes)
        drivers = scenario.settings.drivers
        self._by_chance = not drivers.ideal
        self._compliance = 1.0 if drivers.ideal else drivers.compliance

    def plan(self, conditions: Conditions, command: TrafficCommand) -> tuple[Floats, dict[int, list[Ev]]]:
        """Return a period's ordinary vehicles, by route, for each of its steps; and its EVs, by step."""
        scenario, drivers = self._scenario, self._scenario.settings.drivers
        evs = self._trips * scenario.v2g_share * conditions.ev_demand
        others = self._trips * (1 - scenario.v2g_share) * conditions.other_demand
        shares = self._compliance * command.route_shares + (1 - self._compliance) * self._quickest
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
            ev = Ev(driver, drivers, route, scenario.traffic.routes[route].minutes)
            by_step[min(int(moment * self._steps), self._steps - 1)].append(ev)
        return others[self._pair_of_route] * shares / self._steps, by_step

    def _evenly(self, evs: Floats) -> tuple[Ints, Floats]:
        counts = np.floor(self._ev_due + evs).astype(np.intp)
        pairs = np.repeat(np.arange(len(evs)), counts)
        ordinal = 1 + np.arange(len(pairs)) - (np.cumsum(counts) - counts)[pairs]
        moments = (ordinal - self._ev_due[pairs]) / evs[pairs]
        self._ev_due += evs - counts
        return pairs, moments

    def _drivers_of(self, period: int, count: int) -> list[Driver]:
        drivers = self._scenario.settings.drivers
        if drivers.ideal:
            return [Driver.ideal(drivers)] * count
        return [Driver.drawn(drivers, random) for random in driver_streams(self._seed, period, count)]

    def _route(self, pair: int, driver: Driver, advice: list[float]) -> int:
        routes = self._scenario.traffic.pairs[pair].routes
        if not driver.follows_advice or len(routes) == 1:
            return routes[0]
        if driver.route_draw is not None:
            bounds = list(accumulate(map(advice.__getitem__, routes)))
            return routes[bisect_right(bounds, driver.route_draw * bounds[-1])]
        for route in routes:
            self._route_due[route] += advice[route]
        route = max(routes, key=lambda each: self._route_due[each] if advice[each] > 0 else -np.inf)
        self._route_due[route] -= 1
        return route
