"""Search the uncertainty set for the day on which a controller does worst.

A candidate is a direction for each period, and stands for the vertex that lies furthest that way. The controller is a
black box, so the search is a heuristic: what it finds is a lower bound on the worst.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from controller.model.uncertainty import uncertainty_set
from scenarios.arrays import Floats
from scenarios.scenario import Scenario

GENERATION = 8
"""Candidates are tried so many at a time however many workers there are, so that the result does not depend on them."""
_PARENTS = 4
_MOST_TRIES = 200
_FAVOURED = 10.0


@dataclass(frozen=True, eq=False)
class Candidate:
    origin: str
    directions: Floats
    errors: Floats
    """By period and series, relative to the forecast: the sites, then EV trips and other trips."""


class Search:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._sets = [uncertainty_set(scenario, period) for period in range(scenario.time.periods)]
        self._forecast = np.column_stack([scenario.renewable_kw, scenario.demand_factor, scenario.demand_factor])
        self._sites = [site.name for site in scenario.settings.renewables]
        self._openings = self._opening_days()
        self._seen: set[bytes] = set()
        self._tried: list[tuple[float, Candidate, Floats]] = []

    def ask(self, count: int) -> list[Candidate]:
        """Return up to `count` days that have not been tried. There are fewer once the set seems to hold no more."""
        found: list[Candidate] = []
        for attempt in range(_MOST_TRIES):
            if len(found) == count or not (proposal := next(self._openings, None) or self._bred(attempt)):
                break
            candidate = Candidate(*proposal, self._errors(proposal[1]))
            if candidate.errors.tobytes() not in self._seen:
                self._seen.add(candidate.errors.tobytes())
                found.append(candidate)
        return found

    def tell(self, candidate: Candidate, badness: float, cost_by_period: Floats) -> None:
        self._tried.append((badness, candidate, cost_by_period))
        self._tried.sort(key=lambda each: -each[0])

    def _errors(self, directions: Floats) -> Floats:
        """As in (42), period 0 is at its forecast. So is a period without a direction."""
        points = self._forecast.copy()
        for period in range(1, len(points)):
            if directions[period].any():
                points[period] = self._sets[period].furthest(directions[period])
        ratio = np.divide(points, self._forecast, np.ones_like(points), where=self._forecast > 0)
        errors: Floats = (ratio - 1).round(12) + 0.0
        return errors

    def _opening_days(self) -> Iterator[tuple[str, Floats]]:
        periods, sites = len(self._sets), len(self._sites)

        def all_day(renewables: Floats | float, evs: float, others: float) -> Floats:
            return np.tile(np.append(np.broadcast_to(renewables, sites), [evs, others]), (periods, 1))

        short, rich = all_day(-1.0, -_FAVOURED, 1), all_day(1.0, _FAVOURED, -1)
        yield "the forecast", 0 * short
        yield "few renewables and EVs", short
        yield "few renewables, much traffic", all_day(-1.0, -1, _FAVOURED)
        yield "few renewables, many EVs", all_day(-1.0, _FAVOURED, 1)
        yield "many renewables, much traffic", all_day(1.0, 1, _FAVOURED)
        for length, shift in ((1, 0), (1, 1), (4, 0)):
            # Each swing also misleads the forecast, which expects an error to last.
            yield (
                f"swings every {length}",
                np.where((np.arange(shift, shift + periods) // length % 2)[:, None], short, rich),
            )
        for site in np.argsort(-self._forecast[:, :sites].sum(axis=0))[:GENERATION]:
            yield f"little from {self._sites[site]}", all_day(-1 - 100 * np.eye(sites)[site], -_FAVOURED, 1)

    def _bred(self, attempt: int) -> tuple[str, Floats] | None:
        if not self._tried:
            return None
        periods, random = len(self._sets), self._random
        if attempt < 3:
            # What happens in a period costs most in it and just after it.
            width = 1 + 3 * attempt
            costs = uniform_filter1d(np.array([each[2] for each in self._tried]), width, origin=-(width // 2))
            chosen = np.array([each[1].directions for each in self._tried])[costs.argmax(axis=0), np.arange(periods)]
            return "the dearest periods, spliced", chosen
        _, parent, cost = self._tried[min(int(random.geometric(0.6)) - 1, _PARENTS - 1, len(self._tried) - 1)]
        weight = cost.clip(0) + cost.clip(0).mean() / 4 + 1e-9
        end = 1 + int(random.choice(periods, p=weight / weight.sum()))
        span = slice(max(end - int(random.geometric(min(8 / periods, 0.5))), 0), end)
        directions = parent.directions.copy()
        if random.random() < 0.5:
            directions[span] = self._tried[random.integers(len(self._tried))][1].directions[span]
            return "a stretch from another day", directions
        turned = np.flatnonzero(random.random(directions.shape[1]) < 0.5)
        directions[span, turned] = _FAVOURED * random.standard_normal(len(turned))
        return "a stretch turned at random", directions
