import pytest

import twin
from tests.builders import build, town


def test_shares_of_load_follow_the_priorities(tmp_path):
    """500 kW serve the 300 kW of priority 4 first, then 200 of the 700 kW of priority 1."""
    scenario = build(
        tmp_path,
        loads={1: 0, 2: 300, 3: 700},
        lines=[(1, 2), (2, 3)],
        grid={"load_priority": {"default": 1, "1": 9, "2": 4}},
        generators=[{"name": "diesel", "bus": 1, "p_max_kw": 500, "initial_kw": 500}],
    )
    expected = {"critical": 1, "weighted": (4 * 300 + 200) / (4 * 300 + 700), "all": 0.5}
    assert twin.run(scenario, "hold").summary["load_served"] == pytest.approx(expected, abs=1e-4)


def test_no_share_is_given_of_no_demand(tmp_path):
    summary = twin.run(build(tmp_path, grid={"load_profile": 0}), "hold").summary
    assert summary["load_served"] == {"critical": None, "weighted": None, "all": None}


def test_waiting_at_a_full_road_is_that_of_a_point_queue(tmp_path):
    """400 an hour come and 100 enter, so two hours hold a triangle of 600 vehicle-hours."""
    parts = town(links=[(1, 2, 100, 15), (2, 3, 100, 15)], drivers={"behaviour": "ideal"})
    waiting = twin.run(build(tmp_path, **parts), "hold").summary["waiting_hours"]
    assert waiting == pytest.approx({"stations": 0, "roads": 600}, rel=0.05)
