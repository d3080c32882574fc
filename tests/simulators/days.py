"""Step one simulator through a scenario's day, as the twin would, with nothing else attached."""

from dataclasses import replace

import numpy as np
from hypothesis import settings

from simulators.grid.simulator import GridSimulator
from simulators.signals import GridCommand, TrafficCommand
from simulators.traffic.simulator import TrafficSimulator
from simulators.weather import WeatherSimulator

IDEAL = {"behaviour": "ideal"}


def generated(examples):
    """Hypothesis settings under which every run meets the same examples."""
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def changed(command, **levers):
    return replace(command, **{name: np.array(value, getattr(command, name).dtype) for name, value in levers.items()})


def traffic_day(scenario, seed=0, capacity_shares=None, outages=None, **levers):
    """Return the reading of each grid step under fixed levers, with a grid that takes all that is offered."""
    traffic, weather = TrafficSimulator(scenario, seed), WeatherSimulator(scenario, seed)
    command = changed(TrafficCommand.initial(scenario), **levers)
    readings = []
    for period in range(scenario.time.periods):
        conditions = weather.step(period)
        if capacity_shares is not None:
            conditions = replace(conditions, road_capacity_share=capacity_shares[period])
        if outages is not None:
            conditions = replace(conditions, station_out=outages[period])
        for _ in range(scenario.time.steps_per_period):
            readings.append(traffic.step(conditions, command))
            traffic.settle(readings[-1].offered_kw)
    return readings


def series(readings, name):
    return np.array([getattr(reading, name) for reading in readings])


class Grid:
    """A grid whose levers stay where they were last put."""

    def __init__(self, scenario):
        self.scenario = scenario
        self._simulator = GridSimulator(scenario)
        self._weather = WeatherSimulator(scenario, 0)
        self._command = GridCommand.initial(scenario)
        self._steps = 0

    def step(self, offered_kw=None, **levers):
        self._command = changed(self._command, **levers)
        conditions = self._weather.step(self._steps // self.scenario.time.steps_per_period)
        self._steps += 1
        offered = np.zeros(len(self.scenario.settings.stations)) if offered_kw is None else np.array(offered_kw, float)
        return self._simulator.step(conditions, self._command, offered)

    def period(self, **levers):
        return [self.step(**levers) for _ in range(self.scenario.time.steps_per_period)]


def generator(bus, p_max_kw, **keys):
    return {"name": f"generator{bus}", "bus": bus, "p_max_kw": p_max_kw} | keys


def renewable(bus, kw, **keys):
    return {"name": f"renewable{bus}", "bus": bus, "capacity_kw": kw, "forecast": 1} | keys


def station(node, **keys):
    return {"name": f"station{node}", "node": node, "bus": 2, "plugs": 1000, "plug_kw": 20} | keys
