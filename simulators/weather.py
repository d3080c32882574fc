"""The day that really comes: forecasts times errors, which are drawn at random or taken from the history."""

import datetime

import numpy as np

from scenarios.arrays import Bools, Floats, Ints, frozen
from scenarios.errors import warn
from scenarios.history import History
from scenarios.scenario import Scenario
from scenarios.settings.general import LOAD_SERIES, TRAFFIC_SERIES
from simulators.signals import Conditions, Forecast
from simulators.streams import Stream, random_stream

_BLOCK_MINUTES = 360
_FEWEST_CHOICES = 10
"""Blocks with holes are drawn too where fewer than this are whole, lest every seed meet the same one."""


class WeatherSimulator:
    """Samples a relative error for each renewable site, one for the load, one for EV trips and one for other trips.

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
        self._load_error = uncertainty.load_std * self._errors(random_stream(seed, Stream.LOAD), 1)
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
            ([LOAD_SERIES] * bool(uncertainty.load_std), np.zeros_like(self._load_error), self._load_error),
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
        # Without an error, the sign of a zero would still tell of the seed.
        load_error, profiles = np.maximum(fading[:, 0] * self._load_error[period], -1) + 0.0, scenario.load_profiles
        load_factor = profiles.factors[period, profiles.of_bus] * (1 + load_error[0])
        forecast = Forecast(
            load_factor=frozen(scenario.load_factor[period:] * (1 + load_error)),
            load_error=frozen(load_error),
            renewable_kw=frozen(np.clip(renewable_kw, 0, self._capacity_kw)),
            ev_demand=frozen(demand[:, 0]),
            other_demand=frozen(demand[:, 1]),
        )
        return Conditions(
            period=period,
            load_kw=self._load_kw * load_factor,
            load_kvar=self._load_kvar * load_factor,
            renewable_kw=forecast.renewable_kw[0],
            ev_demand=float(demand[0, 0]),
            other_demand=float(demand[0, 1]),
            forecast=forecast,
        )

    def _errors(self, random: np.random.Generator, series: int) -> Floats:
        errors = random.standard_normal((self._scenario.time.periods, series))
        for period in range(1, len(errors)):
            errors[period] = self._persistence * errors[period - 1] + np.sqrt(1 - self._persistence**2) * errors[period]
        return errors


def past_errors(scenario: Scenario, seed: int) -> dict[Stream, tuple[Floats, Floats]]:
    """Return, for each group that has a history, its mean error and the day's departure from it, by period."""
    keys, periods = scenario.settings.uncertainty, np.arange(scenario.time.periods)
    slots, drawn = source_slots(scenario, seed), {}
    for stream, (history, needed) in _groups(scenario).items():
        errors = history.run(np.zeros(1, np.intp), slots[stream])[0]
        if keys.history_weather == "replay" and (holes := (np.isnan(errors) & needed).sum()):
            date = history.date(slots[stream][0] // history.errors.shape[1])
            warn(
                f"the replay of {date} lacks {holes} of {needed.sum()} errors of "
                f"{', '.join(dict.fromkeys(history.names))} (gaps or tiny forecasts); there the last error fades"
            )
        mean = history.mean(periods)
        drawn[stream] = mean, _filled(errors - mean, keys.persistence)
    return drawn


def source_slots(scenario: Scenario, seed: int) -> dict[Stream, Ints]:
    """Return, for each group that has a history, the period of it that each period of the day repeats."""
    keys, groups = scenario.settings.uncertainty, _groups(scenario)
    if groups and keys.history_weather == "replay":
        dates = _replay_dates(groups, keys.history_date, seed)
        return {
            stream: (dates[stream] - history.first_date.toordinal()) * history.errors.shape[1] + np.arange(len(needed))
            for stream, (history, needed) in groups.items()
        }
    block = max(round(_BLOCK_MINUTES / scenario.time.period_minutes), 1)
    return {stream: _resampled(*group, block, random_stream(seed, stream)) for stream, group in groups.items()}


def _groups(scenario: Scenario) -> dict[Stream, tuple[History, Bools]]:
    """Return each history, and by period and series where the day needs an error of it."""
    return {
        stream: (history, history.recorded & (forecast > 0))
        for stream, history, forecast in (
            (Stream.RENEWABLES, scenario.renewable_history, scenario.renewable_kw),
            (Stream.DEMAND, scenario.traffic_history, scenario.demand_factor[:, None]),
        )
        if history
    }


def unseen_days(history: History) -> Ints:
    """The held-out days, which neither the planner nor the forecasts know; all days if they lack a series."""
    held_out = ~np.isnan(history.errors[history.fitted_days :]).all(axis=(0, 1))
    return np.arange(history.fitted_days if np.array_equal(held_out, history.recorded) else 0, len(history.errors))


def _holes(history: History, days: Ints, periods: Ints, needed: Bools) -> Ints:
    return np.asarray((np.isnan(history.run(days, periods)) & needed).sum(axis=(1, 2)))


def _replay_dates(groups: dict[Stream, tuple[History, Bools]], date: str | None, seed: int) -> dict[Stream, int]:
    """Seeds count through the days that are at least half known. Groups share the date where they can."""
    if date:
        return dict.fromkeys(groups, datetime.date.fromisoformat(date).toordinal())
    usable = {}
    for stream, (history, needed) in groups.items():
        days = unseen_days(history)
        holes = _holes(history, days, np.arange(len(needed)), needed)
        usable[stream] = set(
            (days[holes <= max(needed.sum() / 2, holes.min())] + history.first_date.toordinal()).tolist()
        )
    shared = set.intersection(*usable.values())
    choices = {stream: sorted(shared or own) for stream, own in usable.items()}
    return {stream: dates[seed % len(dates)] for stream, dates in choices.items()}


def _resampled(history: History, needed: Bools, block: int, random: np.random.Generator) -> Ints:
    """Each block comes whole from one day, so it keeps its time of day, its persistence and its ties between sites."""
    days, blocks = unseen_days(history), []
    for start in range(0, len(needed), block):
        wanted = needed[start : start + block]
        periods = start % history.errors.shape[1] + np.arange(len(wanted))
        holes = _holes(history, days, periods, wanted)
        allowed = max(min(np.sort(holes)[:_FEWEST_CHOICES][-1], wanted.sum() / 2), holes.min())
        blocks.append(random.choice(days[holes <= allowed], 1) * history.errors.shape[1] + periods)
    return np.concatenate(blocks)


def _filled(departures: Floats, persistence: float) -> Floats:
    """Fill each hole from the past alone, with what the forecast expected."""
    before = np.zeros(departures.shape[1])
    for period, now in enumerate(departures):
        before = departures[period] = np.where(np.isnan(now), persistence * before, now)
    return departures
