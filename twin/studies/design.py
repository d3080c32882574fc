"""What a study is asked to do."""

import itertools
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from scenarios.errors import InputError, Problem, bad_input
from scenarios.loading import load
from scenarios.loading.saving import RESOLVED_FILE, resolved_files
from scenarios.scenario import Scenario
from twin.cosim.faults import Rules
from twin.plugins.spec import Spec
from twin.results.folder import write_files
from twin.studies.checks import between, checked_sweep, path_of, sent_paths, whole
from twin.studies.requirements import Requirement
from twin.surrogates.plant import LADDER, TWIN, check_plant, check_playable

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
        if self.reality_gap not in (True, False):
            raise bad_input("", "reality_gap", f"{self.reality_gap!r} cannot be used", "Give True or False.")
        object.__setattr__(self, "reality_gap", bool(self.reality_gap))
        if not isinstance(self.source, Scenario):
            path_of("scenario", self.source)
        object.__setattr__(self, "samples", whole("--samples", self.samples, 1, _MOST_SAMPLES))
        object.__setattr__(self, "seed", whole("--seed", self.seed, 0, _LAST_SEED))
        object.__setattr__(self, "confidence", between("--confidence", self.confidence, 0.5, "0.95"))
        object.__setattr__(self, "tail", between("--tail", self.tail, 0, "0.1"))
        object.__setattr__(self, "sweep", checked_sweep(self.sweep))
        object.__setattr__(self, "send", sent_paths(self.send))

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
