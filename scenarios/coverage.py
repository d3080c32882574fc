"""How much of the held-out history lies in the sets that were fitted to the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.history import Components, History, moments

_TOLERANCE = 1e-6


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
        covered += int(_inside(whole, fit, budget, bound).sum())
        judged += len(whole)
        reach = _reach(fit.axes[:, : fit.kept], budget, bound) + _TOLERANCE
        below[fit.series] += (moves < -reach).sum(axis=0)
        above[fit.series] += (moves > reach).sum(axis=0)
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


def _inside(moves: Floats, fit: Components, budget: float, bound: float) -> Bools:
    """A component that was dropped is not judged. A move in a direction that never varied is outside."""
    steps = moves @ fit.axes / (fit.axes**2).sum(axis=0)
    sizes = np.abs(steps[:, : fit.kept])
    spanned = np.abs(moves - steps @ fit.axes.T).max(axis=1) <= _TOLERANCE
    within = (sizes.sum(axis=1) <= budget + _TOLERANCE) & (sizes.max(axis=1, initial=0) <= bound + _TOLERANCE)
    return np.asarray(spanned & within)


def _reach(axes: Floats, budget: float, bound: float) -> Floats:
    """Return how far each series can move: the budget goes to the components that move it most."""
    steps = np.clip(budget - bound * np.arange(axes.shape[1]), 0, bound)
    return np.asarray(-np.sort(-np.abs(axes), axis=1) @ steps)
