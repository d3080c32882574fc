"""Seeded feeders whose limits bind, and a controller that is tempted to break them."""

from dataclasses import replace

import numpy as np

import twin
from controller import registry
from tests.simulators.days import generator, renewable


def stressed_feeder(seed, periods=2):
    """The parts of a scenario in format 2."""
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    def between(low, high):
        return round(float(random.uniform(low, high)), 4)

    count = int(random.integers(3, 10))
    buses = range(2, count + 1)
    loads = {1: 0}
    for bus in buses:
        kw = one_of(0, 20, 150, 300, 500) if bus > 2 else 300
        loads[bus] = (kw, round(kw * between(0, 0.5)), one_of(0, 0, 0, 60))
    lines = [
        (
            int(random.integers(max(1, bus - 3), bus)),
            bus,
            between(0.005, 0.06),
            between(0.005, 0.06),
            one_of(0, 0, 300, 600, 1200),
            True,
            one_of(0, 0, 0.02, 0.25),
            one_of(0, 0, 0, 0, 0.98, 1.02),
        )
        for bus in buses
    ]
    islanded = one_of(True, False)
    size_kw = one_of(600, 1500, 3000)
    return {
        "format": 2,
        "periods": periods,
        "loads": loads,
        "lines": lines,
        "grid": {
            "substation": "lost" if islanded else "available",
            "load_priority": {"default": one_of(1, 0.2), str(one_of(*buses)): 1},
            "load_profile": [between(0.3, 1.2) for _ in range(periods)],
        },
        "generators": [generator(one_of(1, *buses), size_kw, q_max_kvar=size_kw * one_of(0.2, 0.6))] * islanded,
        "renewables": [renewable(one_of(*buses), one_of(100, 700, 1500), power_factor=one_of(1, 0.95))],
    }


def _everyone(observation, action):
    return {"load_share": dict.fromkeys(action.load_share, 1.0)}


def _all_infeed(observation, action):
    return {"renewable_limit_kw": dict(observation.renewable_kw)}


def _high_voltage(observation, action):
    return _everyone(observation, action) | {"voltage_pu": dict.fromkeys(action.voltage_pu, 1.095)}


TEMPTATIONS = {"everyone": _everyone, "all infeed": _all_infeed, "high voltage": _high_voltage}


class Tempted(twin.Controller):
    """Moves `greedy`'s levers a `share` of the way to a temptation. If it is `lawful`, it stops at the limits."""

    def __init__(self, scenario, temptation, share, lawful):
        self._planner, self._temptation = registry.build("greedy", scenario), TEMPTATIONS[temptation]
        self._share, self._lawful = share, lawful

    def reset(self, scenario, seed):
        self._scenario = scenario
        self._planner.reset(scenario, seed)

    def act(self, observation):
        # The planner is shown no measurement, or it would learn to work against the temptation.
        action = self._planner.act(replace(observation, voltage_pu={}))
        if not self._lawful or self._ok(observation, action, self._share):
            return self._moved(observation, action, self._share)
        low, high = 0.0, self._share
        for _ in range(8):
            middle = (low + high) / 2
            low, high = (middle, high) if self._ok(observation, action, middle) else (low, middle)
        return self._moved(observation, action, low)

    def _ok(self, observation, action, share):
        return twin.try_action(self._scenario, observation, self._moved(observation, action, share)).ok

    def _moved(self, observation, action, share):
        levers = {
            lever: {
                name: (1 - share) * min(getattr(action, lever)[name], goal if "limit" in lever else np.inf)
                + share * goal
                for name, goal in goals.items()
            }
            for lever, goals in self._temptation(observation, action).items()
        }
        return replace(action, **levers)
