"""Train a policy for a scenario."""

import time

from controller.model.stage_model import StageModel
from controller.multistage.passes import Trainer
from controller.progress import Progress, silent
from controller.rddp.policy import Policy, TrainingReport, trained_on
from controller.rddp.prices import station_prices
from controller.rddp.schedule import choose_schedule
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
    seconds = time.perf_counter() - started
    return Policy(
        digests=trained_on(scenario),
        state_names=tuple(model.state_names()),
        schedule=schedule,
        price_per_kwh=prices,
        cuts=tuple(trainer.cuts),
        report=TrainingReport(
            lower_bound=lower_bound, iterations=trainer.passes, seconds=seconds, stopped_by=stopped_by
        ),
    )
