"""`affine`, the paper's Case II: linear decision rules that hold at every point of the uncertainty sets."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.methods.rddp.online import Following
from controller.methods.rddp.training import SEEDINGS, slack_cost
from controller.methods.terms import Terms
from controller.model.stage import StageModel
from controller.multistage.counterpart import RobustProblem, find_rules, first_breach, worst_cost
from controller.multistage.passes import Trainer
from controller.multistage.program import Program
from controller.multistage.rules import Reaction, groups
from controller.multistage.stage import Stage, with_columns, with_rows
from controller.options import AffineOptions
from controller.planning.day_ahead import DayAhead, plan_day
from controller.planning.lookahead import Horizon, TrainedHorizon, forecast_points
from controller.store.policy import AffinePolicy, TrainingReport, trained_on
from scenarios.errors import InputWarning
from scenarios.scenario import Scenario
from simulators.signals import Observation

_POWERS = (
    "generator_kw",
    "generator_kvar",
    "substation_kw",
    "substation_kvar",
    "renewable_kw",
    "curtailed_kw",
    "v2g_kw",
    "served",
)
_NETWORK = ("forward_kw", "forward_kvar", "voltage", "voltage_gap")
"""A line's backward flow can stay constant, since only the difference of the two has a meaning."""
_VEHICLES = (
    "ev_departing",
    "other_departing",
    "ev_offering",
    "ev_plain",
    "passed",
    "next_due",
    "next_in_time",
    "timely_kw",
)


def robust_problem(model: StageModel, day_ahead: DayAhead, memory_periods: int) -> RobustProblem:
    """The grid follows the renewables. Routes follow the demand for trips, and flows do so until those trips end."""
    sites, stages = len(model.scenario.settings.renewables), day_ahead.stages(model)
    reactions = (
        Reaction(np.arange(sites), model.named(*_POWERS, *_NETWORK), memory_periods),
        Reaction(sites + np.arange(2), model.named(*_VEHICLES), math.inf, rising=True),
    )
    return RobustProblem(stages, [[], *(groups(model.uncertainty(t)) for t in range(1, len(stages)))], reactions)


def train(scenario: Scenario, options: AffineOptions, terms: Terms) -> AffinePolicy:
    """The rules' worst case is an upper bound on the min-max cost. The lower bound is that of `rddp`'s seed cuts."""
    model, periods = StageModel(scenario), scenario.time.periods
    day_ahead, windows = plan_day(model, terms.progress), []
    problem = robust_problem(model, day_ahead, options.memory_periods)
    terms.progress("Finding linear rules", 0, periods)
    trainer = Trainer(problem.stages, list(map(model.uncertainty, range(periods))), model.initial_state())
    trainer.seed(SEEDINGS)
    lower = trainer.lower_bound()

    def done(count: int) -> None:
        windows.append(count)
        terms.progress("Finding linear rules", count, periods)

    rules, slopes = find_rules(problem, model.initial_state(), options.window_periods, done)
    upper = worst_cost(problem, rules) if (breach := first_breach(problem, rules)) is None else None
    if upper is None:
        message = (
            f"no linear rules were found that keep every limit of period {breach} at every point of the uncertainty "
            "set, most likely because trips vary by more than a road can carry. "
            "They still guide a run, but bound nothing"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    terms.log(len(windows), lower, upper)
    report = TrainingReport.between(
        lower,
        upper,
        certified=upper is not None,
        slack_cost=slack_cost(model, problem.stages, [rule.constant for rule in rules], "with linear rules"),
        iterations=len(windows),
        seconds=terms.seconds,
        stopped_by="solved",
    )
    policy = AffinePolicy(
        digests=trained_on(scenario, "affine"),
        state_names=tuple(model.state_names()),
        **vars(day_ahead),
        states=tuple(rule.of(stage.outgoing) for rule, stage in zip(rules, problem.stages, strict=True)),
        slopes=slopes,
        report=report,
    )
    starts = _RuleHorizon(model, policy).warm_starts(model, problem.stages)
    return replace(policy, starts=starts, report=replace(report, seconds=terms.seconds))


class _RuleHorizon(TrainedHorizon):
    """The plant is never quite where the rules expect it, so the window steers towards their state at its end.

    Falling short of that state costs twice its slope, and passing it earns nothing.
    """

    def __init__(self, model: StageModel, policy: AffinePolicy) -> None:
        super().__init__(scenario := model.scenario, policy.starts)
        self._policy = policy
        self._centres = np.array([model.uncertainty(period).centre for period in range(scenario.time.periods)])
        self._moves = np.zeros_like(self._centres)

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        self._moves[observation.period :] = forecast_points(observation.forecast) - self._centres[observation.period :]
        return super().program(window, stages, observation)

    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        last = now + len(stages) - 1
        if last + 1 < len(self._moves):
            slopes, cost = self._policy.slopes[last], window.cost.copy()
            cost[window.outgoing] += slopes
            window, gaps = with_columns(replace(window, cost=cost), np.tile(np.abs(slopes), 2), np.inf)
            each, target = np.eye(len(slopes)), self._policy.states[last].at(self._moves)
            window = with_rows(window, target, target, (each, window.outgoing), (np.hstack([each, -each]), gaps))
        return Program(window, f"period {now}")


class Affine(Following[AffinePolicy]):
    def horizon(self, model: StageModel) -> Horizon:
        return _RuleHorizon(model, self.policy)
