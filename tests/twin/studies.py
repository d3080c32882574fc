"""A small uncertain case, and what the tests of studies compare."""

from tests.builders import write
from twin.results.study import TIMED


def sunny(folder, **changes):
    """Two periods in which 1,000 kW of load has 500 kW of diesel and an uncertain 300 kW of sun."""
    parts = {
        "periods": 2,
        "time": {"grid_step_minutes": 15},
        "generators": [{"name": "diesel", "bus": 1, "p_max_kw": 500, "initial_kw": 500}],
        "renewables": [{"name": "sun", "bus": 2, "capacity_kw": 1000, "forecast": 0.3}],
        "uncertainty": {"renewable_std": 0.1},
    }
    return write(folder, **parts | changes)


def untimed(samples):
    return samples.drop(columns=list(TIMED))
