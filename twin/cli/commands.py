"""The commands and their options. Each imports its work only when called, so that --help is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller import registry
from scenarios.errors import bad_input
from twin.cli.output import reporting

if TYPE_CHECKING:
    from scenarios.scenario import Scenario
    from twin.cosim.world import Setup
    from twin.plugins.spec import Spec

_CONTROLLER_HELP = "A name from `twin list`, FILE.py:Class or module:Class."

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name or a TOML file.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the scenario, such as time.periods=24. Repeatable."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
Options = Annotated[
    list[str] | None,
    typer.Option(
        "--option", metavar="KEY=VALUE", help="An option of the controller, such as horizon_hours=2. Repeatable."
    ),
]
PolicyFile = Annotated[Path | None, typer.Option(help="A file from `twin train`; else trained and cached.")]
PlantName = Annotated[str, typer.Option(help="twin, or the planner's own model.")]
Attach = Annotated[
    str | None, typer.Option(metavar="FILE.py:function", help="Starts and connects mosaik simulators of your own.")
]
OnError = Annotated[str, typer.Option(help="When act raises or is late: stop, or hold every lever.")]
Deadline = Annotated[float | None, typer.Option(metavar="SECONDS", help="The time for each decision.")]
_SOLVER_HELP = "The AC power flow: pandapower, pgm or opendss. The default is {}, and opendss for a .dss network."
GridSolver = Annotated[str | None, typer.Option(help=_SOLVER_HELP.format("pgm"))]
Workers = Annotated[int | None, typer.Option(help="Processes to start; one to each core. 0 runs the days in this one.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="An existing Dask scheduler to use instead.")]
Send = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="PATH", help="A file or folder that a plug-in reads, for the scheduler's workers. Repeatable."
    ),
]


app = typer.Typer(
    help="A co-simulation twin for restoring power after a disaster with vehicle-to-grid.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.command()
def run(
    scenario: ScenarioName,
    controller: Annotated[str, typer.Option(help=_CONTROLLER_HELP)] = "rddp",
    options: Options = None,
    policy: PolicyFile = None,
    on_error: OnError = "stop",
    deadline: Deadline = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the weather, the departures and the drivers.")] = 0,
    grid_solver: Annotated[str | None, typer.Option(help=_SOLVER_HELP.format("pandapower"))] = None,
    plant: PlantName = "twin",
    attach: Attach = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the results; else a new one in runs/.")] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a scenario under a controller, and write the results."""
    with reporting(as_json) as reporter:
        from twin.cli.run import run_command

        spec, setup = _spec(controller, options, policy), _setup(seed, plant, grid_solver, on_error, deadline, attach)
        run_command(reporter, _loaded(scenario, assignments), spec, setup, out)


@app.command()
def train(
    scenario: ScenarioName,
    method: Annotated[str, typer.Option(help=f"One of {', '.join(registry.TRAINABLE)}.")] = "rddp",
    options: Options = None,
    gap: Annotated[
        float | None, typer.Option(min=0, max=1, help="Go on until the bounds differ by this share.")
    ] = None,
    slopes: Annotated[str, typer.Option(help="Of the upper bound: proven, or adaptive and uncertified.")] = "proven",
    time_limit: Annotated[float | None, typer.Option(min=0, help="Start no iteration after these seconds.")] = None,
    out: Annotated[Path | None, typer.Option(help="The policy file; else it goes to the cache.")] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Train a policy, and bound the cost of its problem."""
    with reporting(as_json) as reporter:
        from twin.cli.train import train_command

        own = _spec(method, options, None).options
        train_command(
            reporter,
            _loaded(scenario, assignments),
            method,
            options=own,
            gap=gap,
            slopes=slopes,
            time_limit_seconds=time_limit,
            out=out,
        )


@app.command()
def study(
    scenario: ScenarioName,
    controllers: Annotated[str, typer.Option(metavar="C,C,...", help="Each as for `twin run`, or LABEL=C.")],
    samples: Annotated[int, typer.Option(help="How many days each controller meets.")] = 30,
    seed: Annotated[int, typer.Option(help="Sample i is the day of this seed plus i.")] = 0,
    plant: PlantName = "twin",
    attach: Attach = None,
    grid_solver: GridSolver = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=V,V,...", help="Repeat the study for each value. Repeatable.")
    ] = None,
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help='Such as "load_served.critical >= 99% in 95% of days". Repeatable.'),
    ] = None,
    reality_gap: Annotated[
        bool, typer.Option("--reality-gap", help="Run each day on all the plants from the model to the twin.")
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
        from scenarios.loading.document import parse_assignments
        from twin.cli.study import specs_from, study_command, sweep_from
        from twin.studies.design import Design
        from twin.studies.pool import WorkerPool

        design = Design(
            source=scenario,
            overrides=parse_assignments(assignments or []),
            controllers=specs_from(controllers, options or [], policies or []),
            setup=_setup(seed, plant, grid_solver, on_error, deadline, attach),
            samples=samples,
            sweep=sweep_from(sweep or []),
            reality_gap=reality_gap,
            require=require,
            confidence=confidence,
            tail=tail,
        )
        study_command(reporter, design, WorkerPool(workers, scheduler, send), out)


@app.command()
def stress(
    scenario: ScenarioName,
    controller: Annotated[str, typer.Option(help=_CONTROLLER_HELP)] = "rddp",
    figure: Annotated[
        str | None,
        typer.Option(help="What to make worst, by its name in samples.csv; else the cost of evaluation.stress_cost."),
    ] = None,
    evaluations: Annotated[int, typer.Option(help="How many days to try.")] = 48,
    seed: Annotated[int, typer.Option(help="Chooses the drivers, and the steps of the search.")] = 0,
    plant: PlantName = "twin",
    attach: Attach = None,
    grid_solver: GridSolver = None,
    options: Options = None,
    policy: PolicyFile = None,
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
        from twin.cli.study import stress_command
        from twin.studies.pool import WorkerPool
        from twin.studies.stress import Stress

        setup = _setup(seed, plant, grid_solver, on_error, deadline, attach)
        task = Stress(_loaded(scenario, assignments), _spec(controller, options, policy), setup, figure, evaluations)
        stress_command(reporter, task, WorkerPool(workers, scheduler, send), out)


@app.command()
def check(
    scenario: ScenarioName,
    controller: Annotated[str | None, typer.Option(help=f"Also try a controller. {_CONTROLLER_HELP}")] = None,
    options: Options = None,
    policy: PolicyFile = None,
    deadline: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The time for each decision; 30 for a plug-in.")
    ] = None,
    periods: Annotated[int, typer.Option(min=1, help="How many periods the controller is tried for.")] = 4,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Say what a scenario holds, and what is wrong with it or with a controller."""
    with reporting(as_json) as reporter:
        from twin.cli.check import check_command

        for flag, given in {"--option": options or None, "--policy": policy, "--deadline": deadline}.items():
            if controller is None and given is not None:
                raise bad_input("", flag, "no controller is being checked", "Add --controller.")
        spec = None if controller is None else _spec(controller, options, policy)
        check_command(reporter, _loaded(scenario, assignments), spec, deadline, periods)


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write. Nothing in it is overwritten.")],
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="SCENARIO", help="The scenario to copy; else ieee33, in the latest format."),
    ] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented scenario to edit, with the files that it names."""
    with reporting(as_json) as reporter:
        from scenarios.settings.formats import FORMATS
        from twin.cli.new import new_command

        if source is None:
            source, assignments = "ieee33", [f"format={FORMATS[-1]}", *(assignments or ())]
        new_command(reporter, folder, _loaded(source, assignments))


@app.command()
def report(
    results: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a study, or a policy file.")],
    out: Annotated[Path | None, typer.Option(help="The HTML file; else it goes with the results.")] = None,
    charts: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each chart and panel there as an SVG file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Build a report again from saved results."""
    with reporting(as_json) as reporter:
        from twin.reports.api import write_charts, write_report

        path = write_report(results, out)
        answer: dict[str, object] = {"status": "ok", "report": str(path)}
        lines = [f"The report is in {path}"]
        if charts:
            answer["charts"] = saved = list(map(str, write_charts(results, charts)))
            lines.append(f"{len(saved):,} charts and panels are in {charts}")
        reporter.answer(answer, *lines)


@app.command("list")
def list_(as_json: AsJson = False) -> None:
    """Name the built-in scenarios and controllers, and the controllers that are installed."""
    with reporting(as_json) as reporter:
        from scenarios.builtin import BUILT_IN as SCENARIOS
        from twin.plugins import loader

        installed = {}
        for name, points in loader.installed().items():
            loader.warn_if_hidden(name)
            installed[name] = " or ".join(point.value for point in points)
        controllers = {name: method.description for name, method in registry.BUILT_IN.items()}
        listed = {"scenarios": SCENARIOS, "controllers": controllers, "entry_points": installed}
        lines = []
        for kind, entries in listed.items():
            heading = [kind.replace("_", " ").capitalize()] if entries else []
            width = max(map(len, entries), default=0)
            lines += [*heading, *(f"  {name:{width}} {about}" for name, about in entries.items())]
        reporter.answer(listed, *lines)


def _loaded(scenario: str, assignments: list[str] | None) -> "Scenario":
    from scenarios.loading import load
    from scenarios.loading.document import parse_assignments

    return load(scenario, parse_assignments(assignments or []))


def _spec(controller: str, options: list[str] | None, policy: Path | None) -> "Spec":
    from scenarios.loading.document import parse_assignments
    from twin.plugins.spec import Spec

    return Spec(controller, parse_assignments(options or [], "--option", "margin=0.1"), policy)


def _setup(
    seed: int, plant: str, grid_solver: str | None, on_error: str, deadline: float | None, attach: str | None
) -> "Setup":
    from twin.cosim.world import Setup
    from twin.plugins.attachment import attachment_of

    return Setup.checked(seed, plant, grid_solver, on_error, deadline, attachment_of(attach))
