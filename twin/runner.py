"""One run, from scenario to result."""

import os
import time
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Literal

from controller.interface import Controller, Progress, silent
from scenarios.errors import bad_input
from scenarios.loading import load
from scenarios.scenario import Scenario
from simulators.grid.power_flow import REFERENCE, power_flow_for
from simulators.grid.power_flow.ac import PowerFlow
from twin.cosim.faults import LATE, Rules
from twin.cosim.parts import Step
from twin.cosim.world import Failure, faults, simulate
from twin.plugins.recipe import Recipe
from twin.plugins.spec import GivenController, GivenPolicy, Origin, Spec
from twin.progress import progress_bars
from twin.result import Result
from twin.results import summary
from twin.results.run import prepare
from twin.results.tables import tables
from twin.surrogates.plant import TWIN, check_plant, check_playable, plant_for


class RunFailedError(RuntimeError):
    """A part of the loop raised the error in `__cause__`. `result` holds the periods before it."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.summary["error"])
        self.result = result


def run(
    scenario: Scenario | str | os.PathLike[str],
    controller: "GivenController | None" = None,
    *,
    seed: int = 0,
    options: Mapping[str, object] | None = None,
    policy: "GivenPolicy | None" = None,
    on_error: Literal["stop", "hold"] = "stop",
    deadline_seconds: float | None = None,
    grid_solver: Literal["pandapower", "pgm"] = "pandapower",
    plant: Literal["twin", "model"] = "twin",
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    """Run a scenario under a controller: an object, a class, or any text that `twin run --controller` takes.

    `options` are the keyword arguments of its constructor. `policy` is what `twin.train` returned, or its file. If no
    controller is named, it is the one that follows the policy, or else "rddp". Where `act` raises or passes
    `deadline_seconds`, `on_error` stops the run or holds every lever for that period. `grid_solver` names the library
    of the AC power flow, and the `plant` "model" is the planner's own model in place of the twin. Files are written
    only if `out` names a folder, and then also when the run fails or is interrupted. Raises `InputError` before the run
    starts, or `RunFailedError`.
    """
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    if not isinstance(seed, Integral) or seed < 0:
        raise bad_input("", "seed", f"{seed!r} is not a seed", "Give a whole number of 0 or more.")
    check_plant(plant)
    check_playable(scenario, plant)
    rules = Rules(on_error, deadline_seconds)
    spec = Spec.of(controller, options, policy)
    recipe, flow = Recipe(spec), power_flow_for(scenario.feeder, grid_solver)
    if out is not None:
        prepare(Path(out), scenario)
    with progress_bars(progress) as report:
        built = recipe.build(scenario, report)
        result, failure = attempt(
            scenario,
            built,
            spec.name,
            int(seed),
            report,
            rules=rules,
            origin=recipe.origin,
            grid_solver=flow,
            plant=plant,
        )
    if out is not None:
        result.save(out)
    if failure and isinstance(failure.error, KeyboardInterrupt):
        raise failure.error
    if failure:
        error = RunFailedError(result)
        if failure.fault and failure.fault.kind == LATE:
            error.add_note(failure.fault.traceback.rstrip())
        raise error from failure.error
    return result


def attempt(
    scenario: Scenario,
    controller: Controller,
    name: str,
    seed: int,
    progress: Progress = silent,
    periods: int | None = None,
    *,
    rules: Rules | None = None,
    origin: Origin | None = None,
    record: list[Step] | None = None,
    grid_solver: str | PowerFlow = REFERENCE,
    plant: str = TWIN,
) -> tuple[Result, Failure | None]:
    """Run as far as it goes, and return the result together with what stopped it."""
    flow = power_flow_for(scenario.feeder, grid_solver)
    started, rules, origin = time.perf_counter(), rules or Rules(), origin or Origin()
    periods = periods or scenario.time.periods
    made = plant_for(scenario, plant, seed, flow, built_in=bool(origin.built_in))
    steps, failure = simulate(
        scenario,
        controller,
        seed,
        periods,
        progress,
        rules=rules,
        built_in=origin.built_in,
        record=record,
        plant=made,
    )
    frames = tables(scenario, steps, failure.fault.event if failure and failure.fault else None)
    simulated, status, error = len(frames["periods"]), "finished", None
    if failure:
        status = "interrupted" if isinstance(failure.error, KeyboardInterrupt) else "failed"
        error = failure.told(simulated)
    found = faults(scenario, steps, failure)
    figures = {
        "format": summary.FORMAT,
        "status": status,
        "error": error,
        "periods_simulated": simulated,
        **summary.figures(scenario, steps, frames),
        **summary.fault_counts(found),
        "oracle": summary.oracle_bounds(controller, origin),
        "wall_seconds": time.perf_counter() - started,
        "provenance": summary.provenance(scenario, seed, name, controller, origin, rules, made),
    }
    tracebacks = "\n".join(
        f"Minute {each.minute:g}, in {each.method}:\n{each.traceback}" for each in found if each.traceback
    )
    return Result(scenario=scenario, summary=figures, tracebacks=tracebacks, **frames), failure
