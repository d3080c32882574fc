"""Repair crews, which drive among the other vehicles, and then work for a random time.

A crew overtakes nobody. It leaves a road once the road's free-flow time has passed and all who were on it before have
left. It takes up no room, and is no part of the trips or of their cost.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.events import Outages
from scenarios.roads import Node
from scenarios.scenario import Scenario
from scenarios.ways import Ways
from simulators.signals import NO_LINE, CrewReading, Event, RoadCounts
from simulators.streams import Stream, random_stream

_NOBODY = 0.5
"""Less than half a vehicle of the fluid holds nobody up."""
_INSTANT_MINUTES = 1e-9


@dataclass
class _Crew:
    name: str
    node: Node | None
    """Where it stands, or where its road ends."""
    line: int | None = None
    activity: str = "idle"
    road: int | None = None
    queueing: bool = False
    """Whether it is still in that road's entry queue."""
    ahead: float = 0.0
    """The vehicles that must leave its queue or its road before it."""
    ahead_at_first: float = 0.0
    minutes_left: float = 0.0
    """Of its road's free-flow time."""


class Crews:
    """Call `step` for each grid step, and `hand_over` at the start of each period."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed, self._network = scenario, seed, scenario.traffic.network
        self._crews = [_Crew(crew.name, crew.node) for crew in scenario.settings.crews]
        self._ways = Ways(self._network)
        self._no_traffic = RoadCounts(*np.zeros((4, len(self._network.roads))))
        self._worked: dict[int, float] = {}
        """By damaged line: the minutes of work done on it. They stay done if its crew is called off."""
        self._finished: dict[int, str] = {}
        self._log: list[Event] = []

    def hand_over(self) -> dict[int, str]:
        """Return the lines whose work has been finished since the last call, each with the name of its crew."""
        finished, self._finished = self._finished, {}
        self._worked = {line: minutes for line, minutes in self._worked.items() if line not in finished}
        return finished

    def step(self, minute: float, targets: Floats, outages: Outages, counts: Sequence[RoadCounts]) -> list[Event]:
        """Advance by the grid step that begins at `minute`. Without `counts` the roads are empty."""
        self._ways = self._ways.with_closed(outages.road_share == 0)
        self._worked, self._log = {line: done for line, done in self._worked.items() if outages.lines[line]}, []
        for crew, target in zip(self._crews, targets.astype(int).tolist(), strict=True):
            to_do = target != NO_LINE and outages.lines[target] and target not in self._finished
            self._send(crew, target if to_do else None)
        length = self._scenario.time.grid_step_minutes / max(len(counts), 1)
        for number, own in enumerate(counts or [self._no_traffic]):
            for crew in self._crews:
                now, end = minute + number * length, minute + (number + 1) * length
                while now < end - _INSTANT_MINUTES:
                    now = self._drive(crew, now, end, own, length) if crew.road is not None else now
                    now = self._stand(crew, now, end, own) if crew.road is None else now
        return sorted(self._log, key=lambda event: event.minute)

    def readings(self) -> tuple[CrewReading, ...]:
        return tuple(map(self._reading, self._crews))

    def _send(self, crew: _Crew, line: int | None) -> None:
        """A crew on a road first drives to its end. One that only queues for it can still turn away."""
        if crew.road is not None and crew.queueing and (line != crew.line or self._next_road(crew) != crew.road):
            crew.node, crew.road = self._network.roads[crew.road].from_node, None
        if line != crew.line:
            crew.line, crew.activity = line, "idle" if crew.road is None else "driving"

    def _site(self, line: int) -> Node | None:
        assert self._scenario.worksites
        return self._scenario.worksites.nodes[line]

    def _next_road(self, crew: _Crew) -> int | None:
        """Return the first road of the quickest open way at free flow, from where it stands or queues."""
        start = crew.node if crew.road is None else self._network.roads[crew.road].from_node
        site = None if crew.line is None else self._site(crew.line)
        return None if start is None or site is None else self._ways.first_road(start, site)

    def _stand(self, crew: _Crew, now: float, end: float, counts: RoadCounts) -> float:
        """Let a crew at a node set out, wait or work. Return the minute until which that takes it."""
        if crew.line is None or crew.line in self._finished:
            crew.line, crew.activity = None, "idle"
            return end
        if crew.node == self._site(crew.line):
            return self._work(crew, crew.line, now, end)
        if (road := self._next_road(crew)) is None:
            self._begin(crew, "waiting", now, "crew_waiting", f"no open road leads from node {crew.node} to its line")
            return end
        # Only those who set out from a node wait in the entry queue. Those who pass it come from their last road.
        self._enter(crew, road, counts, queueing=crew.activity != "driving")
        self._begin(crew, "driving", now, "crew_departure", f"from node {self._network.roads[road].from_node}")
        return now

    def _enter(self, crew: _Crew, road: int, counts: RoadCounts, *, queueing: bool) -> None:
        crew.road, crew.queueing, crew.node = road, queueing, self._network.roads[road].to_node
        crew.minutes_left = 0.0 if queueing else self._network.roads[road].free_flow_minutes
        # A queue that empties in this very step is none.
        held = counts.queueing[road] - counts.entered[road] > _NOBODY
        crew.ahead = crew.ahead_at_first = float(counts.queueing[road] * held if queueing else counts.driving[road])

    def _drive(self, crew: _Crew, now: float, end: float, counts: RoadCounts, length: float) -> float:
        """Return the minute at which it reaches the end of its queue or its road, or else `end`."""
        assert crew.road is not None
        there, gone = (counts.queueing, counts.entered) if crew.queueing else (counts.driving, counts.left)
        # An EV ahead of it may have left the road for a station.
        crew.ahead, per_minute = min(crew.ahead, float(there[crew.road])), float(gone[crew.road]) / length
        clear = 0.0 if crew.ahead <= _NOBODY else (crew.ahead - _NOBODY) / per_minute if per_minute else math.inf
        needed = max(clear, crew.minutes_left)
        if needed > end - now + _INSTANT_MINUTES:
            crew.ahead, crew.minutes_left = crew.ahead - per_minute * (end - now), crew.minutes_left - (end - now)
            return end
        if crew.queueing:
            self._enter(crew, crew.road, counts, queueing=False)
        else:
            crew.road = None
        return now + needed

    def _work(self, crew: _Crew, line: int, now: float, end: float) -> float:
        if other := next((each for each in self._workers(line) if each is not crew), None):
            self._begin(crew, "waiting", now, "crew_waiting", f"crew {other.name} is already at work")
            return end
        self._begin(crew, "working", now, "crew_arrival", "it begins to work")
        left = self._work_minutes(line) - self._worked.get(line, 0.0)
        self._worked[line] = self._worked.get(line, 0.0) + min(left, end - now)
        if left <= end - now + _INSTANT_MINUTES:
            self._finished[line] = crew.name
            self._begin(crew, "idle", now + left, "crew_finished", "it is handed over as the next period begins")
            crew.line = None
        return end

    def _workers(self, line: int) -> Iterator[_Crew]:
        return (each for each in self._crews if each.line == line and each.activity == "working")

    def _work_minutes(self, line: int) -> float:
        """Each line has its own stream, so its repair takes as long whoever is sent, and whenever."""
        assert self._scenario.worksites
        mean, variance = 60 * float(self._scenario.worksites.hours[line]), self._scenario.settings.repairs.spread**2
        return mean * (random_stream(self._seed, Stream.REPAIRS, line).gamma(1 / variance, variance) if variance else 1)

    def _begin(self, crew: _Crew, activity: str, minute: float, kind: str, reason: str) -> None:
        if crew.activity != activity and crew.line is not None:
            line = self._scenario.feeder.line_names[crew.line]
            self._log.append(Event(round(minute, 3), kind, crew.name, f"line {line}: {reason}"))
        crew.activity = activity

    def _reading(self, crew: _Crew) -> CrewReading:
        behind = 0.0
        if crew.road is not None and not crew.queueing:
            behind = 1 - max(crew.minutes_left, 0) / (self._network.roads[crew.road].free_flow_minutes or 1)
            behind = min(behind, 1 - max(crew.ahead - _NOBODY, 0) / max(crew.ahead_at_first, _NOBODY))
        return CrewReading(
            activity=crew.activity,
            target=None if crew.line is None else self._scenario.feeder.line_names[crew.line],
            node=crew.node,
            road=None if crew.road is None else self._network.road_names[crew.road],
            road_share=behind,
            worked_minutes=0.0 if crew.line is None else self._worked.get(crew.line, 0.0),
        )
