"""One run, from scenario to result."""

import os
import time
from numbers import Integral
from pathlib import Path

from controller import catalogue
from controller.interface import Controller
from controller.progress import Progress, silent
from scenarios.errors import bad_input
from scenarios.loading import load
from scenarios.scenario import Scenario
from twin.bars import progress_bars
from twin.cosim.world import Failure, simulate
from twin.results import summary
from twin.results.folder import prepare
from twin.results.result import TABLES, Result
from twin.results.tables import tables


class RunFailedError(RuntimeError):
    """A part of the loop raised the error in `__cause__`. `result` holds the periods before it."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.summary["error"])
        self.result = result


def run(
    scenario: Scenario | str | os.PathLike[str],
    controller: Controller | str = "rddp",
    *,
    seed: int = 0,
    policy: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    """Run a scenario under a controller, given as an object or by a built-in name.

    `policy` is a file from `twin train`. Files are written only if `out` names a folder, and then also when the run
    fails or is interrupted. Raises `InputError` before the run starts, or `RunFailedError`.
    """
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    if not isinstance(seed, Integral) or seed < 0:
        raise bad_input("", "seed", f"{seed!r} is not a seed", "Give a whole number of 0 or more.")
    if out is not None:
        prepare(Path(out), scenario, TABLES)
    with progress_bars(progress) as report:
        name = controller if isinstance(controller, str) else type(controller).__name__
        result, failure = attempt(scenario, _built(controller, scenario, policy, report), name, int(seed), report)
    if out is not None:
        result.save(out)
    if failure and isinstance(failure.error, KeyboardInterrupt):
        raise failure.error
    if failure:
        raise RunFailedError(result) from failure.error
    return result


def attempt(
    scenario: Scenario,
    controller: Controller,
    name: str,
    seed: int,
    progress: Progress = silent,
    periods: int | None = None,
) -> tuple[Result, Failure | None]:
    """Run as far as it goes, and return the result together with what stopped it."""
    started = time.perf_counter()
    steps, failure = simulate(scenario, controller, seed, periods or scenario.time.periods, progress)
    frames = tables(scenario, steps)
    simulated, status, error = len(frames["periods"]), "finished", None
    if failure and isinstance(failure.error, KeyboardInterrupt):
        status, error = "interrupted", f"the run was interrupted in period {simulated}"
    elif failure:
        cause = f"{type(failure.error).__name__}: {failure.error}"
        status, error = "failed", f"the {failure.part} failed in period {simulated} with {cause}"
    figures = {
        "format": summary.FORMAT,
        "status": status,
        "error": error,
        "periods_simulated": simulated,
        **summary.figures(scenario, steps, frames),
        "wall_seconds": time.perf_counter() - started,
        "provenance": summary.provenance(scenario, seed, name, controller),
    }
    return Result(scenario=scenario, summary=figures, **frames), failure


def _built(
    controller: Controller | str, scenario: Scenario, policy: str | os.PathLike[str] | None, report: Progress
) -> Controller:
    if isinstance(controller, str):
        return catalogue.build(controller, scenario, None if policy is None else Path(policy), report)
    if not isinstance(controller, Controller):
        mend = "Give a built-in name, or an instance of a subclass of twin.Controller."
        raise bad_input("", "controller", f"{controller!r} is not a controller", mend)
    if policy is not None:
        raise bad_input(policy, "policy", "only a built-in controller takes a policy", "Leave it out.")
    return controller
