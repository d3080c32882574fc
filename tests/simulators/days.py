"""Step one simulator through a scenario's day, as the twin would, with nothing else attached."""

from types import SimpleNamespace

import numpy as np
from hypothesis import settings

from scenarios.events import Outages
from simulators.grid.simulator import GridSimulator
from simulators.network_state import NetworkState
from simulators.signals import TrafficCommand, initial_levers
from simulators.traffic.simulator import TrafficSimulator
from simulators.weather import WeatherSimulator

IDEAL = {"behaviour": "ideal"}


def generated(examples):
    """Hypothesis settings under which every run meets the same examples."""
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def changed(levers, **settings):
    return levers | {name: np.array(value, levers[name].dtype) for name, value in settings.items()}


def traffic_day(scenario, seed=0, capacity_shares=None, outages=None, **levers):
    """Return the reading of each grid step under fixed levers, with a grid that takes all that is offered."""
    traffic, weather = TrafficSimulator(scenario, seed), WeatherSimulator(scenario, seed)
    command = TrafficCommand.of(changed(initial_levers(scenario), **levers))
    readings = []
    for period in range(scenario.time.periods):
        conditions, left = weather.step(period), dict(scenario.outages(period).left)
        if capacity_shares is not None and capacity_shares[period] is not None:
            left["road"] = np.array(capacity_shares[period], float)
        if outages is not None and outages[period] is not None:
            left["station"] = 1.0 - outages[period]
        for _ in range(scenario.time.steps_per_period):
            readings.append(traffic.step(conditions, command, Outages(left)))
            traffic.settle(readings[-1].offered_kw)
    return readings


def series(readings, name):
    return np.array([getattr(reading, name) for reading in readings])


class Grid:
    """A grid whose levers stay where they were last put."""

    def __init__(self, scenario, power_flow=None):
        self.scenario = scenario
        self._simulator = GridSimulator(scenario, power_flow)
        self._weather = WeatherSimulator(scenario, 0)
        self._network, self._levers = NetworkState(scenario), initial_levers(scenario)
        self._steps = 0

    def step(self, offered_kw=None, closed=None, **levers):
        """Return the reading, with those of the devices beside the network's."""
        period, within = divmod(self._steps, self.scenario.time.steps_per_period)
        self._steps += 1
        if not within:
            self._network.begin(period)
        if closed is not None:
            self._network.switch(np.array(closed, bool), 0)
        self._levers = changed(self._levers, **levers)
        offered = np.zeros(len(self.scenario.settings.stations)) if offered_kw is None else np.array(offered_kw, float)
        reading = self._simulator.step(self._weather.step(period), self._levers, self._network, offered)
        return SimpleNamespace(**vars(reading), **reading.devices)

    def period(self, **levers):
        return [self.step(**levers) for _ in range(self.scenario.time.steps_per_period)]


def generator(bus, p_max_kw, **keys):
    return {"name": f"generator{bus}", "bus": bus, "p_max_kw": p_max_kw} | keys


def battery(bus, p_max_kw, energy_kwh, **keys):
    return {"name": f"battery{bus}", "bus": bus, "p_max_kw": p_max_kw, "energy_kwh": energy_kwh} | keys


def renewable(bus, kw, **keys):
    return {"name": f"renewable{bus}", "bus": bus, "capacity_kw": kw, "forecast": 1} | keys


def station(node, **keys):
    return {"name": f"station{node}", "node": node, "bus": 2, "plugs": 1000, "plug_kw": 20} | keys
