"""What the trainings of all methods share: their terms, and the account of the limits that a plan cannot keep."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from controller.interface import Log, Progress, silent
from controller.model.parts import NEGLIGIBLE
from controller.model.stage import StageModel
from controller.multistage.passes import Trainer
from controller.multistage.program import Cuts
from controller.multistage.stage import Stage, Vector
from controller.planning.cycling import cycling_gain
from controller.planning.topology.schedule import Schedule
from scenarios.errors import warn

_OF_THE_CUTS = 0.001
"""With stocks, slacks of less than this share of a path's cost are put down to gaps in the cuts."""
_NOTICEABLE = 0.5
"""In $. Bounds are shown in whole dollars."""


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
        # Where saving and spending tie, a run may save. These cuts tell it when there is too little time left to spend.
        for number in range(len(trainer.stages) - 1, 0, -1):
            trainer.cut(number, model.initial_state())


def certifiable(model: StageModel, stages: Sequence[Stage], cuts: Sequence[Cuts]) -> bool:
    """Return whether an upper bound on the LP may stand for batteries that go one way at a time, and warn if not."""
    if not model.scenario.settings.batteries or (gain := cycling_gain(model, stages, cuts)) < _NOTICEABLE:
        return True
    warn(
        "the plan gains by charging and discharging a battery at once, to burn power that it cannot curtail. A run "
        f"does not, which costs about {gain:,.0f} $ more on some days, so the upper bound is not certified"
    )
    return False


def slack_cost(
    model: StageModel, schedule: Schedule, stages: Sequence[Stage], path: Sequence[Vector], when: str
) -> float:
    """Return the cost of the slacks along a path. Warn of them and of `cycling_costs`, since neither is a real cost."""
    _warn_of_cycling_costs(model, schedule, path, when)
    slacks = model.slacks
    used = np.array([values[slacks] for values in path])
    costs = np.where(used > 1e-4, used, 0) * [stage.cost[slacks] for stage in stages]
    if len(model.stocks) and costs.sum() < _OF_THE_CUTS * abs(sum(map(np.dot, (each.cost for each in stages), path))):
        return 0.0
    if costs.any():
        period, slack = np.unravel_index(costs.argmax(), costs.shape)
        warn(
            f"{when} the plan cannot keep {model.slack_names()[slack]} in period {period}; "
            f"the lower bound includes penalties for that, of about {costs.sum():,.0f} $ in all"
        )
    return float(costs.sum())


def _warn_of_cycling_costs(model: StageModel, schedule: Schedule, path: Sequence[Vector], when: str) -> None:
    """They raise the cost of a plan that pays them, and of one that curtails what a battery's losses could take."""
    if schedule.cycling_costs is None or not schedule.cycling_costs.any():
        return
    paid = schedule.paid_for_cycling(model, path)
    curtailed_kw = model.weights @ [values[model.columns["curtailed_kw"]].sum() for values in path]
    if paid >= _NOTICEABLE or curtailed_kw > NEGLIGIBLE:
        warn(
            "the bounds include a price that keeps batteries from burning a surplus in their losses, so the lower "
            f"bound may lie above the true cost; {when} the plan pays about {paid:,.0f} $ of it"
        )
