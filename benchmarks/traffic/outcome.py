"""What one simulator made of a scenario's trips, in terms that all three can give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import twin
from scenarios.arrays import Floats
from scenarios.roads import Pair
from simulators.traffic.drivers import GOLDEN_RATIO

DEMAND_SECONDS = 3600
"""Trips leave for this long, at an even pace."""


@dataclass(frozen=True)
class Outcome:
    """The arrays have a row for the end of each grid step, and their counts run from the start."""

    scenario: twin.Scenario
    seconds: float
    """Of the processor."""
    trips: float
    vehicle_hours: float
    """Waiting to set out counts."""
    released: float
    """How often a vehicle was moved on to end a jam."""
    en_route: Floats
    entered: Floats
    """By road, as is `left`."""
    left: Floats
    station_evs: Floats
    """By station: the EVs that have set out from its node, passed it or ended there."""

    @classmethod
    def of_trips(
        cls, scenario: twin.Scenario, seconds: float, trips: Floats, roads: tuple[Floats, Floats], released: float = 0
    ) -> "Outcome":
        """Each row of `trips` has a departure, an arrival, and a number of vehicles. `roads` is `entered` and `left`.

        A trip that has not ended arrives at infinity. EVs are their share of all vehicles.
        """
        (departure, arrival, size), ends = trips.T, step_ends(scenario)[:, None]
        hours = (np.minimum(arrival, ends[-1]) - departure) @ size / 3600
        en_route = ((departure <= ends) & (ends < arrival)) @ size
        traffic, stations = scenario.traffic, [station.node for station in scenario.settings.stations]
        leading = np.array([[road.to_node == node for node in stations] for road in traffic.network.roads])
        starting = [sum(pair.trips_per_hour for pair in traffic.pairs if pair.origin == node) for node in stations]
        reached = roads[1] @ leading + np.minimum(ends, DEMAND_SECONDS) / 3600 * starting
        return cls(scenario, seconds, size.sum(), hours, released, en_route, *roads, scenario.v2g_share * reached)

    @property
    def trip_minutes(self) -> float:
        return 60 * self.vehicle_hours / self.trips

    @property
    def drained(self) -> bool:
        return bool(self.en_route[-1] < 0.5)

    @property
    def empty_after_minutes(self) -> float:
        return step_ends(self.scenario)[np.flatnonzero(self.en_route >= 0.5)[-1] + 1] / 60 if self.drained else math.inf

    @property
    def queued(self) -> Floats:
        """Return the vehicles that wait to set out, or have been on their road for longer than its free-flow time."""
        return self.en_route - (self.entered - self._due()).sum(axis=1)

    @property
    def road_queues(self) -> Floats:
        """Return, by road, the mean of those that have been on it for so long."""
        return (self._due() - self.left).mean(axis=0)

    def _due(self) -> Floats:
        """Return how many would have left each road at free flow."""
        ends, roads = np.append(0, step_ends(self.scenario)), self.scenario.traffic.network.roads
        counts = zip(roads, self.entered.T, strict=True)
        return np.column_stack(
            [np.interp(ends[1:] - 60 * road.free_flow_minutes, ends, np.append(0, each)) for road, each in counts]
        )


def step_ends(scenario: twin.Scenario) -> Floats:
    """Return the second at which each grid step ends."""
    time = scenario.time
    return time.grid_step_seconds * np.arange(1.0, 1 + time.periods * time.steps_per_period)


def departures(scenario: twin.Scenario, platoon: int = 1) -> Iterator[tuple[Pair, float]]:
    """Yield the pair and the second of each platoon. The pairs are staggered, so that none of the trips is lost."""
    for index, pair in enumerate(scenario.traffic.pairs):
        phase, gap = (0.5 + index * GOLDEN_RATIO) % 1, 3600 * platoon / pair.trips_per_hour
        yield from ((pair, float(second)) for second in np.arange(phase * gap, DEMAND_SECONDS, gap))


def closures(scenario: twin.Scenario) -> Iterator[tuple[int, list[bool]]]:
    """Yield the first second of each period, and whether each road is closed in it."""
    for period in range(scenario.time.periods):
        yield round(period * scenario.time.period_hours * 3600), (scenario.outages(period).road_share == 0).tolist()
