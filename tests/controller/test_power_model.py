"""The grid's equations, on cases that can be worked by hand. A period is a quarter of an hour."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from controller.model.configuration import Configuration
from controller.model.stage import StageModel
from controller.multistage.program import Program
from controller.planning.margins.losses import estimate_losses
from scenarios.loading import load
from tests.builders import build
from tests.controller.solving import Day
from tests.simulators.days import generator, renewable

PAPER = {"margins": False}


def test_the_least_critical_load_is_shed_first(tmp_path):
    grid = {"load_priority": {"2": 0.1, "3": 1}}
    parts = {"loads": {1: 0, 2: 300, 3: 300}, "lines": [(1, 2), (2, 3)], "generators": [generator(1, 400)]}
    day = Day(build(tmp_path, periods=1, grid=grid, **parts))
    assert day["served"][0, 1:] == pytest.approx([1 / 3, 1])
    assert day.cost == pytest.approx(200 * 0.1 * 40 / 4)


def test_a_generator_climbs_by_its_ramp(tmp_path):
    day = Day(build(tmp_path, generators=[generator(1, 800, ramp_kw_per_period=250, initial_kw=100)]))
    assert day["generator_kw"][:, 0] == pytest.approx([350, 600, 800, 800])


def test_a_generator_that_starts_may_jump_to_its_minimum(tmp_path):
    scenario = build(tmp_path, generators=[generator(1, 800, p_min_kw=300, ramp_kw_per_period=100)])
    day = Day(scenario, configuration=Configuration((True,), (True,)))
    assert day["generator_kw"][:, 0] == pytest.approx([300, 400, 500, 600])


def test_reactive_power_limits_what_can_be_served(tmp_path):
    day = Day(build(tmp_path, loads={1: 0, 2: (400, 300)}, generators=[generator(1, 800, q_max_kvar=150)]))
    assert day["served"][:, 1] == pytest.approx(0.5)


def test_a_surplus_is_curtailed_at_its_price(tmp_path):
    day = Day(build(tmp_path, periods=1, generators=[generator(1, 100)], renewables=[renewable(2, 1400)]))
    assert day.cost == pytest.approx(400 * 8 / 4)


def test_renewables_do_not_light_a_dark_bus(tmp_path):
    parts = {"generators": [generator(1, 900)], "renewables": [renewable(2, 600)]}
    day = Day(build(tmp_path, periods=1, grid={"damaged_lines": ["1-2"]}, **parts))
    assert day.cost == pytest.approx((1000 * 40 + 600 * 8) / 4)


def test_the_voltage_band_limits_the_flow_as_distflow_says(tmp_path):
    day = Day(build(tmp_path, lines=[(1, 2, 0.1, 0.1)], grid={"substation": "available"}, planning=PAPER))
    assert day["served"][:, 1] == pytest.approx((1 - 0.95**2) / (2 * 0.1))


@pytest.mark.parametrize("degrees", [0, 10, 22.5, 45, 70])
def test_a_rated_line_stays_within_its_circle_and_within_8_percent_of_it(tmp_path, degrees):
    load_kva = (1000 * math.cos(math.radians(degrees)), 1000 * math.sin(math.radians(degrees)))
    parts = {"loads": {1: 0, 2: load_kva}, "lines": [(1, 2, 1e-5, 1e-5, 400)], "planning": PAPER}
    served_kva = 1000 * Day(build(tmp_path, grid={"substation": "available"}, **parts))["served"][0, 1]
    assert 400 * math.cos(math.pi / 8) - 1e-6 <= served_kva <= 400 + 1e-6


def test_a_stage_is_feasible_when_a_generator_cannot_ramp_down_in_time(tmp_path):
    parts = {"loads": {1: 0, 2: 100}, "generators": [generator(1, 800, initial_kw=800, ramp_kw_per_period=50)]}
    assert Day(build(tmp_path, periods=1, **parts))["overrun_kw"][0] == pytest.approx([650])


def test_estimated_losses_approach_those_of_baran_and_wu():
    intact = {"substation": "available", "damaged_lines": [], "load_profile": 1, "voltage_pu": [0.8, 1.2]}
    scenario = load(
        "ieee33", {f"grid.{key}": value for key, value in intact.items()} | {"generators": [], "renewables": []}
    )
    model, initial = StageModel(scenario, traffic=False), Configuration.initial(scenario)
    program = Program(model.configured(model.stage(0, np.zeros(4)), initial, initial), "it")
    for _ in range(5):
        losses = estimate_losses(scenario, model.by_variable(program.solve().values))
        program.fix(model.named("extra_kw", "extra_kvar"), losses)
    assert losses[:33].sum() == pytest.approx(202.68, rel=0.005)


@pytest.mark.parametrize("operations", [0, 1, 2, 4])
@pytest.mark.parametrize("case", range(4))
def test_free_switching_finds_the_best_of_all_radial_topologies(tmp_path, case, operations):
    random = np.random.default_rng(case)
    ends = [(1, 2), (2, 3), (3, 4), (4, 5), (1, 3), (2, 5), (1, 5)]
    lines = [(*pair, 0.02, 0.02, int(random.integers(100, 500)), k < 4) for k, pair in enumerate(ends)]
    scenario = build(
        tmp_path,
        periods=1,
        loads={bus: int(random.integers(50, 300)) for bus in range(1, 6)},
        lines=lines,
        grid={"damaged_lines": ["2-3"], "substation": "available" if case % 2 else "lost"},
        generators=[generator(2, 500), generator(4, 200, grid_forming=False)],
        renewables=[renewable(3, 150)],
    )
    costs = []
    for closed in itertools.product([False, True], repeat=len(ends)):
        graph = nx.empty_graph(range(1, 6))
        graph.add_edges_from(itertools.compress(ends, closed))
        if nx.is_forest(graph) and not closed[1] and (closed != scenario.initially_closed).sum() <= operations:
            costs.append(Day(scenario, configuration=Configuration(closed, (True, True))).cost)
    model = StageModel(scenario, switching=True)
    inputs = [*scenario.initially_closed, operations, *model.initial_state()]
    stage = model.stage(0, np.zeros(0)).fixed(model.named("was_closed", "operations_left", "previous_kw"), inputs)
    assert Program(stage, "it", mip_rel_gap=0.0).solve().value == pytest.approx(min(costs), abs=1e-3)
