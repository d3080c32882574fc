"""An agent's vector as an action. Each entry is from -1 to 1, and 0 is the setting with which a run starts."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import compress
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from scenarios.devices import LEVERS
from scenarios.errors import bad_input, suggest
from scenarios.scenario import Scenario
from simulators.network_state import NetworkState
from simulators.signals import CREW_LEVER, ROUTE_LEVERS, Action, Observation
from twin.learning.features import is_eventful, rated_lines

_DECIDED = 0.5
"""A score nearer to 0 than this leaves its line alone, so that small noise uses up no operations."""


@dataclass(frozen=True)
class _Dial:
    """The setting of one key of a lever, from its entries."""

    key: object
    setting: Callable[..., object]
    parts: Sequence[str] = ()
    """The labels of its entries, where the key alone does not do."""

    @property
    def labels(self) -> Sequence[str]:
        return self.parts or [str(self.key)]


class Actions:
    def __init__(self, scenario: Scenario, levers: Collection[str] | None) -> None:
        dials = _dials(scenario)
        if isinstance(levers, str) or not isinstance(levers, Collection | None):
            raise bad_input("", "levers", f"{levers!r} is not a list", 'Give one such as ["switching", "load_share"].')
        for lever in () if levers is None else levers:
            if not isinstance(lever, str) or lever not in dials:
                raise bad_input("", "levers", f"there is no lever {lever!r}", suggest(lever, dials))
        chosen = {lever: each for lever, each in dials.items() if levers is None or lever in levers}
        names: list[str] = []
        self._parts: dict[str, list[tuple[object, Callable[..., object], slice]]] = {lever: [] for lever in chosen}
        """By lever: the key, the setting and the entries of each of its dials."""
        for lever, each in chosen.items():
            for dial in each:
                self._parts[lever].append((dial.key, dial.setting, slice(len(names), len(names) + len(dial.labels))))
                names += (f"{lever}[{label}]" for label in dial.labels)
        self.names = tuple(names)
        if not self.names:
            mend = suggest("", (lever for lever, each in dials.items() if each))
            raise bad_input(scenario.name, "levers", "the agent would have nothing to work", mend)

    def decode(self, given: object, observation: Observation, scenario: Scenario) -> Action:
        """`scenario` is that of the run, whose rules the switching must keep. An `Action` is passed on as it is."""
        if isinstance(given, Action):
            return given
        entries = self._entries(given).tolist()
        settings: dict[str, Any] = {
            lever: {key: setting(*entries[own]) for key, setting, own in each} for lever, each in self._parts.items()
        }
        scores = self._wishes(settings.pop("switching", {}), observation)
        to_open, to_close = legal_switching(scenario, observation, scores)
        if CREW_LEVER in settings:
            settings[CREW_LEVER] = crew_targets(observation, settings[CREW_LEVER][""])
        return Action(open_lines=to_open, close_lines=to_close, **settings)

    def _wishes(self, scores: Mapping[str, float], observation: Observation) -> Mapping[str, float]:
        """Return the scores of the lines that may move."""
        return scores

    def _entries(self, given: object) -> Floats:
        """Return the entries of all the dials. Raises `InputError`."""
        mend = f"Give a twin.Action, or {len(self.names)} numbers from -1 to 1 in the order of action_names."
        try:
            vector = np.asarray(given, float)
        except (TypeError, ValueError):
            raise bad_input("", "action", f"this {type(given).__name__} is not an array of numbers", mend) from None
        if vector.shape != (len(self.names),):
            raise bad_input("", "action", f"this {type(given).__name__} has the shape {vector.shape}", mend)
        if np.isnan(vector).any():
            raise bad_input("", "action", f"its entry {self.names[int(np.isnan(vector).argmax())]} is NaN", mend)
        clipped: Floats = np.clip(vector, -1, 1)
        return clipped


def _dials(scenario: Scenario) -> dict[str, list[_Dial]]:
    """Return the dials of each lever: the switches, and then the others in the order of the fields of `Action`."""
    # With events any damaged line may be repaired, for all that an agent is to know.
    workable = scenario.has_switch if is_eventful(scenario) else scenario.switchable
    if scenario.settings.protection.enabled:
        workable = workable | rated_lines(scenario)
    routes = [
        _Dial(
            (pair.origin, pair.destination),
            _route_shares,
            [f"{pair.origin}-{pair.destination},{route}" for route in range(1, len(pair.routes))],
        )
        for pair in scenario.traffic.pairs
        if len(pair.routes) > 1
    ]
    dials = dict.fromkeys(ROUTE_LEVERS, routes)
    for kind, lever in LEVERS:
        own = ((device.name, lever.dial_of(device, scenario.settings)) for device in scenario.devices(kind))
        dials[lever.name] = [_Dial(name, dial) for name, dial in own if dial]
    if scenario.settings.crews:
        lines = scenario.feeder.line_names
        dials[CREW_LEVER] = [_Dial("", lambda *scores: dict(zip(lines, scores, strict=True)), lines)]
    switches = [_Dial(line, float) for line in compress(scenario.feeder.line_names, workable)]
    return {"switching": switches} | {each.name: dials[each.name] for each in fields(Action) if each.name in dials}


def _route_shares(*entries: float) -> list[float]:
    """Each entry is the share of one detour, and the quickest route takes the rest. No detour is no advice."""
    if max(entries) <= 0:
        return []
    detours = np.maximum(entries, 0)
    detours /= max(detours.sum(), 1)
    return [max(1 - float(detours.sum()), 0), *detours.tolist()]


def crew_targets(observation: Observation, scores: Mapping[str, float]) -> dict[str, str]:
    """Send the crews that idle or wait, in their order, to the damaged lines without one that score highest above 0."""
    taken = {crew.target for crew in observation.crews.values()}
    wanted = (line for line, score in scores.items() if score > 0 and line in observation.damaged_lines - taken)
    free = (name for name, crew in observation.crews.items() if crew.target is None or crew.activity == "waiting")
    return dict(zip(free, sorted(wanted, key=lambda line: -scores[line]), strict=False))


def legal_switching(
    scenario: Scenario, observation: Observation, scores: Mapping[str, float]
) -> tuple[list[str], list[str]]:
    """Return the lines to open and to close. A high score asks for a closed line, and a low one for an open line.

    The strongest wishes come first. Closing a loop opens its line of the lowest score, as in a branch exchange, if that
    score is lower. A wish that cannot be met, or for which too few operations are left, is dropped.
    """
    wishes = (line for line, score in scores.items() if abs(score) > _DECIDED)
    if not observation.switch_operations_left or not any(
        observation.switching or (scores[line] > 0) != (line in observation.closed_lines) for line in wishes
    ):
        return [], []
    feeder, network = scenario.feeder, NetworkState.observed(scenario, observation)
    before = frozenset(compress(feeder.line_names, network.ordered)) if network.under_way else observation.closed_lines
    workable = {name: scores[name] for name in compress(feeder.line_names, network.workable) if name in scores}
    closed = set(before)
    for line, score in sorted(workable.items(), key=lambda entry: -abs(entry[1])):
        if abs(score) <= _DECIDED or (score > 0) == (line in closed):
            continue
        after = closed ^ {line}
        if loop := network.now.new_loop(name in after for name in feeder.line_names):
            weakest = min((name for name in workable if name in loop), key=workable.__getitem__, default=line)
            if workable[weakest] >= score:
                continue
            after.remove(weakest)
            if network.now.new_loop(name in after for name in feeder.line_names):
                continue  # The loop also runs over a line in parallel with that one.
        if len(after ^ before) <= observation.switch_operations_left:
            closed = after
    return sorted(before - closed), sorted(closed - before)
