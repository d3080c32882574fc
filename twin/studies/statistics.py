"""Estimates from independent days, each with a confidence interval."""

import bisect
import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from scenarios.arrays import Floats

RARE = 20
"""A verdict on a mean should rest on enough days to include a kind of day that comes once in so many."""
_FEWEST_IN_A_TAIL = 3
_SKEW_FACTOR = 5
"""A sample that has missed the dearest days shows too low a mean, too little spread and too little skewness at once.

So the textbook allowance for skewness is too small just when it is needed. This multiple of it was chosen by
simulation, which `benchmarks/verdicts.py` repeats.
"""


class Estimate(NamedTuple):
    value: float
    interval: tuple[float, float] | None
    """None where the days are too few to tell."""


def mean(values: Floats, confidence: float) -> Estimate:
    """Return the mean with Student's two-sided t interval, lengthened on the side to which the days are skewed.

    The allowance is a multiple of the first-order term of Hall's correction. The other side is never shortened.
    """
    centre, days = float(values.mean()), len(values)
    if days < 2:
        return Estimate(centre, None)
    spread, skew = _shape(values)
    t = float(stdtrit(days - 1, (1 + confidence) / 2))
    half = spread * t / math.sqrt(days)
    allowance = _SKEW_FACTOR * spread * skew * (2 * t**2 + 1) / (6 * days)
    return Estimate(centre, (centre - half + min(allowance, 0), centre + half + max(allowance, 0)))


def cvar(values: Floats, tail: float, confidence: float) -> Estimate:
    """Return the mean of the highest `tail` of the distribution.

    That is the mean of VaR + (x - VaR)+ / tail (Rockafellar and Uryasev, 2000). Those terms are far too skewed for a
    plain t interval, so it takes Hall's correction (J. R. Stat. Soc. B 54, 1992).
    """
    days = len(values)
    at_risk = np.sort(values)[days - 1 - min(math.floor(days * tail + 1e-9), days - 1)]
    terms = at_risk + np.maximum(values - at_risk, 0) / tail
    centre = float(terms.mean())
    if days * tail < _FEWEST_IN_A_TAIL - 1e-9:
        return Estimate(centre, None)
    spread, skew = _shape(terms)
    limits = float(stdtrit(days - 1, (1 + confidence) / 2)) / math.sqrt(days) * np.array([1, -1])
    if abs(skew) > 1e-6:
        limits = 3 / skew * (np.cbrt(1 + skew * (limits - skew / (6 * days))) - 1)
    low, high = (centre - spread * limits).tolist()
    return Estimate(centre, (low, high))


def share_bounds(hits: int, days: int, confidence: float) -> tuple[float, float]:
    """Return a lower and an upper bound on a chance, each of which holds with `confidence` (Clopper and Pearson)."""
    low = float(betaincinv(hits, days - hits + 1, 1 - confidence)) if hits else 0.0
    high = float(betaincinv(hits + 1, days - hits, confidence)) if hits < days else 1.0
    return low, high


def days_to_show(share: float, misses: int, confidence: float) -> int:
    """Return the fewest days among which so many `misses` still show that the chance of a hit is at least `share`."""

    def enough(days: int) -> bool:
        return share_bounds(days - misses, days, confidence)[0] >= share

    most = misses + 1
    while not enough(most):
        most *= 2
    return bisect.bisect_left(range(most), True, lo=misses + 1, key=enough)


@functools.cache
def days_for_a_rare_one(confidence: float) -> int:
    """Return the fewest days that include, with this `confidence`, a kind of day that comes once in `RARE`."""
    return days_to_show(1 - 1 / RARE, 0, confidence)


def _shape(values: Floats) -> tuple[float, float]:
    """Return the standard deviation and the skewness. Both are 0 if all the values are equal."""
    spread = float(values.std(ddof=1)) if np.ptp(values) else 0.0
    return spread, float((((values - values.mean()) / spread) ** 3).mean()) if spread else 0.0
