"""What the grid asks of a power flow. A flow knows nothing of limits: balancing and shedding stand above it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from scenarios.arrays import Bools, Floats


@dataclass(frozen=True)
class Flow:
    vm_pu: Floats
    """NaN at a bus that no leader reaches, as is the next."""
    va_degree: Floats
    slack_kva: Mapping[int, complex]
    """By leading bus: what its source supplies."""
    line_kw: Floats
    """What enters each line at its `from_bus`."""
    line_kva_at_1_pu: Floats
    """The larger of the currents at a line's two ends, in the unit of its rating."""
    losses_kw: float
    """Of lines, transformers and shunts."""


class NotConvergedError(Exception):
    """The flow has no solution that Newton's method can find."""


class PowerFlow(Protocol):
    """Solves one feeder, for one run at a time. Buses and lines go by their index in the feeder."""

    @property
    def name(self) -> str:
        """What a run's provenance calls it."""

    def solve(self, closed: Bools, leaders: Mapping[int, float], drawn_kw: Floats, drawn_kvar: Floats) -> Flow:
        """Solve with the voltage of each bus in `leaders` held, and the net power drawn at every bus given.

        What no leader reaches is dark, and its power is ignored. Raises `NotConvergedError`.
        """
