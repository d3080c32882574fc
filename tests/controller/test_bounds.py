"""Both bounds of `rddp`, against the whole tree of vertices solved by SciPy."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from controller.methods.rddp.bounds import BoundSearch
from controller.methods.rddp.training import Training
from controller.multistage.bounds import UpperBound, undominated
from controller.multistage.hull import LipschitzBounds
from controller.multistage.passes import Trainer
from controller.multistage.paths import PathSearch
from controller.multistage.program import Cuts, Program
from controller.multistage.stage import chain
from controller.multistage.tubes import by_running_total
from controller.planning.training import Terms
from scenarios.errors import InputWarning
from scenarios.loading import load
from tests.builders import CASES, build, town
from tests.controller.test_multistage import interval, inventory, whole_tree
from tests.simulators.days import generator, renewable, station

pytestmark = pytest.mark.filterwarnings("ignore:in its worst case the plan cannot keep")


def tree_value(stages, sets, initial):
    """A copy of a stage at each node, and one bound over the cost of every path. No vertex is left out."""
    nodes, level = (
        [(stages[0].fixed(stages[0].uncertain, sets[0].centre).fixed(stages[0].incoming, initial), None)],
        [0],
    )
    for stage, points in zip(stages[1:], sets[1:], strict=True):
        first = len(nodes)
        nodes += [(stage.fixed(stage.uncertain, vertex), parent) for parent in level for vertex in points.vertices()]
        level = range(first, len(nodes))
    width, states = len(stages[0].cost), len(initial)
    links = sparse.lil_array((states * len(nodes), width * len(nodes) + 1))
    paths = sparse.lil_array((len(level), width * len(nodes) + 1))
    for number, (stage, parent) in enumerate(nodes[1:], start=1):
        rows = states * number + np.arange(states)
        links[rows, width * number + stage.incoming], links[rows, width * parent + stage.outgoing] = 1, -1
    for row, number in enumerate(level):
        paths[row, -1] = -1
        while number is not None:
            paths[row, width * number : width * (number + 1)], number = nodes[number][0].cost, nodes[number][1]

    def joined(name, *more):
        return np.concatenate([*(getattr(stage, name) for stage, _ in nodes), more])

    own = sparse.block_diag([*(stage.matrix for stage, _ in nodes), sparse.csr_array((0, 1))])
    constraints = [
        LinearConstraint(own, joined("row_low"), joined("row_high")),
        LinearConstraint(links.tocsr(), 0, 0),
        LinearConstraint(paths.tocsr(), ub=0),
    ]
    worst = np.append(np.zeros(width * len(nodes)), 1)
    return milp(worst, constraints=constraints, bounds=(joined("low", -np.inf), joined("high", np.inf))).fun


def small_case(folder, number):
    """Even cases have two uncertain sites and slow generators; odd ones have uncertain traffic and two stations."""
    random = np.random.default_rng(number)
    ramp = {"ramp_kw_per_period": int(random.integers(40, 200)), "initial_kw": 400}
    parts = {"periods": 3, "generators": [generator(1, 700, **ramp)], "planning": {"training_passes": 1}}
    parts["grid"] = {"load_profile": random.uniform(0.6, 1.1, 3).round(2).tolist()}
    if number % 2 == 0:
        sites = [renewable(bus, int(random.integers(100, 500)), forecast=0.7) for bus in (1, 2)]
        return build(folder, renewables=sites, uncertainty={"renewable_std": 0.4}, **parts)
    links = [(*ends, int(random.integers(150, 500)), int(random.integers(3, 18))) for ends in ((1, 2), (2, 3), (1, 3))]
    traffic = {"links": links, "trips": {(1, 3): 300, (2, 3): 100}, "roads": {"v2g_share": 0.2}}
    traffic["stations"] = [station(2, plugs=8), station(3, plugs=12, power_factor=0.9)]
    parts["planning"]["steered_pairs"] = 1
    return build(folder, uncertainty={"demand_std": 0.3}, **town(**traffic, **parts))


@pytest.mark.parametrize("number", range(10))
def test_the_bounds_enclose_the_whole_tree_at_every_iteration_and_close_on_it(tmp_path, number):
    logged = []
    training = Training(small_case(tmp_path, number), Terms(log=lambda *row: logged.append(row)))
    exact = tree_value(training.trainer.stages, training.trainer.sets, training.model.initial_state())
    report = BoundSearch(training, gap=1e-6).run(training.run()).report
    rounding = 1e-6 * abs(exact) + 1e-3
    for _, lower, upper in logged:
        assert lower - rounding <= exact <= (np.inf if upper is None else upper + rounding)
    assert (report.lower_bound, report.upper_bound) == pytest.approx((exact, exact), abs=10 * rounding)
    assert (report.certified, report.stopped_by) == (True, "gap")
    assert report.lower_bound_all_topologies <= exact + rounding


@pytest.mark.parametrize("case", range(4))
def test_the_hull_closes_on_plain_matrices_too(case):
    random = np.random.default_rng(case)
    prices, centres = random.uniform(1, 10, 5), random.uniform(2, 6, 5)
    exact = whole_tree(prices, [[centres[0]], *([centre - 2, centre + 2] for centre in centres[1:])])
    stages, sets = list(map(inventory, prices)), [interval(centre, 2) for centre in centres]
    slopes = [*[LipschitzBounds(np.array([3.0]), np.array([20.0]))] * 4, LipschitzBounds(np.zeros(1), np.zeros(1))]
    vertices = [sets[0].centre[None], *(each.vertices() for each in sets[1:])]
    upper, trainer = (
        UpperBound(stages, vertices, slopes, np.zeros(1), np.zeros(0, int)),
        Trainer(stages, sets, np.zeros(1)),
    )
    for _ in range(30):
        lower = upper.hull_round(trainer)
        assert lower - 1e-6 <= exact <= upper.value + 1e-6
    assert (lower, upper.value) == pytest.approx((exact, exact))


@pytest.mark.parametrize("proven", [True, False])
def test_both_bounds_reach_the_cost_of_the_ramp_case_and_only_proven_slopes_certify(proven):
    training = Training(load(CASES / "ramp.toml"))
    report = BoundSearch(training, proven=proven).run(training.run()).report
    assert (report.lower_bound, report.upper_bound) == pytest.approx((1960, 1960), rel=1e-3)
    assert report.lower_bound <= report.upper_bound
    assert (report.certified, report.scope) == (proven, "planned-topology")


@pytest.mark.parametrize("number", [1, 3, 5, 7])
def test_no_change_of_a_state_costs_more_than_its_proven_slope(tmp_path, number):
    training, random = Training(small_case(tmp_path, number)), np.random.default_rng(number)
    _, *later = training.trainer.stages
    slopes, rest = training.model.lipschitz_bounds(len(later)), chain(later)
    program, most = Program(rest, "the rest"), np.where(np.isfinite(high := rest.high[rest.incoming]), high, 30)

    def cost(state):
        program.fix(rest.incoming, state)
        return program.value()

    for _ in range(8):
        state = most * random.random(len(most)) * (random.random(len(most)) < 0.7)
        before = cost(state)
        for index, step in ((index, step) for index in range(len(state)) for step in (-state, most - state)):
            slope = slopes.up[index] if step[index] > 0 else slopes.down[index]
            assert cost(state + step * (np.arange(len(state)) == index)) - before <= slope * abs(step[index]) + 1e-4


def test_only_vertices_with_less_on_the_monotone_axis_are_dropped():
    vertices = np.array([[1, 0.0], [1, 2], [-1, 1], [0, -1], [-1, -1]])
    assert sorted(undominated(vertices, -1).tolist()) == [[-1, 1], [0, -1], [1, 2]]


def test_the_bound_over_all_topologies_sees_a_tie_that_the_schedule_found_not_worth_an_operation(tmp_path):
    lines = [(1, 2), (2, 3), (1, 3, 1e-5, 1e-5, 0, False)]
    parts = {"loads": {1: 0, 2: 1000, 3: 0.1}, "lines": lines, "generators": [generator(1, 2000)]}
    training = Training(build(tmp_path, grid={"damaged_lines": ["2-3"]}, planning={"margins": False}, **parts))
    report = BoundSearch(training).run(training.run()).report
    assert (report.lower_bound, report.upper_bound) == pytest.approx((0.1 * 40, 0.1 * 40), abs=1e-3)
    assert report.lower_bound_all_topologies == pytest.approx(0, abs=1e-3)


def test_bounds_that_do_not_move_stop_as_a_stall(tmp_path, monkeypatch):
    training = Training(load(CASES / "ramp.toml"))
    monkeypatch.setattr(UpperBound, "tube_round", lambda self, *_: setattr(self, "value", 5000.0))
    monkeypatch.setattr(UpperBound, "hull_round", lambda *_: 1960.0)
    report = BoundSearch(training, gap=0.01).run(training.run()).report
    assert (report.stopped_by, report.gap) == ("stall", pytest.approx(1 - 1960 / 5000))


@pytest.mark.parametrize("limit", ["DEFAULT_SWEEP", "DEFAULT_DAY"])
def test_a_large_upper_bound_is_sought_only_on_request(monkeypatch, limit):
    monkeypatch.setattr(f"controller.methods.rddp.bounds.{limit}", 1)
    training = Training(load(CASES / "ramp.toml", {"planning.training_passes": 2}))
    policy = training.run()
    with pytest.warns(InputWarning, match="--gap"):
        report = BoundSearch(training).run(policy).report
    assert (report.lower_bound, report.upper_bound, report.certified) == (policy.report.lower_bound, None, False)
    assert BoundSearch(training, gap=0.01).run(policy).report.certified


def stock_problem(case, stages=6):
    """Each of the `inventory` stages has a demand within 2 of its centre."""
    random = np.random.default_rng(case)
    prices, centres = random.uniform(1, 10, stages), random.uniform(2, 6, stages)
    demands = [[centres[0]], *([centre - 2, centre + 2] for centre in centres[1:])]
    slopes = [LipschitzBounds(np.array([3.0]), np.array([20.0]))] * (stages - 1)
    slopes.append(LipschitzBounds(np.zeros(1), np.zeros(1)))
    return (
        list(map(inventory, prices)),
        [np.array(each)[:, None] for each in demands],
        slopes,
        whole_tree(prices, demands),
    )


@pytest.mark.parametrize("case", range(6))
def test_mended_and_forked_tubes_come_down_towards_the_whole_tree_and_never_pass_it(monkeypatch, case):
    stages, vertices, slopes, exact = stock_problem(case)
    monkeypatch.setattr("controller.multistage.tubes.KEPT", 2)
    upper, values = UpperBound(stages, vertices, slopes, np.zeros(1), np.zeros(0, int), window=3), []
    while upper.tube_round([Cuts.none(1)] * len(stages), 60, lambda: None):
        values.append(upper.value)
    values.append(plain := upper.value)
    assert upper.fork_round(np.zeros(len(stages)), 0, 60)
    assert not upper.fork_round(np.zeros(len(stages)), 0, 60)
    assert (np.diff(values) <= 0).all()
    assert exact - 1e-4 <= upper.value <= plain - (plain - exact) / 2


def test_forks_by_the_running_total_keep_the_mean_of_the_coordinate():
    points = [np.array([[0.0], [1], [4]])] * 5
    *shares, last = by_running_total(points, 0)
    assert last.shape == (4, 3, 1)
    for path in itertools.product(range(3), repeat=4):
        mix = functools.reduce(lambda mix, step: mix @ step[0][:, step[1]], zip(shares, path, strict=True), np.ones(1))
        values = points[0][list(path), 0]
        # The nodes stand for a low or a high last value, after earlier ones that were all low or all high.
        assert (mix.sum(), mix @ [0, 4, 0, 4], mix @ [0, 0, 4, 4]) == pytest.approx((1, values[-1], values[:-1].mean()))


@pytest.mark.parametrize("case", range(6))
def test_the_search_ends_on_a_path_that_no_change_in_one_stage_makes_dearer(case):
    stages, vertices, _, _ = stock_problem(case, 4)
    stages = [
        replace(stage, cost=stage.cost * [1, 30, 1, 1, 30, 1], low=stage.low + 2 * np.eye(6)[2]) for stage in stages
    ]
    sets, whole = [interval(each.mean(), np.ptp(each) / 2) for each in vertices], chain(stages).fixed(np.array([0]), 0)

    def cost(path):
        known = whole.fixed(whole.uncertain, np.ravel(path))
        rows = LinearConstraint(known.matrix, known.row_low, known.row_high)
        return milp(known.cost, constraints=rows, bounds=(known.low, known.high)).fun

    search = PathSearch(stages, sets, np.zeros(1), [each[-1] for each in vertices])
    for _ in range(3):
        search.try_points(vertices)
    assert search.value == pytest.approx(cost(search.points)) == pytest.approx(search.costs.sum())
    near = (path for path in itertools.product(*vertices) if (~np.isclose(path, search.points)).sum() <= 1)
    assert search.value == pytest.approx(max(map(cost, near)))
