"""The groups into which the compact vectors gather a scenario's elements. They come from the scenario alone."""

from itertools import compress
from typing import Any

import numpy as np

from scenarios.scenario import Scenario

ALL = "all"
MOST_CLASSES = 4


def priority_classes(scenario: Scenario) -> dict[Any, str]:
    """Return the label of each loaded bus's class.

    Each priority is a class. Where there are more than `MOST_CLASSES`, neighbouring priorities share one.
    """
    loads = [load for load in scenario.loads.values() if load.load_kw or load.load_kvar]
    priorities = sorted({load.priority for load in loads})
    labels: dict[float, str] = {}
    for part in filter(len, np.array_split(priorities, MOST_CLASSES)):
        span = f"{part[0]:g}" if len(part) == 1 else f"{part[0]:g}..{part[-1]:g}"
        labels |= dict.fromkeys(part.tolist(), f"priority={span}")
    return {load.bus: labels[load.priority] for load in loads}


def ties(scenario: Scenario) -> frozenset[str]:
    """Return the lines that have a switch and are normally open."""
    return frozenset(compress(scenario.feeder.line_names, scenario.has_switch & ~scenario.normally_closed))
