"""The commands that run many days, and their options. Each imports its work only when called."""

from pathlib import Path
from typing import Annotated

import typer

from twin.cli import arguments
from twin.cli.arguments import AsJson, Assignments, Deadline, OnError, PlantName, ScenarioName
from twin.cli.reporting import reporting

GridSolver = Annotated[str, typer.Option(help="The AC power flow: pgm, or the reference pandapower.")]
Workers = Annotated[int | None, typer.Option(help="Processes to start; one to each core. 0 runs the days in this one.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="An existing Dask scheduler to use instead.")]
Send = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="PATH", help="A file or folder that a plug-in reads, for the scheduler's workers. Repeatable."
    ),
]


def study(
    scenario: ScenarioName,
    controllers: Annotated[str, typer.Option(metavar="C,C,...", help="Each as for `twin run`, or LABEL=C.")],
    samples: Annotated[int, typer.Option(help="How many days each controller meets.")] = 30,
    seed: Annotated[int, typer.Option(help="Sample i is the day of this seed plus i.")] = 0,
    plant: PlantName = "twin",
    grid_solver: GridSolver = "pgm",
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=V,V,...", help="Repeat the study for each value. Repeatable.")
    ] = None,
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help='Such as "load_served.critical >= 99% in 95% of days". Repeatable.'),
    ] = None,
    reality_gap: Annotated[
        bool, typer.Option("--reality-gap", help="Run each day on all four plants from the model to the twin.")
    ] = False,
    confidence: Annotated[float, typer.Option(help="Of intervals and verdicts.")] = 0.95,
    tail: Annotated[float, typer.Option(help="The share of the worst days that CVaR averages.")] = 0.1,
    options: Annotated[
        list[str] | None,
        typer.Option("--option", metavar="LABEL.KEY=VALUE", help="Such as mpc.horizon_hours=2. Repeatable."),
    ] = None,
    policies: Annotated[
        list[str] | None, typer.Option("--policy", metavar="LABEL=FILE", help="A file from `twin train`. Repeatable.")
    ] = None,
    on_error: OnError = "stop",
    deadline: Deadline = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    send: Send = None,
    out: Annotated[Path | None, typer.Option(help="The folder to write and to resume from; else one in runs/.")] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Run controllers on the same sampled days, compare them, and judge them against requirements."""
    with reporting(as_json) as reporter:
        arguments.require("--grid-solver", grid_solver, "pgm", "pandapower")
        from scenarios.loading.document import parse_assignments
        from twin.cli.study import specs_from, study_command, sweep_from
        from twin.cosim.faults import Rules
        from twin.studies.design import Design
        from twin.studies.requirements import Requirement
        from twin.studies.workforce import Workforce

        specs = specs_from(controllers, options or [], policies or [])
        design = Design(
            source=scenario,
            overrides=parse_assignments(assignments or []),
            controllers=specs,
            samples=samples,
            seed=seed,
            plant=plant,
            grid_solver=grid_solver,
            rules=Rules(on_error, deadline),
            sweep=sweep_from(sweep or []),
            reality_gap=reality_gap,
            requirements=[Requirement.parse(text, specs) for text in require or []],
            confidence=confidence,
            tail=tail,
            send=send or [],
        )
        study_command(reporter, design, Workforce(workers, scheduler), out)


def stress(
    scenario: ScenarioName,
    controller: Annotated[str, typer.Option(help=arguments.CONTROLLERS)] = "rddp",
    figure: Annotated[str, typer.Option(help="What to make worst, by its name in samples.csv.")] = "cost.social",
    evaluations: Annotated[int, typer.Option(help="How many days to try.")] = 48,
    seed: Annotated[int, typer.Option(help="Chooses the drivers, and the steps of the search.")] = 0,
    plant: PlantName = "twin",
    grid_solver: GridSolver = "pgm",
    options: arguments.Options = None,
    policy: arguments.PolicyFile = None,
    on_error: OnError = "stop",
    deadline: Deadline = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    send: Send = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the worst day; else a new one in runs/.")] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Search the uncertainty set for a controller's worst day, and save it for replay."""
    with reporting(as_json) as reporter:
        arguments.require("--grid-solver", grid_solver, "pgm", "pandapower")
        from twin.cli.stress import stress_command
        from twin.cosim.faults import Rules
        from twin.studies.stressing import Stress
        from twin.studies.workforce import Workforce

        task = Stress(
            scenario=arguments.loaded(scenario, assignments),
            spec=arguments.spec(controller, options, policy),
            figure=figure,
            evaluations=evaluations,
            seed=seed,
            plant=plant,
            grid_solver=grid_solver,
            rules=Rules(on_error, deadline),
            send=send or [],
        )
        stress_command(reporter, task, Workforce(workers, scheduler), out)
