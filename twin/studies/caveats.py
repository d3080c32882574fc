"""Warn where a study's days would say less than their number suggests."""

import warnings
from collections.abc import Iterator, Sequence

from scenarios.errors import InputWarning
from scenarios.scenario import Scenario
from simulators.weather import source_slots
from twin.studies.design import Design, Point

_MOST_SEEDS = 4000
"""More than ten years of days."""


def warn_of_caveats(design: Design, points: Sequence[Point]) -> None:
    for message in dict.fromkeys(message for point in points for message in _caveats(design, point.scenario)):
        warnings.warn(message, InputWarning, stacklevel=4)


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
    first = source_slots(scenario, design.seed)
    for count in range(1, min(design.samples, _MOST_SEEDS)):
        if any(slots[0] == first[group][0] for group, slots in source_slots(scenario, design.seed + count).items()):
            return count
    return None
