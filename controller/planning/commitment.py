"""Stop a generator in good time, if running takes fuel even at its least output.

An LP cannot choose that. Left to run on, it would keep the tank for idling and serve nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from controller.model.configuration import Configuration
from controller.model.devices.generators import burn_l, can_run, kept_l
from controller.model.stage import StageModel
from controller.planning.topology.schedule import Schedule
from scenarios.arrays import Bools, Floats
from scenarios.scenario import Scenario
from simulators.signals import Observation

_PACES = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0)
"""The shares of its range at which a generator is taken to run, to find when its tank is given up."""
_ROUNDING_KW = 0.1
"""A tank that lacks no more than this for a period is not given up for it."""
_Path = tuple[Configuration, ...]


def always_burning(scenario: Scenario) -> Bools:
    """Return, by generator, whether it has a tank that it draws on for as long as it runs."""
    generators = scenario.settings.generators
    return np.array(
        [each.fuel_l is not None and burn_l(scenario, each, each.p_min_kw) > 0 for each in generators], bool
    )


@dataclass(frozen=True, eq=False)
class Tanks:
    """The fuel at the start of the observed period, or else of the run."""

    scenario: Scenario
    observation: Observation | None = None

    def within_fuel(self, path: _Path, pace: float = 0.0) -> _Path:
        """Return `path`, which starts now, without the generators whose tanks would be empty at this pace."""
        return tuple(self._fuelled(path, pace))

    def best_commitment(self, model: StageModel, schedule: Schedule, points: Floats | None = None) -> Schedule:
        """Try stopping ever sooner, for as long as that is cheaper. `points` replace the day's forecast from now on."""
        past, ahead = schedule.configurations[: self._now], schedule.configurations[self._now :]
        on = (True,) * len(self.scenario.settings.generators)
        series = [
            list(dict.fromkeys(self.within_fuel(path, pace) for pace in _PACES))
            for path in (ahead, tuple(replace(each, committed=on) for each in ahead))
        ]
        schedules = {path: replace(schedule, configurations=past + path) for paths in series for path in paths}
        if len(schedules) == 1:
            return schedules[series[0][0]]
        grid, costs = model.without_traffic(), dict[_Path, float]()
        for paths in series:
            cheapest = np.inf
            for path in paths:
                if path not in costs:
                    cost, values = self._dispatched(grid, schedules[path], points)
                    if path != paths[0] and self._idles_on(grid, path, values):
                        continue
                    costs[path] = cost
                if costs[path] > cheapest:
                    break
                cheapest = costs[path]
        return schedules[min(costs, key=lambda path: round(costs[path]))]

    @property
    def _now(self) -> int:
        return self.observation.period if self.observation else 0

    def _fuel_l(self, period: int, left_l: Floats) -> Floats:
        """Return the fuel by generator as `period` starts, if the one before has `left_l`."""
        if period > self._now:
            return self.scenario.refuelled(period, left_l)
        generators = self.scenario.settings.generators
        if self.observation:
            return np.array([self.observation.fuel_l.get(each.name, np.nan) for each in generators])
        return self.scenario.refuelled(0, np.array([each.tank_l for each in generators]))

    def _dispatched(self, grid: StageModel, schedule: Schedule, points: Floats | None) -> tuple[float, Floats]:
        """Return the mean of the costs at the forecast and at low supply, and by period the plan for the forecast.

        It has the ramps, on which the cost of stopping depends.
        """
        state = grid.measured_state(self.observation) if self.observation else grid.initial_state()
        program = schedule.grid_only(grid, self._now, state)
        periods = range(self._now, len(schedule.configurations))
        centres = np.array([grid.uncertainty(period).centre for period in periods])
        points, fall = centres if points is None else points, centres - [grid.extreme(period) for period in periods]
        fall[0] = 0
        program.fix(program.stage.uncertain, points.ravel())
        expected = program.solve()
        program.fix(program.stage.uncertain, (points - fall).clip(0).ravel())
        return (expected.value + program.value()) / 2, expected.values.reshape(len(periods), -1)

    def _fuelled(self, path: _Path, pace: float) -> Iterator[Configuration]:
        scenario, generators, fuel_l = self.scenario, self.scenario.settings.generators, np.zeros(0)
        # One that burns nothing while it stands by need never be given up.
        burning = always_burning(scenario)
        kept = burning * [kept_l(scenario, each) - burn_l(scenario, each, _ROUNDING_KW, 0) for each in generators]
        paced_l = burning * [burn_l(scenario, g, g.p_min_kw + pace * (g.p_max_kw - g.p_min_kw)) for g in generators]
        for period, configuration in enumerate(path, start=self._now):
            fuel_l = self._fuel_l(period, fuel_l)
            able = [can_run(scenario, each, left_l) for each, left_l in zip(generators, fuel_l - kept, strict=True)]
            committed = tuple(np.logical_and(configuration.committed, able).tolist())
            yield (configuration := replace(configuration, committed=committed))
            if paced_l.any():
                fuel_l = np.maximum(fuel_l - paced_l * configuration.running(scenario.during(period)), 0.0)

    def _idles_on(self, grid: StageModel, path: _Path, values: Floats) -> bool:
        """Return whether a plan stops a generator that has fuel but no minimum. Only an empty tank can stop that."""
        scenario, generators, fuel_l = self.scenario, self.scenario.settings.generators, np.zeros(0)
        for period, configuration in enumerate(path, start=self._now):
            fuel_l, solved = self._fuel_l(period, fuel_l), grid.by_variable(values[period - self._now])
            for g, each in enumerate(generators):
                unstoppable = each.idle_l_per_hour and not (each.p_min_kw or configuration.committed[g])
                if unstoppable and can_run(scenario, each, fuel_l[g] - kept_l(scenario, each)):
                    return True
                fuel_l[g] -= burn_l(scenario, each, solved["generator_kw"][g], solved["running"][g])
        return False
