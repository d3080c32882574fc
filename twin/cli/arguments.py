"""The arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scenarios.errors import bad_input, suggest

if TYPE_CHECKING:
    from scenarios.scenario import Scenario
    from twin.plugins.spec import Spec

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
OnError = Annotated[str, typer.Option(help="When act raises or is late: stop, or hold every lever.")]
Deadline = Annotated[float | None, typer.Option(metavar="SECONDS", help="The time for each decision.")]
CONTROLLERS = "A name from `twin list`, FILE.py:Class or module:Class."


def loaded(scenario: str, assignments: list[str] | None) -> "Scenario":
    from scenarios.loading import load
    from scenarios.loading.document import parse_assignments

    return load(scenario, parse_assignments(assignments or []))


def spec(controller: str, options: list[str] | None, policy: Path | None) -> "Spec":
    from scenarios.loading.document import parse_assignments
    from twin.plugins.spec import Spec

    return Spec(controller, parse_assignments(options or [], "--option", "margin=0.1"), policy)


def require(option: str, given: str, *choices: str) -> None:
    if given not in choices:
        raise bad_input("", option, f"this release has no '{given}'", suggest(given, choices))
