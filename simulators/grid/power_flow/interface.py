"""What is asked of a power flow, and what it answers. It knows nothing of limits: balancing stands above it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats


@dataclass(frozen=True)
class Detail:
    """What the net power at each bus does not tell."""

    damaged: Bools | None = None
    """By line. A damaged line is cut off at both ends, wherever its switch is."""
    substations: Collection[int] = ()
    """Those of the slack buses at which a substation supplies."""
    load_kva: Complexes | None = None
    """By bus: the part of the drawn power that is the network's own load, which may follow the voltage."""
    unit_kva: Mapping[str, complex] = field(default_factory=dict)
    """What each unit of an unbalanced feeder's file feeds in. It is part of the drawn power, with its sign turned."""


NO_DETAIL = Detail()


@dataclass(frozen=True)
class PhaseFlow:
    vm_pu: Floats
    """By bus and phase, as is the next. It is NaN where a phase is dark, or does not exist."""
    va_degree: Floats
    cut_off_kw: Floats
    """By bus: the load that was asked for on phases that no source reaches, though the bus is live."""
    slack_kva: Mapping[int, float]
    """By slack bus: the apparent power of its busiest phase, times its number of phases."""


@dataclass(frozen=True)
class Flow:
    vm_pu: Floats
    """NaN at a bus that no slack reaches, as is the next. With `phases` it is the mean of the live ones."""
    va_degree: Floats
    """With `phases` it is that of the first live one."""
    slack_kva: Mapping[int, complex]
    """By slack bus: what its source supplies."""
    line_kw: Floats
    """What enters each line at its `from_bus`."""
    line_kva_at_1_pu: Floats
    """The largest current at a line's two ends, in the unit of its rating."""
    losses_kw: float
    """Of lines, transformers and shunts."""
    load_change_kva: Complexes | None = None
    """By bus: what its load drew beyond what was asked, if any load follows the voltage."""
    phases: PhaseFlow | None = None

    @cached_property
    def range_pu(self) -> tuple[Floats, Floats]:
        """By bus: the voltage of its lowest phase, and that of its highest."""
        if self.phases is None:
            return self.vm_pu, self.vm_pu
        return np.fmin.reduce(self.phases.vm_pu, axis=1), np.fmax.reduce(self.phases.vm_pu, axis=1)

    def furthest_pu(self, band: tuple[float, float]) -> Floats:
        """Return, by bus, the voltage of the phase that is furthest from the middle of the band."""
        if self.phases is None:
            return self.vm_pu
        lowest, highest = self.range_pu
        return np.where(lowest + highest < sum(band), lowest, highest)


class NotConvergedError(Exception):
    """The flow has no solution that its method can find."""


class PowerFlow(Protocol):
    """Solves one feeder, for one run at a time. Buses and lines go by their index in the feeder."""

    @property
    def name(self) -> str:
        """What a run's provenance calls it."""

    def solve(
        self, closed: Bools, slacks: Mapping[int, float], drawn_kw: Floats, drawn_kvar: Floats, detail: Detail = ...
    ) -> Flow:
        """Solve with the voltage of each bus in `slacks` held, and the net power drawn at every bus given.

        What no slack reaches is dark, and its power is ignored. Raises `NotConvergedError`.
        """
