"""What a study is asked to do, checked whatever the types of the user's arguments."""

import itertools
import math
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from scenarios.errors import InputError, Problem, bad_input, suggest, warn
from scenarios.files import OTHER_TEMPORARY_FOLDER, temporary_folder, write_files
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE, resolved_files
from scenarios.scenario import Scenario
from simulators.grid.power_flow import BALANCED
from simulators.weather import source_slots
from twin.arguments import AnyPath, listed, path_of, whole
from twin.cosim.world import Setup
from twin.plugins.spec import GivenController, GivenPolicy, Spec, checked_policy
from twin.studies.days import Entry
from twin.studies.requirements import Requirement
from twin.surrogates.plant import COMMUNICATION, LADDER, PHASES, SWITCHING, TWIN, check_playable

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
    entries: Mapping[str, Entry]
    """By label: each controller, built for this scenario."""


@dataclass(kw_only=True)
class Design:
    """All that a study is asked to do. Making it raises `InputError`."""

    source: Scenario | AnyPath
    overrides: Mapping[str, object] = field(default_factory=dict)
    controllers: Mapping[str, Spec]
    """By label."""
    setup: Setup
    samples: int
    sweep: Mapping[str, Sequence[object]]
    reality_gap: bool
    require: str | Iterable[str] | None
    confidence: float
    tail: float

    def __post_init__(self) -> None:
        if self.reality_gap not in (True, False):
            raise bad_input("", "reality_gap", f"{self.reality_gap!r} cannot be used", "Give True or False.")
        if not isinstance(self.source, Scenario):
            path_of("scenario", self.source)
        whole("--seed", self.setup.seed, 0, _LAST_SEED)
        self.reality_gap = bool(self.reality_gap)
        self.samples = whole("--samples", self.samples, 1, _MOST_SAMPLES)
        self.confidence = _share("--confidence", self.confidence, 0.5, "0.95")
        self.tail = _share("--tail", self.tail, 0, "0.1")
        self.sweep = _checked_sweep(self.sweep)
        self.requirements = [Requirement.parse(text, self.controllers) for text in listed(self.require)]

    @property
    def seeds(self) -> range:
        """The seed of each sample's day."""
        return range(self.setup.seed, self.setup.seed + self.samples)

    @property
    def plants(self) -> tuple[str, ...]:
        """The plants on which a day may be run."""
        return LADDER if self.reality_gap else (self.setup.plant,)

    def plants_for(self, scenario: Scenario) -> tuple[str, ...]:
        """Return those on which each day of this scenario is run. A step that would add nothing is left out."""
        has_phases = scenario.feeder.phases and self.setup.grid_solver not in BALANCED
        adds = {
            PHASES: has_phases,
            SWITCHING: scenario.settings.grid.switching_minutes,
            COMMUNICATION: not scenario.settings.communication.perfect,
        }
        return tuple(plant for plant in self.plants if adds.get(plant, True))

    def scenarios(self) -> list[tuple[dict[str, object], Scenario]]:
        """Return each combination of the swept values with its scenario. Raises `InputError`."""
        changes = [dict(zip(self.sweep, values, strict=True)) for values in itertools.product(*self.sweep.values())]
        scenarios = self._loaded(changes)
        for scenario in scenarios:
            check_playable(scenario, self.plants[0], "--reality-gap" if self.reality_gap else "--plant")
        for message in self.caveats(scenarios):
            warn(message, stacklevel=4)
        return list(zip(changes, scenarios, strict=True))

    def caveats(self, scenarios: Iterable[Scenario]) -> list[str]:
        """Return each reason why the days of these scenarios say less than their number suggests."""
        return list(dict.fromkeys(message for scenario in scenarios for message in _caveats(self, scenario)))

    def replay_command(self, point: Point, label: str, seed: int, saved: Path | None) -> str | None:
        """Return the command that repeats a day. `saved` is the point's scenario file, if the study has a folder."""
        spec, setup = (
            self.controllers[label],
            replace(self.setup, seed=seed, grid_solver=point.entries[label].grid_solver),
        )
        if isinstance(self.source, Scenario):
            return run_command_line(saved, {}, spec, setup) if saved else None
        return run_command_line(self.source, self._settings(point.sweep), spec, setup)

    def _settings(self, change: Mapping[str, object]) -> dict[str, object]:
        """Return what is set at one point, in the order in which it applies. The sweep has the last word."""
        return {key: value for key, value in self.overrides.items() if key not in change} | dict(change)

    def _loaded(self, changes: Sequence[Mapping[str, object]]) -> list[Scenario]:
        if not isinstance(self.source, Scenario):
            return [load(self.source, self._settings(change)) for change in changes]
        if not self.sweep:
            return [self.source]
        with temporary_folder() as folder:
            write_files(Path(folder), resolved_files(self.source), OTHER_TEMPORARY_FOLDER)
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


def run_command_line(scenario: AnyPath, changes: Mapping[str, object], spec: Spec, setup: Setup) -> str | None:
    """Return the `twin run` that repeats one day, or None if only Python can name what it runs."""
    if not isinstance(spec.controller, str) or not isinstance(spec.policy, Path | None):
        return None
    if setup.attach and not setup.attach.text:
        return None
    try:
        words = [os.fspath(scenario), *_assignments("--set", changes), "--controller", spec.controller]
        words += _assignments("--option", spec.options)
    except TypeError:
        return None
    flags = {
        "--policy": spec.policy,
        "--seed": setup.seed,
        "--grid-solver": setup.grid_solver,
        "--plant": None if setup.plant == TWIN else setup.plant,
        "--on-error": None if setup.rules.on_error == "stop" else setup.rules.on_error,
        "--deadline": setup.rules.deadline_seconds,
        "--attach": setup.attach and setup.attach.text,
    }
    words += [word for flag, value in flags.items() if value is not None for word in (flag, str(value))]
    return shlex.join(["twin", "run", *words])


def _share(flag: str, given: object, least: float, example: str) -> float:
    if not isinstance(given, Real) or not least < float(given) < 1:
        raise bad_input("", flag, f"{given!r} does not lie between {least:g} and 1", f"Give a share such as {example}.")
    return float(given)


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
    first = source_slots(scenario, design.seeds[0])
    for count, seed in enumerate(design.seeds[1:_MOST_SEEDS], start=1):
        if any(slots[0] == first[group][0] for group, slots in source_slots(scenario, seed).items()):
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
