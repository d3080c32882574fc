"""Recorded charging sessions, from which drivers take their dwell and the size of their battery."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scenarios.arrays import Floats

DWELL, BATTERY = "dwell_minutes", "battery_kwh"
"""The traits that a table can give. Each has the name of the key of `[drivers]` that it replaces."""


@dataclass(frozen=True, eq=False)
class Sessions:
    """The usable rows of `drivers.sessions`, sorted by dwell and then by battery, whatever the file's order."""

    traits: Mapping[str, Floats]
    """By row: `DWELL`, `BATTERY` or both."""
    origins: Mapping[str, str]
    """By trait: the columns that gave it, and their unit."""
    left_out: int
    """How many more rows the table has."""

    @property
    def count(self) -> int:
        return len(next(iter(self.traits.values())))

    @property
    def replaced_keys(self) -> tuple[str, ...]:
        """The keys of `[drivers]` whose values come from the table."""
        return (*self.traits, *["dwell_spread"] * (DWELL in self.traits))

    def row(self, draw: float) -> dict[str, Any]:
        """Return the traits of the row on which `draw` falls. It is at least 0 and below 1."""
        row = int(draw * self.count)
        return {trait: float(values[row]) for trait, values in self.traits.items()}

    @cached_property
    def digest(self) -> dict[str, str]:
        return {trait: hashlib.sha256(each.astype("<f8").tobytes()).hexdigest() for trait, each in self.traits.items()}
