"""One run, from scenario to result."""

import os
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from controller.interface import Controller, Progress, silent
from scenarios.scenario import Scenario
from simulators.draws import drawn
from simulators.grid.power_flow import power_flow_for
from twin.arguments import path_of, scenario_of
from twin.cosim.faults import LATE, SimulatorError
from twin.cosim.foresight import day_seed
from twin.cosim.parts import Step
from twin.cosim.world import Failure, Setup, faults, simulate
from twin.plugins.attachment import GivenAttach, attachment_of
from twin.plugins.recipe import Recipe
from twin.plugins.spec import GivenController, GivenPolicy, Origin, Spec
from twin.progress import progress_bars
from twin.result import Result
from twin.results import summary
from twin.results.alerts import run_alerts
from twin.results.attached import attached_figures, attached_provenance
from twin.results.communication import communication_figures
from twin.results.run import prepare
from twin.results.tables import tables
from twin.surrogates.plant import check_playable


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
    grid_solver: Literal["pandapower", "pgm", "opendss"] | None = None,
    plant: Literal["twin", "model"] = "twin",
    attach: GivenAttach = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    """Run a scenario under a controller: an object, a class, or any text that `twin run --controller` takes.

    `options` are the keyword arguments of its constructor. `policy` is what `twin.train` returned, or its file. If no
    controller is named, it is the one that follows the policy, or else "rddp". Where `act` raises or passes
    `deadline_seconds`, `on_error` stops the run or holds every lever for that period. `grid_solver` names the library
    of the AC power flow, which is otherwise pandapower, or OpenDSS for a `.dss` network. The `plant` "model" is the
    planner's own model in place of the twin. `attach(world, entities)` may start mosaik simulators of your own, and
    connect them to the plant. Files are written only if `out` names a folder, and then also when the run fails or is
    interrupted. Raises `InputError` before the run starts, or `RunFailedError`.
    """
    setup = Setup.checked(seed, plant, grid_solver, on_error, deadline_seconds, attachment_of(attach))
    folder = None if out is None else path_of("out", out)
    result, failure = build_and_attempt(
        scenario_of(scenario), Spec.of(controller, options, policy), setup, folder, progress
    )
    if folder:
        result.save(folder)
    if failure is None:
        return result
    if failure.interrupted:
        raise failure.error
    error = RunFailedError(result)
    if failure.fault and failure.fault.kind == LATE:
        error.add_note(failure.fault.traceback.rstrip())
    if isinstance(failure.error, SimulatorError) and failure.error.traceback and not failure.error.__cause__:
        error.add_note(failure.error.traceback.rstrip())
    raise error from failure.error


def build_and_attempt(
    scenario: Scenario, spec: Spec, setup: Setup, folder: Path | None, progress: bool
) -> tuple[Result, Failure | None]:
    """Check all that can be checked before a training, such as the `folder` for the result. Then build and run."""
    check_playable(scenario, setup.plant)
    recipe, flow = Recipe(spec), power_flow_for(scenario.feeder, setup.grid_solver)
    if folder:
        prepare(folder, scenario)
    with progress_bars(progress) as report:
        controller = recipe.build(scenario, report)
        return attempt(scenario, controller, recipe.origin, replace(setup, grid_solver=flow), report)


def attempt(
    scenario: Scenario,
    controller: Controller,
    origin: Origin,
    setup: Setup,
    progress: Progress = silent,
    record: list[Step] | None = None,
) -> tuple[Result, Failure | None]:
    """Run as far as it goes, and return the result together with what stopped it."""
    setup = replace(setup, seed=day_seed(scenario, setup.seed))
    # Loading the solver is no part of the run's time.
    setup = replace(setup, grid_solver=power_flow_for(scenario.feeder, setup.grid_solver))
    started, record = time.perf_counter(), [] if record is None else record
    plant, steps, failure, guards = simulate(
        scenario, controller, origin.built_in, setup, scenario.time.periods, progress, record
    )
    scenario = drawn(scenario, setup.seed)
    frames = tables(scenario, steps, failure.fault.event if failure and failure.fault else None)
    simulated, found = len(frames["periods"]), faults(scenario, steps, failure)
    figures: dict[str, Any] = {
        "format": summary.FORMAT,
        "status": "finished" if failure is None else "interrupted" if failure.interrupted else "failed",
        "error": failure.told(simulated) if failure else None,
        "periods_simulated": simulated,
        **summary.figures(scenario, steps, frames),
        **summary.fault_counts(found),
        **attached_figures(scenario, guards, frames["buses"]),
        **(communication_figures(scenario, simulated, frames["events"]) if plant.imperfect_link else {}),
        # The oracle's day has no extra load, so its bounds are those of another.
        "oracle": None
        if guards and frames["buses"]["extra_load_kw"].any()
        else summary.oracle_bounds(controller, origin),
        "wall_seconds": time.perf_counter() - started,
        "provenance": summary.provenance(scenario, controller, origin, setup, plant),
    }
    if setup.attach:
        figures["provenance"]["attach"] = attached_provenance(setup.attach, guards)
    figures["alerts"] = run_alerts(scenario, figures, frames["events"])
    figures["input_warnings"] = list(scenario.warnings)
    tracebacks = "\n".join(
        f"Minute {each.minute:g}, in {each.method}:\n{each.traceback}" for each in found if each.traceback
    )
    if failure and isinstance(error := failure.error, SimulatorError) and error.traceback:
        tracebacks += f"In the simulator {error.simulator}:\n{error.traceback}"
    return Result(scenario=scenario, summary=figures, tracebacks=tracebacks, **frames), failure
