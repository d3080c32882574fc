"""The twin's traffic simulator on its own, with nobody in control."""

import time
from collections import Counter

import numpy as np

import twin
from benchmarks.traffic.outcome import Outcome
from scenarios.roads import Node
from simulators.signals import TrafficCommand, initial_levers
from simulators.traffic.evs import Ev
from simulators.traffic.simulator import TrafficSimulator
from simulators.weather import WeatherSimulator


class _Counting(TrafficSimulator):
    """Counts the EVs that could be invited at each node."""

    def __init__(self, scenario: twin.Scenario, seed: int) -> None:
        super().__init__(scenario, seed)
        self.reached = Counter[Node]()

    def _stops(self, ev: Ev) -> bool:
        self.reached[ev.place.node] += 1
        return super()._stops(ev)


def simulate(scenario: twin.Scenario, seed: int = 0) -> Outcome:
    """The time includes the set-up."""
    started = time.process_time()
    traffic, weather = _Counting(scenario, seed), WeatherSimulator(scenario, seed)
    command, steps = TrafficCommand.of(initial_levers(scenario)), []
    for period in range(scenario.time.periods):
        conditions = weather.step(period)
        for _ in range(scenario.time.steps_per_period):
            reading = traffic.step(conditions, command, scenario.outages(period))
            evs = [traffic.reached[station.node] for station in scenario.settings.stations]
            totals = (reading.departed, reading.vehicle_hours, reading.released)
            steps.append((totals, reading.en_route, reading.road_vehicles, reading.road_outflow, evs))
    seconds = time.process_time() - started
    totals, en_route, on_roads, outflow, evs = map(np.array, zip(*steps, strict=True))
    left = outflow.cumsum(axis=0)
    return Outcome(scenario, seconds, *totals.sum(axis=0), en_route, left + on_roads, left, evs)
