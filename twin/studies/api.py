"""`twin.study`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from scenarios.scenario import Scenario
from twin.cosim.faults import Rules
from twin.progress import progress_bars
from twin.studies.checks import listed, path_of
from twin.studies.conducting import Conductor
from twin.studies.design import Design
from twin.studies.folder import check_folder
from twin.studies.labels import Controllers, labelled
from twin.studies.requirements import Requirement
from twin.studies.result import Study
from twin.studies.workforce import Workforce

_Path = str | os.PathLike[str]


def study(
    scenario: Scenario | _Path,
    controllers: Controllers,
    *,
    samples: int = 30,
    seed: int = 0,
    plant: Literal["twin", "model"] = "twin",
    grid_solver: Literal["pandapower", "pgm"] = "pgm",
    sweep: Mapping[str, Sequence[object]] | None = None,
    require: str | Iterable[str] = (),
    reality_gap: bool = False,
    confidence: float = 0.95,
    tail: float = 0.1,
    options: Mapping[str, Mapping[str, object]] | None = None,
    policies: Mapping[str, _Path] | None = None,
    on_error: Literal["stop", "hold"] = "stop",
    deadline_seconds: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    send: _Path | Iterable[_Path] = (),
    out: _Path | None = None,
    progress: bool = False,
) -> Study:
    """Run each controller on the same sampled days, as `twin study` does.

    `controllers` is a list of what `run` takes, or a dict of those by label; `options` and `policies` go by label.
    Files are written only if `out` names a folder, and the same call then resumes from it. A day that fails is a row
    of the result. Raises `InputError`.
    """
    specs, workforce = labelled(controllers, options, policies), Workforce(workers, scheduler)
    design = Design(
        source=scenario,
        controllers=specs,
        samples=samples,
        seed=seed,
        plant=plant,
        grid_solver=grid_solver,
        rules=Rules(on_error, deadline_seconds),
        sweep={} if sweep is None else sweep,
        reality_gap=reality_gap,
        requirements=[Requirement.parse(text, specs) for text in listed(require)],
        confidence=confidence,
        tail=tail,
        send=listed(send),
    )
    folder = None if out is None else path_of("out", out)
    if folder:
        check_folder(folder)
    workforce.check()
    with progress_bars(progress) as report:
        return Conductor(design, report).conduct(workforce, folder)
