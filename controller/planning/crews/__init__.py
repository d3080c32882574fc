"""Send the crews, and tell when their repairs are expected. All planners do so alike."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincc

from controller.planning.crews.order import Free, RepairOrder
from controller.planning.crews.unserved import Unserved
from scenarios.events import Change, Outages
from scenarios.roads import Node
from scenarios.scenario import Scenario
from scenarios.ways import Ways
from simulators.signals import CrewReading, Observation

_MOVED_MINUTES = 60
"""A new expectation makes the planner think again, so one that is not yet overdue stays unless it moves by more."""


class Dispatcher:
    """A crew keeps its line until that is repaired, or until no open road leads there. It serves one run."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._ways = Ways(scenario.traffic.network)
        self._expected: dict[int, int] = {}
        """By line that has a crew: the period from which it is expected to be whole."""
        self._last_asked: object = None

    def send(
        self, observation: Observation, outages: Outages, coming: Sequence[Change]
    ) -> tuple[dict[str, str | None], list[Change]]:
        """Return each crew's target, and the repairs to count on. `coming` are the other events counted on."""
        scenario, crews, now = self._scenario, observation.crews, observation.period
        if not scenario.worksites:
            return {}, []
        self._sites, self._ways = scenario.worksites, self._ways.with_closed(outages.road_share == 0)
        lines = {name: scenario.feeder.find_line(crew.target) if crew.target else None for name, crew in crews.items()}
        jobs = {
            name: line
            for name, line in lines.items()
            if line is not None and outages.lines[line] and self._drive(crews[name], line) < math.inf
        }
        free = [name for name in crews if name not in jobs]
        # Crews that found nothing to do will find nothing until something changes.
        if free and (asked := (free, outages.lines.tobytes(), self._ways)) != self._last_asked:
            jobs |= (found := self._next_jobs(observation, outages, coming, jobs))
            self._last_asked = None if found else asked
        targets = {name: scenario.feeder.line_names[jobs[name]] if name in jobs else None for name in crews}
        return targets, self._repairs(now, {line: self._due(now, crews[name], line) for name, line in jobs.items()})

    def _repairs(self, now: int, fresh: dict[int, int]) -> list[Change]:
        """Return the repairs to count on, given the period in which each would be expected as things stand."""
        time, before = self._scenario.time, self._expected
        kept = (line for line in fresh if before.get(line, now) > now)
        near = (line for line in kept if abs(before[line] - fresh[line]) * time.period_minutes <= _MOVED_MINUTES)
        self._expected = fresh | {line: before[line] for line in near}
        return [Change(due, "line", line, 1.0) for line, due in self._expected.items() if due < time.periods]

    def _next_jobs(
        self, observation: Observation, outages: Outages, coming: Sequence[Change], jobs: dict[str, int]
    ) -> dict[str, int]:
        """Return the first line of each free crew in the order of all the repairs that are left."""
        now, crews = observation.period, observation.crews
        due = {name: self._due(now, crews[name], line) for name, line in jobs.items()}
        free = [
            Free(due[name], self._site(jobs[name])) if name in jobs else Free(now, crews[name].node) for name in crews
        ]
        certain = [(due[name], line) for name, line in jobs.items()]
        certain += [(each.period, each.index) for each in coming if each.kind == "line_repair"]
        waiting = [line for line in np.flatnonzero(outages.lines).tolist() if line not in jobs.values()]
        unserved = Unserved(self._scenario, observation, outages, coming)
        first = RepairOrder(self._scenario, self._ways, unserved, free, certain).first_lines(waiting)
        return {name: line for name, line in zip(crews, first, strict=True) if name not in jobs and line is not None}

    def _site(self, line: int) -> Node | None:
        return self._sites.nodes[line]

    def _drive(self, crew: CrewReading, line: int) -> float:
        """Return the minutes that it still needs at free flow."""
        road = self._scenario.traffic.network.road(crew.road).free_flow_minutes if crew.road else 0.0
        return road * (1 - crew.road_share) + self._ways.minutes(crew.node, self._site(line))

    def _due(self, now: int, crew: CrewReading, line: int) -> int:
        worked = crew.worked_minutes if crew.target == self._scenario.feeder.line_names[line] else 0.0
        left = _mean_left(60 * float(self._sites.hours[line]), self._scenario.settings.repairs.spread, worked)
        return now + max(math.ceil((self._drive(crew, line) + left) / self._scenario.time.period_minutes - 1e-6), 1)


def _mean_left(mean: float, spread: float, done: float) -> float:
    """Return the mean of what is left of a gamma-distributed time, given that it has lasted for `done`."""
    if not spread:
        return mean - done
    shape, scaled = 1 / spread**2, done / (mean * spread**2)
    lasting = gammaincc(shape, scaled)
    return float(mean * gammaincc(shape + 1, scaled) / lasting - done) if lasting else 0.0
