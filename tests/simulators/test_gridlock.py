"""Locked rings drain, whatever the time step, and nothing else is released."""

from pathlib import Path

import numpy as np
import pytest

from scenarios.loading import load
from tests.builders import build
from tests.simulators.days import IDEAL, series, traffic_day

RING = Path(__file__).parents[1] / "faults/ring_lock/scenario.toml"


@pytest.mark.parametrize("step_seconds", [60, 50, 30, 10, 3])
def test_a_roundabout_drains_at_any_time_step(step_seconds):
    readings = traffic_day(load(RING, {"format": 2, "roads.step_seconds": step_seconds}))
    assert series(readings, "arrived").sum() == pytest.approx(1800)
    assert series(readings, "released").sum() > 0
    # No road carries more than its 1,200 an hour, but for a few whole EVs.
    assert series(readings, "road_outflow").max() < 100 + 3


def test_without_a_release_it_stays_locked():
    readings = traffic_day(load(RING, {"format": 2, "roads.stuck_minutes": "never"}))
    assert readings[-1].gridlock_minutes > 0
    assert not series(readings, "released").any()


def test_a_ring_is_released_once_it_has_stood_for_that_long():
    def first_release(minutes):
        readings = traffic_day(load(RING, {"roads.stuck_minutes": minutes}))
        return next(reading.minute for reading in readings if reading.released)

    assert first_release(45) - first_release(5) == 40


def test_a_queue_behind_a_bottleneck_is_not_released(tmp_path):
    links = [(1, 2, 3000, 2), (2, 3, 3000, 2), (3, 4, 3000, 2), (3, 2, 3000, 2), (2, 1, 3000, 2)]
    scenario = build(tmp_path, format=2, periods=8, links=links, trips={(1, 4): 2000}, drivers=IDEAL)
    readings = traffic_day(scenario, capacity_shares=np.tile([1, 1, 0.005, 1, 1], (8, 1)))
    assert not series(readings, "released").any()
    assert series(readings[12:], "arrived").sum() == pytest.approx(15, abs=2)
