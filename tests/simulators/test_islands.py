"""Which buses are live, who leads them, and what happens when one island collapses."""

import numpy as np
import pytest

from simulators.grid.power_flow import power_flow_for
from simulators.grid.power_flow.interface import NotConvergedError
from tests.builders import build
from tests.simulators.days import Grid, generator, renewable

CHAIN = {"loads": {1: 10, 2: 20, 3: 30, 4: 40, 5: 50, 6: 60}, "lines": [(bus, bus + 1) for bus in range(1, 6)]}


def test_each_island_is_fed_by_its_own_source_and_the_rest_is_dark(tmp_path):
    grid = {"substation": "available", "damaged_lines": ["2-3", "4-5"]}
    generators = [generator(4, 500), generator(5, 500, grid_forming=False, initial_kw=100)]
    reading = Grid(build(tmp_path, grid=grid, generators=generators, renewables=[renewable(6, 80)], **CHAIN)).step()
    assert reading.island == pytest.approx([0, 0, 3, 3, np.nan, np.nan], nan_ok=True)
    assert np.isnan(reading.vm_pu).tolist() == [False] * 4 + [True] * 2
    assert [reading.substation_kw, *reading.generator_kw, *reading.renewable_used_kw] == pytest.approx(
        [30, 70, 0, 0], 1e-4
    )
    assert reading.shed_planned_kw == pytest.approx([0, 0, 0, 0, 50, 60])
    assert not reading.shed_emergency_kw.any()


def test_the_largest_grid_forming_generator_leads(tmp_path):
    generators = [generator(1, 300), generator(3, 900, grid_forming=False), generator(5, 400)]
    assert set(Grid(build(tmp_path, generators=generators, **CHAIN)).step().island) == {4}


def test_a_substation_leads_and_generators_keep_their_set_points(tmp_path):
    scenario = build(tmp_path, grid={"substation": "available"}, generators=[generator(5, 400)], **CHAIN)
    reading = Grid(scenario).step(generator_kw=[300], generator_kvar=[50])
    assert (reading.generator_kw[0], reading.generator_kvar[0]) == (300, 50)
    assert reading.substation_kw == pytest.approx(210 - 300, abs=0.01)


def test_a_feeder_without_a_source_is_dark(tmp_path):
    reading = Grid(build(tmp_path, **CHAIN)).step()
    assert np.isnan(reading.vm_pu).all()
    assert (reading.shed_planned_kw.sum(), reading.losses_kw) == pytest.approx((210, 0))
    assert not reading.violations


@pytest.mark.parametrize(
    "parts",
    [
        {"loads": {1: 100}, "lines": []},
        {"loads": {1: 100, 2: 70}, "lines": []},
        {"loads": {1: 100, 2: 70}, "grid": {"damaged_lines": ["1-2"]}},
        {"loads": {1: 100, 2: 70, 3: 5}, "lines": [(1, 2), (2, 3)], "grid": {"damaged_lines": ["1-2"]}},
    ],
    ids=["one bus", "no lines", "its only line damaged", "beside a dark line"],
)
def test_a_generator_alone_on_its_bus_follows_the_load_there(tmp_path, parts):
    grid = Grid(build(tmp_path, generators=[generator(1, 500)], **parts))
    for share, held in ((1, 1), (0.5, 1.02), (0.8, 1.02)):
        reading = grid.step(load_share=[share] * len(parts["loads"]), voltage_pu=[held])
        assert (reading.generator_kw[0], reading.served_kw.sum()) == pytest.approx((100 * share, 100 * share))
        assert reading.vm_pu[0] == pytest.approx(held)


def test_single_buses_are_solved_beside_a_larger_island(tmp_path):
    generators = [generator(1, 500), generator(2, 500), generator(4, 500)]
    grid = Grid(build(tmp_path, grid={"damaged_lines": ["1-2", "2-3"]}, generators=generators, **CHAIN))
    for share in (1, 0.5):
        assert grid.step(load_share=[share] * 6).generator_kw == pytest.approx(share * np.array([10, 20, 180]), 1e-4)


def test_an_island_that_collapses_sheds_until_it_has_a_solution_while_the_others_go_on(tmp_path):
    # No more than 1 / (4 r) = 500 kW can cross the first line. Cuts go by tenths, so 480 kW stay, at 0.6 pu.
    parts = {"loads": {1: 0, 2: 800, 3: 0, 4: 100}, "lines": [(1, 2, 0.5, 1e-6), (3, 4)]}
    grid = Grid(build(tmp_path, generators=[generator(1, 2000), generator(3, 200)], **parts))
    collapsed, still = grid.step(), grid.step()
    events = [(event.kind, event.target) for event in collapsed.events]
    assert events == [("blackout", "island of bus 1"), ("voltage", "bus 2")]
    assert (collapsed.blackout, still.blackout, still.events) == (True, True, ())
    assert collapsed.served_kw == pytest.approx([0, 480, 0, 100])
    assert collapsed.shed_emergency_kw == pytest.approx([0, 320, 0, 0])
    assert collapsed.vm_pu == pytest.approx([1, 0.6, 1, 1], abs=1e-4)
    relieved = grid.step(load_share=[1, 0.4, 1, 1])
    assert (relieved.blackout, relieved.vm_pu) == (False, pytest.approx([1, 0.8, 1, 1], abs=1e-5))


def test_an_island_that_collapses_under_infeed_is_curtailed_and_sheds_nothing(tmp_path):
    # No more than 1 / (2 x) = 1,000 kW can cross a reactance at unity power factor.
    parts = {"loads": {1: 100, 2: 0}, "lines": [(1, 2, 1e-6, 0.5)], "grid": {"substation": "available"}}
    reading = Grid(build(tmp_path, renewables=[renewable(2, 1300)], **parts)).step()
    assert reading.blackout
    assert (reading.renewable_used_kw[0], reading.served_kw[0]) == pytest.approx((0.7 * 1300, 100))


def test_an_island_that_no_cut_can_save_is_dark(tmp_path):
    class Diverging:
        name, flow = "diverging", power_flow_for(build(tmp_path).feeder)

        def solve(self, closed, slacks, *drawn):
            if slacks:
                raise NotConvergedError
            return self.flow.solve(closed, slacks, *drawn)

    reading = Grid(build(tmp_path, generators=[generator(1, 2000)]), Diverging()).step()
    assert (reading.blackout, reading.shed_emergency_kw[1], np.isnan(reading.vm_pu).all()) == (True, 1000, True)
    assert "whatever is cut" in reading.events[0].reason


def test_an_island_of_one_bus_is_solved_again_without_a_warning(tmp_path, caplog):
    grid = Grid(build(tmp_path, grid={"damaged_lines": ["1-2"]}, generators=[generator(2, 2000)]))
    assert [grid.step(load_share=[1, share]).generator_kw[0] for share in (1, 0.5)] == pytest.approx([1000, 500])
    assert caplog.messages == []
