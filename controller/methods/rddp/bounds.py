"""After training: an upper bound on the planned topologies, and a lower bound over all topologies."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from controller.methods.rddp.training import Training
from controller.model.states import proven_slopes
from controller.multistage.bounds import DEFAULT_GAP, UpperBound, near_and_far, relative_gap, undominated
from controller.multistage.hull import RHO, LipschitzBounds
from controller.store.policy import Policy, TrainingReport
from scenarios.arrays import Floats
from scenarios.errors import InputWarning

_DEFAULT_TUBES = 2
_DEFAULT_SOLVES = 10_000
DEFAULT_SWEEP = 100_000_000
"""The solves of one sweep over all vertices, times a stage's columns. Above it an upper bound must be asked for."""
DEFAULT_DAY = 300_000
"""The same for the columns of all stages, which a tube solves as one program."""
_PASSES_BESIDE_A_TUBE = 10
_STALL_SOLVES = 20_000
_STALL_ROUNDS = 3, 100


@dataclass
class Bounding:
    """Without a `gap` the work is limited by counts, and the policy stays the one that a run would train."""

    training: Training
    gap: float | None = None
    proven: bool = True

    def run(self, policy: Policy) -> Policy:
        """Return the policy with its bounds. Ctrl-C stops with those that are known."""
        training, trainer = self.training, self.training.trainer
        self._upper, self._lower = self._upper_bound(), policy.report.lower_bound
        self._everywhere: float | None = None
        self._rounds = 0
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
            certified=self.proven and upper is not None,
            lower_bound_all_topologies=self._everywhere,
            iterations=policy.report.iterations + self._rounds,
            seconds=training.seconds,
            stopped_by=stopped_by,
        )
        return replace(policy, report=report, cuts=policy.cuts if self.gap is None else tuple(trainer.cuts))

    def _close(self, policy: Policy) -> str:
        training, upper = self.training, self._upper
        stages, columns = len(training.trainer.stages), len(training.trainer.stages[0].cost)
        if self.gap is None and (upper.solves_per_sweep * columns > DEFAULT_SWEEP or stages * columns > DEFAULT_DAY):
            message = (
                f"no upper bound is sought, since for {stages} stages of {columns:,} variables and "
                f"{upper.solves_per_sweep:,} vertices it takes far longer than the training; ask for one with --gap"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
            return "passes"
        tubes_left, gaps = math.inf if self.gap is not None else _DEFAULT_TUBES, []
        patience = int(np.clip(_STALL_SOLVES // upper.solves_per_sweep, *_STALL_ROUNDS))
        while (gap := relative_gap(self._lower, upper.value)) > (DEFAULT_GAP if self.gap is None else self.gap) + 1e-9:
            if training.seconds_left <= 0:
                return "time"
            training.progress("Proving an upper bound", self._rounds, self._rounds + 1)
            if tubes_left:
                more = upper.tube_round(training.seconds_left, lambda: self._raise_lower(policy))
                tubes_left = tubes_left - 1 if more else 0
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
            training.log(policy.report.iterations + self._rounds, self._lower, known)
        if self._everywhere is None:
            self._everywhere = self._over_all_topologies(policy)
        training.progress("Proving an upper bound", 1, 1)
        return "gap"

    def _raise_lower(self, policy: Policy) -> None:
        trainer = self.training.trainer
        if self._everywhere is None:
            self._everywhere = self._over_all_topologies(policy)
        trainer.seed(1)
        for _ in range(_PASSES_BESIDE_A_TUBE):
            if self.training.seconds_left > 0:
                self._lower = max(self._lower, trainer.run_pass())

    def _upper_bound(self) -> UpperBound:
        training = self.training
        model, stages, sets = training.model, training.trainer.stages, training.trainer.sets
        # The last axis is that of other vehicles, of which more never cost less.
        vertices = [sets[0].centre[None, :], *(undominated(each.vertices(), -1) for each in sets[1:])]
        slopes = [proven_slopes(model, stage, len(stages) - 1 - t) for t, stage in enumerate(stages)]
        if not self.proven:
            slopes = [
                LipschitzBounds(
                    *(np.minimum(limit, RHO * (sign * cuts.slopes).max(axis=0, initial=0)) for limit, sign in both)
                )
                for each, cuts in zip(slopes, training.trainer.cuts, strict=True)
                for both in [((each.up, 1), (each.down, -1))]
            ]
        generators = np.arange(len(model.scenario.settings.generators))
        upper = UpperBound(stages, vertices, slopes, model.initial_state(), generators)
        upper.faced = list(map(self._first_faced, vertices, training.trainer.worst))
        return upper

    def _first_faced(self, vertices: Floats, worst: Floats) -> list[int]:
        """A tube that misses the most vehicles or the fewest EVs cannot be reached there, and its round is wasted."""
        share = self.training.model.scenario.v2g_share
        trips, evs = vertices[:, -2:] @ [share, 1 - share], vertices[:, -2]
        most, fewest = np.flatnonzero(np.isclose(trips, trips.max())), np.flatnonzero(np.isclose(evs, evs.min()))
        chosen = (most[near_and_far(vertices[most], worst)[0]], fewest[near_and_far(vertices[fewest], worst)[-1]])
        return sorted({near_and_far(vertices, worst)[0], *map(int, chosen)})

    def _over_all_topologies(self, policy: Policy) -> float:
        """Along one path, with foresight and switches that may be part closed, no policy's worst case costs less."""
        return policy.cost_over_all_topologies(self.training.model, np.array(self.training.trainer.worst))
