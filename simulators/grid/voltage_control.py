"""Sources that hold a voltage with their reactive power, though they are not their island's slack (PV buses).

Newton's method finds their reactive powers. It measures its slopes on the operating point itself, so it works with any
power flow. A source at its limit of reactive power stays there, and its voltage goes free.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats, Ints
from simulators.grid.balancing import OperatingPoint
from simulators.grid.islands import DispatchLimits, Island

_TOLERANCE_PU = 1e-7
_SETTLED_KVAR = 1e-3
_MOST_STEPS = 20
_PROBE_SHARE = 0.01
"""A slope is measured over this share of the source's limit, or of all the demand if that is less."""
_NO_EFFECT_PU = 1e-8
"""A probe that moves the voltages less than this has found a source that cannot move them, such as one at the slack."""


class VoltageControl:
    """It remembers the reactive powers as the first guess for the next step."""

    def __init__(self) -> None:
        self._kvar: dict[int, float] = {}

    def settle(
        self, solve: Callable[[DispatchLimits], OperatingPoint], islands: Sequence[Island], limits: DispatchLimits
    ) -> OperatingPoint:
        """Return the point that `solve` gives once these sources have found their reactive powers."""
        if not len(holders := _holders(islands, limits)):
            return solve(limits)
        sources = limits.sources
        most_kvar = sources.limit_kvar[holders]

        def tried(kvar: Floats) -> tuple[OperatingPoint, Floats]:
            set_kvar = sources.set_kvar.copy()
            set_kvar[holders] = kvar
            point = solve(replace(limits, sources=sources._replace(set_kvar=set_kvar)))
            return point, np.nan_to_num(sources.voltage_pu[holders] - point.flow.vm_pu[limits.source_bus[holders]])

        kvar = np.array([self._kvar.get(each, 0.0) for each in holders.tolist()]).clip(-most_kvar, most_kvar)
        point, lacking_pu = tried(kvar)
        probe_kvar = _PROBE_SHARE * np.minimum(most_kvar, max(limits.demands.kw.sum(), 10.0))
        for _ in range(_MOST_STEPS):
            free = (np.abs(kvar) < most_kvar) | (lacking_pu * kvar < 0)
            if np.abs(lacking_pu[free]).max(initial=0) < _TOLERANCE_PU:
                break
            probes = np.diag(np.where(kvar > 0, -probe_kvar, probe_kvar))[free]
            rises_pu = np.array([lacking_pu - tried(kvar + probe)[1] for probe in probes]).T[free]
            rises_pu[:, np.abs(rises_pu).max(axis=0) < _NO_EFFECT_PU] = 0
            moved = (kvar + np.linalg.lstsq(rises_pu, lacking_pu[free], 1e-6)[0] @ probes).clip(-most_kvar, most_kvar)
            if np.abs(moved - kvar).max() < _SETTLED_KVAR:
                break
            kvar, (point, lacking_pu) = moved, tried(moved)
        self._kvar = dict(zip(holders.tolist(), kvar.tolist(), strict=True))
        return point


def _holders(islands: Sequence[Island], limits: DispatchLimits) -> Ints:
    holding = (limits.sources.holds_voltage > 0) & (limits.sources.limit_kvar > 0)
    if not (np.count_nonzero(holding) and islands):
        return np.empty(0, np.intp)
    followers = np.concatenate([island.sources[0 if island.substation_pu else 1 :] for island in islands])
    return np.asarray(followers[holding[followers]], np.intp)
