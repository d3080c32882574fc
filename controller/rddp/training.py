"""Train a policy for a scenario."""

import time
import warnings
from collections.abc import Sequence

import numpy as np

from controller.model.power import SLACKS
from controller.model.stage_model import StageModel
from controller.multistage.passes import Trainer
from controller.multistage.stage import Stage, Vector
from controller.progress import Progress, silent
from controller.rddp.policy import Policy, TrainingReport, trained_on
from controller.rddp.prices import station_prices
from controller.rddp.schedule import choose_schedule
from scenarios.errors import InputWarning
from scenarios.scenario import Scenario

_SEEDINGS = 2


def train(scenario: Scenario, time_limit_seconds: float | None = None, progress: Progress = silent) -> Policy:
    """Run `planning.training_passes` passes. A time limit is checked after each, so at least one is made."""
    started = time.perf_counter()
    model, periods = StageModel(scenario), range(scenario.time.periods)
    schedule = choose_schedule(model, progress)
    passes = scenario.settings.planning.training_passes
    progress("Training cuts", 0, passes)
    prices = station_prices(scenario, schedule)
    stages = [schedule.stage(model, period, prices[period]) for period in periods]
    trainer = Trainer(stages, [model.uncertainty(period) for period in periods], model.initial_state())
    trainer.seed(_SEEDINGS)
    lower_bound, stopped_by = trainer.run_pass(), "passes"
    while trainer.passes < passes:
        progress("Training cuts", trainer.passes, passes)
        if time_limit_seconds is not None and time.perf_counter() - started >= time_limit_seconds:
            stopped_by = "time"
            break
        lower_bound = trainer.run_pass()
    progress("Training cuts", trainer.passes, passes)
    slack_cost = _slack_cost(model, stages, trainer.worst_path())
    seconds = time.perf_counter() - started
    return Policy(
        digests=trained_on(scenario),
        state_names=tuple(model.state_names()),
        schedule=schedule,
        price_per_kwh=prices,
        cuts=tuple(trainer.cuts),
        report=TrainingReport(
            lower_bound=lower_bound,
            slack_cost=slack_cost,
            iterations=trainer.passes,
            seconds=seconds,
            stopped_by=stopped_by,
        ),
    )


def _slack_cost(model: StageModel, stages: Sequence[Stage], path: Sequence[Vector]) -> float:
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
            f"in its worst case the plan cannot keep {limits[slack]} in period {period}; "
            f"the lower bound includes penalties for that, of about {costs.sum():,.0f} $ in all"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return float(costs.sum())
