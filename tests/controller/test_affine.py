"""`affine`, against every path of vertices and against SciPy."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog, milp

from controller.interface import silent
from controller.methods import affine
from controller.methods.affine import AffineOptions
from controller.model.stage import StageModel
from controller.multistage.counterpart import find_rules, first_breach, worst_cost
from controller.multistage.rules import Rule, groups
from controller.planning.day_ahead import plan_day
from controller.planning.training import Terms
from scenarios.errors import InputWarning
from scenarios.loading import load
from tests.builders import CASES, build, town
from tests.controller.test_bounds import small_case, tree_value
from tests.histories import history_text, with_history
from tests.simulators.days import generator, renewable


class Solved:
    def __init__(self, scenario, memory=1, window=32):
        model = StageModel(scenario)
        self.problem = affine.robust_problem(model, plan_day(model, silent), memory)
        self.stages, self.initial = self.problem.stages, model.initial_state()
        self.sets = [model.uncertainty(period) for period in range(len(self.stages))]
        self.rules, _ = find_rules(self.problem, self.initial, window)

    def paths(self):
        return itertools.product([self.sets[0].centre], *(each.vertices() for each in self.sets[1:]))

    def cost_along(self, path):
        """Follow the rules, and assert each stage's every row and bound, its state and its point."""
        moves, state, cost = np.array(path) - [each.centre for each in self.sets], self.initial, 0
        for stage, rule, point in zip(self.stages, self.rules, path, strict=True):
            values, given = rule.at(moves), stage.fixed(stage.incoming, state).fixed(stage.uncertain, point)
            rows = stage.matrix @ values
            beyond = (given.low - values, values - given.high, stage.row_low - rows, rows - stage.row_high)
            assert np.concatenate(beyond).max() < 1e-4
            state, cost = values[stage.outgoing], cost + stage.cost @ values
        return cost

    def check(self):
        """Return the worst cost over all paths, each of which is feasible."""
        worst = max(map(self.cost_along, self.paths()))
        assert first_breach(self.problem, self.rules) is None
        assert worst_cost(self.problem, self.rules) == pytest.approx(worst, rel=1e-7, abs=1e-4)
        assert worst >= tree_value(self.stages, self.sets, self.initial) - 1e-3
        return worst


@pytest.mark.parametrize("number", range(8))
def test_the_rules_are_feasible_at_every_vertex_and_no_better_than_the_exact_robust_value(tmp_path, number):
    solved = Solved(small_case(tmp_path, number), memory=1 + number // 4)
    solved.check()
    assert all(signal.stage <= period for period, rule in enumerate(solved.rules) for signal in rule.gains)


@pytest.mark.parametrize(("number", "window"), [(0, 1), (1, 1), (2, 2), (3, 2)])
def test_rules_found_window_by_window_hold_across_the_seams(tmp_path, number, window):
    scenario = small_case(tmp_path, number)
    assert Solved(scenario, 2, window).check() >= Solved(scenario, 2).check() * (1 - 1e-3) - 1e-3


def test_the_rules_hold_where_renewables_and_traffic_are_both_uncertain_and_a_site_is_near_its_capacity(tmp_path):
    sites, spread = [renewable(2, 400, forecast=0.9)], {"renewable_std": 0.3, "demand_std": 0.2}
    Solved(build(tmp_path, **town(periods=3, renewables=sites, uncertainty=spread))).check()


def test_the_rules_hold_on_sets_from_a_history(tmp_path):
    errors = np.random.default_rng(0).multivariate_normal([0, 0], [[0.04, 0.02], [0.02, 0.05]], (60, 4))
    with_history(tmp_path, history_text(errors, "ab"), share=0.85)
    grid = {"time.periods": 3, "generators": [generator(1, 600, ramp_kw_per_period=100)], "grid.load_profile": 1.8}
    assert Solved(load(tmp_path / "case.toml", grid)).check() > 0


def best_linear_rules(solved):
    """The least worst case of rules in which every column follows all that was seen, with a row for each path."""
    width, moving = len(solved.stages[0].cost), solved.sets[1].scale > 0
    starts = np.cumsum([0, *(width * (1 + period * moving.sum()) for period in range(len(solved.stages)))])
    rows, worst = [], sparse.eye_array(1, starts[-1] + 1, k=starts[-1])
    for path in solved.paths():
        seen, before, cost = np.ones(1), None, -worst
        for period, (stage, point) in enumerate(zip(solved.stages, path, strict=True)):
            seen = np.append(seen, (point - solved.sets[period].centre)[moving & bool(period)])
            own = sparse.eye_array(width * len(seen), starts[-1] + 1, k=starts[period])
            values = sparse.csr_array(sparse.kron(seen[None, :], sparse.eye_array(width)) @ own)
            given = stage.fixed(stage.uncertain, point)
            if before is None:
                given = given.fixed(stage.incoming, solved.initial)
            else:
                rows.append((values[stage.incoming] - before, [0] * before.shape[0], [0] * before.shape[0]))
            rows += [(values, given.low, given.high), (stage.matrix @ values, stage.row_low, stage.row_high)]
            before, cost = values[stage.outgoing], cost + sparse.csr_array(stage.cost[None, :]) @ values
        rows.append((cost, [-np.inf], [0]))
    matrix, low, high = zip(*rows, strict=True)
    constraints = LinearConstraint(sparse.vstack(matrix), np.concatenate(low), np.concatenate(high))
    return milp(worst.toarray()[0], constraints=constraints, bounds=(-np.inf, np.inf)).fun


@pytest.mark.parametrize("number", [0, 2, 4])
def test_with_full_memory_no_linear_rules_are_better(tmp_path, number):
    solved = Solved(small_case(tmp_path, number), memory=3)
    assert worst_cost(solved.problem, solved.rules) == pytest.approx(best_linear_rules(solved), rel=1e-5)


def test_on_the_ramp_its_certified_bounds_enclose_the_known_value():
    report = affine.train(load(CASES / "ramp.toml"), AffineOptions(), Terms()).report
    assert report.lower_bound - 1e-3 <= 1960 <= report.upper_bound + 1e-3
    assert report.certified


@pytest.mark.parametrize("share", [0.5, 0.9])
def test_a_groups_dual_gives_what_its_best_vertex_does(tmp_path, share):
    errors = np.random.default_rng(1).multivariate_normal([0, 0], [[0.02, 0.01], [0.01, 0.03]], (60, 4))
    scenario = with_history(tmp_path, history_text(errors, "ab"), share=share, demand_std=0.2)
    points = StageModel(scenario).uncertainty(2)
    assert sorted(group.symmetric for group in groups(points)) == [share == 0.5, True]
    for group, gains in itertools.product(groups(points), np.random.default_rng(2).standard_normal((5, 2))):
        dual = linprog(group.room, -group.limits.T, -group.moves.T @ gains).fun
        assert dual == pytest.approx(((points.vertices() - points.centre)[:, group.coordinates] @ gains).max())


def test_a_rule_that_passes_a_limit_only_away_from_the_centre_is_found_out(tmp_path):
    solved = Solved(small_case(tmp_path, 0))
    last = solved.rules[-1]
    own = {signal: gain * (1.01 if signal == (2, 0) else 1) for signal, gain in last.gains.items()}
    own[2, 0][solved.stages[2].uncertain[0]] = 1
    assert first_breach(solved.problem, [*solved.rules[:-1], Rule(last.constant, own)]) == 2


def test_where_trips_vary_by_more_than_a_road_carries_no_bound_is_claimed(tmp_path):
    narrow = town(periods=3, links=[(1, 2, 100, 15), (2, 3, 5000, 15)], uncertainty={"demand_std": 0.3})
    with pytest.warns(InputWarning, match="no linear rules were found that keep every limit of period 1"):
        report = affine.train(build(tmp_path, **narrow), AffineOptions(), Terms()).report
    assert (report.upper_bound, report.gap, report.certified) == (None, None, False)
