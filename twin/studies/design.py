"""What a study is asked to do."""

import itertools
import math
import os
import reprlib
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError, InputWarning, Problem, bad_input
from scenarios.loading import load
from scenarios.saving import RESOLVED_FILE, resolved_files
from scenarios.scenario import Scenario
from twin.cosim.faults import Rules
from twin.plants.plant import LADDER, TWIN, check_plant, check_playable
from twin.plugins.spec import Spec
from twin.studies.requirements import Requirement

_MOST_POINTS = 10_000
_MOST_SAMPLES = 10_000_000
_LAST_SEED = 10**15
"""A table is read as floats, which hold no larger whole numbers exactly."""


@dataclass(frozen=True)
class Point:
    """One scenario of a sweep. A study without a sweep has one point."""

    sweep: Mapping[str, object]
    scenario: Scenario


@dataclass(frozen=True, kw_only=True)
class Design:
    source: Scenario | str | os.PathLike[str]
    overrides: Mapping[str, object] = field(default_factory=dict)
    controllers: Mapping[str, Spec]
    """By label."""
    samples: int
    seed: int = 0
    """Sample i is the day of the seed `seed + i`."""
    plant: str = TWIN
    grid_solver: str = "pgm"
    rules: Rules = field(default_factory=Rules)
    sweep: Mapping[str, Sequence[object]] = field(default_factory=dict)
    reality_gap: bool = False
    requirements: Sequence[Requirement] = ()
    confidence: float = 0.95
    tail: float = 0.1
    send: Sequence[Path] = ()
    """Files that a plug-in reads, for workers that share no disk."""

    def __post_init__(self) -> None:
        check_plant(self.plant)
        if not isinstance(self.source, Scenario):
            path_of("scenario", self.source)
        object.__setattr__(self, "samples", whole("--samples", self.samples, 1, _MOST_SAMPLES))
        object.__setattr__(self, "seed", whole("--seed", self.seed, 0, _LAST_SEED))
        object.__setattr__(self, "confidence", _between("--confidence", self.confidence, 0.5, "0.95"))
        object.__setattr__(self, "tail", _between("--tail", self.tail, 0, "0.1"))
        object.__setattr__(self, "sweep", _checked_sweep(self.sweep))

    @property
    def plants(self) -> tuple[str, ...]:
        """Those on which each day is run."""
        return LADDER if self.reality_gap else (self.plant,)

    def points(self) -> list[Point]:
        """Load the scenario of each combination of the swept values. Raises `InputError`."""
        changes = [dict(zip(self.sweep, values, strict=True)) for values in itertools.product(*self.sweep.values())]
        points = [Point(*pair) for pair in zip(changes, self._scenarios(changes), strict=True)]
        for point in points:
            check_playable(point.scenario, self.plants[0], "--reality-gap" if self.reality_gap else "--plant")
        if given := sorted({name for point in points for name in point.scenario.settings.uncertainty.day}):
            message = (
                f"uncertainty.day fixes {', '.join(given)} on every day, so no interval or verdict covers their chance"
            )
            warnings.warn(message, InputWarning, stacklevel=4)
        return points

    def settings(self, change: Mapping[str, object]) -> dict[str, object]:
        """Return what is set at one point, in the order in which it applies. The sweep has the last word."""
        return {key: value for key, value in self.overrides.items() if key not in change} | dict(change)

    def _scenarios(self, changes: Sequence[Mapping[str, object]]) -> list[Scenario]:
        if not isinstance(self.source, Scenario):
            return [load(self.source, self.settings(change)) for change in changes]
        if not self.sweep:
            return [self.source]
        with tempfile.TemporaryDirectory() as folder:
            write_files(Path(folder), resolved_files(self.source))
            try:
                if load(Path(folder, RESOLVED_FILE)).fingerprint == self.source.fingerprint:
                    return [load(Path(folder, RESOLVED_FILE), change) for change in changes]
            except InputError as error:
                raise InputError(*(_of_loaded(each, self.source, folder) for each in error.problems)) from None
        cause = "it has been changed since it was loaded, and a sweep would lose those changes"
        raise bad_input(self.source.name, "sweep", cause, "Make them with the overrides of twin.load.")


def _of_loaded(problem: Problem, scenario: Scenario, folder: str) -> Problem:
    """The user has never seen the temporary copy that was read."""
    lost = folder in problem.cause + problem.mend or "cannot be read" in problem.cause
    return replace(
        problem,
        file=scenario.name if problem.file.startswith(folder) else problem.file,
        place=problem.place.replace("--set", "sweep"),
        mend="A loaded scenario has no folder: give its file instead, or whole paths." if lost else problem.mend,
    )


def path_of(flag: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise bad_input("", flag, f"{reprlib.repr(given)} is not a path", "Give one as text, or as a Path.")
    return Path(given)


def listed(given: object) -> list[Any]:
    """Return what may be given as none, one or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def whole(flag: str, given: object, least: int, most: float = math.inf) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not least <= int(given) <= most:
        span = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise bad_input("", flag, f"{given!r} cannot be used", f"Give a whole number {span}.")
    return int(given)


def _between(flag: str, given: object, least: float, example: str) -> float:
    if not isinstance(given, Real) or not least < float(given) < 1:
        raise bad_input("", flag, f"{given!r} does not lie between {least:g} and 1", f"Give a share such as {example}.")
    return float(given)


def _checked_sweep(sweep: object) -> dict[str, list[object]]:
    if not isinstance(sweep, Mapping):
        raise bad_input("", "sweep", "this is not a dict", 'Write sweep={"drivers.opt_in": [0.4, 0.8]}.')
    checked = {}
    for key, given in sweep.items():
        values = given.tolist() if isinstance(given, np.ndarray) else given
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise bad_input("", f"--sweep {key}", "there is no list of values", "Give one, such as 0.4,0.8.")
        checked[str(key)] = values = list(values[: _MOST_POINTS + 1])
        if repeated := [value for place, value in enumerate(values) if values.index(value) < place]:
            raise bad_input("", f"--sweep {key}", f"{repeated[0]!r} is given twice", "Give each value once.")
    if math.prod(map(len, checked.values())) > _MOST_POINTS:
        raise bad_input("", "--sweep", f"the sweep has over {_MOST_POINTS:,} points", "Sweep fewer values.")
    return checked
