"""After training: an upper bound on the planned topologies, and a lower bound over all topologies."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from controller.interface import Options
from controller.methods.rddp.training import CutPolicy, Training
from controller.model.parts import StateKind
from controller.multistage.bounds import DEFAULT_GAP, UpperBound, near_and_far, relative_gap, undominated
from controller.multistage.elimination import remaining
from controller.multistage.hull import RHO, LipschitzBounds
from controller.multistage.paths import PathSearch
from controller.multistage.program import Cuts
from controller.multistage.stage import WINDOW, too_long
from controller.planning.training import Terms, certifiable
from controller.store.policy import TrainingReport, write_policy
from scenarios.arrays import Floats
from scenarios.errors import warn
from scenarios.scenario import Scenario

DEFAULT_SWEEP = 100_000_000
"""The solves of one sweep over all vertices, times a stage's columns. Above it an upper bound must be asked for."""
DEFAULT_DAY = 300_000
"""The same for the columns of the stages that a tube solves as one program."""
_MOST_AS_ONE = 30_000
"""Without stocks, a tube of more columns than this in all stages is found in windows."""
_DEFAULT_TUBES = 3
_WORTH_MENDING = 0.1
"""Mending is repeated while it gains this share of the gap."""
_DEFAULT_SOLVES = 10_000
_PASSES_BESIDE_A_TUBE = 8
_STALL_SOLVES = 20_000
_STALL_ROUNDS = 3, 100
"""The gap has stalled if it shrinks by less than 1% over the solves above, but within this range of rounds."""


def train_with_bounds(scenario: Scenario, options: Options, terms: Terms) -> CutPolicy:
    """Train a policy, and then bound its problem from above. The checkpoints are kept if work is left to do."""
    training = Training(scenario, terms)
    policy = training.run()
    if terms.out:
        write_policy(policy, terms.out)
    if policy.report.stopped_by == "passes":
        policy = BoundSearch(training, terms.gap, terms.proven_slopes).run(policy)
    if policy.report.stopped_by not in ("time", "interrupt"):
        training.checkpoint.discard()
    return policy


@dataclass
class BoundSearch:
    """Closes the gap after a training's passes.

    Without a `gap` the work is limited by counts, and the cuts stay those that a run would train.
    """

    training: Training
    gap: float | None = None
    proven: bool = True

    def run(self, policy: CutPolicy) -> CutPolicy:
        """Return the policy with its bounds. Ctrl-C stops with those that are known."""
        training, trainer = self.training, self.training.trainer
        self._upper, self._lower = self._upper_bound(), policy.report.lower_bound
        self._everywhere: float | None = None
        self._rounds = 0
        self._path: PathSearch | None = None
        self._mended_at = math.inf
        if self.proven:
            training.checkpoint.restore_bound(self._upper)
        try:
            stopped_by = self._close(policy)
        except KeyboardInterrupt:
            stopped_by = "interrupt"
        upper = self._upper.value if math.isfinite(self._upper.value) else None
        report = TrainingReport.between(
            self._lower,
            upper,
            slack_cost=policy.report.slack_cost,
            certified=self.proven and upper is not None and certifiable(training.model, trainer.stages, trainer.cuts),
            lower_bound_all_topologies=self._everywhere,
            iterations=policy.report.iterations + self._rounds,
            seconds=training.terms.seconds,
            stopped_by=stopped_by,
        )
        if self.gap is None:
            return replace(policy, report=report)
        return replace(policy, report=report, cuts=tuple(trainer.cuts), stock_worth=training.stock_worth())

    def _close(self, policy: CutPolicy) -> str:
        """Make rounds of tubes, then of forks and then of hulls, and return why they stopped."""
        training, upper = self.training, self._upper
        stages, columns = len(training.trainer.stages), len(remaining(training.trainer.stages[0]))
        large = upper.solves_per_sweep * columns > DEFAULT_SWEEP or upper.window * columns > DEFAULT_DAY
        if self.gap is None and large:
            warn(
                f"no upper bound is sought, since for {stages} stages of {columns:,} variables and "
                f"{upper.solves_per_sweep:,} vertices it takes far longer than the training; ask for one with --gap"
            )
            return "passes"
        tubes_left, gaps = math.inf if self.gap is not None else _DEFAULT_TUBES, []
        forking = self.gap is not None
        patience = int(np.clip(_STALL_SOLVES // upper.solves_per_sweep, *_STALL_ROUNDS))
        while (gap := relative_gap(self._lower, upper.value)) > (DEFAULT_GAP if self.gap is None else self.gap) + 1e-9:
            if training.terms.seconds_left <= 0:
                return "time"
            training.terms.progress("Proving an upper bound", self._rounds, self._rounds + 1)
            if tubes_left:
                tubes_left = tubes_left - 1 if self._tube(policy) else 0
            elif forking:
                forking = self._fork()
            else:
                gaps.append(gap)
                if self.gap is None and 2 * len(gaps) * upper.solves_per_sweep > _DEFAULT_SOLVES:
                    return "passes"
                if len(gaps) > patience and gap > 0.99 * gaps[-1 - patience]:
                    return "stall"
                self._lower = max(self._lower, upper.hull_round(training.trainer))
            self._rounds += 1
            if self.proven:
                training.checkpoint.save_bound(upper)
            known = upper.value if math.isfinite(upper.value) else None
            training.terms.log(policy.report.iterations + self._rounds, self._lower, known)
        if self._everywhere is None:
            self._everywhere = self._over_all_topologies(policy)
        training.terms.progress("Proving an upper bound", 1, 1)
        return "gap"

    def _tube(self, policy: CutPolicy) -> bool:
        """Make a round, and return whether another may gain. One in windows is also mended beside the dearest path."""
        training, upper = self.training, self._upper
        faced = [vertices[own] for vertices, own in zip(upper.vertices, upper.faced, strict=True)]
        if upper.tube_round(
            training.trainer.cuts, training.terms.seconds_left, partial(self._raise_lower, policy, faced)
        ):
            return True
        gained, self._mended_at = self._mended_at - upper.value, upper.value
        if self._path and upper.window < len(faced) and gained > _WORTH_MENDING * (upper.value - self._lower):
            upper.mend_above(self._path.costs)
            return True
        return False

    def _raise_lower(self, policy: CutPolicy, faced: list[Floats]) -> None:
        """Make more passes, and search for a dearer path from theirs and among the vertices that trouble the tube."""
        training, trainer = self.training, self.training.trainer
        for _ in range(_PASSES_BESIDE_A_TUBE):
            if training.terms.seconds_left > 0:
                self._lower = max(self._lower, trainer.run_pass())
        if not len(training.model.stocks) and training.terms.seconds_left > 0:
            if self._path:
                self._path.climb_from(trainer.worst)
            else:
                self._path = PathSearch(trainer.stages, trainer.sets, training.model.initial_state(), trainer.worst)
            self._path.try_points(faced)
            trainer.add_tangents(self._path.tangents)
            trainer.worst = list(self._path.points)
            self._lower = max(self._lower, trainer.lower_bound())
        if self._everywhere is None:
            self._everywhere = self._over_all_topologies(policy)

    def _fork(self) -> bool:
        """The last axis but one is that of the EVs, which add up in the stations' queues."""
        return bool(self._path and self._upper.fork_round(self._path.costs, -2, self.training.terms.seconds_left))

    def _upper_bound(self) -> UpperBound:
        training = self.training
        model, stages, sets = training.model, training.trainer.stages, training.trainer.sets
        # The last axis is that of other vehicles, of which more never cost less.
        vertices = [sets[0].centre[None, :], *(undominated(each.vertices(), -1) for each in sets[1:])]
        slopes = [model.lipschitz_bounds(periods_left) for periods_left in reversed(range(len(stages)))]
        if not self.proven:
            slopes = list(map(_guessed, slopes, training.trainer.cuts))
        # Stocks tie all periods together, so that windows lose more.
        size = len(stages), len(remaining(stages[0]))
        in_windows = too_long(*size) if len(model.stocks) else math.prod(size) > _MOST_AS_ONE
        ramps = model.state_entries(StateKind.RAMP)
        upper = UpperBound(stages, vertices, slopes, model.initial_state(), ramps, WINDOW if in_windows else None)
        upper.faced = list(map(self._first_faced, vertices, training.trainer.worst))
        return upper

    def _first_faced(self, vertices: Floats, worst: Floats) -> list[int]:
        """Return the vertices for a stage of the first tube: the worst found, the most trips and the fewest EVs.

        A tube that is not planned for the last two cannot be followed when they come, and its round is wasted.
        """
        share = self.training.model.scenario.v2g_share
        trips, evs = vertices[:, -2:] @ [share, 1 - share], vertices[:, -2]
        most, fewest = np.flatnonzero(np.isclose(trips, trips.max())), np.flatnonzero(np.isclose(evs, evs.min()))
        chosen = (most[near_and_far(vertices[most], worst)[0]], fewest[near_and_far(vertices[fewest], worst)[-1]])
        return sorted({near_and_far(vertices, worst)[0], *map(int, chosen)})

    def _over_all_topologies(self, policy: CutPolicy) -> float:
        """Return the cost of the worst path with foresight and switching relaxed. No policy's worst case is less."""
        return policy.cost_over_all_topologies(self.training.model, np.array(self.training.trainer.worst))


def _guessed(proven: LipschitzBounds, cuts: Cuts) -> LipschitzBounds:
    """(50): return a multiple of the steepest slopes that the cuts have shown, where that is less than is proven."""
    up, down = (RHO * (sign * cuts.slopes).max(axis=0, initial=0) for sign in (1, -1))
    return LipschitzBounds(np.minimum(proven.up, up), np.minimum(proven.down, down))
