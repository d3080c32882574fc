"""The command that runs one day of a study again, with all its tables and its report."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import tomli_w

from scenarios.scenario import Scenario
from twin.cosim.faults import Rules
from twin.plugins.spec import Spec
from twin.studies.design import Design, Point
from twin.surrogates.plant import TWIN


class _Conditions(Protocol):
    @property
    def plant(self) -> str: ...
    @property
    def grid_solver(self) -> str: ...
    @property
    def rules(self) -> Rules: ...


def replay_command(design: Design, point: Point, spec: Spec, seed: int, saved: Path | None) -> str | None:
    """`saved` is the point's resolved scenario, if the study has a folder."""
    if isinstance(design.source, Scenario):
        return run_words(saved, {}, spec, seed, design) if saved else None
    return run_words(design.source, design.settings(point.sweep), spec, seed, design)


def run_words(
    scenario: str | os.PathLike[str], changes: Mapping[str, object], spec: Spec, seed: int, under: _Conditions
) -> str | None:
    """What only Python could name has no command."""
    if not isinstance(spec.controller, str):
        return None
    try:
        words = ["twin", "run", os.fspath(scenario), *_assignments("--set", changes), "--controller", spec.controller]
        words += _assignments("--option", spec.options)
    except TypeError:
        return None
    flags = {
        "--policy": spec.policy,
        "--seed": seed,
        "--grid-solver": under.grid_solver,
        "--plant": None if under.plant == TWIN else under.plant,
        "--on-error": None if under.rules.on_error == "stop" else under.rules.on_error,
        "--deadline": under.rules.deadline_seconds,
    }
    words += [word for flag, value in flags.items() if value is not None for word in (flag, str(value))]
    return shlex.join(words)


def _assignments(flag: str, values: Mapping[str, object]) -> list[str]:
    return [word for key, value in values.items() for word in (flag, f"{key}={_inline(value)}")]


def _inline(value: object) -> str:
    """Write TOML on one line. Raises `TypeError` for what TOML cannot hold."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_inline(str(key))}={_inline(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_inline, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
