"""`sddip`, the paper's Case III: the least expected cost on a lattice."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import Field

from controller.interface import Options
from controller.model.stage import StageModel, stage_model
from controller.model.uncertainty import forecast_points, sampled_days
from controller.multistage.bounds import DEFAULT_GAP, relative_gap
from controller.multistage.lattice import Lattice, LatticeTrainer
from controller.multistage.program import Cuts, Program
from controller.multistage.stage import Stage
from controller.planning.day_ahead import plan_day
from controller.planning.horizons import Horizon, TrainedHorizon
from controller.planning.training import Terms, certifiable, slack_cost
from controller.planning.worth import stock_worth
from controller.store.files import Arrays, cut_arrays, read_cuts, read_table, require
from controller.store.policy import ScheduledPolicy, TrainingReport
from controller.store.weighting import Weighting
from scenarios.scenario import Scenario
from simulators.signals import Observation

_LARGEST_TREE = 5000
"""In nodes. On a tree of paths up to this size the upper bound is exact; on a larger one it is estimated."""
_ESTIMATING_PATHS = 30
_PASSES_PER_ROUND = 10
_STALL_ROUNDS = 3


class SddipOptions(Options):
    nodes: int = Field(default=10, ge=1, le=1000, description="a whole number from 1 to 1,000")
    samples: int = Field(default=50, ge=2, le=100_000, description="a whole number from 2 to 100,000")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LatticePolicy(ScheduledPolicy):
    method: str = "sddip"
    lattice: Lattice
    cuts: tuple[tuple[Cuts, ...], ...]
    """By period but the last, and node of the next period: the cost-to-go from that node."""
    robust = False

    @property
    def covers(self) -> str:
        nodes = max(map(len, self.lattice.points))
        return f"the mean over the paths of the lattice (nodes in a period: up to {nodes}), and no single day"

    @property
    def fingerprint(self) -> str:
        lattice, cuts = self.lattice, (each for own in self.cuts for each in own)
        arrays = (*lattice.points, *lattice.chances, lattice.units)
        return self._hash(self.schedule.configurations, cuts, *arrays, *self.starts)

    def fits_model(self, model: StageModel) -> bool:
        return super().fits_model(model) and self.lattice.units.shape[1] == len(model.uncertainty(0).centre)

    def horizon(self, model: StageModel) -> Horizon:
        return _LatticeHorizon(model, self)

    @classmethod
    def trained_on(cls, scenario: Scenario) -> dict[str, str]:
        """Unlike an uncertainty set, a lattice depends on how long forecast errors persist."""
        persistence = scenario.settings.uncertainty.persistence
        return super().trained_on(scenario) | {"uncertainty.persistence": repr(persistence)}

    def arrays(self) -> dict[str, Any]:
        lattice = self.lattice
        nodes = {
            "node_counts": [len(points) for points in lattice.points],
            "node_points": np.concatenate(lattice.points),
            "node_chances": np.concatenate([np.zeros(0), *(step.ravel() for step in lattice.chances)]),
            "node_units": lattice.units,
        }
        return super().arrays() | nodes | cut_arrays([cuts for own in self.cuts for cuts in own], len(self.state_names))

    @classmethod
    def read_fields(cls, arrays: Arrays, header: Mapping[str, Any]) -> dict[str, Any]:
        counts = arrays["node_counts"].tolist()
        require(len(counts) == len(arrays["price_per_kwh"]) and counts[0] == min(counts) == 1)
        units, shapes = read_table(arrays, "node_units", len(counts)), list(pairwise(counts))
        points = np.split(read_table(arrays, "node_points", sum(counts), units.shape[1]), np.cumsum(counts)[:-1])
        *steps, rest = np.split(arrays["node_chances"], np.cumsum([now * later for now, later in shapes], dtype=int))
        chances = tuple(map(np.reshape, steps, shapes))
        require(not len(rest) and (units > 0).all())
        require(all(np.allclose(abs(step).sum(axis=1), 1) and step.min() >= 0 for step in chances))
        listed = iter(read_cuts(arrays, sum(counts[1:]), len(header["state_names"])))
        cuts = tuple(tuple(next(listed) for _ in range(count)) for count in counts[1:])
        return super().read_fields(arrays, header) | {"lattice": Lattice(tuple(points), chances, units), "cuts": cuts}


def train(scenario: Scenario, options: SddipOptions, terms: Terms) -> LatticePolicy:
    """Make `planning.training_passes` passes and, if a gap is asked for, more until it is met or they stall."""
    model, random = stage_model(scenario), np.random.default_rng(0)
    day_ahead = plan_day(model, terms.progress)
    lattice = Lattice.fitted(sampled_days(scenario, options.samples, random), options.nodes, random)
    trainer = LatticeTrainer(day_ahead.stages(model), lattice, model.initial_state())
    passes, gaps, stopped_by = scenario.settings.planning.passes(scenario.time.periods), [], ""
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
    none = Cuts.none(len(model.state_names()))
    report = TrainingReport.between(
        lower,
        upper,
        certified=whole and certifiable(model, trainer.stages, [own[0] for own in trainer.cuts] + [none]),
        slack_cost=slack_cost(model, day_ahead.schedule, trainer.stages, path, "on a sampled day"),
        iterations=trainer.passes,
        seconds=terms.seconds,
        stopped_by=stopped_by,
    )
    policy = LatticePolicy(
        digests=LatticePolicy.trained_on(scenario),
        state_names=tuple(model.state_names()),
        **vars(day_ahead),
        lattice=lattice,
        cuts=tuple(map(tuple, trainer.cuts)),
        report=report,
        weighting=Weighting.of(model),
    )
    horizon = _LatticeHorizon(model, policy)
    starts, worth = horizon.warm_starts(model, day_ahead), stock_worth(model, trainer.stages, horizon.posed)
    return replace(policy, starts=starts, stock_worth=worth, report=replace(report, seconds=terms.seconds))


def _reason(gaps: list[float], wanted: float | None) -> str:
    """Return why training stops now, or nothing if it goes on."""
    if gaps[-1] <= (DEFAULT_GAP if wanted is None else wanted) + 1e-9:
        return "gap"
    if wanted is None:
        return "passes"
    return "stall" if min(gaps[-_STALL_ROUNDS:]) > 0.99 * min(gaps[:-_STALL_ROUNDS], default=math.inf) else ""


class _LatticeHorizon(TrainedHorizon):
    """The measured period picks its nearest node, and that gives the chances of the nodes after the window."""

    def __init__(self, model: StageModel, policy: LatticePolicy) -> None:
        super().__init__(model.scenario, policy.starts)
        self._scenario, self._policy = model.scenario, policy
        self._points = [model.uncertainty(period).centre for period in range(model.scenario.time.periods)]

    def program(self, window: Stage, stages: Sequence[Stage], observation: Observation) -> Program:
        self._points[observation.period] = forecast_points(self._scenario, observation.forecast)[0]
        return super().program(window, stages, observation)

    def posed(self, window: Stage, stages: Sequence[Stage], now: int) -> Program:
        """Nodes that cannot be reached stay in, so that the problem has the size of its stored basis."""
        lattice, after = self._policy.lattice, now + len(stages)
        if after == len(lattice.points):
            return Program(window, f"period {now}")
        chances = lattice.chances_from(now, lattice.nearest(now, self._points[now]), after)
        program = Program(window, f"period {now}", len(chances))
        program.weigh(chances)
        for node, cuts in enumerate(self._policy.cuts[after - 1]):
            program.add(cuts, node)
        return program
