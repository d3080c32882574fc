"""The day that really comes: forecasts times errors that persist from period to period."""

import numpy as np

from scenarios.arrays import Floats, frozen
from scenarios.scenario import Scenario
from scenarios.settings import TRAFFIC_SERIES
from simulators.past_weather import past_errors
from simulators.signals import Conditions, Forecast
from simulators.streams import Stream, random_stream


class WeatherSimulator:
    """Samples a relative error for each renewable site, one for EV trips and one for other trips.

    Each is given by `uncertainty.day`, or taken from the history if there is one, or else is a stationary Gaussian
    AR(1) process. They are not held to the planner's uncertainty set.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        uncertainty = scenario.settings.uncertainty
        self._persistence = uncertainty.persistence
        self._capacity_kw = np.array([site.capacity_kw for site in scenario.settings.renewables])
        self._load_kw = np.array([bus.load_kw for bus in scenario.feeder.buses])
        self._load_kvar = np.array([bus.load_kvar for bus in scenario.feeder.buses])
        sites = len(self._capacity_kw)
        self._renewable_error = uncertainty.renewable_std * self._errors(random_stream(seed, Stream.RENEWABLES), sites)
        self._demand_error = uncertainty.demand_std * self._errors(random_stream(seed, Stream.DEMAND), 2)
        self._renewable_mean = np.zeros_like(self._renewable_error)
        self._demand_mean = np.zeros_like(self._demand_error)
        past = past_errors(scenario, seed)
        if Stream.RENEWABLES in past:
            self._renewable_mean, self._renewable_error = past[Stream.RENEWABLES]
        if Stream.DEMAND in past:
            self._demand_mean, self._demand_error = past[Stream.DEMAND]
        for names, mean, error in (
            ([site.name for site in scenario.settings.renewables], self._renewable_mean, self._renewable_error),
            (TRAFFIC_SERIES[:2], self._demand_mean, self._demand_error),
        ):
            for series, name in enumerate(names):
                if name in uncertainty.day:
                    error[:, series] = uncertainty.day[name][: len(error)] - mean[:, series]

    def step(self, period: int) -> Conditions:
        """Return the conditions of `period`, with a forecast that knows the errors up to it and no further."""
        scenario = self._scenario
        fading = self._persistence ** np.arange(scenario.time.periods - period)[:, None]
        renewable_error = self._renewable_mean[period:] + fading * self._renewable_error[period]
        demand_error = self._demand_mean[period:] + fading * self._demand_error[period]
        renewable_kw = scenario.renewable_kw[period:] * (1 + renewable_error)
        demand = np.maximum(scenario.demand_factor[period:, None] * (1 + demand_error), 0)
        forecast = Forecast(
            load_factor=frozen(scenario.load_factor[period:]),
            renewable_kw=frozen(np.clip(renewable_kw, 0, self._capacity_kw)),
            ev_demand=frozen(demand[:, 0]),
            other_demand=frozen(demand[:, 1]),
        )
        outages = scenario.outages(period)
        return Conditions(
            period=period,
            load_kw=self._load_kw * scenario.load_factor[period],
            load_kvar=self._load_kvar * scenario.load_factor[period],
            renewable_kw=forecast.renewable_kw[0],
            ev_demand=float(demand[0, 0]),
            other_demand=float(demand[0, 1]),
            forecast=forecast,
            road_capacity_share=outages.road_share if (outages.road_share < 1).any() else None,
            station_out=outages.stations if outages.stations.any() else None,
        )

    def _errors(self, random: np.random.Generator, series: int) -> Floats:
        errors = random.standard_normal((self._scenario.time.periods, series))
        for period in range(1, len(errors)):
            errors[period] = self._persistence * errors[period - 1] + np.sqrt(1 - self._persistence**2) * errors[period]
        return errors
