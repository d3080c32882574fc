"""`sddip`, the paper's Case III: the least expected cost on a lattice."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.methods.rddp.online import Following
from controller.methods.rddp.training import slack_cost
from controller.methods.terms import Terms
from controller.model.stage import StageModel
from controller.model.uncertainty import sampled_days
from controller.multistage.bounds import DEFAULT_GAP, relative_gap
from controller.multistage.lattice import Lattice, LatticeTrainer
from controller.multistage.program import Program
from controller.multistage.stage import Stage
from controller.options import SddipOptions
from controller.planning.day_ahead import plan_day
from controller.planning.lookahead import Horizon, TrainedHorizon, forecast_points
from controller.store.policy import LatticePolicy, TrainingReport, trained_on
from scenarios.scenario import Scenario
from simulators.signals import Observation

_LARGEST_TREE = 5000
_ESTIMATING_PATHS = 30
_PASSES_PER_ROUND = 10
_STALL_ROUNDS = 3


def train(scenario: Scenario, options: SddipOptions, terms: Terms) -> LatticePolicy:
    """Make `planning.training_passes` passes and, if a gap is asked for, more until it is met or they stall."""
    model, random = StageModel(scenario), np.random.default_rng(0)
    day_ahead = plan_day(model, terms.progress)
    lattice = Lattice.fitted(sampled_days(scenario, options.samples, random), options.nodes, random)
    trainer = LatticeTrainer(day_ahead.stages(model), lattice, model.initial_state())
    passes, gaps, stopped_by = scenario.settings.planning.training_passes, [], ""
    terms.progress("Training cuts", 0, passes)
    trainer.seed()
    whole = lattice.tree_size() <= _LARGEST_TREE
    while not stopped_by:
        while trainer.passes < passes and (terms.seconds_left > 0 or not trainer.passes):
            lower = trainer.run_pass()
            terms.progress("Training cuts", trainer.passes, passes)
            terms.log(trainer.passes, lower, None)
        if whole and terms.seconds_left > 0:
            trainer.sweep()
            lower = trainer.lower_bound()
        upper = trainer.expected_cost() if whole else trainer.estimated_cost(_ESTIMATING_PATHS)
        terms.log(trainer.passes, lower, upper)
        gaps.append(relative_gap(lower, upper))
        stopped_by = "time" if trainer.passes < passes else _reason(gaps, terms.gap)
        passes += _PASSES_PER_ROUND
    path = [each.values for each in trainer.forward(lattice.path(random))]
    report = TrainingReport.between(
        lower,
        upper,
        certified=whole,
        slack_cost=slack_cost(model, trainer.stages, path, "on a sampled day"),
        iterations=trainer.passes,
        seconds=terms.seconds,
        stopped_by=stopped_by,
    )
    policy = LatticePolicy(
        digests=trained_on(scenario, "sddip"),
        state_names=tuple(model.state_names()),
        **vars(day_ahead),
        lattice=lattice,
        cuts=tuple(map(tuple, trainer.cuts)),
        report=report,
    )
    starts = _LatticeHorizon(model, policy).warm_starts(model, trainer.stages)
    return replace(policy, starts=starts, report=replace(report, seconds=terms.seconds))


def _reason(gaps: list[float], wanted: float | None) -> str:
    if gaps[-1] <= (DEFAULT_GAP if wanted is None else wanted) + 1e-9:
        return "gap"
    if wanted is None:
        return "passes"
    return "stall" if min(gaps[-_STALL_ROUNDS:]) > 0.99 * min(gaps[:-_STALL_ROUNDS], default=math.inf) else ""


class _LatticeHorizon(TrainedHorizon):
    """The measured period picks its nearest node, and that gives the chances of the nodes after the window."""

    def __init__(self, model: StageModel, policy: LatticePolicy) -> None:
        super().__init__(model.scenario, policy.starts)
        self._policy = policy
        self._points = [model.uncertainty(period).centre for period in range(model.scenario.time.periods)]

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        self._points[observation.period] = forecast_points(observation.forecast)[0]
        return super().program(window, stages, observation)

    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        """Nodes that cannot be reached stay in, so that the problem has the size of its rehearsal."""
        lattice, after = self._policy.lattice, now + len(stages)
        if after == len(lattice.points):
            return Program(window, f"period {now}")
        chances = lattice.onward(now, lattice.nearest(now, self._points[now]), after)
        program = Program(window, f"period {now}", len(chances))
        program.weigh(chances)
        for node, cuts in enumerate(self._policy.cuts[after - 1]):
            program.add(cuts, node)
        return program


class Sddip(Following[LatticePolicy]):
    def horizon(self, model: StageModel) -> Horizon:
        return _LatticeHorizon(model, self.policy)
