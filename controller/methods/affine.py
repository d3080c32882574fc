"""`affine`, the paper's Case II: linear decision rules that hold at every point of the uncertainty sets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from controller.interface import Options
from controller.model.stage import StageModel, stage_model
from controller.model.uncertainty import forecast_points
from controller.multistage.counterpart import RobustProblem, find_rules, first_breach, worst_cost
from controller.multistage.passes import Trainer
from controller.multistage.program import Program
from controller.multistage.rules import Reaction, Rule, Signal, groups
from controller.multistage.stage import Stage, steered
from controller.planning.day_ahead import DayAhead, plan_day
from controller.planning.horizons import Horizon, TrainedHorizon
from controller.planning.stocks import StockPlanner
from controller.planning.training import Terms, certifiable, seed, slack_cost
from controller.store.files import Arrays, read_table, require
from controller.store.policy import ScheduledPolicy, TrainingReport
from controller.store.weighting import Weighting
from scenarios.arrays import Floats
from scenarios.errors import warn
from scenarios.scenario import Scenario
from simulators.signals import Observation

_NETWORK = ("substation_kw", "substation_kvar", "forward_kw", "forward_kvar", "voltage", "voltage_gap")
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


class AffineOptions(Options):
    memory_periods: int = Field(default=1, ge=1, description="a whole number of 1 or more")
    window_periods: int = Field(default=32, ge=1, description="a whole number of 1 or more")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class AffinePolicy(ScheduledPolicy):
    method: str = "affine"
    states: tuple[Rule, ...]
    """By period: the rule for the state that it leaves."""
    slopes: Floats
    """By period and entry of that state: what one more unit adds to the rules' cost-to-go."""

    @property
    def fingerprint(self) -> str:
        arrays = (np.array([rule.constant, *rule.gains.values()]) for rule in self.states)
        return self._hash(self.schedule.configurations, (), self.slopes, *arrays, *self.starts)

    def fits_model(self, model: StageModel) -> bool:
        inputs = len(model.uncertainty(0).centre)
        return super().fits_model(model) and all(
            signal.coordinate < inputs for rule in self.states for signal in rule.gains
        )

    def horizon(self, model: StageModel) -> Horizon:
        return _RuleHorizon(model, self)

    def arrays(self) -> dict[str, Any]:
        signals = [(period, *signal) for period, rule in enumerate(self.states) for signal in rule.gains]
        gains = [gain for rule in self.states for gain in rule.gains.values()]
        return super().arrays() | {
            "rule_constants": np.array([rule.constant for rule in self.states]),
            "rule_signals": np.array(signals, np.int64).reshape(len(signals), 3),
            "rule_gains": np.array(gains).reshape(len(gains), len(self.state_names)),
            "rule_slopes": self.slopes,
        }

    @classmethod
    def read_fields(cls, arrays: Arrays, header: Mapping[str, Any]) -> dict[str, Any]:
        periods, states = len(arrays["price_per_kwh"]), len(header["state_names"])
        constants, slopes = (read_table(arrays, name, periods, states) for name in ("rule_constants", "rule_slopes"))
        signals = read_table(arrays, "rule_signals", None, 3).tolist()
        listed = read_table(arrays, "rule_gains", len(signals), states)
        gains: list[dict[Signal, Floats]] = [{} for _ in constants]
        for (period, seen, coordinate), gain in zip(signals, listed, strict=True):
            require(0 <= seen <= period and coordinate >= 0 and isinstance(coordinate, int))
            gains[period][Signal(seen, coordinate)] = gain
        return super().read_fields(arrays, header) | {"states": tuple(map(Rule, constants, gains)), "slopes": slopes}


def robust_problem(model: StageModel, day_ahead: DayAhead, memory_periods: int) -> RobustProblem:
    """The grid follows renewables and load. Routes follow the trips, and flows do so until those trips end."""
    of_grid, stages = len(model.uncertainty(0).centre) - 2, day_ahead.stages(model, whole=True)
    reactions = (
        Reaction(np.arange(of_grid), np.append(model.powers, model.named(*_NETWORK)), memory_periods),
        Reaction(of_grid + np.arange(2), model.named(*_VEHICLES), math.inf, rising=True),
    )
    return RobustProblem(stages, [[], *(groups(model.uncertainty(t)) for t in range(1, len(stages)))], reactions)


def train(scenario: Scenario, options: AffineOptions, terms: Terms) -> AffinePolicy:
    """The rules' worst case is an upper bound on the min-max cost. The lower bound is that of `rddp`'s seed cuts."""
    model, periods = stage_model(scenario), scenario.time.periods
    day_ahead, windows = plan_day(model, terms.progress), []
    problem = robust_problem(model, day_ahead, options.memory_periods)
    terms.progress("Finding linear rules", 0, periods)
    trainer = Trainer(problem.stages, list(map(model.uncertainty, range(periods))), model.initial_state())
    seed(trainer, model, day_ahead.schedule)
    lower = trainer.lower_bound()

    def done(count: int) -> None:
        windows.append(count)
        terms.progress("Finding linear rules", count, periods)

    if len(model.stocks):
        # A window of rules sees only hours ahead, so a plan of the stocks for the worst weather steers its end.
        planner = StockPlanner(model, day_ahead.schedule.stage, day_ahead.price_per_kwh)
        problem = replace(problem, ending=partial(planner.plan(points=np.array(trainer.worst)).steering, model))
    rules, slopes = find_rules(problem, model.initial_state(), options.window_periods, done)
    upper = worst_cost(problem, rules) if (breach := first_breach(problem, rules)) is None else None
    if upper is None:
        warn(
            f"no linear rules were found that keep every limit of period {breach} at every point of the uncertainty "
            "set, most likely because trips vary by more than a road can carry. "
            "They still guide a run, but bound nothing"
        )
    terms.log(len(windows), lower, upper)
    forecast_path = [rule.constant for rule in rules]
    report = TrainingReport.between(
        lower,
        upper,
        certified=upper is not None and certifiable(model, trainer.stages, trainer.cuts),
        slack_cost=slack_cost(model, day_ahead.schedule, problem.stages, forecast_path, "with linear rules"),
        iterations=len(windows),
        seconds=terms.seconds,
        stopped_by="solved",
    )
    policy = AffinePolicy(
        digests=AffinePolicy.trained_on(scenario),
        state_names=tuple(model.state_names()),
        **vars(day_ahead),
        states=tuple(rule.of(stage.outgoing) for rule, stage in zip(rules, problem.stages, strict=True)),
        slopes=slopes,
        report=report,
        weighting=Weighting.of(model),
    )
    starts = _RuleHorizon(model, policy).warm_starts(model, day_ahead)
    return replace(policy, starts=starts, report=replace(report, seconds=terms.seconds))


class _RuleHorizon(TrainedHorizon):
    """The plant is never quite where the rules expect it, so the window steers towards their state at its end.

    Falling short of that state costs twice its slope, and passing it earns nothing.
    """

    def __init__(self, model: StageModel, policy: AffinePolicy) -> None:
        super().__init__(scenario := model.scenario, policy.starts)
        self._scenario, self._policy = scenario, policy
        self._centres = np.array([model.uncertainty(period).centre for period in range(scenario.time.periods)])
        self._moves = np.zeros_like(self._centres)

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        points = forecast_points(self._scenario, observation.forecast)
        self._moves[observation.period :] = points - self._centres[observation.period :]
        return super().program(window, stages, observation)

    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        last = now + len(stages) - 1
        if last + 1 < len(self._moves):
            slopes, target = self._policy.slopes[last], self._policy.states[last].at(self._moves)
            window = steered(window, np.arange(len(slopes)), target, slopes, 1.0)
        return Program(window, f"period {now}")
