"""The five parts of the loop, each a function from its inputs to its one output."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenarios.devices.kind import Reading, Source
from scenarios.scenario import Scenario
from simulators.communication import Link
from simulators.grid.simulator import GridSimulator
from simulators.network_state import NetworkState
from simulators.signals import (
    CREW_LEVER,
    Action,
    Conditions,
    GridReading,
    Positions,
    TrafficCommand,
    TrafficReading,
    initial_levers,
)
from simulators.traffic.crews import Crews
from simulators.weather import WeatherSimulator
from twin.cosim.decider import Decider
from twin.cosim.observer import Observer
from twin.cosim.referee import Orders, Referee
from twin.surrogates.plant import Plant

_NOBODY = Positions(np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0, bool))


@dataclass(frozen=True)
class Step:
    """All that is recorded of one grid step."""

    orders: Orders
    traffic: TrafficReading
    grid: GridReading

    def values(self, reading: Reading) -> Any:
        """Return one of the devices' declared readings, by device."""
        return (
            getattr(self.traffic, reading.name) if reading.source is Source.TRAFFIC else self.grid.devices[reading.name]
        )


class Parts:
    """Each method takes the number of the grid step, and the outputs of other parts under their names."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        plant: Plant,
        decider: Decider,
        reset: Callable[[], None],
        keep: Callable[[Step], None],
    ) -> None:
        self._scenario = scenario
        self._decider = decider
        self._reset = reset
        self._keep = keep
        self._weather = WeatherSimulator(scenario, seed)
        self._traffic = plant.traffic
        self._hear = plant.hear
        self._grid = GridSimulator(scenario, plant.flow)
        self._network = NetworkState(scenario if plant.slow_switching else _switched_at_once(scenario))
        self._link = Link(scenario, seed)
        self._crews = Crews(scenario, seed)
        self._observer, self._referee = Observer(scenario), Referee(scenario)
        self._orders = self._referee.judge(Action(), self._network, initial_levers(scenario))
        self._empty_roads = replace(self._traffic.reading(), crews=self._crews.readings())

    def weather(self, step: int) -> Conditions:
        return self._weather.step(step // self._scenario.time.steps_per_period)

    def controller(
        self, step: int, weather: Conditions, grid: GridReading | None, traffic: TrafficReading | None
    ) -> Orders:
        if step == 0:
            self._reset()
        network, levers = self._network, self._orders.levers
        minute = weather.period * self._scenario.time.period_minutes
        # The period's events come before its action.
        happened = network.begin(weather.period, self._crews.hand_over())
        seen = self._observer.observe(
            weather, network, levers, grid, traffic or self._empty_roads, self._orders.refusals
        )
        decision = self._decider.decide(self._link.readings(seen))
        self._hear(action := self._link.command(decision.action, weather.period))
        orders, fault = self._referee.judge(action, network, levers, minute), decision.fault
        switched = network.switch(orders.closed, minute)
        events = (*happened, *self._link.losses, *switched, *orders.events, *([fault.event] if fault else []))
        self._orders = replace(orders, events=events, decision_seconds=decision.seconds, fault=fault)
        return self._orders

    def traffic(self, step: int, weather: Conditions, controller: Orders, grid: GridReading | None) -> TrafficReading:
        if grid:
            self._traffic.settle(grid.devices["station_kw"])
        levers, outages = controller.levers, self._network.outages
        reading = self._traffic.step(weather, TrafficCommand.of(levers), outages)
        if not self._scenario.settings.crews:
            return reading
        minute = step * self._scenario.time.grid_step_minutes
        events = (*reading.events, *self._crews.step(minute, levers[CREW_LEVER], outages, reading.counts))
        return replace(reading, counts=(), crews=self._crews.readings(), events=events)

    def grid(self, step: int, weather: Conditions, controller: Orders, traffic: TrafficReading) -> GridReading:
        return self._grid.step(weather, controller.levers, self._network, traffic.offered_kw)

    def recorder(self, step: int, controller: Orders, traffic: TrafficReading, grid: GridReading) -> None:
        # Positions are by far the largest part of a reading, and no output needs them.
        self._keep(Step(controller, replace(traffic, positions=_NOBODY), grid))


def _switched_at_once(scenario: Scenario) -> Scenario:
    return scenario.with_tables(grid=scenario.settings.grid.model_copy(update={"switching_minutes": 0.0}))
