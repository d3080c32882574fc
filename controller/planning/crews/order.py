"""The order of repairs, by one rule.

1. Take first the line, or the chain of lines, that regains the most weighted load for each hour of driving and work.
2. Then move a line to another place in the order, or exchange two, for as long as that leaves less energy unserved.

Each line of an order goes to the crew that would finish it first. Driving is at free flow, and work takes its mean.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

from controller.planning.crews.unserved import Unserved
from scenarios.roads import Node
from scenarios.scenario import Scenario
from scenarios.ways import Ways

_ORDERED = 8
"""Besides one for each crew, so many lines are put in order. The others wait for a later decision."""
_GAIN = 1e-9


class Free(NamedTuple):
    """From which period a crew can take a new line, and where it is then."""

    period: int
    node: Node | None


class _Job(NamedTuple):
    due: int
    line: int
    crew: int


class RepairOrder:
    """`certain` are the repairs that come whatever the order, each as its period and its line."""

    def __init__(
        self,
        scenario: Scenario,
        ways: Ways,
        unserved: Unserved,
        crews: Sequence[Free],
        certain: Sequence[tuple[int, int]],
    ) -> None:
        assert scenario.worksites
        self._sites, self._time = scenario.worksites, scenario.time
        self._ways, self._unserved, self._crews, self._certain = ways, unserved, crews, certain
        self._now = min(crew.period for crew in crews)

    def first_lines(self, lines: Sequence[int]) -> list[int | None]:
        """Return the line with which each crew begins, if it gets any."""
        order = self._by_rate([line for line in lines if self._job(self._crews, line)])
        cost = self._cost(order)
        while (best := min(_neighbours(order), key=self._cost, default=order)) != order:
            if (lower := self._cost(best)) >= cost * (1 - _GAIN):
                break
            order, cost = best, lower
        first = {job.crew: job.line for job in reversed(self._jobs(order)[0])}
        return [first.get(crew) for crew in range(len(self._crews))]

    def _by_rate(self, lines: list[int]) -> tuple[int, ...]:
        """Of lines that regain nothing, the one that can be finished soonest comes first."""
        order: tuple[int, ...] = ()
        while len(order) < _ORDERED + len(self._crews):
            crews, end = self._jobs(order)[1], self._time.periods
            now = min(min(crew.period for crew in crews), end - 1)
            jobs = {line: job for line in lines if line not in order and (job := self._job(crews, line))}
            periods = {line: float(job.due - crews[job.crew].period) for line, job in jobs.items()}
            if not periods:
                break
            repaired = frozenset([*order, *(line for _, line in self._certain)])
            chains = dict.fromkeys(
                [*((line,) for line in periods), *map(tuple, self._unserved.chains(repaired, periods))]
            )
            before, ranked = self._unserved.energy(repaired, now, end), {}
            for chain in filter(None, chains):
                taken = sum(periods[line] for line in chain)
                ranked[chain] = (
                    round((before - self._unserved.energy(repaired.union(chain), now, end)) / taken, 6),
                    -taken,
                )
            order += max(ranked, key=ranked.__getitem__)
        return order[: _ORDERED + len(self._crews)]

    def _job(self, crews: Sequence[Free], line: int) -> _Job | None:
        """Return the line as the job of the crew that would finish it first, if any can get there."""
        work, site = 60 * float(self._sites.hours[line]), self._sites.nodes[line]
        jobs = (
            _Job(crew.period + math.ceil((drive + work) / self._time.period_minutes - 1e-6), line, number)
            for number, crew in enumerate(crews)
            if (drive := self._ways.minutes(crew.node, site)) < math.inf
        )
        return min(jobs, default=None)

    def _jobs(self, order: Sequence[int]) -> tuple[list[_Job], list[Free]]:
        """Return the jobs of an order, and the crews as those leave them."""
        crews, jobs = list(self._crews), []
        for line in order:
            if job := self._job(crews, line):
                jobs.append(job)
                crews[job.crew] = Free(job.due, self._sites.nodes[line])
        return jobs, crews

    def _cost(self, order: Sequence[int]) -> float:
        end, since, cost = self._time.periods, self._now, 0.0
        repaired: frozenset[int] = frozenset()
        for due, line in sorted([*self._certain, *(job[:2] for job in self._jobs(order)[0])]):
            if due >= end:
                break
            cost += self._unserved.energy(repaired, since, due)
            since, repaired = due, repaired | {line}
        return cost + self._unserved.energy(repaired, since, end)


def _neighbours(order: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for old, new in permutations(range(len(order)), 2):
        others = order[:old] + order[old + 1 :]
        yield (*others[:new], order[old], *others[new:])
    for first, second in combinations(range(len(order)), 2):
        yield (*order[:first], order[second], *order[first + 1 : second], order[first], *order[second + 1 :])
