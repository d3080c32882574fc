"""The commands and their options. Each imports its work only when called, so that --help is quick."""

from pathlib import Path
from typing import Annotated

import typer

from scenarios.errors import bad_input
from twin.cli import arguments, sampling_commands
from twin.cli.arguments import AsJson, Assignments, Deadline, OnError, Options, PlantName, PolicyFile, ScenarioName
from twin.cli.reporting import reporting

app = typer.Typer(
    help="A co-simulation twin for restoring power after a disaster with vehicle-to-grid.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.command()
def run(
    scenario: ScenarioName,
    controller: Annotated[str, typer.Option(help=arguments.CONTROLLERS)] = "rddp",
    options: Options = None,
    policy: PolicyFile = None,
    on_error: OnError = "stop",
    deadline: Deadline = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the weather, the departures and the drivers.")] = 0,
    grid_solver: Annotated[str, typer.Option(help="The AC power flow: pandapower or pgm.")] = "pandapower",
    plant: PlantName = "twin",
    out: Annotated[Path | None, typer.Option(help="The folder for the results; else a new one in runs/.")] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a scenario under a controller, and write the results."""
    with reporting(as_json) as reporter:
        arguments.require("--grid-solver", grid_solver, "pandapower", "pgm")
        arguments.require("--plant", plant, "twin", "model")
        from twin.cli.run import run_command
        from twin.cosim.faults import Rules

        spec, rules = arguments.spec(controller, options, policy), Rules(on_error, deadline)
        run_command(reporter, arguments.loaded(scenario, assignments), spec, rules, seed, out, grid_solver, plant)


@app.command()
def train(
    scenario: ScenarioName,
    method: Annotated[str, typer.Option(help="rddp, rddp-exact, rddp-relaxed, sddip or affine.")] = "rddp",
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
        arguments.require("--method", method, "rddp", "rddp-exact", "rddp-relaxed", "sddip", "affine")
        arguments.require("--slopes", slopes, *["proven", "adaptive"][: 1 + (method == "rddp")])
        from controller.options import checked
        from twin.cli.train import Request, train_command

        own = checked(method, arguments.spec(method, options, None).options)
        request = Request(
            arguments.loaded(scenario, assignments), method, gap, time_limit, slopes == "proven", out, own
        )
        train_command(reporter, request)


app.command()(sampling_commands.study)
app.command()(sampling_commands.stress)


@app.command()
def check(
    scenario: ScenarioName,
    controller: Annotated[str | None, typer.Option(help=f"Also try a controller. {arguments.CONTROLLERS}")] = None,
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
        spec = None if controller is None else arguments.spec(controller, options, policy)
        check_command(reporter, arguments.loaded(scenario, assignments), spec, deadline, periods)


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write. Nothing in it is overwritten.")],
    source: Annotated[str, typer.Option("--from", metavar="SCENARIO", help="The scenario to copy.")] = "ieee33",
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented scenario to edit, with the files that it names."""
    with reporting(as_json) as reporter:
        from twin.cli.new import new_command

        new_command(reporter, folder, arguments.loaded(source, assignments))


@app.command()
def report(
    results: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a study, or a policy file.")],
    out: Annotated[Path | None, typer.Option(help="The HTML file; else it goes with the results.")] = None,
    as_json: AsJson = False,
) -> None:
    """Build a report again from saved results."""
    with reporting(as_json) as reporter:
        from twin.cli.report import report_command

        report_command(reporter, results, out)


@app.command("list")
def list_(as_json: AsJson = False) -> None:
    """Name the built-in scenarios and controllers, and the controllers that are installed."""
    with reporting(as_json) as reporter:
        from controller.registry import BUILT_IN as CONTROLLERS
        from scenarios.builtin import BUILT_IN as SCENARIOS
        from twin.plugins import entry_points

        installed = {}
        for name, points in entry_points.installed().items():
            entry_points.warn_if_hidden(name)
            installed[name] = " or ".join(point.value for point in points)
        listed = {"scenarios": SCENARIOS, "controllers": CONTROLLERS, "entry_points": installed}
        lines = []
        for kind, entries in listed.items():
            heading = [kind.replace("_", " ").capitalize()] if entries else []
            lines += [*heading, *(f"  {name:7} {about}" for name, about in entries.items())]
        reporter.answer(listed, *lines)
