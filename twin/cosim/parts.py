"""The five parts of the loop, each a function from its inputs to its one output."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.interface import Progress
from scenarios.scenario import Scenario
from simulators.grid.simulator import GridSimulator
from simulators.signals import Conditions, GridReading, Positions, TrafficReading
from simulators.weather import WeatherSimulator
from twin.cosim.decider import Decider
from twin.cosim.observer import observe
from twin.cosim.referee import Orders, Referee
from twin.surrogates.plant import Plant

_NOBODY = Positions(np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0, bool))


@dataclass(frozen=True)
class Step:
    """All that is recorded of one grid step."""

    orders: Orders
    traffic: TrafficReading
    grid: GridReading


class Parts:
    """Each method takes the number of the grid step, and the outputs of other parts under their names."""

    def __init__(
        self,
        scenario: Scenario,
        decider: Decider,
        reset: Callable[[], None],
        seed: int,
        steps: int,
        progress: Progress,
        plant: Plant,
    ) -> None:
        self.record: list[Step] = []
        self._scenario = scenario
        self._decider = decider
        self._reset = reset
        self._steps = steps
        self._progress = progress
        self._weather = WeatherSimulator(scenario, seed)
        self._traffic = plant.traffic
        self._hear = plant.hear
        self._grid = GridSimulator(scenario, power_flow=plant.flow)
        self._referee = Referee(scenario)
        self._orders: Orders | None = None
        self._empty_roads = self._traffic.reading()

    def weather(self, step: int) -> Conditions:
        return self._weather.step(step // self._scenario.time.steps_per_period)

    def controller(
        self, step: int, weather: Conditions, grid: GridReading | None, traffic: TrafficReading | None
    ) -> Orders:
        if step == 0:
            self._reset()
        left = self._referee.operations_left
        observation = observe(self._scenario, weather, grid, traffic or self._empty_roads, left, self._orders)
        minute = weather.period * self._scenario.time.period_minutes
        decision = self._decider.decide(observation)
        self._hear(decision.action)
        self._orders = self._referee.judge(decision.action, minute, decision.seconds, decision.fault)
        return self._orders

    def traffic(self, step: int, weather: Conditions, controller: Orders, grid: GridReading | None) -> TrafficReading:
        if grid:
            self._traffic.settle(grid.station_kw)
        return self._traffic.step(weather, controller.traffic)

    def grid(self, step: int, weather: Conditions, controller: Orders, traffic: TrafficReading) -> GridReading:
        return self._grid.step(weather, controller.grid, traffic.offered_kw)

    def recorder(self, step: int, controller: Orders, traffic: TrafficReading, grid: GridReading) -> None:
        # Positions are by far the largest part of a reading, and no output needs them.
        self.record.append(Step(controller, replace(traffic, positions=_NOBODY), grid))
        self._progress("Simulating", step + 1, self._steps)
