"""Past errors relative to their forecasts, their principal components, and how much of them the sets cover."""

import datetime
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats, Ints, frozen

FEWEST_DAYS = 30
"""A time of day stands alone with this many errors, which give a Gaussian deviation to about 13%."""

_DAYS_PER_SERIES = 5
_NO_VARIANCE = 1e-12
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Components:
    """The errors of one period, as `mean + axes @ θ` with θ uncorrelated and of variance 1."""

    period: int
    series: Ints
    """Those that have a history, and a forecast in the period."""
    mean: Floats
    axes: Floats
    """By series and component, the largest first: an eigenvector of the covariance times its standard deviation."""
    pooled: bool
    """Whether any part of the fit rests on other times of day."""
    kept: int
    """How many of the components the set uses."""


@dataclass(frozen=True, eq=False)
class History:
    """The history of one group: the renewable sites, or the two kinds of trips. A day begins at `time.start`."""

    names: tuple[str, ...]
    first_date: datetime.date
    errors: Floats
    """By day, period of the day and series: actual over forecast, less 1. NaN where that is not known."""
    tiny: Bools
    """Where it is not known because the forecast was too small. Any other NaN is a gap."""
    fitted_days: int
    """The days from this one on are held out."""

    @cached_property
    def digest(self) -> str:
        values = np.where(self.tiny, -2, np.nan_to_num(self.errors, nan=-3)) + 0.0
        shape = f"{self.first_date} {self.errors.shape} {self.fitted_days}"
        return hashlib.sha256(shape.encode() + values.astype("<f8").tobytes()).hexdigest()

    @cached_property
    def recorded(self) -> Bools:
        """By series: whether it has a history. One without has no error."""
        return np.asarray(~np.isnan(self.errors).all(axis=(0, 1)))

    def date(self, day: int) -> datetime.date:
        return self.first_date + datetime.timedelta(days=int(day))

    def run(self, days: Ints, periods: Ints) -> Floats:
        """Return the errors by day, period and series of runs that start on `days`; NaN outside the history."""
        line = self.errors.reshape(-1, len(self.names))
        slots = days[:, None] * self.errors.shape[1] + periods
        inside = (slots >= 0) & (slots < len(line))
        return np.where(inside[:, :, None], line[np.clip(slots, 0, len(line) - 1)], np.nan)

    def withholding(self, slots: Ints) -> "History":
        """Return it with gaps for the held-out days and the days of `slots`, but with the same fit and digest."""
        days = np.arange(len(self.errors))
        hidden = ((days >= self.fitted_days) | np.isin(days, slots // self.errors.shape[1]))[:, None, None]
        rest = replace(self, errors=frozen(np.where(hidden, np.nan, self.errors)), tiny=frozen(self.tiny & ~hidden))
        fit = ("digest", "recorded", "_moments", "_correlations", "_pooled_correlation")
        vars(rest).update({name: getattr(self, name) for name in fit})
        return rest

    def mean(self, periods: Ints) -> Floats:
        """Return the mean error by period and series."""
        return np.asarray(self._moments[0][periods % self.errors.shape[1]])

    def components(self, period: int, forecast: Floats) -> Components:
        """Return the principal components of the series that have a `forecast` above 0."""
        slot, series = period % self.errors.shape[1], np.flatnonzero(self.recorded & (forecast > 0))
        mean, std, own = (each[slot, series] for each in self._moments)
        correlation, together = (each[np.ix_(series, series)] for each in self._correlations[slot])
        enough = bool(np.all(together >= max(FEWEST_DAYS, _DAYS_PER_SERIES * len(series))))
        if not enough:
            correlation = self._pooled_correlation[np.ix_(series, series)]
        variances, vectors = np.linalg.eigh(_consistent(correlation) * np.outer(std, std))
        order = np.flatnonzero(variances > _NO_VARIANCE * variances.max(initial=1))[::-1]
        axes = vectors[:, order] * np.sqrt(variances[order])
        axes *= np.where(axes.sum(axis=0) < 0, -1, 1)  # LAPACK's signs differ between machines, and so would samples.
        return Components(period, series, mean, axes, not (enough and own.all()), len(order))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """By period of the day and series: the mean, the deviation, and 1 where they are the period's own."""
        fitted = self.errors[: self.fitted_days]
        own = (~np.isnan(fitted)).sum(axis=0) >= FEWEST_DAYS
        (mean, std), (pooled_mean, pooled_std) = moments(fitted), moments(fitted.reshape(-1, len(self.names)))
        return np.where(own, mean, pooled_mean), np.where(own, std, pooled_std), own.astype(float)

    @cached_property
    def _standardised(self) -> Floats:
        mean, std, _ = self._moments
        return (self.errors[: self.fitted_days] - mean) / np.where(std > 0, std, 1)

    @cached_property
    def _correlations(self) -> list[tuple[Floats, Floats]]:
        """By period of the day: the correlation of each pair of series, and the days that it rests on."""
        return [_correlation(self._standardised[:, slot]) for slot in range(self.errors.shape[1])]

    @cached_property
    def _pooled_correlation(self) -> Floats:
        correlation, together = _correlation(self._standardised.reshape(-1, len(self.names)))
        return np.where(together > 2, correlation, np.eye(len(self.names)))


def moments(errors: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the sample deviation along the first axis, of what is not NaN; 0 for too few."""
    count = (~np.isnan(errors)).sum(axis=0)
    mean = np.nansum(errors, axis=0) / np.maximum(count, 1)
    return mean, np.sqrt(np.nansum((errors - mean) ** 2, axis=0) / np.maximum(count - 1, 1))


@dataclass(frozen=True)
class SeriesCoverage:
    """One site or kind of trips. All figures are shares, or relative to the forecast."""

    name: str
    mean: float
    std: float
    below: float | None
    """Of its held-out errors: lower than any in the set."""
    above: float | None
    gaps: float
    """Of all periods of the history."""
    tiny_forecasts: float


@dataclass(frozen=True)
class Coverage:
    """What `twin check --json` prints for one group."""

    first_date: str
    last_date: str
    fitted_days: int
    held_out_days: int
    own_periods: int
    pooled_periods: int
    variance_kept: float
    """In the period that loses most."""
    covered: float | None
    judged: int
    not_judged: int
    """Held-out periods in which some series has no error."""
    series: tuple[SeriesCoverage, ...]


def coverage(history: History, fits: Sequence[Components], budget: float, bound: float) -> Coverage:
    """Judge the errors of each held-out day against the set of each period in `fits`."""
    fits = [fit for fit in fits if len(fit.series)]
    has_errors = np.asarray(~np.isnan(history.errors).all(axis=(1, 2)))
    held_out = history.errors[history.fitted_days :][has_errors[history.fitted_days :]]
    covered = judged = 0
    below, above, known = np.zeros((3, len(history.names)))
    for fit in fits:
        moves = held_out[:, fit.period % held_out.shape[1], fit.series] - fit.mean
        whole = moves[~np.isnan(moves).any(axis=1)]
        covered += int(within_budget(whole, fit.axes, budget, bound, fit.kept).sum())
        judged += len(whole)
        most = reach(fit.axes[:, : fit.kept], budget, bound) + _TOLERANCE
        below[fit.series] += (moves < -most).sum(axis=0)
        above[fit.series] += (moves > most).sum(axis=0)
        known[fit.series] += (~np.isnan(moves)).sum(axis=0)
    mean, std = moments(history.errors[: history.fitted_days].reshape(-1, len(history.names)))
    series = {
        history.names[each]: SeriesCoverage(
            name=history.names[each],
            mean=float(mean[each]),
            std=float(std[each]),
            below=float(below[each] / known[each]) if known[each] else None,
            above=float(above[each] / known[each]) if known[each] else None,
            gaps=float((np.isnan(history.errors[:, :, each]) & ~history.tiny[:, :, each]).mean()),
            tiny_forecasts=float(history.tiny[:, :, each].mean()),
        )
        for each in np.flatnonzero(history.recorded)
    }
    kept = [(fit.axes[:, : fit.kept] ** 2).sum() / (fit.axes**2).sum() for fit in fits if fit.kept < fit.axes.shape[1]]
    return Coverage(
        first_date=str(history.first_date),
        last_date=str(history.date(len(history.errors) - 1)),
        fitted_days=int(has_errors[: history.fitted_days].sum()),
        held_out_days=len(held_out),
        own_periods=sum(not fit.pooled for fit in fits),
        pooled_periods=sum(fit.pooled for fit in fits),
        variance_kept=float(min(kept, default=1)),
        covered=covered / judged if judged else None,
        judged=judged,
        not_judged=len(fits) * len(held_out) - judged,
        series=tuple(series.values()),
    )


def within_budget(moves: Floats, axes: Floats, budget: float, bound: float, judged: int | None = None) -> Bools:
    """Return which rows of `moves` are made of steps along the columns of `axes` that keep `budget` and `bound`.

    A move in a direction that no axis has is outside. With `judged`, the steps along any further axes are free.
    """
    steps = moves @ np.linalg.pinv(axes).T
    sizes = np.abs(steps[:, :judged])
    spanned = np.abs(moves - steps @ axes.T).max(axis=1, initial=0) <= _TOLERANCE
    within = (sizes.sum(axis=1) <= budget + _TOLERANCE) & (sizes.max(axis=1, initial=0) <= bound + _TOLERANCE)
    return np.asarray(spanned & within)


def reach(axes: Floats, budget: float, bound: float) -> Floats:
    """Return how far each series can move: the budget goes to the components that move it most."""
    steps = np.clip(budget - bound * np.arange(axes.shape[1]), 0, bound)
    return np.asarray(-np.sort(-np.abs(axes), axis=1) @ steps)


def _correlation(centred: Floats) -> tuple[Floats, Floats]:
    """Correlate each pair over the rows that have both, and count those: with many sites, few rows have them all."""
    known, values = (~np.isnan(centred)).astype(float), np.nan_to_num(centred)
    squares = (values**2).T @ known
    norms = np.sqrt(squares * squares.T)
    return np.divide(values.T @ values, norms, np.eye(len(norms)), where=norms > 0), known.T @ known


def _consistent(correlation: Floats) -> Floats:
    """Pairs from different rows can imply a negative variance. Its size is kept, as 0 would claim a certainty."""
    variances, vectors = np.linalg.eigh(correlation)
    mended: Floats = (vectors * np.abs(variances)) @ vectors.T
    deviations = np.sqrt(np.diag(mended))
    return np.asarray(mended / np.outer(deviations, deviations))
