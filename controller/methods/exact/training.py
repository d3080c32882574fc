"""Train a policy over all topologies."""

import math
from dataclasses import replace

import numpy as np

from controller.interface import Options, Progress
from controller.methods.exact.policy import SwitchingPolicy
from controller.methods.exact.stages import SwitchingStages
from controller.model.stage import StageModel, stage_model
from controller.multistage.bounds import DEFAULT_GAP, relative_gap
from controller.multistage.integer_passes import IntegerTrainer
from controller.multistage.uncertainty import BudgetSet, TooManyVerticesError
from controller.planning.day_ahead import station_prices
from controller.planning.topology.schedule import choose_schedule
from controller.planning.training import Terms
from controller.store.policy import TrainingReport
from scenarios.arrays import Floats
from scenarios.devices import KINDS
from scenarios.devices.generators import GENERATORS
from scenarios.devices.loads import LOADS
from scenarios.devices.renewables import RENEWABLES
from scenarios.devices.stations import STATIONS
from scenarios.errors import bad_input
from scenarios.scenario import Scenario

_EXACT, _RELAXED = "rddp-exact", "rddp-relaxed"
_KINDS_OF_THE_PAPER = (GENERATORS, RENEWABLES, STATIONS, LOADS)
_ITERATIONS = 100
_MILPS = {_EXACT: 20, _RELAXED: 3}
"""How many MILPs each period of an iteration solves."""
_VERTEX_SECONDS = 0.01
_MOST_COUNTED = 10_000
_MOST_HOURS = 2.0
_TASK = "Closing the gap"


def train(scenario: Scenario, options: Options, terms: Terms, method: str = _EXACT) -> SwitchingPolicy:
    """Iterate until the gap is reached, nothing more is gained, time is up or Ctrl-C is pressed.

    The time limit is checked after each iteration, so at least one is made. Raises `InputError` for a case that is too
    large, or that has announced events or kinds of device that the paper lacks.
    """
    _check_devices(scenario, method)
    if (scenario := scenario.foreseen()).events or scenario.random_events:
        cause = f"{method} cannot plan for events that are announced beforehand, or drawn at random"
        raise bad_input("", "--method", cause, "Use --method rddp, or give the events one time and announced = false.")
    progress, gap = terms.progress, DEFAULT_GAP if terms.gap is None else terms.gap
    switching, periods = SwitchingStages(scenario), range(scenario.time.periods)
    model, digests = switching.model, SwitchingPolicy.trained_on(scenario)
    _check_size(model, method)
    prices = _prices(scenario, progress)
    stages = [switching.stage(period, prices[period]) for period in periods]
    sets, slopes = [model.uncertainty(period) for period in periods], switching.lipschitz_bounds()
    trainer = IntegerTrainer(stages, sets, switching.initial_state(), slopes, lagrangian=method == _EXACT, gap=gap)
    slacks, policy = model.slacks, None
    try:
        while not (policy and policy.report.stopped_by):
            progress(_TASK, _percent(policy.report.gap if policy else None, gap), 100)
            trainer.run_pass()
            used = np.array([visit.values[slacks] for visit in trainer.path])
            slack_cost = float((np.where(used > 1e-4, used, 0) @ stages[0].cost[slacks]).sum())
            iteration = policy.report.iterations + 1 if policy else 1
            report = _report(trainer, slack_cost, iteration, terms.seconds)
            policy = SwitchingPolicy(
                method=method,
                digests=digests,
                state_names=tuple(switching.state_names()),
                depth=trainer.digits.depth if trainer.digits else None,
                price_per_kwh=prices,
                cuts=tuple(trainer.cuts),
                report=replace(report, stopped_by=_reason(report, trainer.stalled, gap, terms.time_limit_seconds)),
            )
            terms.log(iteration, report.lower_bound, report.upper_bound)
    except KeyboardInterrupt:
        if policy is None:
            raise
        policy = replace(policy, report=replace(policy.report, seconds=terms.seconds, stopped_by="interrupt"))
    progress(_TASK, 100, 100)
    return policy


def train_relaxed(scenario: Scenario, options: Options, terms: Terms) -> SwitchingPolicy:
    return train(scenario, options, terms, _RELAXED)


def _check_devices(scenario: Scenario, method: str) -> None:
    others = [
        f"{kind.table} ({', '.join(each.name for each in scenario.devices(kind))})"
        for kind in KINDS
        if kind not in _KINDS_OF_THE_PAPER and scenario.devices(kind)
    ]
    if tanks := [each.name for each in scenario.settings.generators if each.fuel_l is not None]:
        others.append(f"fuel tanks ({', '.join(tanks)})")
    if others:
        cause = f"{method} cannot plan for {' or '.join(others)}"
        raise bad_input("", "--method", cause, "Use --method rddp, or take them out of the scenario.")


def _check_size(model: StageModel, method: str) -> None:
    """Raise `InputError` with an estimate of the time. It is an order of magnitude only."""
    periods, binaries = model.scenario.time.periods, len(model.named("closed", "energised", "root", "running"))
    # A feeder of 33 buses has about 110 binaries and takes 0.6 s, and no MILP takes much less than 15 ms.
    milp_seconds = max(0.015, 0.6 * (binaries / 110) ** 2)
    vertices = max((_vertices(model.uncertainty(period)) for period in range(1, periods)), default=1)
    hours = _ITERATIONS * periods * (_MILPS[method] * milp_seconds + vertices * _VERTEX_SECONDS) / 3600
    if hours > _MOST_HOURS:
        cause = (
            f"this case is too large for {method}: {periods} periods, each with {binaries} binary decisions and about "
            f"{vertices:,} vertices, would take about {hours:,.0f} hours for {_ITERATIONS} iterations"
        )
        raise bad_input("", "--method", cause, "Use --method rddp, or fewer periods, buses or uncertain sites.")


def _vertices(points: BudgetSet) -> int:
    """Count group by group, since the product may be too long to list."""
    count = math.prod(len(each.moves) for each in points.turned)
    for group in points.groups:
        try:
            count *= len(points.group_vertices(group, _MOST_COUNTED))
        except TooManyVerticesError:
            count *= _MOST_COUNTED
    return count


def _prices(scenario: Scenario, progress: Progress) -> Floats:
    """Prices are an input of the model. They are those of `rddp`, so that the methods can be compared."""
    if not scenario.settings.stations:
        return np.zeros((scenario.time.periods, 0))
    return station_prices(model := stage_model(scenario), choose_schedule(model, progress))


def _report(trainer: IntegerTrainer, slack_cost: float, iterations: int, seconds: float) -> TrainingReport:
    # The bounds can cross by the solver's tolerance, or by more where the slopes of (50) are too small.
    lower, upper = float(trainer.lower_bound), float(max(trainer.upper_bound, trainer.lower_bound))
    bounded = math.isfinite(upper)
    return TrainingReport(
        lower_bound=lower,
        upper_bound=upper if bounded else None,
        gap=relative_gap(lower, upper) if bounded else None,
        certified=bounded and trainer.proven,
        scope="all-topologies",
        slack_cost=slack_cost,
        iterations=iterations,
        seconds=seconds,
        stopped_by="",
    )


def _reason(report: TrainingReport, stalled: bool, gap: float, time_limit_seconds: float | None) -> str:
    """Return why training stops now, or nothing if it goes on."""
    if report.gap is not None and report.gap <= gap:
        return "gap"
    if stalled:
        return "stall"
    return "time" if time_limit_seconds is not None and report.seconds >= time_limit_seconds else ""


def _percent(reached: float | None, wanted: float) -> int:
    """Gaps shrink by factors, so progress is counted in their logarithm."""
    if not reached or not 0 < wanted < reached < 1:
        return 0
    return int(100 * math.log(reached) / math.log(wanted))
