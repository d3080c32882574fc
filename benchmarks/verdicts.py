"""How often a requirement on a mean passes, on made-up days whose true mean is known."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.measuring import print_table
from scenarios.arrays import Floats
from twin.studies.requirements import PASS, Requirement

_STUDIES = 20_000


class Days(NamedTuple):
    """Costs with a mean of 1 on ordinary days."""

    sigma: float = 0.0
    """The standard deviation of a cost's logarithm."""
    noise: float = 0.0
    """That of a normal error, relative to the cost."""
    rare: float = 0.0
    """The chance that a day costs double."""

    @property
    def mean(self) -> float:
        return 1 + self.rare

    def drawn(self, studies: int, days: int) -> Floats:
        random, size = np.random.default_rng(0), (studies, days)
        skewed = random.lognormal(-(self.sigma**2) / 2, self.sigma, size)
        return skewed * random.normal(1, self.noise, size) * (1 + (random.random(size) < self.rare))


def passes(requirement: str, studies: Floats, few_days: str) -> float:
    """Return the share of the studies, one to a row, that pass at 95% confidence."""
    judge = Requirement.parse(requirement, []).judge
    return sum(judge(days, 0, 0.95, few_days)["verdict"] == PASS for days in studies) / len(studies)


def _row(name: str, days: Days) -> list[str]:
    limit, few, enough = days.mean * (1 - 1e-6), days.drawn(_STUDIES, 30), days.drawn(_STUDIES, 59)
    student = few.mean(axis=1) + stats.t.ppf(0.95, 29) * few.std(axis=1, ddof=1) / math.sqrt(30)
    rates = [
        (student <= limit).mean(),
        passes(f"mean cost.score <= {limit}", few, "warn"),
        passes(f"mean cost.score <= {limit}", enough, "no verdict"),
        passes(f"mean cost.score <= {2 * days.mean}", enough, "no verdict"),
    ]
    return [name, *(f"{rate:.1%}" for rate in rates)]


def report() -> None:
    kinds = {"Normal, 20% noise": Days(noise=0.2)}
    kinds |= {f"Lognormal, sigma {sigma:g}": Days(sigma) for sigma in (0.5, 1, 1.5, 2)}
    kinds |= {f"1 in 20 double, {noise:.0%} noise": Days(noise=noise, rare=0.05) for noise in (0, 0.1, 0.2)}
    kinds["1 in 100 double, 0% noise"] = Days(rare=0.01)
    headings = ["Days", "Plain t test, 30 days", "30 days", "59 days", "True passes, 59 days"]
    print_table(headings, (_row(*kind) for kind in kinds.items()))
