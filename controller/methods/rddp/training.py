"""Train a policy for a scenario.

It lies in the cache under the fingerprint of the planner's code, so only the release that wrote it ever reads it.
"""

import contextlib
import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.interface import Log, Progress, silent
from controller.model.power import SLACKS
from controller.model.stage import StageModel
from controller.multistage.bounds import UpperBound
from controller.multistage.hull import Hull
from controller.multistage.passes import Trainer
from controller.multistage.stage import Stage, Vector
from controller.planning.day_ahead import plan_day
from controller.planning.lookahead import CutHorizon
from controller.store.files import DAMAGE, read_arrays, read_policy, write_arrays, write_policy
from controller.store.policy import Policy, TrainingReport, trained_on
from scenarios.arrays import Floats
from scenarios.errors import InputWarning
from scenarios.scenario import Scenario


class Checkpoint:
    """Losing one costs only time, so a checkpoint that cannot be read or written counts as none."""

    def __init__(self, stem: Path | None) -> None:
        self._stem = stem

    def save_passes(self, policy: Policy, worst: list[Floats]) -> None:
        if self._stem:
            with contextlib.suppress(OSError):
                self._stem.parent.mkdir(parents=True, exist_ok=True)
                write_policy(policy, self._path("cuts"))
                self._write("worst", worst=np.array(worst), fingerprint=np.array(policy.fingerprint))

    def passes(self) -> tuple[Policy, list[Floats]] | None:
        """Return the policy so far, and the worst point found for each period."""
        if arrays := self._read("worst"):
            with contextlib.suppress(ValueError):
                policy = read_policy(self._path("cuts"))
                if policy.fingerprint == str(arrays["fingerprint"]):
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


SEEDINGS = 2
_PASSES_PER_CHECKPOINT = 10


def train(scenario: Scenario, time_limit_seconds: float | None = None, progress: Progress = silent) -> Policy:
    """Return a policy and its lower bound, with no checkpoints."""
    return Training(scenario, time_limit_seconds, progress).run()


class Training:
    """Makes `planning.training_passes` passes. A time limit is checked after each, so at least one is made."""

    def __init__(
        self,
        scenario: Scenario,
        time_limit_seconds: float | None = None,
        progress: Progress = silent,
        log: Log = lambda *_: None,
        checkpoint_stem: Path | None = None,
    ) -> None:
        self._started = time.perf_counter()
        self._limit = math.inf if time_limit_seconds is None else time_limit_seconds
        self.progress = progress
        self.log = log
        self.checkpoint = Checkpoint(checkpoint_stem)
        self.model = model = StageModel(scenario)
        self._passes, periods = scenario.settings.planning.training_passes, range(scenario.time.periods)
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
            self.trainer.seed(SEEDINGS)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return self._limit - self.seconds

    def run(self) -> Policy:
        """A training that resumes gives the very policy of one that was never stopped."""
        trainer = self.trainer
        while trainer.passes < self._passes and (self.seconds_left > 0 or not trainer.passes):
            lower_bound = trainer.run_pass()
            if trainer.passes in (1, self._passes) or trainer.passes % _PASSES_PER_CHECKPOINT == 0:
                self.checkpoint.save_passes(self._policy(lower_bound, 0.0, "interrupt"), trainer.worst)
                trainer.restart(trainer.cuts)
            self.progress("Training cuts", trainer.passes, self._passes)
            self.log(trainer.passes, lower_bound, None)
        return self.policy("passes" if trainer.passes == self._passes else "time")

    def policy(self, stopped_by: str) -> Policy:
        """Return the policy as it stands."""
        penalties = slack_cost(self.model, self.trainer.stages, self.trainer.worst_path(), "in its worst case")
        starts = CutHorizon(self.model.scenario, self.trainer.cuts).warm_starts(self.model, self.trainer.stages)
        return replace(self._policy(self.trainer.lower_bound(), penalties, stopped_by), starts=starts)

    def _policy(self, lower_bound: float, slack_cost: float, stopped_by: str) -> Policy:
        return Policy(
            digests=trained_on(self.model.scenario),
            state_names=tuple(self.model.state_names()),
            schedule=self._day_ahead.schedule,
            price_per_kwh=self._day_ahead.price_per_kwh,
            cuts=tuple(self.trainer.cuts),
            report=TrainingReport(
                lower_bound=lower_bound,
                slack_cost=slack_cost,
                iterations=self.trainer.passes,
                seconds=self.seconds,
                stopped_by=stopped_by,
            ),
        )


def slack_cost(model: StageModel, stages: Sequence[Stage], path: Sequence[Vector], when: str) -> float:
    """Return the cost of the slacks along a path, and warn of the dearest: such dollars are no one's real cost."""
    scenario, slacks = model.scenario, model.named(*SLACKS)
    used = np.array([values[slacks] for values in path])
    costs = np.where(used > 1e-4, used, 0) * stages[0].cost[slacks]
    if costs.any():
        limits = [f"the ramp or minimum of generator {each.name}" for each in scenario.settings.generators]
        for kind in ("active", "reactive", "reactive"):
            limits += [f"the balance of {kind} power at bus {bus.id}" for bus in scenario.feeder.buses]
        period, slack = np.unravel_index(costs.argmax(), costs.shape)
        message = (
            f"{when} the plan cannot keep {limits[slack]} in period {period}; "
            f"the lower bound includes penalties for that, of about {costs.sum():,.0f} $ in all"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return float(costs.sum())
