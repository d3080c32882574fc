"""What the trainings of all methods share: their terms, and the account of the limits that a plan cannot keep."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from controller.interface import Log, Progress, silent
from controller.model.stage import StageModel
from controller.multistage.passes import Trainer
from controller.multistage.stage import Stage, Vector
from controller.planning.topology.schedule import Schedule
from scenarios.errors import warn


@dataclass(frozen=True)
class Terms:
    """What a training is asked for, and where it reports. Its clock starts when the terms are made."""

    progress: Progress = silent
    log: Log = lambda *_: None
    gap: float | None = None
    """The share by which the bounds may differ at the end."""
    time_limit_seconds: float | None = None
    proven_slopes: bool = True
    """Whether the upper bound must rest on proven Lipschitz bounds."""
    checkpoint: Path | None = None
    """The stem of the files from which a stopped training can resume."""
    out: Path | None = None
    """Where to write a policy that can be used before its training ends."""
    _started: float = field(default_factory=time.perf_counter, init=False)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return math.inf if self.time_limit_seconds is None else self.time_limit_seconds - self.seconds


def seed(trainer: Trainer, model: StageModel, schedule: Schedule) -> None:
    """Give a training its first cuts."""
    if schedule.stock_prices is None:
        trainer.seed()
    else:
        trainer.seed_stocks(model.stocks, model.weights[:, None] * schedule.stock_prices)


def slack_cost(model: StageModel, stages: Sequence[Stage], path: Sequence[Vector], when: str) -> float:
    """Return the cost of the slacks along a path, and warn of the dearest, since a penalty is no real cost."""
    slacks = model.slacks
    used = np.array([values[slacks] for values in path])
    costs = np.where(used > 1e-4, used, 0) * [stage.cost[slacks] for stage in stages]
    if costs.any():
        period, slack = np.unravel_index(costs.argmax(), costs.shape)
        warn(
            f"{when} the plan cannot keep {model.slack_names()[slack]} in period {period}; "
            f"the lower bound includes penalties for that, of about {costs.sum():,.0f} $ in all"
        )
    return float(costs.sum())
