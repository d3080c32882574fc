"""Train the cuts of `rddp` by forward and backward passes, with checkpoints from which a training can resume."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from controller.interface import Options
from controller.model.stage import StageModel, stage_model
from controller.multistage.bounds import UpperBound
from controller.multistage.hull import Hull
from controller.multistage.passes import Trainer
from controller.multistage.program import Cuts
from controller.planning.day_ahead import plan_day
from controller.planning.horizons import CutHorizon, Horizon
from controller.planning.training import Terms, seed, slack_cost
from controller.planning.worth import StockWorth, stock_worth
from controller.store.files import DAMAGE, Arrays, cut_arrays, read_arrays, read_cuts, write_arrays
from controller.store.policy import ScheduledPolicy, TrainingReport, read_policy, write_policy
from controller.store.weighting import Weighting
from scenarios.arrays import Floats
from scenarios.scenario import Scenario

_PASSES_PER_CHECKPOINT = 10
_LEAST_PART, _PASSES_PER_PART = 12, 4
"""A part has at least so many periods. A cut moves back by one part in a pass, so many parts need many passes."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CutPolicy(ScheduledPolicy):
    method: str = "rddp"
    cuts: tuple[Cuts, ...]
    """By period: the cost-to-go after it."""

    @property
    def fingerprint(self) -> str:
        return self._hash(self.schedule.configurations, self.cuts, *self.starts)

    def horizon(self, model: StageModel) -> Horizon:
        return CutHorizon(model.scenario, self.cuts, self.starts)

    def arrays(self) -> dict[str, Any]:
        return super().arrays() | cut_arrays(self.cuts, len(self.state_names))

    @classmethod
    def read_fields(cls, arrays: Arrays, header: Mapping[str, Any]) -> dict[str, Any]:
        cuts = read_cuts(arrays, len(arrays["price_per_kwh"]), len(header["state_names"]))
        return super().read_fields(arrays, header) | {"cuts": cuts}


def train(scenario: Scenario, options: Options | None = None, terms: Terms | None = None) -> CutPolicy:
    """Return a policy with its lower bound alone, which is all that a run needs."""
    training = Training(scenario, terms)
    policy = training.run()
    training.checkpoint.discard()
    return policy


class Training:
    """Makes `planning.training_passes` passes. A time limit is checked after each, so at least one is made."""

    def __init__(self, scenario: Scenario, terms: Terms | None = None) -> None:
        self.terms = terms or Terms()
        self.checkpoint, progress = Checkpoint(self.terms.checkpoint), self.terms.progress
        self.model = model = stage_model(scenario)
        periods = range(scenario.time.periods)
        self._passes = scenario.settings.planning.passes(len(periods))
        # What a stock is worth has to travel back through the whole horizon, which only an undivided pass achieves.
        most_parts = 1 if len(model.stocks) else math.ceil(self._passes / _PASSES_PER_PART)
        self.parts = min(len(periods) // _LEAST_PART, most_parts)
        """How many parts of the horizon are trained side by side. The number of cores has no say in that."""
        saved = self.checkpoint.passes()
        if saved:
            progress("Resuming from a checkpoint", 1, 1)
        self._day_ahead = saved[0] if saved else plan_day(model, progress)
        progress("Training cuts", 0, self._passes)
        stages = self._day_ahead.stages(model)
        self.trainer = Trainer(stages, [model.uncertainty(period) for period in periods], model.initial_state())
        if saved:
            self.trainer.restart(saved[0].cuts)
            self.trainer.worst, self.trainer.passes = saved[1], saved[0].report.iterations
        else:
            seed(self.trainer, model, self._day_ahead.schedule)

    def run(self) -> CutPolicy:
        """Make the passes that are left. A training that resumes gives the same policy as one that never stopped."""
        trainer = self.trainer
        while trainer.passes < self._passes and (self.terms.seconds_left > 0 or not trainer.passes):
            # The last pass is in one part, so that all that has been learnt reaches the first period.
            lower_bound = trainer.run_pass(self.parts if trainer.passes + 1 < self._passes else 1)
            if (due := trainer.passes % _PASSES_PER_CHECKPOINT == 0) or trainer.passes in (1, self._passes):
                # The first cuts of a stock are meant for levels that no pass reaches.
                trainer.restart(trainer.busy_cuts() if due and not len(self.model.stocks) else trainer.cuts)
                self.checkpoint.save_passes(self._policy(lower_bound, 0.0, "interrupt"), trainer.worst)
            self.terms.progress("Training cuts", trainer.passes, self._passes)
            self.terms.log(trainer.passes, lower_bound, None)
        stopped_by = "passes" if trainer.passes == self._passes else "time"
        schedule = self._day_ahead.schedule
        penalties = slack_cost(self.model, schedule, trainer.stages, trainer.worst_path(), "in its worst case")
        starts = CutHorizon(self.model.scenario, trainer.cuts).warm_starts(self.model, self._day_ahead)
        worth = self.stock_worth()
        return replace(self._policy(trainer.lower_bound(), penalties, stopped_by), starts=starts, stock_worth=worth)

    def stock_worth(self) -> StockWorth | None:
        """Return what the stocks are worth by the present cuts."""
        return stock_worth(self.model, self.trainer.stages, CutHorizon(self.model.scenario, self.trainer.cuts).posed)

    def _policy(self, lower_bound: float, slack_cost: float, stopped_by: str) -> CutPolicy:
        return CutPolicy(
            digests=CutPolicy.trained_on(self.model.scenario),
            state_names=tuple(self.model.state_names()),
            schedule=self._day_ahead.schedule,
            price_per_kwh=self._day_ahead.price_per_kwh,
            cuts=tuple(self.trainer.cuts),
            weighting=Weighting.of(self.model),
            report=TrainingReport(
                lower_bound=lower_bound,
                slack_cost=slack_cost,
                iterations=self.trainer.passes,
                seconds=self.terms.seconds,
                stopped_by=stopped_by,
            ),
        )


class Checkpoint:
    """The files from which a training resumes. One that cannot be read or written counts as none.

    They lie in the cache under the fingerprint of the planners' source, so only the code that wrote them reads them.
    """

    def __init__(self, stem: Path | None) -> None:
        self._stem = stem

    def save_passes(self, policy: CutPolicy, worst: list[Floats]) -> None:
        if self._stem:
            with contextlib.suppress(OSError):
                self._stem.parent.mkdir(parents=True, exist_ok=True)
                write_policy(policy, self._path("cuts"))
                self._write("worst", worst=np.array(worst), fingerprint=np.array(policy.fingerprint))

    def passes(self) -> tuple[CutPolicy, list[Floats]] | None:
        """Return the policy so far, and the worst point found for each period."""
        if arrays := self._read("worst"):
            with contextlib.suppress(ValueError):
                policy = read_policy(self._path("cuts"), lambda _: CutPolicy)
                if isinstance(policy, CutPolicy) and policy.fingerprint == str(arrays["fingerprint"]):
                    return policy, list(arrays["worst"])
        return None

    def save_bound(self, upper: UpperBound) -> None:
        if self._stem:
            with contextlib.suppress(OSError):
                self._write(
                    "bound",
                    value=np.array(upper.value),
                    counts=np.array([len(hull.values) for hull in upper.hulls]),
                    points=np.concatenate([hull.points for hull in upper.hulls]),
                    values=np.concatenate([hull.values for hull in upper.hulls]),
                    faced=np.array([(t, vertex) for t, each in enumerate(upper.faced) for vertex in each], np.intp),
                )

    def restore_bound(self, upper: UpperBound) -> None:
        if arrays := self._read("bound"):
            ends, faced = np.cumsum(arrays["counts"])[:-1], arrays["faced"].reshape(-1, 2)
            upper.value = float(arrays["value"])
            upper.hulls = list(map(Hull, np.split(arrays["points"], ends), np.split(arrays["values"], ends)))
            upper.faced = [faced[faced[:, 0] == t, 1].tolist() for t in range(len(upper.hulls))]

    def discard(self) -> None:
        for part in ("worst", "cuts", "bound") if self._stem else ():
            with contextlib.suppress(OSError):
                self._path(part).unlink()

    def _path(self, part: str) -> Path:
        return Path(f"{self._stem}.{part}.checkpoint")

    def _write(self, part: str, **arrays: np.ndarray) -> None:
        write_arrays(self._path(part), arrays)

    def _read(self, part: str) -> dict[str, np.ndarray]:
        if self._stem:
            with contextlib.suppress(OSError, *DAMAGE):
                return read_arrays(self._path(part))
        return {}
