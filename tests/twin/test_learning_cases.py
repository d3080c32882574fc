"""Scenarios for the tests of the environment."""

from tests.builders import SHORT_LINE, town

QUICK = {"grid_step_minutes": 15}


def everything(**changes):
    """The parts of a scenario with every lever: a ring of three buses that is open at 1-3, and two routes."""
    parts = town(
        periods=4,
        loads={1: 0, 2: 800, 3: 400},
        lines=[(1, 2, *SHORT_LINE, 1000), (2, 3), (1, 3, *SHORT_LINE, 0, False)],
        links=[(1, 2, 5000, 10), (2, 3, 5000, 10), (1, 3, 5000, 30)],
        generators=[{"name": "diesel", "bus": 1, "p_max_kw": 500, "p_min_kw": 100, "initial_kw": 300}],
        renewables=[{"name": "wind", "bus": 2, "capacity_kw": 200, "forecast": 0.5}],
        uncertainty={"renewable_std": 0.2, "demand_std": 0.2},
    )
    return parts | changes
