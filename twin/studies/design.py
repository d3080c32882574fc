"""What a study is asked to do, checked whatever the types of the user's arguments."""

import itertools
import math
import os
import re
import reprlib
import shlex
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from controller.interface import Progress
from scenarios.errors import InputError, InputWarning, Problem, bad_input, suggest
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from scenarios.scenario import Scenario
from simulators.grid.power_flow import power_flow_for
from simulators.weather import source_slots
from twin.cosim.faults import Rules
from twin.plugins.spec import GivenController, GivenPolicy, Spec, checked_policy
from twin.results.folder import write_files
from twin.studies.days import Entry
from twin.studies.payload import pack
from twin.studies.requirements import Requirement
from twin.surrogates.plant import LADDER, TWIN, check_plant, check_playable

AnyPath = str | os.PathLike[str]
Controllers: TypeAlias = "GivenController | Iterable[GivenController] | Mapping[str, GivenController]"

_MOST_POINTS = 10_000
_MOST_SAMPLES = 10_000_000
_LAST_SEED = 10**15
"""A table is read as floats, which hold no larger whole numbers exactly."""
_MOST_SEEDS = 4000
"""How far to look for a repeated day of the history: more than ten years."""


@dataclass(frozen=True)
class Point:
    """One scenario of a sweep. A study without a sweep has one point."""

    sweep: Mapping[str, object]
    scenario: Scenario


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How each day is run, in a study and in a search for the worst day alike. Raises `InputError`."""

    seed: int
    plant: str
    grid_solver: str
    rules: Rules
    send: Sequence[Path]
    """Files that a plug-in reads, for workers that share no disk."""

    def __post_init__(self) -> None:
        check_plant(self.plant)
        vars(self).update(send=_sent_paths(self.send))

    def entries(self, scenario: Scenario, specs: Mapping[str, Spec], progress: Progress) -> dict[str, Entry]:
        """Build each controller for the scenario, and pack it for the workers."""
        solver = power_flow_for(scenario.feeder, self.grid_solver).name
        return {
            label: Entry(
                scenario=scenario,
                payload=pack(spec, scenario, self.send, progress),
                rules=self.rules,
                grid_solver=solver,
            )
            for label, spec in specs.items()
        }

    def command(self, scenario: AnyPath, changes: Mapping[str, object], spec: Spec, seed: int) -> str | None:
        """Return the `twin run` that repeats one day, or None if only Python can name its controller or options."""
        if not isinstance(spec.controller, str) or not isinstance(spec.policy, Path | None):
            return None
        try:
            words = [os.fspath(scenario), *_assignments("--set", changes), "--controller", spec.controller]
            words += _assignments("--option", spec.options)
        except TypeError:
            return None
        flags = {
            "--policy": spec.policy,
            "--seed": seed,
            "--grid-solver": self.grid_solver,
            "--plant": None if self.plant == TWIN else self.plant,
            "--on-error": None if self.rules.on_error == "stop" else self.rules.on_error,
            "--deadline": self.rules.deadline_seconds,
        }
        words += [word for flag, value in flags.items() if value is not None for word in (flag, str(value))]
        return shlex.join(["twin", "run", *words])


@dataclass(frozen=True, kw_only=True)
class Design(Setup):
    """All that a study is asked to do. Sample i is the day of the seed `seed + i`."""

    source: Scenario | AnyPath
    overrides: Mapping[str, object] = field(default_factory=dict)
    controllers: Mapping[str, Spec]
    """By label."""
    samples: int
    sweep: Mapping[str, Sequence[object]]
    reality_gap: bool
    requirements: Sequence[Requirement]
    confidence: float
    tail: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reality_gap not in (True, False):
            raise bad_input("", "reality_gap", f"{self.reality_gap!r} cannot be used", "Give True or False.")
        if not isinstance(self.source, Scenario):
            path_of("scenario", self.source)
        vars(self).update(
            reality_gap=bool(self.reality_gap),
            samples=whole("--samples", self.samples, 1, _MOST_SAMPLES),
            seed=whole("--seed", self.seed, 0, _LAST_SEED),
            confidence=_share("--confidence", self.confidence, 0.5, "0.95"),
            tail=_share("--tail", self.tail, 0, "0.1"),
            sweep=_checked_sweep(self.sweep),
        )

    @property
    def plants(self) -> tuple[str, ...]:
        """The plants on which each day is run."""
        return LADDER if self.reality_gap else (self.plant,)

    def points(self) -> list[Point]:
        """Load the scenario of each combination of the swept values. Raises `InputError`."""
        changes = [dict(zip(self.sweep, values, strict=True)) for values in itertools.product(*self.sweep.values())]
        points = [Point(*pair) for pair in zip(changes, self._scenarios(changes), strict=True)]
        for point in points:
            check_playable(point.scenario, self.plants[0], "--reality-gap" if self.reality_gap else "--plant")
        for message in dict.fromkeys(message for point in points for message in _caveats(self, point.scenario)):
            warnings.warn(message, InputWarning, stacklevel=4)
        return points

    def settings(self, change: Mapping[str, object]) -> dict[str, object]:
        """Return what is set at one point, in the order in which it applies. The sweep has the last word."""
        return {key: value for key, value in self.overrides.items() if key not in change} | dict(change)

    def replay_command(self, point: Point, label: str, seed: int, saved: Path | None) -> str | None:
        """Return the command that repeats a day. `saved` is the point's scenario file, if the study has a folder."""
        if isinstance(self.source, Scenario):
            return self.command(saved, {}, self.controllers[label], seed) if saved else None
        return self.command(self.source, self.settings(point.sweep), self.controllers[label], seed)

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
                raise InputError(*(_without_the_copy(each, self.source, folder) for each in error.problems)) from None
        cause = "it has been changed since it was loaded, and a sweep would lose those changes"
        raise bad_input(self.source.name, "sweep", cause, "Make them with the overrides of twin.load.")


def labelled(
    controllers: Controllers,
    options: Mapping[str, Mapping[str, object]] | None = None,
    policies: Mapping[str, GivenPolicy] | None = None,
) -> dict[str, Spec]:
    """Return each controller's spec by label, with its options and policy. Raises `InputError`.

    A label is the name before `=`, the key of a dict, or else the controller's own name.
    """
    specs: dict[str, Spec] = {}
    for label, given in _pairs(controllers):
        if label in specs:
            mend = f"Give one a label of its own, as in other={Spec.of(given).name}."
            raise bad_input("", "--controllers", f"two controllers are called '{label}'", mend)
        specs[label] = Spec.of(given)
    if not specs:
        raise bad_input("", "--controllers", "no controller is named", "Give some, as in rddp,mpc,hold.")
    for label, own in _by_label("--option", options, specs).items():
        specs[label] = replace(specs[label], options=own)
    for label, policy in _by_label("--policy", policies, specs).items():
        specs[label] = replace(specs[label], policy=checked_policy("policies", policy))
    return specs


def path_of(flag: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise bad_input("", flag, f"{reprlib.repr(given)} is not a path", "Give one as text, or as a Path.")
    return Path(given)


def listed(given: object) -> list[Any]:
    """Return as a list what may be given as none, one or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def whole(flag: str, given: object, least: int, most: float = math.inf) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not least <= int(given) <= most:
        span = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise bad_input("", flag, f"{given!r} cannot be used", f"Give a whole number {span}.")
    return int(given)


def _share(flag: str, given: object, least: float, example: str) -> float:
    if not isinstance(given, Real) or not least < float(given) < 1:
        raise bad_input("", flag, f"{given!r} does not lie between {least:g} and 1", f"Give a share such as {example}.")
    return float(given)


def _sent_paths(given: object) -> list[Path]:
    paths = [path_of("send", each) for each in listed(given)]
    for path in paths:
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
            raise bad_input(path, "--send", "there is no such file", "Give a file or a folder that the plug-in reads.")
    return paths


def _checked_sweep(sweep: object) -> dict[str, list[object]]:
    if not isinstance(sweep, Mapping):
        raise bad_input("", "sweep", "this is not a dict", 'Write sweep={"drivers.opt_in": [0.4, 0.8]}.')
    checked = {}
    for key, given in sweep.items():
        values = _unwrapped(given)
        if isinstance(values, str) or not isinstance(values, Sequence) or not values:
            raise bad_input("", f"--sweep {key}", "there is no list of values", "Give one, such as 0.4,0.8.")
        checked[str(key)] = values = [_unwrapped(value) for value in values[: _MOST_POINTS + 1]]
        if repeated := [value for place, value in enumerate(values) if values.index(value) < place]:
            raise bad_input("", f"--sweep {key}", f"{repeated[0]!r} is given twice", "Give each value once.")
    if math.prod(map(len, checked.values())) > _MOST_POINTS:
        raise bad_input("", "--sweep", f"the sweep has over {_MOST_POINTS:,} points", "Sweep fewer values.")
    return checked


def _unwrapped(value: object) -> object:
    """Turn NumPy's and pandas' values into Python's, which compare plainly and can be written in a command."""
    return value.tolist() if hasattr(value, "tolist") else value


def _pairs(controllers: Controllers) -> list[tuple[str, GivenController]]:
    if isinstance(controllers, Mapping):
        return [(str(label), given) for label, given in controllers.items()]
    if isinstance(controllers, str):
        controllers = [part.strip() for part in controllers.split(",") if part.strip()]
    pairs: list[tuple[str, GivenController]] = []
    for given in listed(controllers):
        named = re.fullmatch(r"([\w -]+)=(.+)", given) if isinstance(given, str) else None
        pairs.append((named[1].strip(), named[2].strip()) if named else (Spec.of(given).name.rpartition(":")[2], given))
    return pairs


def _by_label(flag: str, given: Mapping[str, Any] | None, specs: Mapping[str, Spec]) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise bad_input("", flag, "this is not a dict", "Give one with the controllers' labels for keys.")
    for label in given or {}:
        if label not in specs:
            raise bad_input("", flag, f"the study has no controller '{label}'", suggest(label, specs))
    return given or {}


def _without_the_copy(problem: Problem, scenario: Scenario, folder: str) -> Problem:
    """Reword a problem so that it does not name the temporary copy in `folder`, which the user has never seen."""
    lost = folder in problem.cause + problem.mend or "cannot be read" in problem.cause
    return replace(
        problem,
        file=scenario.name if problem.file.startswith(folder) else problem.file,
        place=problem.place.replace("--set", "sweep"),
        mend="A loaded scenario has no folder: give its file instead, or whole paths." if lost else problem.mend,
    )


def _caveats(design: Design, scenario: Scenario) -> Iterator[str]:
    """Yield each reason why the study's days say less than their number suggests."""
    keys = scenario.settings.uncertainty
    if keys.day:
        yield f"uncertainty.day fixes {', '.join(keys.day)} on every day, so no interval or verdict covers their chance"
    if keys.history and keys.history_weather == "replay" and (days := _replayed_days(design, scenario)):
        yield (
            f"the {design.samples:,} samples replay only {days:,} of the history's days, "
            "so intervals and verdicts hold for that weather, and are too sure of any other"
        )


def _replayed_days(design: Design, scenario: Scenario) -> int | None:
    """Return how many days the seeds count through before the first comes again, if it does."""
    first = source_slots(scenario, design.seed)
    for count in range(1, min(design.samples, _MOST_SEEDS)):
        if any(slots[0] == first[group][0] for group, slots in source_slots(scenario, design.seed + count).items()):
            return count
    return None


def _assignments(flag: str, values: Mapping[str, object]) -> list[str]:
    return [word for key, value in values.items() for word in (flag, f"{key}={_inline(value)}")]


def _inline(value: object) -> str:
    """Write TOML on one line. Raises `TypeError` for what TOML cannot hold."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_inline(str(key))}={_inline(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_inline, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
