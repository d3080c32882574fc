"""Seeded feeders whose limits bind: weak lines, low ratings, cables, capacitors, taps and strong solar sites."""

import numpy as np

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
