"""Estimates from independent days, each with a confidence interval."""

import bisect
import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from scenarios.arrays import Floats

_FEWEST_IN_A_TAIL = 3


class Estimate(NamedTuple):
    value: float
    interval: tuple[float, float] | None
    """None where the days are too few to tell."""


def mean(values: Floats, confidence: float) -> Estimate:
    """Return the mean with Student's two-sided t interval."""
    centre, days = float(values.mean()), len(values)
    if days < 2:
        return Estimate(centre, None)
    half = float(stdtrit(days - 1, (1 + confidence) / 2) * values.std(ddof=1)) / math.sqrt(days)
    return Estimate(centre, (centre - half, centre + half))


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
    if not np.ptp(terms):
        return Estimate(centre, (centre, centre))
    spread = float(terms.std(ddof=1))
    skew = float((((terms - centre) / spread) ** 3).mean())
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
